"""What NUTS samples is the NumPyro model, in other coordinates."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from helpers import draw_counts, survivor_hazards, triangle
from numpyro.infer.util import log_density

import delayformula as dl
from delayformula.inference.nuts.density import Density
from delayformula.inference.pilot import Pilot

LATE = survivor_hazards(np.array([-5, -2.5, 0.3, 1.3]))
MODELS = {
    "every structure": (
        (
            "y ~ s(t, k=5) + ar(t) + (scale(t)|region)",
            "delay ~ psi(d, region, pool=True) + rw(t) + cc(report_dow)",
        ),
        {"priors": {"theta": dist.Uniform(1, 500)}},
    ),
    "groups of their own": (
        ("y ~ s(t, by=region, k=5) + (1|region)", "delay ~ psi(d, region) + te(t, d, k=3)"),
        {},
    ),
    "bounded and fixed": (
        ("y ~ mono(t, k=4) + gp(t, k=4) + I(dow)", "delay ~ psi(d) + t"),
        {"link": "hazard", "priors": {"y.I(dow)": "half_normal(1)", "delay.t": "student_t(3, 0, 0.1)"}},
    ),
    "one series": (("y ~ s(t, k=6) + rw(t)", "delay ~ psi(d) + (1|report_t)"), {"family": "marginal"}),
    "no hyperparameters": (("y ~ t", "delay ~ psi(d, dist='gamma')"), {}),
}


@pytest.fixture(params=MODELS, scope="module")
def sampled(request):
    formulas, options = MODELS[request.param]
    counts = draw_counts(np.full((14, 1 if request.param == "one series" else 3), 6.0), LATE)
    model = dl.Model(*formulas, data=triangle(counts, find_gaps=False), **options)
    pilot = Pilot(model._value, model._value.layout)
    pilot.iterate(0.5)
    return model, Density(pilot, np.random.default_rng(0))


def slopes(function, points, direction):
    return (function(points + 1e-5 * direction) - function(points - 1e-5 * direction)) / 2e-5


def test_the_gradient_is_the_slope_of_the_value(sampled):
    (_, density), rng = sampled, np.random.default_rng(1)
    points, direction = 0.7 * rng.standard_normal((2, 4, density.size))
    expected = slopes(lambda each: density(each).value, points, direction)
    np.testing.assert_allclose(np.vecdot(density(points).gradient, direction), expected, atol=5e-3)


@pytest.mark.slow
@pytest.mark.usefixtures("double")
def test_it_is_the_numpyro_models_density_times_a_jacobian(sampled, monkeypatch):
    model, density = sampled

    def sites(positions):
        draws, found = density.draws(density.free(positions)), {}
        for block in model._value.blocks:
            coefficients, hyper = draws[block.name]
            if block.structure is None:
                found[block.name] = block.priors[0].value(coefficients)
                continue
            factor = np.linalg.cholesky(block.structure.precision(hyper).dense())
            found[f"{block.name}.z"] = (coefficients[:, :, None] @ factor)[:, :, 0]
            found |= {prior.name: hyper[..., i] for i, prior in enumerate(block.priors)}
        return found

    def flat(positions):
        return np.concatenate(
            [each.reshape(len(positions), -1) for each in sites(positions).values()], axis=1
        )

    plain, expected = jax.jit(lambda values: log_density(model.numpyro_model, (), {}, values)[0]), []
    positions = np.random.default_rng(0).normal(size=(4, density.size))
    for position in positions:
        jacobian = slopes(flat, position, np.eye(density.size))
        values = {name: jnp.asarray(each[0]) for name, each in sites(position[None]).items()}
        expected.append(plain(values) + np.linalg.slogdet(jacobian)[1])
    expected, packed = np.subtract(expected, expected[0]), density(positions).value
    monkeypatch.setattr(density, "_packed", None)
    general = density(positions).value
    assert np.ptp(general) > 1
    np.testing.assert_allclose(general - general[0], expected, atol=1e-5)
    # The packed likelihood sums its remainders by a rule of its own, which is good to 1e-3 in a row.
    np.testing.assert_allclose(packed - packed[0], expected, atol=2e-3)
