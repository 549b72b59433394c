"""Steps of several months, ages as delays, and dates in several columns."""

import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, quietly

import delayformula as dl

COUNTS = draw_counts(np.full((14, 1), 6.0))[:, 0]
T, D = (each[np.add(*np.indices(COUNTS.shape)) < 14] for each in np.indices(COUNTS.shape))
CLEAN = np.where(np.add(*np.indices(COUNTS.shape)) < 14, COUNTS, np.nan)
pytestmark = pytest.mark.filterwarnings("error::delayformula.DataWarning")


def rows(references, reports=None):
    reports = references if reports is None else reports
    dates = {"reference_date": np.array(references)[T], "report_date": np.array(reports)[T + D]}
    return pd.DataFrame(dates | {"count": COUNTS[T, D]})


def check(data, step, start):
    assert (data.step, data.start) == (step, pd.Timestamp(start))
    np.testing.assert_array_equal(data.counts, CLEAN)


STEPS = {
    2: "2-month period",
    3: "quarter",
    4: "4-month period",
    6: "half-year",
    12: "year",
    24: "24-month period",
}


@pytest.mark.parametrize("months", STEPS)
@pytest.mark.parametrize("start", ["1990-01-01", "1990-04-01"])
def test_any_whole_number_of_months(months, start):
    edges = pd.date_range(start, periods=15, freq=f"{months}MS")
    firsts, lasts = edges[:-1], edges[1:] - pd.Timedelta(days=1)
    for dates in ((firsts,), (lasts,), (firsts, lasts), (firsts + pd.Timedelta(days=14),)):
        check(dl.Triangle.from_counts(rows(*dates), max_delay=4), STEPS[months], start)
    for labels in (firsts, lasts):
        delays = rows(labels).drop(columns="report_date")
        check(dl.Triangle.from_counts(delays.assign(lag=D), delay="lag", max_delay=4), STEPS[months], start)
        for ages in (D * months, (D + 1) * months):
            data = dl.Triangle.from_counts(
                delays.assign(age=ages), delay="age", delay_unit="month", max_delay=4
            )
            check(data, STEPS[months], start)


YEARS = np.arange(2006, 2020)


@pytest.mark.parametrize("header", ["{}", "{}.0", "{} months", "{}m", "age_{}"])
def test_a_claims_triangle_with_ages(header):
    wide = pd.DataFrame(CLEAN.cumsum(1), pd.Index(YEARS, name="Accident year"))
    wide.columns = [header.format(age) for age in range(12, 61, 12)]
    options = {"reference": "accident year", "max_delay": 4}
    data = dl.Triangle.from_wide(wide, cumulative=True, **options)
    check(data, "year", "2006")
    assert "An age of 12 is delay 0" in str(data) and data.as_of(2015).now == pd.Timestamp("2015")
    long = pd.DataFrame({"accident_year": YEARS[T], "age": 12 * (D + 1), "count": COUNTS[T, D]})
    check(dl.Triangle.from_counts(long, delay="age", **options), "year", "2006")


def test_years_and_half_years_by_name():
    check(dl.Triangle.from_counts(rows(YEARS), step="year", max_delay=4), "year", "2006")
    check(dl.Triangle.from_counts(rows(YEARS, [f"{y}-12-31" for y in YEARS]), max_delay=4), "year", "2006")
    check(dl.Triangle.from_counts(rows([f"1/1/{y}" for y in YEARS]), max_delay=4), "year", "2006")
    months = rows([f"{y}-01" for y in YEARS], [f"{y}-12" for y in YEARS])
    check(dl.Triangle.from_counts(months, max_delay=4), "year", "2006")
    wide = rows(YEARS).pivot(index="reference_date", columns="report_date", values="count")
    check(dl.Triangle.from_wide(wide, step="year", max_delay=4), "year", "2006")
    assert dl.Triangle.from_counts(rows(YEARS), max_delay=4).start == 2006  # numbered steps
    halves = [f"{2010 + n // 2} H{n % 2 + 1}" for n in range(14)]
    check(dl.Triangle.from_counts(rows(halves), max_delay=4), "half-year", "2010")


@pytest.mark.parametrize("step", ["year", "6 months", "4 months", "2 years", "5 months"])
def test_days_are_added_up_as_pandas_does(step):
    days = pd.date_range("2000-01-01", "2009-12-31")
    months = int(step[0]) * (12 if "year" in step else 1) if step != "year" else 12
    cases = pd.DataFrame({"reference_date": days, "report_date": days})
    with quietly():
        data = dl.Triangle.from_linelist(cases, step=step, max_delay=1)
    assert data.counts[:, 0].values.tolist() == pd.Series(1, days).resample(f"{months}MS").sum().tolist()


