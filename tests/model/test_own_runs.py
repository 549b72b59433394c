"""The model in a user's own NumPyro program, and that program's samples as a `Fit`."""

import warnings

import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
from helpers import DRAWS, daily, draw_counts, triangle
from numpyro.infer import SVI, Predictive, Trace_ELBO, autoguide, init_to_median
from numpyro.infer.util import log_likelihood
from scipy import stats

import delayformula as dl
from delayformula.support.compiling import enable_x64

COUNTS = draw_counts(np.full((12, 1), 3.0), theta=1e9, phi=None)
pytestmark = pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning")


@pytest.fixture(scope="module")
def model():
    return dl.Model("y ~ s(t, k=4)", "delay ~ cc(report_dow)", data=triangle(COUNTS), family="poisson")


@pytest.fixture(scope="module")
def samples(model):
    """From the prior, with an offset."""

    def own():
        model.numpyro_model(numpyro.sample("shift", numpyro.distributions.Normal()) * np.linspace(0, 1, 12))

    return {name: np.asarray(v) for name, v in Predictive(own, num_samples=40)(jax.random.key(0)).items()}


@pytest.mark.slow
def test_predictive_gives_counts_around_the_expected_totals(samples):
    counts, means = samples["counts"], samples["expected"]
    assert counts.shape == (40, 12, 1, 5) and counts.dtype.kind == "i" and counts.min() >= 0
    assert ((counts.sum(-1) - means) / np.sqrt(means)).std() == pytest.approx(1, abs=0.15)


def test_samples_become_a_fit_that_agrees_with_them(model, samples, tmp_path):
    latent = {name: values for name, values in samples.items() if not name.endswith(".curve")}
    model.from_samples(
        {name: values.reshape(2, 20, *values.shape[1:]) for name, values in latent.items()}
    ).save(tmp_path / "fit.nc")
    fit = dl.load(tmp_path / "fit.nc")
    assert fit.method == "numpyro" and "Your own NumPyro run, 2 × 20" in str(fit)
    np.testing.assert_allclose(fit.expected().values.reshape(40, 12, 1), samples["expected"], rtol=1e-3)
    with pytest.raises(dl.FitError, match="which a new fit would lose"):
        fit.update("y ~ . + cc(dow)")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: {k: v for k, v in s.items() if k != "y.s(t).sd"}, r"no site 'y.s\(t\).sd'. Pass all"),
        (lambda s: {k: v[0] for k, v in s.items()}, "have shape"),
        (lambda s: s | {"y.Intercept": s["y.Intercept"][:5]}, "have shape"),
        (lambda s: s | {"y.Intercept": s["y.Intercept"] * np.nan}, "not all finite"),
        (lambda s: s | {"y.s(t).sd": -s["y.s(t).sd"]}, "outside its range"),
        (lambda s: list(s), "Expected a dict"),
    ],
)
def test_bad_samples_are_refused(model, samples, change, words):
    with pytest.raises(dl.FitError, match=words):
        model.from_samples(change(samples))


@pytest.mark.parametrize("is_double", [False, True])
@pytest.mark.parametrize("delays", [4, 2])
@pytest.mark.slow
def test_the_poisson_likelihood_is_scipys(is_double, delays):
    priors = {"Intercept": 3.0, "start": -0.5, "*steps": 0.7}
    model = dl.Model(
        "y ~ 1",
        data=triangle(COUNTS),
        family="poisson",
        modelled_delays=delays,
        priors={"*" + k: v for k, v in priors.items()},
    )
    means = np.exp(3) * np.diff(stats.norm.cdf(-0.5 + 0.7 * np.arange(delays)), prepend=0, append=1)
    seen = model.data.counts.values[:, 0]
    late, cells = (
        np.nansum(seen[:, delays:], 1),
        np.nansum(stats.poisson.logpmf(seen[:, :delays], means[:-1]), 1),
    )
    exact = cells + np.where(
        np.isnan(seen[:, -1]), stats.poisson.logsf(late - 1, means[-1]), stats.poisson.logpmf(late, means[-1])
    )
    with enable_x64(is_double):
        found = jax.jit(lambda: log_likelihood(model.numpyro_model, {}, batch_ndims=0))()["counts"]
    np.testing.assert_allclose(found, exact, atol=2e-3)


