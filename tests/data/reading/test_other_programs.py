"""Files as R, Stata, JSON's servers and databases make them."""

import datetime as dt
import json
import sqlite3
import traceback
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, draw_counts, quietly, table

import delayformula as dl

ROWS = table(draw_counts(np.full((20, 2), 3.0))).query("report_date <= '2024-01-20'").reset_index(drop=True)
DATES = ["reference_date", "report_date"]
TEXT = ROWS.astype(dict.fromkeys(DATES, str))
OPTIONS = {"by": "region", "max_delay": 4}
CLEAN = dl.Triangle.from_counts(ROWS, **OPTIONS).counts
pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.dependencies]


def from_json(value, folder, **options):
    (folder / "a.json").write_text(json.dumps(value))
    return dl.Triangle.from_counts(folder / "a.json", **OPTIONS | options)


def records(rows):
    return rows.to_dict("records")


def milliseconds(zone, hours=0):
    def of(days):
        return [
            int(each.timestamp() * 1000) for each in (days + pd.Timedelta(hours=hours)).dt.tz_localize(zone)
        ]

    return records(ROWS.assign(**{name: of(ROWS[name]) for name in DATES}))


BY_REGION = {name: rows.drop(columns="region") for name, rows in TEXT.groupby("region")}


@pytest.mark.parametrize(
    "value",
    [
        {name: records(rows) for name, rows in TEXT.groupby("region")},
        {
            "data": {day: records(rows) for day, rows in TEXT.groupby("report_date")},
            "fields": [{"name": "a"}],
        },
        [{"page": i, "data": records(TEXT[i::3])} for i in range(3)],
        [records(TEXT[:50]), records(TEXT[50:])],
        [{"region": name, "series": records(rows)} for name, rows in BY_REGION.items()],
        {"fields": [{"name": "count"}], "features": [{"attributes": each} for each in milliseconds("UTC")]},
        {"features": [{"properties": each, "geometry": {"coordinates": [1, 2]}} for each in records(TEXT)]},
    ],
)
def test_json_is_read_whole(value, tmp_path):
    assert from_json(value, tmp_path).counts.equals(CLEAN)


def test_a_history_in_several_lists_is_read_whole(tmp_path):
    years = {
        str(year): [{"date": f"{year}-12-31", "value": 5}, {"date": f"{year}-12-30", "value": 5}]
        for year in (2022, 2023)
    }
    (tmp_path / "old.json").write_text(json.dumps(years))
    with quietly():
        data = dl.Triangle.from_counts(ROWS, max_delay=4).with_history(tmp_path / "old.json")
    assert np.nansum(data._value.older) == 20


def test_lists_that_may_be_versions_of_one_table_are_not_added_up(tmp_path):
    versions = {"today": records(TEXT), "yesterday": records(TEXT[:-9].assign(count=1))}
    with pytest.raises(dl.DataError, match=r"'today', 'yesterday'.*sheet="):
        from_json(versions, tmp_path)
    assert from_json(versions, tmp_path, sheet="today").counts.equals(CLEAN)
    keyed = from_json({name: records(rows) for name, rows in BY_REGION.items()}, tmp_path, by="key")
    assert keyed.counts.rename(key="region").equals(CLEAN)
    with pytest.raises(dl.DataError, match="only the first of its records"):
        from_json({"features": [{"attributes": records(TEXT)[0]}], "exceededTransferLimit": True}, tmp_path)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Denver", "Asia/Kolkata"])
def test_milliseconds_are_instants(zone, tmp_path):
    for hours in (0, 0.2501, 23.5):
        assert from_json(milliseconds(zone, hours), tmp_path, timezone=zone).counts.equals(CLEAN)
    assert from_json(milliseconds("UTC"), tmp_path, timezone=zone).counts.equals(CLEAN)  # plain dates
    with pytest.warns(dl.DataWarning, match="local midnights.*timezone="):
        assert from_json(milliseconds(zone), tmp_path).counts.equals(CLEAN)


def test_rs_awkward_columns():
    """The file was written in Sydney's time by tests/fixtures/awkward.R."""
    pytest.importorskip("rdata")
    path, options = ROOT / "tests/fixtures/awkward.rds", {"max_delay": 1, "by": "region"}
    for more in ({"timezone": "Australia/Sydney"}, {}, {"delay": "delay"}):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            data = dl.Triangle.from_counts(path, **options, **more)
        assert all(each.category is dl.DataWarning for each in said)
        assert any("timezone=" in str(each.message) for each in said) == ("timezone" not in more)
        assert data.start == pd.Timestamp("2024-04-04")
        assert data.counts[:5, 0, 1].values.tolist() == [11, 12, 13, 14, 15]
        assert data.account.loc["no group label", "cases"] == 16
    with pytest.raises(dl.DataError, match="nested values"):
        dl.Triangle.from_counts(path, by="tests")


def test_stata_codes_that_share_a_label_are_one_group(tmp_path):
    codes = np.where(ROWS["region"] == "g0", 1, 8 + ROWS.index % 2)
    ROWS.assign(region=codes, other=codes).to_stata(
        tmp_path / "a.dta",
        convert_dates={"reference_date": "td", "report_date": "tc"},
        value_labels={"region": {1: "g0", 8: "g1", 9: "g1"}, "other": {8: "?", 9: "?"}},
    )
    assert dl.Triangle.from_counts(tmp_path / "a.dta", **OPTIONS).counts.equals(CLEAN)


