import numpy as np
import pandas as pd
import pytest
from helpers import MONDAY, quietly, table
from hypothesis import given, settings
from hypothesis import strategies as st

import delayformula as dl
from delayformula import Triangle
from delayformula.api.wrapping import inner

pytestmark = pytest.mark.filterwarnings("ignore::delayformula.DataWarning")
NAN = np.nan


def rows(*entries, columns=("reference_date", "report_date", "count")):
    return pd.DataFrame(entries, columns=list(columns))


def assert_counts(data, expected):
    np.testing.assert_array_equal(data.counts, expected)


@settings(max_examples=40)
@given(
    st.integers(0, 10**6), st.integers(4, 12), st.integers(1, 3), st.integers(1, 5), st.sampled_from([1, 7])
)
@pytest.mark.slow
def test_four_shapes_give_one_triangle_and_lose_no_case(seed, dates, groups, max_delay, days):
    counts = np.random.default_rng(seed).poisson(1.2, (dates, groups, 5))
    counts[0, :, 0] += 1
    long = table(counts, days=days)
    long["delay"] = (long["report_date"] - long["reference_date"]).dt.days // days
    keys = ["reference_date", "region"]
    running = long.assign(count=long.groupby(keys)["count"].cumsum())
    options = {
        "by": "region",
        "step": "day" if days == 1 else "week",
        "max_delay": max_delay,
        "now": MONDAY + pd.Timedelta(days=days * (dates - 1)),
    }

    def wide(frame, columns):
        return frame.pivot(index=keys, columns=columns, values="count").reset_index()

    expected = np.pad(counts, [(0, 0), (0, 0), (0, 1)])[..., : max_delay + 1]
    expected = np.where(
        np.add.outer(np.arange(dates), np.arange(max_delay + 1))[:, None] < dates, expected, NAN
    )
    for data in (
        Triangle.from_counts(long, **options),
        Triangle.from_counts(long.drop(columns="report_date"), delay="delay", **options),
        Triangle.from_linelist(long.loc[long.index.repeat(long["count"])], **options),
        Triangle.from_cumulative(running, **options),
        Triangle.from_wide(wide(long, "delay"), **options),
        Triangle.from_wide(wide(long, "report_date"), **options),
        Triangle.from_wide(wide(running, "report_date"), cumulative=True, **options),
    ):
        assert_counts(data, expected)
        assert data.account.loc["used", "cases"] == np.nansum(expected)
        assert data.account.loc["read", "cases"] == counts.sum() == data.account["cases"].iloc[1:].sum()


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(14, 39), st.sampled_from(["day", "week"]))
def test_as_of_is_reading_with_that_now(seed, day, step):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(3, (40, 2, 6)) + np.array([9, 0, -4, 0, 0, 0])
    long = table(counts).query("region == 'g0' or reference_date > '2024-01-25'")
    now = MONDAY + pd.Timedelta(days=day)
    options = {"by": "region", "step": step, "max_delay": 3}
    earlier = Triangle.from_counts(long, **options).as_of(now)
    direct = Triangle.from_counts(long, now=now, **options)
    blind = Triangle.from_counts(long[long["report_date"] <= now], now=now, **options)
    assert (
        earlier.counts.equals(direct.counts)
        and earlier.counts.equals(blind.counts)
        and str(earlier) == str(direct)
    )


def test_gaps_are_zeros_and_a_later_now_keeps_empty_dates():
    data = Triangle.from_counts(
        rows(("2020-03-01", "2020-03-02", 2), ("2020-03-03", "2020-03-03", 5)), max_delay=1, now="2020-03-05"
    )
    assert_counts(data, [[0, 2], [0, 0], [5, 0], [0, 0], [0, NAN]])
    with pytest.raises(dl.DataError, match="later now"):
        data.as_of("2020-03-06")


@pytest.mark.parametrize(
    ("week_start", "first"), [(None, "2024-01-01"), ("CDC", "2023-12-31"), ("wed", "2023-12-27")]
)
def test_days_add_up_to_weeks(week_start, first):
    long = table(np.random.default_rng(0).poisson(2, (60, 1, 9)))
    data = Triangle.from_counts(long, step="week", week_start=week_start, max_delay=2, now="2024-04-01")
    week = pd.Timestamp(first) + (long["reference_date"] - pd.Timestamp(first)) // pd.Timedelta(
        weeks=1
    ) * pd.Timedelta(weeks=1)
    expected = long.groupby(week)["count"].sum()
    assert data.counts.sum("delay").to_series()[expected.index].tolist() == expected.tolist()
    assert data.counts.sum() == long["count"].sum()


def test_calendar_months():
    long = rows(
        ("2020-01-01", "2020-01-31", 1), ("2020-01-31", "2020-02-01", 2), ("2020-02-29", "2020-03-31", 4)
    )
    assert_counts(Triangle.from_counts(long, step="month", max_delay=1), [[1, 2], [0, 4], [0, NAN]])
    monthly = rows(
        ("2020-11", 0, 1), ("2020-12", 1, 2), ("2021-01", 0, 3), columns=("reference_date", "delay", "count")
    )
    assert_counts(Triangle.from_counts(monthly, delay="delay", max_delay=1), [[1, 0], [0, 2], [3, NAN]])


