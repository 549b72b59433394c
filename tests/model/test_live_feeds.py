"""Reporting that jumps, holidays, young outbreaks and forecasts."""

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, DRAWS, MONDAY, assert_recovers, draw_counts, shifted, survivor_hazards, triangle

import delayformula as dl

STEP = np.add.outer(np.arange(50), np.arange(4))[:, None]
FLAT, HAZARD = np.full((50, 2), 5.5), survivor_hazards(BASELINE)


def test_a_shock_takes_one_odd_day_and_leaves_the_others_alone():
    data = triangle(draw_counts(FLAT, shifted(HAZARD, -2.0 * (STEP == 30)), phi=500.0))
    effect = (
        dl.Model("y ~ 1", "delay ~ shock(report_t)", "phi ~ 1", data=data)
        .fit("laplace")
        .effect("shock(report_t)")
    )
    assert_recovers(effect[..., 30], -2, within=0.2)
    assert np.abs(effect.mean(DRAWS).drop_isel(report_t=30)).max() < 0.25


def test_reporting_that_has_just_slowed_widens_the_interval():
    steady, slowed = (
        draw_counts(
            FLAT[:, :1],
            survivor_hazards(BASELINE - size * (np.arange(50) > 46)[:, None, None]),
            2000.0,
            2000.0,
        )
        for size in (0, 0.9)
    )
    widths = []
    for counts in (steady, slowed):
        low, high = dl.nowcast(triangle(counts)).nowcast(rolling=3)[:, :, -1].quantile([0.025, 0.975])
        assert low < counts[-3:].sum() < high
        widths.append(high - low)
    assert widths[1] > widths[0]


def test_holidays_by_date_or_by_country():
    days = [0, 14, 49]  # New Year, Martin Luther King's day and Washington's birthday in 2024
    counts = draw_counts(
        FLAT - 0.5 * np.isin(np.arange(50), days)[:, None], shifted(HAZARD, -1.0 * np.isin(STEP, days))
    )
    dates = MONDAY + pd.to_timedelta(days, "D")
    fit = dl.Model("y ~ holiday", "delay ~ report_holiday", data=triangle(counts), holidays=dates).fit(
        "laplace"
    )
    assert_recovers(fit.effect("y.holiday"), -0.5, within=0.1)
    assert_recovers(fit.effect("report_holiday"), -1, within=0.15)
    pytest.importorskip("holidays")
    same = dl.Model(*fit.model.formulas, data=fit.data, holidays="US").fit("laplace")
    assert same.nowcast().equals(fit.nowcast())
    assert "report_holiday" in dl.Model(data=fit.data, holidays="GB-ENG").formulas[1]
    with pytest.raises(dl.DataError, match=r"no calendar.*ISO 3166"):
        dl.Model(data=fit.data, holidays="XX")


def test_the_default_forecast_is_sane_after_an_outbreak_has_died_away():
    means = 12 * np.exp(-(((np.arange(56) - 15) / 9) ** 2)) + 0.1
    fit = dl.Model(data=triangle(draw_counts(np.log(means)[:, None]))).fit("laplace")
    assert fit.nowcast(14)[:, :, -1].mean() < 2


def test_a_users_own_spline_keeps_its_line_and_warns_when_that_runs_away():
    data = triangle(draw_counts(1 + 0.15 * np.arange(30)[:, None]))
    own, damped = (dl.Model(f"y ~ s(t{more})", data=data).fit("laplace") for more in ("", ", damp=0.5"))
    with pytest.warns(dl.DataWarning, match="runs away.*damp"):
        own.expected(60)
    slopes = [fit.effect("s(t)", 3)[:, :, -4:].diff("reference_date").values for fit in (own, damped)]
    np.testing.assert_allclose(slopes[1], slopes[0] * 0.5 ** np.arange(1, 4))


def test_group_k_keeps_the_smoothest_part_of_each_groups_curve():
    wave = np.sin(np.arange(50) / 9)[:, None] * [0.4, -0.4]
    fit = dl.Model("y ~ region + rw(t, by=region, group_k=6)", data=triangle(draw_counts(FLAT + wave))).fit(
        "laplace"
    )
    assert fit.datatree["posterior/y.rw(t, by=region).group_curve"].shape[-1] == 6
    assert_recovers(fit.effect("rw(t)")[..., 1:], wave - wave.mean(0), within=0.08)
