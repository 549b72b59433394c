"""Final totals from before a triangle."""

import numpy as np
import pandas as pd
import pytest
from helpers import MONDAY, draw_counts, table

import delayformula as dl
from delayformula.api.wrapping import inner

COUNTS = draw_counts(np.full((30, 2), 4.0))
ROWS = table(COUNTS, ["North", "South"], days=7)
TOTALS = ROWS.groupby(["reference_date", "region"], as_index=False)["count"].sum()
START, NOW = MONDAY + pd.Timedelta(weeks=20), MONDAY + pd.Timedelta(weeks=29)
OPTIONS = {"by": "region", "max_delay": 4, "now": NOW}
DATA = dl.Triangle.from_counts(ROWS, start=START, **OPTIONS)
pytestmark = pytest.mark.filterwarnings("error::delayformula.DataWarning")


def older(history):
    return inner(DATA.with_history(history)).older


@pytest.mark.parametrize(
    "history",
    [
        TOTALS,
        TOTALS.sample(frac=1, random_state=0).assign(region=lambda rows: rows["region"].str.upper()),
        TOTALS.rename(columns={"reference_date": "week", "count": "admissions"}),
        TOTALS.rename(columns={"reference_date": "date"}).assign(note="final").iloc[:, ::-1],
        TOTALS.set_index(["reference_date", "region"])["count"],
        TOTALS.set_index(["reference_date", "region"])["count"].to_xarray(),
        TOTALS.assign(reference_date=TOTALS["reference_date"].dt.strftime("%G-W%V")),
    ],
)
def test_every_spelling_gives_the_totals_before_the_start(history):
    np.testing.assert_array_equal(older(history), COUNTS[:20].sum(-1))


def test_a_window_keeps_the_older_totals_and_a_start_does_not(tmp_path):
    TOTALS.to_csv(tmp_path / "totals.csv", index=False)
    windowed, given, neither = (
        dl.nowcast(ROWS, "y ~ region + ahead()", draws=20, **OPTIONS, **options)
        for options in (
            {"window": 10},
            {"start": START, "history": tmp_path / "totals.csv"},
            {"start": START},
        )
    )
    assert windowed.nowcast(4).equals(given.nowcast(4)) and windowed.nowcast().equals(neither.nowcast())
    assert not windowed.nowcast(4).equals(neither.nowcast(4))
    assert "from 2024-01-01 (20 weeks), for forecasts" in str(given.data)
    given.save(tmp_path / "fit.nc")
    assert dl.load(tmp_path / "fit.nc").nowcast(4).equals(given.nowcast(4))


def test_an_earlier_date_sees_no_total_that_was_not_final_then():
    then = inner(DATA.with_history(TOTALS).as_of(START + pd.Timedelta(weeks=1)))
    assert np.isnan(then.older).any(1).tolist() == [False] * 18 + [True] * 2
    assert then.reports.history.first + len(then.reports.history.totals) == then.first


def by_day(rows):
    return pd.concat(
        [rows.assign(reference_date=rows["reference_date"] + pd.Timedelta(days=d)) for d in range(7)]
    )


@pytest.mark.parametrize(
    ("history", "words"),
    [
        (TOTALS.replace("South", "East"), "other groups.*it has 'East', and it lacks 'South'"),
        (TOTALS.query("region == 'North'"), "other groups.*lacks 'South'"),
        (TOTALS.drop(columns="region"), "no column 'region'"),
        (pd.concat([TOTALS.assign(age=age) for age in "ab"]), "repeats a date and group.*finer groups"),
        (by_day(TOTALS), "step is a day, and the triangle's a week. Add it up by week"),
        (
            TOTALS[:12].assign(reference_date=pd.date_range("2023", periods=6, freq="MS").repeat(2)),
            "is a month",
        ),
        (TOTALS.assign(reference_date=TOTALS["reference_date"] - pd.Timedelta(days=1)), "dated by Sunday"),
        (TOTALS.assign(reference_date=np.arange(60) // 2), "times are numbers"),
        (TOTALS.assign(count=-1), "negative at rows 0, 1"),
        (TOTALS.assign(count=0.5), "whole numbers"),
        (TOTALS.rename(columns={"count": "n"}).assign(deaths=0), "Call those columns"),
        ([1, 2], "must be a pandas or polars DataFrame"),
    ],
)
def test_a_history_of_another_series_is_refused(history, words):
    with pytest.raises(dl.DataError, match=words):
        DATA.with_history(history)


def test_where_they_disagree_the_triangle_is_used():
    wrong = TOTALS.assign(count=TOTALS["count"].mask(TOTALS.index == 43, 999))
    with pytest.warns(
        dl.DataWarning, match="disagrees with it on 1 of 12 totals: most on 2024-05-27 in South"
    ):
        assert DATA.with_history(wrong).counts.equals(DATA.counts)


@pytest.mark.parametrize(
    ("history", "holes", "words"),
    [
        (TOTALS.drop([6, 7, 9]), 3, "3 totals are absent, the first on 2024-01-22 in North"),
        (TOTALS.assign(count=TOTALS["count"].mask(TOTALS.index == 5)), 1, "has holes"),
        (TOTALS[:30], 10, "the last on 2024-05-13 in South"),
        (TOTALS[40:], 0, "adds nothing"),
    ],
)
def test_holes_are_named_and_are_not_zeros(history, holes, words):
    with pytest.warns(dl.DataWarning, match=words):
        assert np.isnan(older(history)).sum() == holes
