"""One small table, saved in many ways, must always give the same triangle."""

import datetime as dt
import gzip

import numpy as np
import pandas as pd
import pytest
from helpers import table

import delayformula as dl
from delayformula import Triangle
from delayformula.data.reading.formats import delimited
from delayformula.data.reading.weeks import week_begins

pytestmark = pytest.mark.dependencies

pytestmark = pytest.mark.filterwarnings("ignore::delayformula.DataWarning")
CLEAN = table(np.random.default_rng(0).integers(1, 3000, (16, 3, 3)), ["007", "NA", "São João"])
OPTIONS = {"by": "region", "max_delay": 2, "now": "2024-01-16"}
EXPECTED = Triangle.from_counts(CLEAN, **OPTIONS).counts
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")


def read(tmp_path, content, **options):
    (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Triangle.from_counts(tmp_path / "data", **OPTIONS | options)


def marked(mark):
    return CLEAN.assign(count=[f"{n:,}".replace(",", mark) for n in CLEAN["count"]]).to_csv(index=False)


SPELLINGS = {
    **{
        name: TEXT.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850")
    },
    **{f"separator {mark!r}": TEXT.replace(",", mark) for mark in (";", "\t", "|", ", ")},
    **{f"line end {end!r}": TEXT.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,,\n")},
    **{f"thousands {mark!r}": marked(mark) for mark in (",", ".", " ", "\xa0", "'")},
    "gzip": gzip.compress(TEXT.encode()),
    "headers": TEXT.replace(
        "reference_date,report_date,region,count", " Reference Date,REPORT_DATE ,Region,Count"
    ),
    "titles": "Weekly report, final\n\nsep=,\n" + TEXT,
    "footer": TEXT + "Total,,,99\nSource: the health ministry, 2024\n",
    "two files joined": TEXT + TEXT.splitlines()[0],
    "decimals": CLEAN.astype({"count": float}).to_csv(index=False, sep=";", decimal=","),
    "all quoted": CLEAN.to_csv(quoting=1),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_respelled_files(tmp_path, name):
    assert read(tmp_path, SPELLINGS[name]).counts.equals(EXPECTED)


@pytest.mark.parametrize(
    "pattern",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d %b %Y",
        "%B %d, %Y",
        "%d-%b-%y",
        "%d%b%Y",
        "%A, %d %B %Y",
        "%Y-%m-%dT23:30:00-05:00",
        "%m/%d/%Y 1:05 PM",
        "%G-W%V-%u",
    ],
)
def test_ways_of_writing_dates(tmp_path, pattern):
    assert read(tmp_path, CLEAN.to_csv(index=False, date_format=pattern)).counts.equals(EXPECTED)


def test_frames_spreadsheets_and_parquet(tmp_path):
    polars = pytest.importorskip("polars")
    dates = ["reference_date", "report_date"]
    serials = CLEAN.assign(
        **{name: (CLEAN[name] - pd.Timestamp("1899-12-30")).dt.days + 0.75 for name in dates}
    )
    zoned = CLEAN.assign(**{name: CLEAN[name].dt.tz_localize("Asia/Tokyo") for name in dates})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["notes"]}).to_excel(book, sheet_name="Cover")
        CLEAN.to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False)
    CLEAN.to_parquet(tmp_path / "a.parquet")
    frames = (
        serials,
        zoned,
        CLEAN.set_index(dates),
        CLEAN.convert_dtypes(dtype_backend="pyarrow"),
        CLEAN.astype("category"),
    )
    for source in (
        *frames,
        polars.from_pandas(zoned),
        polars.from_pandas(CLEAN).lazy(),
        tmp_path / "a.xlsx",
        tmp_path / "a.parquet",
    ):
        assert Triangle.from_counts(source, **OPTIONS).counts.equals(EXPECTED)


