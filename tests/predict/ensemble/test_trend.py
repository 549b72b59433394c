"""The expected curve, growth and the forecast follow the draws of the totals, and not the calendar."""

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, draw_counts, quietly, triangle

import delayformula as dl
from delayformula.predict.ensemble.trend import trend_given

SHARES = np.array([0.2, 0.25, 0.2, 0.15, 0.1, 0.1])


def poisson(means, seed=0):
    return np.random.default_rng(seed).poisson(np.asarray(means, float)[:, None, None] * SHARES)


def test_one_solve_agrees_with_a_refit_to_the_same_totals():
    """Four complete counts are raised by a tenth. The regression must move as a new fit does."""
    counts = draw_counts(5 + np.random.default_rng(0).normal(0, 0.1, (50, 2)).cumsum(0), theta=200.0)
    formulas = "y ~ (1|region) + rw(t, by=region, shared=True)", "theta ~ 1"
    fit = dl.Model(*formulas, data=triangle(counts)).fit("laplace")
    totals = (1.1 * counts.sum(-1)).astype(int)[-4:]
    moved = trend_given(fit._value.prediction, np.broadcast_to(totals, (1000, 4, 2)), fit._value.own_totals)
    complete = np.zeros((50, 2, 2), int)
    complete[..., 0] = np.r_[counts.sum(-1)[:-4], totals]
    refit = np.log(dl.Model(*formulas, data=triangle(complete)).fit("laplace").expected())[:, :, -6:]
    found = np.log(moved.expected(range(44, 50)))
    assert np.abs(found.mean(0) - refit.mean(DRAWS)).max() < 0.5 * refit.std(DRAWS).mean()
    np.testing.assert_allclose(found.std(0), refit.std(DRAWS), rtol=0.3)


def test_a_models_own_totals_change_nothing(fit):
    own = fit._value.prediction
    np.testing.assert_allclose(
        trend_given(own, own.totals(), own.totals()).expected(range(40)), own.expected(range(40))
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_tomorrow_is_no_surer_than_today_on_a_level_feed(seed):
    draws = dl.nowcast(triangle(poisson(np.full(42, 200), seed))).nowcast(1)[:, :, -2:, 0]
    today, tomorrow = np.ptp(draws.quantile([0.025, 0.975], DRAWS).values, axis=0)
    assert tomorrow > 0.85 * today


def test_after_a_sudden_fall_every_result_tells_one_story():
    with quietly():
        fit = dl.nowcast(triangle(poisson(np.where(np.arange(42) >= 39, 200, 500))))
    draws, expected = (each(1).values.reshape(-1, 43) for each in (fit.nowcast, fit.expected))
    assert np.corrcoef(draws[:, -2], expected[:, -1])[0, 1] > 0.5
    assert np.median(expected[:, -2]) == pytest.approx(np.median(draws[:, -2]), rel=0.1)
    assert np.quantile(draws[:, -1], 0.025) < 1.15 * np.quantile(draws[:, -2], 0.025)
    growing, rising = fit.growth_rate()["probability_of_growth"], fit.probability_of_rise(rolling=7)
    assert abs(growing[-1, 0] - rising[-1, 0]) < 0.25


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.slow
def test_a_holiday_is_no_change_in_the_epidemic(pooled):
    days = [10, 24, 41, 43]
    counts = poisson(np.where(np.isin(np.arange(42), days), 80, 200))
    with quietly():
        fit = dl.nowcast(
            triangle(counts), holidays=list(MONDAY + pd.to_timedelta(days, "D")), self_check=pooled
        )
    assert fit.expected(2).median(DRAWS)[[-3, -1], 0].max() < 120
    assert np.abs(np.log(fit.reproduction_number([0, 0.5, 0.5], 2).median(DRAWS))).max() < 0.2
    assert np.abs(fit.growth_rate(2)["rate"].median(DRAWS)).max() < 0.03


@pytest.mark.parametrize("formulas", [(), ("y ~ rw(t)",), ("y ~ 1",)])
def test_a_short_month_is_no_fall(formulas):
    days = pd.date_range("2023-01-01", "2025-02-28")
    rows = pd.DataFrame({"reference_date": days, "report_date": days})
    rows["count"] = np.random.default_rng(0).poisson(3000, len(days))
    with quietly():
        data = dl.Triangle.from_counts(rows, step="month", max_delay=1)
        unrelated = pd.DataFrame(
            {"reference_date": pd.date_range("2023-01", "2025-06", freq="MS"), "days": 1}
        )
        fit = dl.nowcast(data, *formulas, covariates=unrelated, draws=100)
    assert abs(fit.growth_rate()["rate"].median(DRAWS)[-1]) < 0.02
    if not formulas:
        march = fit.nowcast(1).median(DRAWS)[-1]
        assert march == pytest.approx(31 * 3000, rel=0.02)
