"""The week in progress, from daily reports."""

import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, quietly, table

import delayformula as dl

ROWS = table(draw_counts(3.5 + np.sin(np.arange(210) / 25)[:, None]))
WEDNESDAY = pd.Timestamp("2024-07-17")


def weekly(now=WEDNESDAY, **options):
    with quietly():
        return dl.Triangle.from_counts(ROWS, step="week", max_delay=1, now=now, **options)


@pytest.mark.parametrize("days", range(7))
def test_no_report_is_thrown_away_and_the_target_is_the_same(days):
    now = WEDNESDAY + pd.Timedelta(days=days)
    part, whole = weekly(now, part_step=True), weekly(now)
    assert part.counts.sum() == ROWS["count"][ROWS["report_date"] <= now].sum()
    assert part.now == now - pd.Timedelta(days=now.weekday()) and part.max_delay == 1
    np.testing.assert_array_equal(part.counts.sum("delay")[:20], whole.counts.sum("delay")[:20])
    assert weekly("2024-07-28", part_step=True).as_of(now).counts.equals(part.counts)


@pytest.mark.slow
def test_wednesdays_nowcasts_beat_those_that_stop_on_sunday():
    days = pd.date_range("2024-04-17", periods=10, freq="7D")
    part = dl.backtest(dl.Model(data=weekly(part_step=True)), days, draws=100)
    whole = dl.backtest(dl.Model(data=weekly()), days, horizon=1, draws=100)
    ours, theirs = part.scores(horizons=[-1, 0]), whole.scores(horizons=[0, 1])
    assert (ours["wis"].values < 0.8 * theirs["wis"].values).all() and ours["coverage95"].mean() >= 0.85


def test_it_saves(tmp_path):
    fit = dl.nowcast(weekly(part_step=True), draws=25)
    fit.save(tmp_path / "fit.nc")
    assert dl.load(tmp_path / "fit.nc").nowcast(1).equals(fit.nowcast(1))


def test_a_backtest_cuts_each_week_on_the_same_day():
    result = dl.backtest(dl.Model(data=weekly(part_step=True)), ["2024-06-05"], draws=50)
    truth = result.dataset["truth"].sel(horizon=0).item()
    assert truth == ROWS["count"][ROWS["reference_date"].between("2024-06-03", "2024-06-09")].sum()
    low, high = result.quantiles.sel(horizon=0, quantile=[0.025, 0.975]).values.ravel()
    assert low < truth < high


def test_the_warning_points_to_the_option():
    with pytest.warns(dl.DataWarning, match="part_step=True"):
        dl.Triangle.from_counts(ROWS, step="week", max_delay=1, now=WEDNESDAY)


@pytest.mark.parametrize("now", ["2024-07-15", "2024-07-17", "2024-07-21"])
def test_delays_are_in_whole_weeks_on_any_weekday(now):
    rows = dl.simulate(dates=210, groups=1, max_delay=20, speed_up=0, peak=300).reports
    with quietly():
        part, whole = (
            dl.nowcast(rows, "y ~ rw(t)", step="week", max_delay=3, now=now, part_step=each).delay_summary()
            for each in (True, False)
        )
    np.testing.assert_allclose(part["q0.5"][-3:], whole["q0.5"][-3:], atol=0.02)
