import numpy as np
import pytest
from helpers import BASELINE, draw_counts, quietly, shifted, survivor_hazards, triangle
from scipy import stats

import delayformula as dl
from delayformula.model.likelihood import cumulative


def test_the_distribution_functions_are_scipys():
    rng = np.random.default_rng(0)
    trials, chance = np.round(10 ** rng.uniform(0, 4, 150)), rng.uniform(0.02, 0.98, 150)
    alpha, beta = np.array([chance, 1 - chance]) * 10 ** rng.uniform(0, 5, 150)
    counts = stats.betabinom.rvs(trials.astype(int), alpha, beta, random_state=rng) - rng.integers(
        2, size=150
    )
    np.testing.assert_allclose(
        cumulative.beta_binomial(counts, trials, alpha, beta),
        stats.betabinom.cdf(counts, trials, alpha, beta),
        atol=1e-5,
    )
    np.testing.assert_allclose(
        cumulative.binomial(counts, trials, chance), stats.binom.cdf(counts, trials, chance), atol=1e-9
    )
    np.testing.assert_allclose(
        cumulative.negative_binomial(counts, counts + 2.0, alpha),
        stats.nbinom.cdf(counts, alpha, alpha / (alpha + counts + 2)),
        atol=1e-9,
    )


def simulated(family, level):
    log_mean = np.log(level) + np.sin(np.arange(70) / 15)[:, None] + np.zeros(6)
    if family in ("marginal", "direct"):
        means = np.exp(log_mean)[..., None] * [0.3, 0.3, 0.2, 0.1, 0.1]
        return np.random.default_rng(1).negative_binomial(8, 8 / (8 + means))
    return draw_counts(
        log_mean, theta=1e9 if family == "poisson" else 20, phi=15 if family == "gdm" else None
    )


@pytest.mark.parametrize("level", [3, 3000])
@pytest.mark.parametrize("family", ["gdm", "multinomial", "poisson", "marginal", "direct"])
@pytest.mark.slow
def test_they_are_uniform_under_the_true_model(family, level):
    fit = dl.Model("y ~ s(t)", "delay ~ psi(d)", data=triangle(simulated(family, level)), family=family).fit(
        "laplace"
    )
    cells, totals = fit.residuals(), fit.residuals("totals")
    assert cells.dims == ("reference_date", "region", "delay") and cells[-1, :, 1:].isnull().all()
    for values in (cells.values, totals.values, cells.values[-4:], totals.values[-4:]):
        assert stats.kstest(values[~np.isnan(values)], "uniform").pvalue > 0.002
    np.testing.assert_allclose(stats.norm.cdf(fit.residuals("totals", scale="normal")), totals)


def test_they_show_what_a_model_lacks():
    is_monday = (np.arange(70)[:, None, None] + np.arange(4)) % 7 == 0
    counts = draw_counts(np.full((70, 2), 5.0), shifted(survivor_hazards(BASELINE), -1.5 * is_monday))
    with quietly():
        residuals = dl.Model("y ~ 1", data=triangle(counts), modelled_delays=3).fit("laplace").residuals()
    assert (
        np.nanmean(residuals.where(is_monday[..., :3]))
        < 0.15
        < 0.5
        < np.nanmean(residuals.where(~is_monday[..., :3]))
    )


@pytest.mark.parametrize("by", [None, "dow", "report_dow", "t", "report_date", "delay", "region"])
def test_they_can_be_plotted_by_any_variable(fit, by):
    axes = np.ravel(dl.plots.residuals(fit, by=by))[-1]
    count = int(fit.residuals().count())
    assert count in [len(line.get_ydata()) for line in axes.lines] and axes.get_xlabel()
    if by == "region":
        np.testing.assert_allclose(
            axes.lines[1].get_ydata(), fit.residuals(scale="normal").mean(["reference_date", "delay"])
        )
    axes.figure.clear()


def test_an_unknown_variable_is_named(fit):
    with pytest.raises(dl.FitError, match="Did you mean 'report_dow'"):
        dl.plots.residuals(fit, by="reportdow")
