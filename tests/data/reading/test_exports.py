"""Exports as agencies make them. Each must give the clean triangle, or say what is wrong."""

import bz2
import json
import lzma
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import MONDAY, ROOT, draw_counts, quietly, table

import delayformula as dl

COUNTS = draw_counts(3 + np.sin(np.arange(30) / 4)[:, None] + np.zeros(3))
ROWS = table(COUNTS).query("report_date <= '2024-01-30'").reset_index(drop=True)
SNAPSHOTS = ROWS.assign(count=ROWS.groupby(["reference_date", "region"])["count"].cumsum())
DATES = ["reference_date", "report_date"]
OPTIONS = {"by": "region", "max_delay": 4}
CLEAN = dl.Triangle.from_counts(ROWS, **OPTIONS).counts
pytestmark = pytest.mark.filterwarnings("error::delayformula.DataWarning")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: ROWS.to_stata(path, write_index=False, convert_dates=dict.fromkeys(DATES, "td")),
        lambda path: ROWS.to_stata(path, version=118),
        *(
            lambda path, orient=orient: ROWS.to_json(path, orient=orient, date_format="iso")
            for orient in ("records", "columns", "split", "table")
        ),
        lambda path: ROWS.assign(**{n: ROWS[n].astype("datetime64[ms]").astype(int) for n in DATES}).to_json(
            path, orient="records", lines=True
        ),
        lambda path: path.write_text(
            json.dumps({"meta": [{"a": 1}], "body": {"rows": ROWS.astype(str).to_dict("list")}}), "utf-16"
        ),
        lambda path: path.write_bytes(bz2.compress(ROWS.to_csv().encode())),
        lambda path: path.write_bytes(lzma.compress(ROWS.to_csv().encode())),
    ],
)
def test_each_format_gives_the_clean_triangle(write, tmp_path):
    write(tmp_path / "export")
    assert dl.Triangle.from_counts(tmp_path / "export", **OPTIONS).counts.equals(CLEAN)


@pytest.mark.parametrize("name", ["counts.rds", "counts.RData"])
def test_rs_files(name):
    """They were written by tests/fixtures/counts.R."""
    pytest.importorskip("rdata")
    with quietly():
        data = dl.Triangle.from_counts(ROOT / "tests/fixtures" / name, by="region", max_delay=1)
    assert data.start == MONDAY and data.counts.sel(region="Süd", delay=0).values.tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"$FL2@(#)", "SPSS"),
        (b"ARROW1\0\0", "Feather"),
        (b"%PDF-1.4", "PDF"),
        (b"\x80\x04\x95", "pickle"),
        (b" <!DOCTYPE html>", "web page"),
        (b'[{"a": ', "JSON, but is damaged"),
        (b"<stata_dta>", "Stata"),
        (b"\x07\xf3\0\x91", "is not text"),
    ],
)
def test_another_format_is_named(start, words, tmp_path):
    (tmp_path / "a.csv").write_bytes(start + b"abc" * 50)
    with pytest.raises(dl.DataError, match=words):
        dl.Triangle.from_counts(tmp_path / "a.csv")


@pytest.mark.parametrize("name", ["{:%Y-%m-%d}.csv", "flu_{:%Y%m%d}0630.csv", "{:%Y_%m_%d}/flu.csv"])
@pytest.mark.parametrize("shape", ["cumulative", "linelist", "counts"])
@pytest.mark.slow
def test_dated_copies(shape, name, tmp_path):
    for day in ROWS["report_date"].unique():
        known = ROWS[ROWS["report_date"] == day] if shape == "counts" else ROWS[ROWS["report_date"] <= day]
        copy = known.groupby(["reference_date", "region"], as_index=False)["count"].sum()
        copy = copy.loc[copy.index.repeat(copy.pop("count"))] if shape == "linelist" else copy
        (path := tmp_path / name.format(day)).parent.mkdir(exist_ok=True)
        copy.rename(columns=str.upper if day.day % 2 else str).to_csv(path, index=False)
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    source = tmp_path / "*" / "flu.csv" if "/" in name else tmp_path
    assert getattr(dl.Triangle, f"from_{shape}")(source, **OPTIONS).counts.equals(CLEAN)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["a.csv"], "has none"),
        (["a-2024-01-01.csv", "b-2024-01-01.csv"], "the same date"),
        ([], "no file in"),
        (["2024-01-01_2024-02-01.csv"], "two dates"),
    ],
)
def test_a_folder_that_cannot_be_dated(names, words, tmp_path):
    for name in names:
        ROWS.to_csv(tmp_path / name)
    with pytest.raises(dl.DataError, match=words):
        dl.Triangle.from_cumulative(tmp_path)


