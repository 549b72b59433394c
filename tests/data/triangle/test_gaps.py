"""What was not observed is told from zero, for each group."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import MONDAY, draw_counts, quietly, table

import delayformula as dl

NAMES = ["Ash", "Elm", "Oak"]
COUNTS = draw_counts(np.full((30, 3), np.log(100)))
COUNTS[0, 0, 4] = 0  # an unchanged row shows that the snapshots list them all
STEP = np.add.outer(np.arange(30), np.arange(5))


def snapshots(counts=COUNTS):
    rows = table(counts.cumsum(-1), NAMES)
    rows["step"] = (rows["report_date"] - MONDAY).dt.days
    return rows[rows["step"] < 30]


def read(rows, **options):
    return dl.Triangle.from_cumulative(rows, by="region", max_delay=4, **options)


def assert_only_oak_is_unknown(data, unknown):
    np.testing.assert_array_equal(data.counts.sel(region="Oak").isnull(), unknown | (STEP > 29))
    np.testing.assert_array_equal(data.counts.sel(region="Ash").isnull(), STEP > 29)


def test_missed_snapshots():
    rows = snapshots().query("region != 'Oak' or step < 26")
    with pytest.warns(dl.DataWarning, match="Oak had rows missing.*2024-01-27.*find_gaps=False"):
        data = read(rows)
    assert_only_oak_is_unknown(data, STEP >= 26)
    low, high = dl.nowcast(data, self_check=False).nowcast(rolling=3)[:, :, -1, -1].quantile([0.025, 0.975])
    assert low < COUNTS[-3:, 2].sum() < high
    assert_only_oak_is_unknown(read(rows, find_gaps=False), STEP > 29)


@pytest.mark.parametrize(
    ("kind", "words"), [("stale", "no new reports"), ("withdrawn", "every count withdrawn")]
)
def test_a_bad_snapshot_is_made_good_by_the_next(kind, words):
    running = COUNTS.cumsum(-1)
    earlier = running - COUNTS if kind == "stale" else 0 * running
    running[:, 2][STEP == 20] = earlier[:, 2][STEP == 20]
    with pytest.warns(dl.DataWarning, match=f"Oak had {words}.*2024-01-21") as caught:
        data = read(snapshots(np.diff(running, prepend=0)))
    assert len(caught) == 1
    assert_only_oak_is_unknown(data, STEP == 20)
    np.testing.assert_array_equal(data.counts[17:25].sum("delay"), COUNTS[17:25].sum(-1))


def test_a_withdrawal_of_everything_today_is_not_believed():
    rows = snapshots()
    rows.loc[(rows["step"] == 29) & (rows["region"] == "Oak"), "count"] = 0
    with quietly():
        data = read(rows)
    assert data.counts[-3, 2].sum() == COUNTS[-3, 2, :2].sum()
    assert (
        data.account.loc["used", "cases"] == data.counts.sum() and "reported in a gap" in data.account.index
    )


@pytest.mark.parametrize("since", ["step >= 15", "reference_date >= '2024-01-16'"])
def test_a_group_that_joins_late(since):
    with pytest.warns(dl.DataWarning, match="Oak had no rows yet"):
        data = read(snapshots().query(f"region != 'Oak' or {since}"))
    assert_only_oak_is_unknown(data, (STEP if "step" in since else STEP[:, :1]) < 15)


def test_an_outage_of_a_feed_of_new_counts():
    counts = COUNTS * (STEP != 20)[:, None]
    with pytest.warns(dl.DataWarning, match="The feed had no new reports.*2024-01-21"):
        data = dl.Triangle.from_counts(table(counts), max_delay=4, now="2024-01-30")
    assert data.counts[18, 2].isnull()


@pytest.mark.parametrize(
    "gaps", [{"oak": "2024-01-11..2024-01-12"}, {"Oak": pd.date_range("2024-01-11", periods=2)}]
)
def test_declared_gaps(gaps):
    assert_only_oak_is_unknown(read(snapshots(), gaps=gaps), np.isin(STEP, [10, 11]))


@pytest.mark.parametrize(
    ("gaps", "words"),
    [
        ({"Oka": "2024-01-11"}, "Did you mean 'Oak'"),
        ("2024-01-12..2024-01-11", "backwards"),
        ("soon", "must be a date"),
    ],
)
def test_bad_gaps(gaps, words):
    with pytest.raises(dl.DataError, match=words):
        read(snapshots(), gaps=gaps)


def test_snapshots_that_do_not_reach_max_delay():
    counts = COUNTS.copy()
    counts[0, 0, 1] = 0
    rows = snapshots(counts)
    with pytest.warns(dl.DataWarning, match="reaches back more than 2 days.*max_delay=2"):
        read(rows[(rows["report_date"] - rows["reference_date"]).dt.days <= 2])


@pytest.mark.parametrize("seed", range(12))
def test_ordinary_outbreaks_raise_no_alarm(seed):
    with warnings.catch_warnings(action="error"):
        outbreak = dl.simulate(
            groups=8, peak=[2, 15, 60][seed % 3], step=["day", "week"][seed % 2], seed=seed
        )
    assert outbreak.data.counts.isnull().sum() == 8 * 7 * 8 / 2


def test_a_running_total_below_zero_is_counted_and_not_refused():
    rows = pd.DataFrame({"reference_date": [1, 1, 2, 3], "report_date": [1, 2, 2, 3], "count": [-1, 3, 4, 5]})
    with pytest.warns(dl.DataWarning) as caught:
        data = dl.Triangle.from_counts(rows, max_delay=1)
    assert data.counts[0].values.tolist() == [0, 2]
    assert any("1 running total fell below zero" in str(each.message) for each in caught)


def silent_for(means, days):
    """The days that are taken for a gap, when a feed of these daily means then falls silent."""
    counts = np.random.default_rng(0).poisson(np.asarray(means)[:, None, None] * np.full(5, 0.2))
    rows = table(counts).query("count > 0")
    rows = rows[rows["report_date"] < MONDAY + pd.Timedelta(days=len(means))]
    with quietly():
        data = dl.Triangle.from_counts(
            rows, max_delay=4, now=MONDAY + pd.Timedelta(days=len(means) + days - 1)
        )
    return int(data.counts.isel(delay=0).isnull().sum())


@pytest.mark.parametrize(
    ("mean", "days", "found"), [(12, 3, 3), (5, 8, 8), (12, 1, 0), (2, 3, 0), (0.3, 20, 0)]
)
def test_a_silence_is_judged_by_the_reports_that_it_lacks_in_all(mean, days, found):
    assert silent_for(np.full(40, mean), days) == found


def test_an_outbreak_that_ends_is_no_silence():
    assert silent_for(400 * 0.85 ** np.arange(40), 30) == 0


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_release_that_the_next_undoes(factor):
    running = COUNTS.cumsum(-1)
    running[:, 2][STEP == 20] = factor * running[:, 2][STEP == 20]
    with pytest.warns(dl.DataWarning, match="Oak had a release that the next one undid on 2024-01-21"):
        data = read(snapshots(np.diff(running, prepend=0)))
    assert_only_oak_is_unknown(data, STEP == 20)
    np.testing.assert_array_equal(data.counts[17:25].sum("delay"), COUNTS[17:25].sum(-1))


def test_a_pause_that_is_never_filled_in_is_unknown_and_one_empty_day_is_not():
    counts = COUNTS.copy()
    counts[10:18, 2] = counts[5, 0] = 0
    with pytest.warns(dl.DataWarning, match="Oak had no cases, between dates with many, on 2024-01-11"):
        data = dl.Triangle.from_counts(
            table(counts, NAMES).query("count > 0"), by="region", max_delay=4, now="2024-01-30"
        )
    assert data.counts[10:18, 2].isnull().all() and data.counts[5, 0].notnull().all()
    assert dl.nowcast(data, draws=50).nowcast()[:, :, 10:18, 2].median() == pytest.approx(100, rel=0.3)
