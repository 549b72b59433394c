"""The reproduction number and the peak, against renewal processes with a known truth."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, renewal, triangle
from scipy import integrate, stats

import delayformula as dl
from delayformula.results.infections import generation_weights

WEIGHTS = np.array([0, 0.1, 0.2, 0.25, 0.2, 0.12, 0.08, 0.05])
TRUE_R = np.where(np.arange(70) < 40, 1.4, 0.8)
WEEKDAYS = np.array([1.2, 1.15, 1.1, 1.05, 1.0, 0.8, 0.7])


def reported_late(cases):
    return np.random.default_rng(0).multinomial(cases.round().astype(int), [0.25, 0.3, 0.2, 0.15, 0.1])


@pytest.fixture(scope="module")
def counts():
    return reported_late(renewal(TRUE_R, WEIGHTS, start=40, groups=2) * WEEKDAYS[np.arange(70) % 7, None])


@pytest.fixture(scope="module")
def fit(counts):
    return dl.nowcast(triangle(counts), self_check=False)


def test_it_follows_a_fall_from_late_reports_to_the_last_date(fit):
    found = fit.reproduction_number(WEIGHTS, sum_over="region")
    assert found.dims == (*DRAWS, "reference_date") and found["reference_date"][0] == MONDAY + pd.Timedelta(
        days=7
    )
    away = np.abs(np.arange(7, 70) - 40) > 4
    assert np.abs(found.median(DRAWS) - TRUE_R[7:])[away].max() < 0.12
    low, high = found.quantile([0.025, 0.975], DRAWS)
    assert ((low < TRUE_R[7:]) & (TRUE_R[7:] < high))[away].mean() > 0.9


def test_it_agrees_with_cori_on_complete_data():
    """Cori et al. (2013): with a flat prior, the cases in a window over the infectiousness in it."""
    counts = reported_late(renewal(TRUE_R, WEIGHTS, start=60, seed=2))
    cases = counts.sum((1, 2))
    sources = np.convolve(cases, WEIGHTS)[:70]
    cori = [
        stats.gamma(1 + cases[t - 6 : t + 1].sum(), scale=1 / (0.2 + sources[t - 6 : t + 1].sum()))
        for t in range(13, 66)
    ]
    ours = dl.Model(data=triangle(counts)).fit("laplace").reproduction_number(WEIGHTS, rolling=7)
    gaps = ours.median(DRAWS).values[:53, 0] - [each.median() for each in cori]
    # A smooth curve rounds the turn off, and the window's sources reach back to it for 12 days.
    away = (np.arange(13, 66) < 38) | (np.arange(13, 66) > 52)
    assert np.abs(gaps / [each.std() for each in cori])[away].max() < 2 and np.abs(gaps).max() < 0.1


@pytest.mark.slow
def test_draws_are_joint_and_a_horizon_changes_none(fit, tmp_path):
    now, ahead = (fit.reproduction_number(WEIGHTS, horizon) for horizon in (0, 5))
    np.testing.assert_allclose(ahead[:, :, :-5], now)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(dl.load(tmp_path / "fit.nc").reproduction_number(WEIGHTS), now)
    growth = fit.growth_rate(2, lag=7)["rate"][:, :, -1, 0]  # R is of the week around its date
    assert np.corrcoef(now[:, :, -1, 0].values.ravel(), growth.values.ravel())[0, 1] > 0.8


@pytest.mark.parametrize(("step", "days"), [("day", 1), ("week", 7)])
def test_a_distribution_is_censored_at_both_ends(step, days):
    data, gamma = dl.simulate(step=step, groups=1).data._value, stats.gamma(4, scale=1.5)
    ours = generation_weights(gamma, data)[0]

    def exact(lag):
        """Integrate over the source's time within its step."""
        return integrate.quad(lambda u: gamma.cdf(days * (lag + 1 - u)) - gamma.cdf(days * (lag - u)), 0, 1)[
            0
        ]

    kept = np.array([exact(lag) for lag in range(len(ours))])
    assert kept.sum() > 0.994
    np.testing.assert_allclose(ours, kept / kept.sum(), atol=2e-4)
    np.testing.assert_allclose(generation_weights(dist.Gamma(4, 1 / 1.5), data)[0], ours, atol=1e-4)


def test_a_discrete_distribution_keeps_its_probabilities(fit):
    ours = generation_weights(stats.poisson(4), fit.data._value)[0]
    np.testing.assert_allclose(ours, stats.poisson(4).pmf(np.arange(len(ours))), atol=1e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([0, 1.2, -0.2], "negative probability"),
        ([0, 0.5, 0.3], "adds up to 0.8"),
        (np.full(100, 0.01), "longer than the history"),
        (stats.gamma(4, scale=40), "longer than the history"),
        (stats.norm(3, 3), "is negative with probability"),
        (stats.gamma, "one distribution"),
        (5, "list of probabilities"),
        ([1.0], "within one day"),
    ],
)
def test_bad_generation_times(fit, given, words):
    with pytest.raises(dl.FitError, match=words):
        fit.reproduction_number(given)


def test_the_peak_is_found_once_it_has_passed(fit):
    cases = renewal(TRUE_R, WEIGHTS, start=40, groups=2).sum(1)
    peak = fit.peak(sum_over="region")
    assert peak["probability_passed"] > 0.95
    days = (peak["date"].values - np.datetime64(MONDAY)) / np.timedelta64(1, "D")
    assert abs(np.median(days) - cases.argmax()) <= 1
    assert peak["height"].median() == pytest.approx(cases.max(), rel=0.15)
    assert (fit.peak(since="2024-02-25")["date"] >= np.datetime64("2024-02-25")).all()
    rising = fit.refit(fit.data.as_of("2024-02-03")).peak(sum_over="region")
    assert rising["probability_passed"] < 0.15
