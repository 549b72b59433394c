"""Tables as people really bring them. Each is read rightly, or the user is told."""

import gzip
import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from epiweeks import Week
from helpers import draw_counts, quietly, table

import delayformula as dl
from delayformula.data.reading import limits

pytestmark = pytest.mark.dependencies

ROWS = table(draw_counts(np.full((21, 4), 3.5)), ["Ash", "Elm", "Oak", "Yew"]).query(
    "report_date < '2024-01-22'"
)
CASES = ROWS["count"].sum()


def read(rows, reader=dl.Triangle.from_counts, **options):
    return reader(rows, **{"by": "region", "max_delay": 4} | options)


def summed(rows, label):
    return rows.groupby(["reference_date", "report_date"], as_index=False)["count"].sum().assign(region=label)


@pytest.mark.parametrize(
    "extra",
    [
        [summed(ROWS, "Xanadu")],
        [summed(ROWS.query("region < 'F'"), "Lowlands"), summed(ROWS, "Realm")],
    ],
)
def test_sums_are_found_by_their_numbers(extra):
    with pytest.warns(dl.DataWarning, match="added up, so its rows were set aside"):
        data = read(pd.concat([ROWS, *extra]))
    assert (
        data.counts.sum() == CASES
        and data.account.loc["read", "cases"] == pd.concat([ROWS, *extra])["count"].sum()
    )


def test_a_sum_in_a_column_that_is_not_a_group_and_one_that_is_wanted():
    rows = pd.concat([ROWS, summed(ROWS, "Both")])
    with quietly():
        assert read(rows, by=None).counts.sum() == CASES
    assert read(rows, groups=["Both"]).counts.sum() == 2 * CASES


def test_a_total_that_is_a_little_more_than_its_parts():
    total = summed(ROWS, "Realm")
    total.loc[::9, "count"] += 1
    with pytest.warns(dl.DataWarning, match="'Realm' are nearly"):
        read(pd.concat([ROWS, total]))


@pytest.mark.parametrize(
    "headers",
    ["Same day,Next day,Two days later", "day 0,day 1,day 2", "+0,+1,+2", "no delay,1 day late,2 days late"],
)
def test_wide_headers_in_words(headers):
    text = f"reference_date,{headers}\n2025-03-03,5,3,1\n2025-03-04,6,2,\n2025-03-05,7,,\n"
    with quietly():
        assert dl.Triangle.from_wide(io.StringIO(text), max_delay=2).counts[0].values.tolist() == [5, 3, 1]


def test_a_wide_column_that_is_left_out_is_named():
    text = "reference_date,0,1,later\n" + "".join(f"2025-03-{day:02},5,3,{day % 3}\n" for day in range(3, 12))
    with pytest.warns(dl.DataWarning, match="'later' holds numbers"):
        dl.Triangle.from_wide(io.StringIO(text), max_delay=1, now="2025-03-11")


def test_merged_cells_in_a_workbook(tmp_path):
    ROWS.set_index(["region", "reference_date", "report_date"]).sort_index().to_excel(tmp_path / "pivot.xlsx")
    with pytest.warns(dl.DataWarning, match="merged cells"):
        assert read(tmp_path / "pivot.xlsx").counts.equals(read(ROWS).counts)