@pytest.mark.parametrize(("unit", "step"), [("tm", "MS"), ("tq", "QS"), ("th", "6MS"), ("ty", "YS")])
def test_statas_longer_steps(unit, step, tmp_path):
    dates = pd.date_range("2000-01-01", periods=20, freq=step)
    rows = ROWS.assign(**{name: dates[ROWS[name].dt.day - 1] for name in DATES})
    rows.to_stata(tmp_path / "a.dta", convert_dates=dict.fromkeys(DATES, unit))
    data = dl.Triangle.from_counts(tmp_path / "a.dta", **OPTIONS)
    assert (data.start, data.now) == (dates[0], dates[-1])
    np.testing.assert_array_equal(data.counts, CLEAN)


@pytest.mark.parametrize("report_unit", ["tw", "td"])
def test_statas_weeks_over_a_new_year(report_unit, tmp_path):
    weeks = pd.to_datetime(
        [dt.date(2020 + n // 52, 1, 1) + dt.timedelta(7 * (n % 52)) for n in range(42, 62)]
    )
    rows = ROWS.assign(**{name: weeks[ROWS[name].dt.day - 1] for name in DATES})
    rows["report_date"] += pd.Timedelta(days=6 * (report_unit == "td"))
    rows.to_stata(tmp_path / "a.dta", convert_dates={"reference_date": "tw", "report_date": report_unit})
    with pytest.warns(dl.DataWarning) as said:
        data = dl.Triangle.from_counts(tmp_path / "a.dta", **OPTIONS)
    assert "up to 2 days later than Stata's" in " ".join(str(each.message) for each in said)
    assert (data.step, data.now) == ("week", weeks[-1])
    np.testing.assert_array_equal(data.counts, CLEAN)


@pytest.fixture
def database(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "lab #1.db")) as connection:
        TEXT.to_sql('the "cases"', connection, index=False)
        TEXT[["region"]].to_sql("regions", connection)
    return path


QUERY = "SELECT * FROM \"the \"\"cases\"\"\" WHERE region LIKE 'g%' AND ':a' != ''"


def test_sqlite(database, run):
    for source in (database, dl.Database(database, QUERY), f"sqlite:///{database}"):
        assert dl.Triangle.from_counts(source, **OPTIONS).counts.equals(CLEAN)
    code, said, _ = run("check", database, "--query", f"{QUERY} AND region = 'g0'", "--by", "region")
    assert code == 0 and "1: g0" in said
    with closing(sqlite3.connect(database)) as connection:
        TEXT[:9].to_sql("draft", connection)
    with pytest.raises(dl.DataError, match=r"'draft'.*sheet="):
        dl.Triangle.from_counts(database)
    assert dl.Triangle.from_counts(database, sheet='the "cases"', **OPTIONS).counts.equals(CLEAN)


def test_a_query_changes_nothing(database, tmp_path):
    before = database.read_bytes()
    for query in (
        "DROP TABLE regions",
        f"VACUUM INTO '{tmp_path}/b.db'",
        f"{QUERY}; {QUERY}",
        "SELECT nothing",
    ):
        with pytest.raises(dl.DataError, match="Cannot read from the database"):
            dl.Triangle.from_counts(dl.Database(database, query))
    with pytest.raises(dl.DataError, match="There is no file"):
        dl.Triangle.from_counts(dl.Database(tmp_path / "none.db", QUERY))
    assert database.read_bytes() == before and list(tmp_path.iterdir()) == [database]


@pytest.fixture
def server(database, monkeypatch):
    """It stands in for one: the SQLite file opens to one password, and any other is quoted in the error."""
    alchemy = pytest.importorskip("sqlalchemy")
    create = alchemy.create_engine

    def create_engine(address, **options):
        url = alchemy.make_url(address)
        if url.password != "hunter2":
            raise ValueError(f"{url.password} is wrong for {address} ({dict(url.query)})")
        return create("sqlite://", creator=lambda: sqlite3.connect(database), **options)

    monkeypatch.setattr(alchemy, "create_engine", create_engine)
    return "postgresql://reader:hunter2@server/lab"


def test_a_url(server):
    for source in (server, dl.Database(server, QUERY)):
        assert dl.Triangle.from_counts(source, **OPTIONS).counts.equals(CLEAN)


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://reader:hunter3@server/lab",
        "mysql+pymysql://reader:hunter%403/x@server:3306/lab",
        "postgresql://reader:a@hunter3@server/lab",
        "postgresql://server/lab?user=reader&password=hunter3",
        "mssql+pyodbc:///?odbc_connect=DSN%3Dlab%3BPWD%3Dhunter3%3BUID%3Dreader",
    ],
)
def test_no_password_reaches_a_message(address, server, run):
    source = dl.Database(address, QUERY)
    with pytest.raises(dl.DataError) as caught:
        dl.Triangle.from_counts(source)
    said = [repr(source), *traceback.format_exception(caught.value), str(caught.value.__context__)]
    said += run("check", address)[1:] + run("check", address, "--git-history")[1:]
    TEXT.to_csv("a.csv")
    said += run("nowcast", "a.csv", "--history", address)[1:]
    assert "hunter" not in "".join(said) and "***" in "".join(said)


@pytest.mark.slow
def test_no_password_reaches_a_file(server, run, tmp_path):
    series = {"good": server, "bad": server.replace("2", "3")}
    (tmp_path / "daily.toml").write_text(
        'formula = "y ~ 1"\nmax_delay = 4\n'
        + "".join(f'[series.{name}]\nfile = "{url}"\n' for name, url in series.items())
    )
    with quietly():
        code, *said = run("run", "daily.toml", "--now", "2024-01-20", "--jobs", 1)
    written = [path for path in tmp_path.glob("site*/**/*") if path.is_file()]
    assert code == 4 and (tmp_path / "site-fits/good/2024-01-20.json") in written
    assert not any(
        b"hunter" in each for each in (*map(str.encode, said), *(path.read_bytes() for path in written))
    )
    assert "hunter" not in str(dl.load(tmp_path / "site-fits/good/2024-01-20.nc").data)
