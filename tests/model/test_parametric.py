"""Delays from a named distribution, and summaries of any delay."""

import jax
import numpy as np
import pytest
from helpers import BASELINE, DRAWS, assert_nuts_is_the_plain_model, assert_recovers, draw_counts, triangle
from scipy import integrate, special, stats

import delayformula as dl
from delayformula.model.likelihood import gradient, jax_density
from delayformula.model.likelihood.definition import Likelihood
from delayformula.model.likelihood.maths import NUMPY
from delayformula.model.likelihood.parametric import Parametric
from delayformula.model.likelihood.rows import make_rows
from delayformula.model.registry import FAMILIES
from delayformula.support.compiling import compiled

SCIPYS = {
    "lognormal": lambda typical, shape: stats.lognorm(shape, scale=typical),
    "gamma": lambda typical, shape: stats.gamma(shape, scale=typical / shape),
    "weibull": lambda typical, shape: stats.weibull_min(shape, scale=typical),
}


def case_by_case(distributions, max_delay=20, mean=12):
    rng, counts = np.random.default_rng(0), np.zeros((60, len(distributions), max_delay + 1), int)
    for t, group in np.ndindex(counts.shape[:2]):
        size = rng.poisson(mean)
        delays = (rng.random(size) + distributions[group].rvs(size, rng)).astype(int)
        counts[t, group] = np.bincount(delays[delays <= max_delay], minlength=max_delay + 1)
    return counts


@pytest.mark.parametrize("name", SCIPYS)
@pytest.mark.parametrize(("typical", "shape"), [(4, 0.7), (0.5, 1.2), (25, 3), (6, 0.35)])
def test_probabilities_are_scipys(name, typical, shape):
    cdf = SCIPYS[name](typical, shape).cdf
    exact = np.array([integrate.quad(lambda u, d=d: cdf(d + 1 - u) - cdf(d - u), 0, 1)[0] for d in range(15)])
    ours = Parametric(name, "survivor", 14, 14).probabilities(np.log([typical]), np.log([shape]), NUMPY)
    np.testing.assert_allclose(ours[:, 0], exact / exact.sum(), atol=2e-5)


@pytest.mark.parametrize(
    ("name", "truth", "options"),
    [
        ("lognormal", {"meanlog": np.log(6), "sdlog": 0.6}, {}),
        ("gamma", {"mean": 6, "shape": 2.5}, {"link": "hazard"}),
        ("weibull", {"scale": 6, "shape": 1.4}, {"family": "marginal"}),
    ],
)
@pytest.mark.slow
def test_known_parameters_are_recovered(name, truth, options):
    counts = case_by_case([SCIPYS[name](6, list(truth.values())[1])])
    fit = dl.Model("y ~ 1", f"delay ~ psi(d, dist='{name}')", data=triangle(counts), **options).fit("laplace")
    for parameter, value in truth.items():
        assert_recovers(fit.datatree["posterior"][f"delay.psi(d).{parameter}"], value, within=0.1 * value)
    assert_recovers(fit.nowcast()[:, :, -8:], counts.sum(-1)[-8:], within=4)


def test_pooled_groups_keep_their_own_delays_and_save(tmp_path):
    data = triangle(case_by_case([SCIPYS["gamma"](mean, 4) for mean in (3, 5, 7)], 25))
    formula = "delay ~ psi(d, region, dist='gamma', pool=True) + cc(report_dow)"
    dl.Model("y ~ 1", formula, "phi ~ 1", data=data).fit("laplace").save(tmp_path / "fit.nc")
    fit = dl.load(tmp_path / "fit.nc")
    means = fit.delay_summary().query("statistic == 'mean'").groupby("region")["q0.5"].mean()
    np.testing.assert_allclose(means, [3, 5, 7], rtol=0.06)
    assert fit.effect("psi(d)").sizes == {"chain": 4, "draw": 250, "delay": 25, "region": 4}
    assert len(dl.plots.effect(fit, "psi(d)")) == 3


@pytest.mark.parametrize("link", ["survivor", "hazard"])
@pytest.mark.slow
def test_the_closed_forms_are_jaxs(link):
    rng, never = np.random.default_rng(1), np.zeros((5, 3), bool)
    rows = make_rows(
        np.array([[3.0, 8, 5], [6, 2, 9], [2, 4, np.nan], [1, np.nan, np.nan], [0, np.nan, np.nan]]),
        never,
        never,
        4,
    )
    centres = {"y": 3, "theta": 3, "psi_location": 0.4, "psi_shape": 0.3, "delay": 0}
    predictors = {name: rng.normal(centre, 0.2, (1, 3)) for name, centre in centres.items()}
    likelihood = Likelihood(FAMILIES["multinomial"], link, Parametric("weibull", link, 4, 4))
    by_jax = compiled()(jax.grad(lambda p: jax_density.log_prob(likelihood, p, rows, np.array([1, 2])).sum()))
    jax.tree.map(
        lambda *both: np.testing.assert_allclose(*both, atol=1e-4),
        gradient.slopes(likelihood, predictors, rows)[1],
        by_jax(predictors),
    )


@pytest.mark.slow
@pytest.mark.dependencies
def test_nuts_and_the_numpyro_model(double):
    data = triangle(case_by_case([SCIPYS["lognormal"](4, 0.5)], 10))
    model = dl.Model("y ~ 1", "delay ~ psi(d, dist='lognormal')", data=data, family="multinomial")
    fit = assert_nuts_is_the_plain_model(model)
    assert_recovers(fit.datatree["posterior"]["delay.psi(d).meanlog"], np.log(4), within=0.05)


def test_an_unknown_distribution(outbreak):
    with pytest.raises(dl.FormulaError, match="Did you mean 'lognormal'"):
        dl.Model("y ~ 1", "delay ~ psi(d, dist='lognorm')", data=outbreak.data)


@pytest.mark.parametrize("modelled_delays", [None, 2])
def test_the_summary_of_a_free_curve(modelled_delays):
    data = triangle(draw_counts(np.full((60, 1), 6.0), phi=500.0))
    fit = dl.Model("y ~ 1", data=data, modelled_delays=modelled_delays).fit("laplace")
    latest = fit.delay_summary().tail(3).set_index("statistic")
    shares = np.r_[0, special.ndtr(BASELINE), 1]
    truth = [np.diff(shares) @ np.arange(5), *np.interp([0.5, 0.9], shares, np.arange(6) - 0.5)]
    np.testing.assert_allclose(latest.loc[["mean", "median", "90th percentile"], "q0.5"], truth, rtol=0.03)
    assert (latest["q0.025"] < latest["q0.975"]).all() and fit.reported_fraction().mean(DRAWS).max() <= 1