def test_a_part_week_is_never_passed_off_as_whole():
    weekly_with_daily_reports = rows(
        ("2024-01-01", "2024-01-03", 1),
        ("2024-01-01", "2024-01-09", 2),
        ("2024-01-08", "2024-01-14", 4),
        ("2024-01-08", "2024-01-16", 8),
        ("2024-01-15", "2024-01-17", 16),
    )
    with pytest.warns(dl.DataWarning, match="part of the way through a week"):
        data = Triangle.from_counts(weekly_with_daily_reports, step="week", max_delay=1)
    assert_counts(data, [[1, 2], [4, NAN]])
    assert data.account.loc["reported in an unfinished week"].tolist() == [2, 24]


def test_in_weekly_data_now_labels_its_whole_week():
    long = table(np.ones((4, 1, 2), int), days=7)
    assert Triangle.from_counts(long, max_delay=1, now="2024-01-17").counts.equals(
        Triangle.from_counts(long, max_delay=1).as_of("2024-01-15").counts
    )


def test_a_missed_snapshot_is_unknown_not_zero():
    snapshots = rows((1, 1, 3), (1, 3, 8), (2, 3, 4), (3, 3, 1), (3, 4, 2), (4, 4, 6))
    with pytest.warns(dl.DataWarning, match="no snapshot for 2"):
        data = Triangle.from_cumulative(snapshots, max_delay=2)
    assert_counts(data, [[3, NAN, 5], [NAN, 4, 0], [1, 1, NAN], [6, NAN, NAN]])


def test_downward_revisions_come_off_the_latest_reports_and_not_before_they_happen():
    with pytest.warns(dl.DataWarning, match="revisions removed 3 cases"):
        data = Triangle.from_cumulative(rows((1, 1, 5), (1, 2, 7), (1, 3, 4), (1, 4, 6)), max_delay=3)
    assert data.counts[0].values.tolist() == [4, 0, 0, 2]
    assert data.as_of(2).counts[0, :2].values.tolist() == [5, 2]


def test_crossed_groups_fill_in_and_nested_ones_do_not():
    columns = ("reference_date", "report_date", "a", "b", "count")
    crossed = Triangle.from_counts(
        rows((1, 1, "x", 1, 1), (1, 1, "x", 2, 2), (1, 1, "y", 1, 3), columns=columns),
        by=["a", "b"],
        max_delay=0,
    )
    nested = Triangle.from_counts(
        rows((1, 1, "x", 1, 1), (1, 1, "x", 2, 2), (1, 1, "y", 3, 3), columns=columns),
        by=["a", "b"],
        max_delay=0,
    )
    assert (len(inner(crossed).groups), len(inner(nested).groups)) == (4, 3)
    assert crossed.counts.sel(a="y", b=2) == 0 and nested.counts.sel(a="y", b=3) == 3


def test_a_declared_group_needs_no_rows():
    data = Triangle.from_linelist(
        table(np.ones((3, 1, 1), int)), by="region", groups=["G0", "empty"], max_delay=1
    )
    assert data.counts.sum(["reference_date", "delay"]).to_series().to_dict() == {"empty": 0, "g0": 3}


def test_rows_set_aside_are_counted_and_printed():
    long = rows(
        ("2020-03-01", "2020-03-01", 1),
        ("", "2020-03-01", 2),
        ("2020-03-02", None, 4),
        ("2020-03-03", "2020-03-02", 8),
        ("2020-03-01", "2020-03-04", 16),
    )
    with pytest.warns(dl.DataWarning, match="no reference date: row 1"):
        data = Triangle.from_counts(long, max_delay=1, negative_delays="drop")
    expected = {
        "read": 31,
        "used": 1,
        "no reference date": 2,
        "no report date": 4,
        "reported before the reference date": 8,
        "reported after max_delay": 16,
    }
    assert data.account["cases"].to_dict() == expected
    assert all(reason in str(data) and reason in data._repr_html_() for reason in expected)


def test_the_suggested_max_delay_allows_for_recent_dates_being_young():
    growing = (2 ** np.arange(12))[:, None, None] * np.array([50, 20, 10, 10, 7, 3])
    assert Triangle.from_counts(table(growing), now="2024-01-12").max_delay == 4


GOOD = [(f"2020-03-{day:02}", f"2020-03-{day + 1:02}", 3) for day in range(1, 20)]