def numbered(origin):
    return ROWS.assign(**{name: (ROWS[name] - pd.Timestamp(origin)).dt.days for name in DATES})


def test_day_numbers():
    with pytest.warns(dl.DataWarning, match="SAS's or Stata's"):
        assert dl.Triangle.from_counts(numbered("1960"), **OPTIONS).counts.equals(CLEAN)
    with pytest.raises(dl.DataError, match="2024 in R, 2014 in SAS"):
        dl.Triangle.from_counts(numbered("1970"), **OPTIONS)
    for origin, name in (("1970", "R"), ("1960", "stata"), ("1899-12-30", None)):
        assert dl.Triangle.from_counts(numbered(origin), date_format=name, **OPTIONS).counts.equals(CLEAN)


@pytest.mark.parametrize(
    ("frequency", "step"),
    [
        ("14D", "fortnight"),
        ("10D", "10-day period"),
        ("28D", "28-day period"),
        ("QS", "quarter"),
        ("QE", "quarter"),
        ("QS-FEB", "quarter"),
    ],
)
@pytest.mark.slow
def test_other_steps(frequency, step, tmp_path):
    dates = pd.date_range("2015-01-03", periods=30, freq=frequency)
    rows = ROWS.assign(**{name: dates[(ROWS[name] - MONDAY).dt.days] for name in DATES})
    by_delay = rows.drop(columns="report_date").assign(
        late=(ROWS["report_date"] - ROWS["reference_date"]).dt.days
    )
    for data in (
        dl.Triangle.from_counts(by_delay, delay="late", **OPTIONS),
        dl.Triangle.from_counts(rows, **OPTIONS),
    ):
        assert data.step == step and (data.start == dates[0] or frequency == "QE")
        np.testing.assert_array_equal(data.counts, CLEAN)
    if frequency in ("14D", "QS"):
        fit = dl.nowcast(data, draws=25)
        fit.save(tmp_path / "fit.nc")
        assert dl.load(tmp_path / "fit.nc").nowcast(2).equals(fit.nowcast(2)) and len(fit.check().tried)
        assert fit.nowcast(2)["reference_date"][-1] == pd.date_range(dates[-1], periods=3, freq=frequency)[-1]


@pytest.mark.parametrize("step", ["5 days", 5, "5D"])
def test_days_are_added_up_to_any_step(step):
    data = dl.Triangle.from_counts(ROWS, by="region", max_delay=1, step=step)
    np.testing.assert_array_equal(
        data.counts.sum("delay"), CLEAN.sum("delay").coarsen(reference_date=5).sum()
    )


def test_quarters_by_name():
    names = pd.period_range("2016Q1", periods=30, freq="Q").astype(str)
    data = dl.Triangle.from_counts(
        ROWS.assign(**{name: names[(ROWS[name] - MONDAY).dt.days] for name in DATES}), **OPTIONS
    )
    assert data.step == "quarter" and data.counts.sum() == CLEAN.sum()


def test_wide_headers_with_edges():
    cells = CLEAN.to_series().unstack("delay")
    early = cells[0] // 3
    wide = pd.concat([early, cells[0] - early, cells.iloc[:, 1:]], axis=1)
    for last in ("value_>3d", "4+", "≥4"):
        headers = ["value_-1d", *(f"value_{d}d" for d in range(4)), last]
        with pytest.warns(dl.DataWarning, match="every delay of 4 or more"):
            assert dl.Triangle.from_wide(wide.set_axis(headers, axis=1), **OPTIONS).counts.equals(CLEAN)