@pytest.mark.slow
def test_svi_gives_nearly_our_nowcast(model):
    guide = autoguide.AutoMultivariateNormal(model.numpyro_model, init_loc_fn=init_to_median)
    run = SVI(model.numpyro_model, guide, numpyro.optim.Adam(0.01), Trace_ELBO(4)).run(
        jax.random.key(0), 4000, progress_bar=False
    )
    fit = model.from_samples(guide.sample_posterior(jax.random.key(1), run.params, sample_shape=(1000,)))
    np.testing.assert_allclose(
        fit.nowcast().mean(DRAWS), model.fit("laplace").nowcast().mean(DRAWS), rtol=0.1
    )
    assert fit.refit(fit.data, method="laplace").method == "laplace" and not fit.check().suggestions


@pytest.mark.parametrize(
    "kind", [pd.Series, lambda d: d.date, lambda d: d.tz_localize("Asia/Tokyo"), lambda d: d.to_period("D")]
)
@pytest.mark.slow
def test_a_linear_predictor_takes_dates(kind):
    days, formula = pd.date_range("2024-01-01", periods=20), "mu ~ s(day, k=4) + step(day, '2024-01-11')"
    dated, numbered = (
        dl.extend.LinearPredictor(formula, pd.DataFrame({"day": each}))
        for each in (kind(days), 19723 + np.arange(20))
    )
    trace = numpyro.handlers.trace(numpyro.handlers.seed(dated, 0)).get_trace()
    samples = {name: np.asarray(site["value"])[None] for name, site in trace.items()}
    values = numpyro.handlers.seed(numbered, 0)()
    np.testing.assert_allclose(
        dated.predict(samples, pd.DataFrame({"day": kind(days[8:])}))[0], values[8:], atol=1e-4
    )


def test_a_linear_predictor_keeps_the_order_of_the_labels_that_it_was_built_on():
    predictor = dl.extend.LinearPredictor(
        "mu ~ I(age >= '15-44')", pd.DataFrame({"age": ["5-14", "15-44", "65+"]})
    )
    samples = {"mu.Intercept": np.zeros((1, 1, 1)), "mu.I(age >= '15-44')": np.ones((1, 1, 1))}
    assert predictor.predict(samples, pd.DataFrame({"age": ["65+", "5-14"]})).values.ravel().tolist() == [
        1,
        0,
    ]
    with pytest.raises(dl.DataError, match="a new label"):
        predictor.predict(samples, pd.DataFrame({"age": ["80+"]}))


@pytest.mark.parametrize(
    ("left", "shape", "term"),
    [
        ("delay", (20,), "x"),
        ("theta", (20, 2), "x"),
        ("phi", (20, 1, 4), "x"),
        ("delay", (20, 2, 4), "I(x + 0 * d)"),
    ],
)
@pytest.mark.slow
def test_an_offset_for_any_left_side_is_as_one_in_its_formula(left, shape, term, double, tmp_path):
    x, data = np.linspace(-0.5, 0.5, 20), triangle(draw_counts(np.full((20, 2), 4.0)))
    model = dl.Model("cases ~ 1", "theta ~ 1", "phi ~ 1", data=data, covariates=daily(x=x))
    written = model.update(f"{left} ~ . + offset({term})")
    offset = {left: np.broadcast_to(x.reshape(-1, *[1] * (len(shape) - 1)), shape)}
    samples = Predictive(model.numpyro_model, num_samples=8)(jax.random.key(0), offset)
    sites = {name: each for name, each in samples.items() if name != "counts"}
    ours, theirs = (
        log_likelihood(model.numpyro_model, sites, offset),
        log_likelihood(written.numpyro_model, sites),
    )
    np.testing.assert_allclose(ours["counts"], theirs["counts"], rtol=1e-9)
    with warnings.catch_warnings(action="ignore"):
        model.from_samples(sites).save(tmp_path / "fit.nc")
    kept = dl.load(tmp_path / "fit.nc").datatree["log_likelihood/counts"].values.reshape(8, -1)
    np.testing.assert_allclose(kept, ours["counts"], atol=1e-3, rtol=1e-5)
    with pytest.raises(dl.FitError, match="Did you mean 'theta'"):
        numpyro.handlers.seed(model.numpyro_model, 0)({"thetas": 0.0})