@pytest.mark.parametrize("size", [40, 60_000])
def test_stray_quotes_lose_no_row_and_real_ones_keep_their_lines(size, tmp_path):
    notes = ["seen"] * size
    notes[3], notes[size // 2], notes[-4] = '"felt ill', '"a note\non two lines"', '"5 ft'
    lines = "".join(
        f"2025-03-{1 + i % 20:02},2025-03-{1 + i % 20:02},{note}\n" for i, note in enumerate(notes)
    )
    (tmp_path / "a.csv").write_text("reference_date,report_date,note\n" + lines)
    with quietly():
        assert dl.Triangle.from_linelist(tmp_path / "a.csv", max_delay=1).counts.sum() == size


@pytest.mark.parametrize(("rule", "each"), [("low", 1), ("high", 4), (2, 2), ("middle", 2.5)])
def test_suppressed_counts(rule, each):
    is_small = ROWS["count"].between(1, 4)
    rows = ROWS.assign(count=ROWS["count"].astype(str).mask(is_small, "<5"))
    with pytest.raises(dl.DataError, match="suppressed='middle'"):
        read(rows)
    with pytest.warns(dl.DataWarning, match="Suppressed counts were filled in"):
        assert (
            abs(
                read(rows, suppressed=rule).counts.sum()
                - ROWS["count"][~is_small].sum()
                - each * is_small.sum()
            )
            < 1
        )


def test_the_wrong_reader_names_the_right_one():
    wide = ROWS.assign(delay=(ROWS["report_date"] - ROWS["reference_date"]).dt.days).pivot(
        index=["reference_date", "region"], columns="delay", values="count"
    )
    for rows, right in ((wide.reset_index(), "from_wide"), (ROWS.drop(columns="count"), "from_linelist")):
        with pytest.raises(dl.DataError, match=right):
            read(rows)
    with pytest.raises(dl.DataError, match="from_counts"):
        read(ROWS, dl.Triangle.from_wide)
    with pytest.warns(dl.DataWarning, match="from_counts"):
        read(ROWS, dl.Triangle.from_linelist)


@pytest.mark.parametrize(
    ("spelling", "system", "year", "options"),
    [
        ("{}{:02}", "iso", 2020, {"week_start": "ISO"}),
        ("{}-{:02}", "cdc", 2020, {"week_start": "CDC"}),
        ("{}{:02}", "cdc", 2014, {}),  # only the CDC's 2014 has a week 53
        ("{}-{:02}", "iso", 2015, {}),
        ("{}EW{:02}", "cdc", 2025, {}),
        ("{}-W{:02}", "iso", 2025, {}),
        ("{1:02}/{0}", "iso", 2020, {"date_format": "%V/%G"}),
    ],
)
def test_numbered_weeks_are_those_of_epiweeks(spelling, system, year, options):
    weeks = [Week(year, 48, system) + i for i in range(9)]
    texts = [spelling.format(week.year, week.week) for week in weeks]
    with quietly():
        data = dl.Triangle.from_counts(
            pd.DataFrame({"reference_date": texts, "report_date": texts, "count": 3}), **options
        )
    assert data.counts["reference_date"].to_index().date.tolist() == [week.startdate() for week in weeks]


def test_dates_that_end_their_weeks():
    days = pd.date_range("2024-01-06", periods=8, freq="7D")
    rows = pd.DataFrame({"reference_date": days, "report_date": days, "count": 3})
    with pytest.warns(dl.DataWarning, match="week_end='Saturday'"):
        dl.Triangle.from_counts(rows)
    data = dl.Triangle.from_counts(rows, week_end="Saturday")
    assert (data.start, data.now) == (days[0], days[-1]) and "ending on Saturday" in str(data)


def test_two_time_zones():
    days = pd.date_range("2024-03-01", periods=9)
    rows = pd.DataFrame(
        {
            "reference_date": days.strftime("%FT20:00-07:00"),
            "report_date": days.shift(1).strftime("%FT04:00Z"),
        }
    )
    with pytest.warns(dl.DataWarning, match="timezone="):
        dl.Triangle.from_linelist(rows, max_delay=1)
    assert (
        dl.Triangle.from_linelist(rows, max_delay=1, timezone="America/Denver").counts.sel(delay=0).sum() == 9
    )


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", "São Paulo,Paraná,Goiás,Ceará"),
        ("cp1252", "Köln,München,Düsseldorf,Gießen"),
        ("cp1254", "Çorum,Eskişehir,Ağrı,Iğdır"),
        ("cp1250", "Łódź,Kraków,Gdańsk,Białystok"),
        ("cp1251", "Москва,Казань,Самара,Омск"),
        ("cp1253", "Αθήνα,Πάτρα,Λάρισα,Βόλος"),
        ("gbk", "北京,上海,广东,四川"),
        ("big5", "台北市,高雄市,新竹縣,花蓮縣"),
        ("shift_jis", "東京都,大阪府,北海道,沖縄県"),
        ("euc_kr", "서울,부산,대구,인천"),
    ],
)
def test_legacy_code_pages(page, names, tmp_path):
    rows = ROWS.replace(dict(zip(ROWS["region"].unique(), names.split(","), strict=True)))
    rows.to_csv(tmp_path / "a.csv", index=False, encoding=page)
    with pytest.warns(dl.DataWarning, match="encoding="):
        assert set(read(tmp_path / "a.csv").counts["region"].values) == set(names.split(","))


def test_a_small_archive_of_an_enormous_table(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ALWAYS", 2**20)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"reference_date,report_date\n" + b"1,1\n" * 2**20))
    with pytest.raises(dl.DataError, match="would unpack"):
        dl.Triangle.from_linelist(tmp_path / "a.csv.gz")


def test_real_feeds_raise_no_false_alarm(shared):
    """Withdrawals, gaps and silent weekdays are real in these feeds. Nothing else is amiss."""
    true_alarms = "Downward revisions|below zero|as unknown|was ever reported|no snapshot|precede the first"
    for task in json.loads((shared / "league/tasks.json").read_text()).values():
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", f".*({true_alarms})")
            options = {name: task.get(name) for name in ("by", "step", "max_delay", "start")}
            data = dl.Triangle.from_counts(shared / "league" / task["file"], now=task["nows"][-1], **options)
            assert "the sum of other rows" not in data.account.index


@pytest.mark.parametrize("omits_the_missing", [True, False])
def test_a_sum_among_snapshots_in_which_a_group_goes_missing(omits_the_missing):
    rows = ROWS.assign(count=ROWS.groupby(["reference_date", "region"])["count"].cumsum())
    seen = rows.query("region != 'Oak' or report_date < '2024-01-19'")
    held = rows.assign(count=seen["count"]).groupby(["reference_date", "region"])["count"].ffill().fillna(0)
    total = summed(seen if omits_the_missing else rows.assign(count=held), "Realm")
    with quietly():
        assert "Realm" not in read(pd.concat([seen, total]), dl.Triangle.from_cumulative).counts["region"]


@pytest.mark.filterwarnings("error")
def test_a_closed_weekend_at_the_end_is_no_alarm():
    rows = ROWS[ROWS["report_date"].dt.day_of_week < 5]
    assert read(rows, no_reports="weekends", now="2024-01-21").counts[-2:].sum() == 0