def test_one_reading_of_day_and_month_serves_the_whole_table():
    ambiguous = pd.DataFrame(
        {"reference_date": ["01/02/2020", "02/02/2020"], "report_date": ["02/02/2020", "03/02/2020"]}
    )
    with pytest.raises(dl.DataError, match="dayfirst=True"):
        Triangle.from_linelist(ambiguous, max_delay=1)
    assert Triangle.from_linelist(ambiguous, max_delay=1, dayfirst=False).start == pd.Timestamp("2020-01-02")
    ambiguous.loc[1, "report_date"] = "13/02/2020"
    assert Triangle.from_linelist(ambiguous, max_delay=1).start == pd.Timestamp("2020-02-01")
    ambiguous.loc[0, "report_date"] = "02/14/2020"
    with pytest.raises(dl.DataError, match=r"first in .*row 1.*second in .*row 0"):
        Triangle.from_linelist(ambiguous, max_delay=1)


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    dates = [dt.datetime(2020, 11, 4), dt.datetime(2020, 12, 4), "13/04/2020"]
    with pytest.raises(dl.DataError, match="swapped day and month"):
        Triangle.from_linelist(pd.DataFrame({"reference_date": dates, "report_date": dates}), max_delay=1)


@pytest.mark.parametrize("copies", [1, 11_000])
def test_times_of_day_never_make_a_delay_negative(copies):
    cases = pd.DataFrame(
        {"reference_date": ["2020-03-01 18:00"] * copies, "report_date": "2020-03-01T09:00:00"}
    )
    assert Triangle.from_linelist(cases, max_delay=1).counts[0, 0] == copies


def test_timestamps_can_be_moved_to_one_zone():
    cases = pd.DataFrame({"reference_date": ["2020-03-01"], "report_date": ["2020-03-01T20:00:00Z"]})
    assert Triangle.from_linelist(cases, max_delay=1, timezone="Asia/Tokyo").counts[0].values.tolist() == [
        0,
        1,
    ]


def test_numbered_weeks_agree_with_epiweeks():
    epiweeks = pytest.importorskip("epiweeks")
    for system, weekday in (("iso", 0), ("cdc", 6)):
        for year in range(2003, 2030):
            weeks = list(epiweeks.Year(year, system).iterweeks())
            assert [np.datetime64(week_begins(year, w.week, weekday), "D").item() for w in weeks] == [
                w.startdate() for w in weeks
            ]
            with pytest.raises(ValueError, match="no week"):
                week_begins(year, len(weeks) + 1, weekday)
    cases = pd.DataFrame(
        {
            "reference_date": ["2020-W52", "2020-W53", "2021-W01"],
            "report_date": ["2020-W53", "2021-W01", "2021-W01"],
        }
    )
    data = Triangle.from_linelist(cases, max_delay=1, week_start="CDC")
    assert data.start == pd.Timestamp("2020-12-20") and data.as_of("2020-W53").counts[:, 1].values[0] == 1


def test_labels_that_differ_by_case_or_spaces_are_one_group_and_say_so():
    rows = CLEAN.copy()
    rows.loc[3, "region"], rows.loc[6, "region"] = "na ", "SÃO  JOÃO"
    with pytest.warns(dl.DataWarning, match="taken as one group"):
        assert Triangle.from_counts(rows, **OPTIONS).counts.equals(EXPECTED)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (TEXT.splitlines()[0], "no rows"),
        (TEXT.replace("\n", "\n2024-01-01,2024-01-01,NA,1,234\n", 1), "more cells than headers at line 2"),
        ("Title\n\n" + TEXT + "2024-01-01,soon,NA,1\n", r"line 148 \('soon'\)"),
        (TEXT + '2024-01-01,2024-01-01,"NA,1\n', "open quote"),
        (TEXT.replace("count", "count,Count", 1).replace("count,", "COUNT,", 1), "2 columns are called"),
        (TEXT.splitlines()[0] + "\n2024-01-01,2024-01-01,NA,1.000\n", "decimal point or a thousands mark"),
        (gzip.compress(TEXT.encode())[:200], "Cannot read"),
        (b"PK\x03\x04 broken", "not a readable spreadsheet"),
        (b"PAR1 broken", "damaged"),
        (TEXT.encode().replace(b"NA", b"N\xe9", 1), "stray byte on line 5"),
    ],
    ids=range(11),
)
def test_broken_files_are_named(tmp_path, content, words):
    with pytest.raises(dl.DataError, match=words):
        read(tmp_path, content)


@pytest.mark.parametrize("name", SPELLINGS)
def test_the_reader_for_large_files_agrees(tmp_path, monkeypatch, name):
    monkeypatch.setattr(delimited, "_LARGE", 0)
    assert read(tmp_path, SPELLINGS[name]).counts.equals(EXPECTED)
    with pytest.raises(dl.DataError, match=r"line 148 \('soon'\)"):
        read(tmp_path, "Title\n\n" + TEXT + "2024-01-01,soon,NA,1\n")