@pytest.mark.parametrize("kind", ["margins", "earlier"])
def test_a_total_is_not_counted_with_its_parts(kind):
    total = ROWS.groupby(DATES, as_index=False)["count"].sum().assign(region="Nation")
    if kind == "margins":
        ages = [
            total.assign(age="young", count=total["count"] // 3),
            total.assign(age="old", count=total["count"] - total["count"] // 3),
        ]
        rows, by, expected = (
            pd.concat([*ages, total.assign(age="any"), ROWS.assign(age="any")]),
            ["region", "age"],
            CLEAN,
        )
    else:
        rows, by, expected = (
            pd.concat([total, ROWS.query("reference_date > '2024-01-10'")]),
            "region",
            CLEAN[10:],
        )
    with pytest.warns(dl.DataWarning, match="'Nation' are those of"):
        assert dl.Triangle.from_counts(rows, by=by, max_delay=4).counts.sum() == expected.sum()


@pytest.mark.parametrize("max_delay", [None, 2, 10])
@pytest.mark.parametrize("kind", ["copies", "withdrawals", "since the start"])
def test_running_totals_are_warned_of(kind, max_delay):
    read = dl.Triangle.from_counts
    if kind == "copies":
        cases = ROWS.loc[ROWS.index.repeat(ROWS["count"])].drop(columns="count")
        rows, read = (
            pd.concat(
                cases[cases["report_date"] <= day].assign(report_date=day)
                for day in ROWS["report_date"].unique()
            ),
            dl.Triangle.from_linelist,
        )
    elif kind == "withdrawals":
        rows = SNAPSHOTS.assign(count=SNAPSHOTS["count"] - 3 * (np.arange(len(ROWS)) % 11 == 0))
    else:
        rows = table(COUNTS.cumsum(0)).query("report_date <= '2024-01-30'")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read(rows, by="region", max_delay=max_delay)
    assert any("running total" in str(each.message) for each in caught)


def test_a_young_outbreak_is_no_running_total():
    counts = draw_counts(3 + np.arange(30)[:, None] / 4, theta=1e5)
    assert (np.diff(counts.sum(-1)[10:], axis=0) > 0).all()
    dl.Triangle.from_counts(
        table(counts).query("report_date <= '2024-01-30'"), start="2024-01-11", max_delay=4
    )


def test_short_snapshots_are_warned_of_even_if_every_count_changes():
    rows = table(np.cumsum(COUNTS[..., :4] + 1, axis=-1)).query("report_date <= '2024-01-30'")
    with pytest.warns(dl.DataWarning, match="No snapshot reaches back more than 3 days"):
        dl.Triangle.from_cumulative(rows, by="region", max_delay=7)


def test_reading_and_building_in_threads_leave_the_warnings_filters_alone(tmp_path):
    ROWS.to_csv(tmp_path / "a.csv")
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(
                lambda _: dl.Model(
                    "y ~ log(t + 1)", data=dl.Triangle.from_counts(tmp_path / "a.csv", **OPTIONS)
                ),
                range(24),
            )
        )
    assert ("ignore", None, Warning, None, 0) not in warnings.filters


def test_holidays():
    pytest.importorskip("holidays")
    data = dl.Triangle.from_counts(ROWS, **OPTIONS)

    def days(code):
        return {
            str(np.datetime64(day, "D"))
            for day in dl.Model("y ~ holiday", data=data, holidays=code)._value.variables.holidays
        }

    assert "2024-01-21" not in days("SE") and {"2024-01-06", "2024-03-31"} <= days("SE")
    assert "2024-08-08" in days("de-augsburg") - days("DE-BY") and "2024-04-01" in days("GB-ENG")
    with pytest.warns(dl.DataWarning, match="Easter Monday.*'GB-ENG'"):
        days("GB")
    with pytest.raises(dl.DataError, match="Did you mean 'Augsburg'"):
        days("DE-Augsberg")


@pytest.mark.parametrize("name", ["Health\nboard", "Health  board", "statistic"])
@pytest.mark.slow
def test_awkward_names_of_group_columns(name, tmp_path):
    fit = dl.Model(
        data=dl.Triangle.from_counts(ROWS.rename(columns={"region": name}), by=name, max_delay=4)
    ).fit("laplace", draws=10)
    fit.save(tmp_path / "fit.nc")
    assert dl.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    if name == "statistic":
        with pytest.raises(dl.DataError, match="Rename the group column"):
            fit.delay_summary()
        with pytest.raises(dl.DataError, match="cannot name a group column"):
            dl.Triangle.from_counts(ROWS.rename(columns={"region": "a`b"}), by="a`b")


def test_nested_groups_are_summed_and_summarised_as_their_dense_array_is():
    rows = ROWS.assign(nation=np.where(ROWS["region"] == "g1", "A", "B"))
    fit = dl.nowcast(rows, "y ~ 1", by=["nation", "region"], max_delay=4, draws=10)
    dense = fit.nowcast()
    assert fit.nowcast(sum_over="region").equals(dense.sum("region"))
    table = fit.summary().set_index(["reference_date", "nation", "region"])["mean"]
    assert len(table) == 90 and table.equals(
        dense.mean(("chain", "draw")).to_series().loc[table.index].rename("mean")
    )
    with pytest.raises(dl.FitError, match="Lower draws="):
        fit.refit(fit.data, draws=10**9)