@pytest.mark.slow
@pytest.mark.parametrize("frequency", ["6MS", "YS", "2YS"])
def test_they_are_fitted_reported_and_saved(frequency, tmp_path):
    dates = pd.date_range("1990-01-01", periods=16, freq=frequency)
    fit = dl.nowcast(rows(dates), max_delay=4)
    low, high = fit.nowcast(2).quantile([0.005, 0.995], ["chain", "draw"])
    truth = np.r_[COUNTS.sum(1), np.exp([6, 6])]
    assert (low["reference_date"] == dates).all() and ((low <= truth) & (truth <= high)).all()
    assert high[-3] - low[-3] < high[-1] - low[-1]
    fit.report(tmp_path / "a.html", horizon=1)
    fit.plot()
    fit.save(tmp_path / "a.nc")
    assert dl.load(tmp_path / "a.nc").nowcast(2).equals(fit.nowcast(2))


WEEKS = pd.date_range("2020-11-30", periods=14, freq="7D")  # 2020 has a week 53


def test_bare_weeks_beside_full_dates():
    table = rows(WEEKS.strftime("%G-%V"), WEEKS + pd.Timedelta(days=6))
    for options in ({}, {"week_start": "ISO"}):
        with quietly():
            check(dl.Triangle.from_counts(table, max_delay=4, **options), "week", WEEKS[0])


@pytest.mark.parametrize(
    ("dates", "parts", "options"),
    [
        (WEEKS, {"year": "%G", "week": "%V"}, {"week_start": "ISO"}),
        (WEEKS, {"KW": "W%V", "Jahr": "%G.0"}, {"week_start": "ISO"}),
        (WEEKS, {"a": "%G", "b": "%V"}, {"step": "week", "week_start": "ISO"}),
        (WEEKS, {"day": "%d", "month": "%m", "year": "%Y"}, {}),
        (pd.date_range("2020-06", periods=14, freq="MS"), {"year": "%Y", "month": "%b"}, {}),
    ],
)
def test_a_date_in_several_columns(dates, parts, options, run):
    table, names = rows(dates).assign(kind="kept"), {"reference": [], "report": []}
    for role, own in names.items():
        column = table.pop(f"{role}_date")
        own += [f"{role} {name}" for name in parts]
        table[own] = np.transpose([column.dt.strftime(pattern) for pattern in parts.values()])
    pd.concat([table, table.assign(kind="other")]).to_csv("a.csv", index=False)
    data = dl.Triangle.from_counts("a.csv", max_delay=4, where={"kind": "kept"}, **names, **options)
    check(data, "week" if dates is WEEKS else "month", dates[0])
    flags = [f"--{role}={name}" for role, own in names.items() for name in own]
    code, said, _ = run(
        "check", "a.csv", *flags, *(f"--{k.replace('_', '-')}={v}" for k, v in options.items())
    )
    assert code == 0 and f"{dates[0]:%F} to {dates[-1]:%F}" in said


def test_the_cdcs_weeks_are_told_by_their_header():
    epiweeks = pytest.importorskip("epiweeks")
    sundays = pd.date_range("2025-11-02", periods=14, freq="7D")
    table = rows(sundays)
    table[["MMWR year", "MMWR week"]] = [
        epiweeks.Week.fromdate(d).weektuple() for d in table["reference_date"]
    ]
    check(
        dl.Triangle.from_counts(table, reference=("MMWR year", "MMWR week"), max_delay=4), "week", sundays[0]
    )


def test_columns_that_make_no_date():
    table = rows(WEEKS).assign(year=2021, week=54, a=1)
    for options, words in [
        ({"reference": ["year", "a"]}, "do not clearly make a date"),
        ({"reference": ["year", "week"]}, "Cannot read a date in column 'year and week'"),
        ({"reference": ["year", "weak"]}, "do not clearly make a date|no column 'weak'"),
        ({"reference": []}, "reference is empty"),
        ({"reference": [["year"], "week"]}, "Name each column"),
        ({"count": ["count", "a"]}, "one column"),
    ]:
        with pytest.raises(dl.DataError, match=words):
            dl.Triangle.from_counts(table, **options)
