"""The tables and the bands, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from helpers import MONDAY, draw_counts, triangle
from scipy.linalg import block_diag

import delayformula as dl
from delayformula.inference.curvature import by_coefficients
from delayformula.inference.objective import Objective
from delayformula.model.likelihood.curvature import row_curvature
from delayformula.model.likelihood.gradient import expand

RNG = np.random.default_rng(0)
DAYS = pd.date_range(MONDAY, periods=30)
HEAT = pd.MultiIndex.from_product([DAYS, ["g0", "g1", "g2"]], names=["report_date", "region"]).to_frame(
    index=False
)
MODELS = {
    "default": ((), {}),
    "many keys": (
        ("y ~ (t|region)", "delay ~ te(t, d, k=3, by=region) + heat + (1|report_t:region)", "phi ~ t + d"),
        {"link": "hazard"},
    ),
    "psi by date": (("y ~ 1", "delay ~ psi(d, I(t > 9), pool=True) + cc(report_dow)"), {}),
    "marginal": (("y ~ s(t, k=4, by=region)", "delay ~ cc(report_dow) + t"), {"family": "marginal"}),
    "direct": (("y ~ region", "delay ~ rw(d) + rw(t, by=d)"), {"family": "direct"}),
}


def curvature_of(spec, predictors, rows):
    expanded = expand(spec.likelihood, predictors, rows, 2)
    return row_curvature(spec.likelihood, *expanded, predictors, rows, spec.groups)


@pytest.fixture(params=MODELS)
def objective(request):
    counts = draw_counts(np.full((22, 3), 4.0))
    counts *= (np.add.outer(np.arange(22), np.arange(5)) % 7 < 5)[:, None]
    formulas, options = MODELS[request.param]
    data = triangle(counts, no_reports="weekends")
    spec = dl.Model(*formulas, data=data, covariates=HEAT.assign(heat=RNG.normal(size=90)), **options)._value
    return Objective(spec, spec.layout)


def test_the_gradient_is_the_slope_of_the_value(objective):
    point, direction = objective.start(), RNG.normal(size=objective.layout.size)
    (above, below), gradient = objective.average(point + np.outer([1e-6, -1e-6], direction))
    assert gradient @ direction == pytest.approx((above - below) / 2e-6, rel=1e-4)
    value, slope, *_ = objective.expansion(point)
    assert value == pytest.approx((above + below) / 2) and slope @ direction == pytest.approx(
        gradient @ direction, rel=1e-4
    )


def test_the_curvature_is_the_dense_designs_product_and_is_semidefinite(objective):
    spec, linear, size = objective.spec, objective.layout.linear, objective.layout.size
    point = objective.start() + RNG.normal(0, 0.05, size)
    rows, _ = curvature_of(spec, linear.predictors(point), spec.rows)
    design = {slot: x.reshape(len(x), size, -1).mT for slot, x in linear.predictors(np.eye(size)).items()}

    def at(place):
        x = design[place.slot]
        x = (x * rows.steps[place.slot][..., None]).cumsum(0) if place.slot in rows.steps else x
        return np.roll(x, place.lag, 0)

    vectors = sum(np.einsum("dkr,drp->krp", v, design[slot]) for slot, v in rows.directions.items()).reshape(
        -1, size
    )
    expected = rows.sign * vectors.T @ vectors
    for first, second, weight in rows.bands:
        left, right = (
            x.reshape(-1, size) for x in np.broadcast_arrays(at(first) * weight[..., None], at(second))
        )
        expected += left.T @ right + (first != second) * right.T @ left

    arrow, common = objective.expansion(point).curvature, linear.sizes[0]
    found = block_diag(arrow.common, *arrow.own)
    found[common:, :common] = arrow.cross.reshape(-1, common)
    off_diagonal = np.tri(size, k=-1, dtype=bool)  # the diagonal has the priors in it too
    np.testing.assert_allclose(
        found[off_diagonal], expected[off_diagonal], atol=1e-7 * np.abs(expected).max()
    )
    assert np.linalg.eigvalsh(expected)[0] > -1e-9 * np.abs(expected).max()


@pytest.mark.parametrize(
    "delay", ["psi(d, region) + t + rw(report_t, by=d_band)", "psi(d, dist='lognormal') + ar(d)"]
)
def test_the_direct_familys_bands_agree_with_its_route_for_closed_days(delay):
    data = triangle(draw_counts(np.full((22, 3), 4.0)))
    spec = dl.Model("y ~ region + t", f"delay ~ {delay}", data=data, family="direct")._value
    linear = spec.layout.linear
    predictors = Objective(spec, spec.layout).predictors(RNG.normal(0, 0.2, spec.layout.size))
    (quick, by_mean), (slow, expected) = (
        curvature_of(spec, predictors, rows)
        for rows in (spec.rows, spec.rows._replace(is_open=np.ones(spec.rows.counts.shape)))
    )
    assert not quick.directions["y"].any() and slow.directions["y"].any()
    np.testing.assert_allclose(by_mean, expected, rtol=1e-9)
    for found, wanted in zip(by_coefficients(linear, quick), by_coefficients(linear, slow), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-7)