@pytest.mark.parametrize(
    ("extra", "options", "words"),
    [
        (("2020-03-05", "2020-03-04", 1), {}, "before the reference date at row 19"),
        (("2020-03-05", "2020-03-07", 1.5), {}, r"whole numbers.*row 19 \('1.5'\)"),
        (("2020-03-05", "2020-03-07", np.inf), {}, "whole numbers.*row 19"),
        (("2020-03-05", "2020-03-07", None), {}, "count is missing.*row 19"),
        (("2020-02-30", "2020-03-07", 1), {}, "Cannot read a date.*row 19"),
        (("0202-03-05", "2020-03-07", 1), {}, "mistyped.*row 19"),
        (("2020-03-05", "2202-03-07", 1), {}, "mistyped.*row 19"),
        (("2002-03-05", "2020-03-07", 1), {}, "2002-03-05 at row 19 lies far"),
        (("2020-03-05", "2021-03-07", 1), {}, "2021-03-07 at row 19 lies far"),
        (GOOD[0], {"no_reports": "Sun"}, "reports on 2020-03-08.*rows 6, 13"),
        (GOOD[0], {"now": "2120-03-09"}, "now is 2120-03-09, which is 36,5.. days from.*Check its year"),
        (GOOD[0], {"start": "1920-03-01", "step": "month"}, "start is 1920-03-01, which is 1,200 months"),
        (GOOD[0], {"now": "2019-01-01"}, "Nothing had been reported"),
        (GOOD[0], {"now": "yesterday"}, "now must be a date"),
        (GOOD[0], {"max_delay": -1}, "max_delay must be"),
        (GOOD[0], {"maxdelay": 1}, "Did you mean 'max_delay'"),
        (GOOD[0], {"count": "cuont"}, "Did you mean 'count'"),
        (GOOD[0], {"step": "weekly"}, "Did you mean 'week'"),
    ],
)
def test_impossible_data_are_refused_by_row(extra, options, words):
    with pytest.raises(dl.DataError, match=words):
        Triangle.from_counts(rows(*GOOD, extra), **{"max_delay": 3} | options)


@pytest.mark.parametrize(
    ("read", "words"),
    [
        (lambda: Triangle.from_counts(rows(*GOOD), max_delay=30), "too short"),
        (
            lambda: Triangle.from_counts(rows(*GOOD, ("2020-02-20", "2020-03-02", 1)), max_delay=3),
            "precede the first report",
        ),
        (
            lambda: Triangle.from_counts(table(np.ones((9, 1, 2), int), days=7), step="day", max_delay=7),
            "Did you mean step='week'",
        ),
        (
            lambda: Triangle.from_counts(
                table(np.ones((20, 1, 5), int).cumsum(-1)), max_delay=4, now="2024-01-20"
            ),
            "running totals",
        ),
        (lambda: Triangle.from_counts(table(np.full((20, 1, 5), 30)), max_delay=4), "pass now='2024-01-20'"),
    ],
)
def test_likely_misreadings_warn(read, words):
    with pytest.warns(dl.DataWarning, match=words):
        read()


def test_a_wide_table_padded_with_zeros_needs_now():
    wide = pd.DataFrame(
        {
            "reference_date": pd.date_range(MONDAY, periods=3),
            "d0": [1, 2, 3],
            "d1": [4, 5, 0],
            "d2": [6, 0, 0],
            "Total": [11, 7, 3],
        }
    )
    with pytest.raises(dl.DataError, match="now="):
        Triangle.from_wide(wide, max_delay=2)
    with quietly():
        assert_counts(
            Triangle.from_wide(wide, max_delay=2, now="2024-01-03"), [[1, 4, 6], [2, 5, NAN], [3, NAN, NAN]]
        )


def test_a_repeated_snapshot_is_refused():
    with pytest.raises(dl.DataError, match="more than once, at rows 0, 2"):
        Triangle.from_cumulative(rows((1, 1, 5), (1, 2, 7), (1, 1, 5)), max_delay=1)


def test_a_hole_in_a_wide_table_is_pointed_out():
    wide = pd.DataFrame(
        {"reference_date": pd.date_range(MONDAY, periods=3), "d0": [1, "n/a", 3], "d1": [4, 5, None]}
    )
    with pytest.warns(dl.DataWarning, match="no new reports, at row 1"):
        assert_counts(Triangle.from_wide(wide, max_delay=1), [[1, 4], [0, 5], [3, NAN]])


def test_an_undeclared_schedule_is_pointed_out(outbreak):
    rows = outbreak.reports[outbreak.reports["report_date"].dt.day_of_week < 5]
    with pytest.warns(dl.DataWarning, match="ever reported on Saturday, Sunday.*no_reports="):
        dl.Triangle.from_counts(rows, by="region", max_delay=4)
    declared = dl.Triangle.from_counts(rows, by="region", max_delay=4, no_reports="weekends")
    assert "ever reported" not in str(declared) + str(outbreak.data)


def test_a_triangle_too_large_for_memory_is_refused():
    rows = pd.DataFrame(
        {"reference_date": range(2000), "report_date": range(2000), "ward": np.arange(2000) % 20}
    )
    with pytest.raises(dl.DataError, match="20,000,000 cells"):
        dl.Triangle.from_linelist(rows, by="ward", max_delay=1000)
