"""One export that holds several diseases."""

import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, quietly, table

import delayformula as dl

FLU = table(draw_counts(np.full((20, 2), 3.0))).query("report_date <= '2024-01-20'")
BOTH = pd.concat([FLU.assign(disease="Flu "), FLU.assign(disease="rsv", count=7)], ignore_index=True)
OPTIONS = {"by": "region", "max_delay": 4}
CLEAN = dl.Triangle.from_counts(FLU, **OPTIONS).counts
pytestmark = pytest.mark.filterwarnings("error::delayformula.DataWarning")


@pytest.mark.parametrize(
    "where",
    [{"disease": "flu"}, {"Disease": {"not": ["rsv", "mumps"]}}, {"disease": "flu", "region": ["g0", "g1"]}],
)
def test_it_reads_what_pandas_would_keep(where, tmp_path):
    BOTH.to_csv(tmp_path / "both.csv", index=False)
    for source in (BOTH, tmp_path / "both.csv"):
        assert dl.Triangle.from_counts(source, where=where, **OPTIONS).counts.equals(CLEAN)


def test_every_shape_takes_it():
    keys, options = ["disease", "region", "reference_date"], OPTIONS | {"where": {"disease": "flu"}}
    running = BOTH.assign(count=BOTH.groupby(keys)["count"].cumsum())
    cases = BOTH.loc[BOTH.index.repeat(BOTH["count"])].drop(columns="count")
    delays = BOTH.assign(delay=(BOTH["report_date"] - BOTH["reference_date"]).dt.days)
    wide = delays.pivot(index=keys, columns="delay", values="count").reset_index()
    assert dl.Triangle.from_cumulative(running, **options).counts.equals(CLEAN)
    assert dl.Triangle.from_linelist(cases, **options).counts.equals(CLEAN)
    assert dl.Triangle.from_wide(wide, **options).counts.equals(CLEAN)


def test_the_faults_of_other_rows_do_not_matter():
    rows = BOTH.astype(str)
    rows.loc[len(rows) - 2 :, ["report_date", "count"]] = [["soon", "many"], ["2042-01-01", "1"]]
    assert dl.Triangle.from_counts(rows, where={"disease": "flu"}, **OPTIONS).counts.equals(CLEAN)


def test_a_disease_with_no_recent_row_is_read_up_to_the_day_of_the_export():
    rows = BOTH.query("disease == 'rsv' or report_date <= '2024-01-17'")
    with pytest.warns(dl.DataWarning, match="had no new reports, where many were usual"):
        data = dl.Triangle.from_counts(rows, where={"disease": "flu"}, **OPTIONS)
    assert data.now == pd.Timestamp("2024-01-20")


def test_mistakes():
    for where, words in [
        ({"disease": "flue"}, "no row where disease is 'flue'.*Did you mean 'Flu'"),
        ({"diseas": "flu"}, "Did you mean 'disease'"),
        ({"disease": {"isnt": "flu"}}, "a value, a list of them"),
        ({"disease": []}, "a value, a list of them"),
        ("disease == 'flu'", "must be a dict"),
    ]:
        with pytest.raises(dl.DataError, match=words):
            dl.Triangle.from_counts(BOTH, where=where, **OPTIONS)
    with pytest.warns(dl.DataWarning, match="No row has 'rvs'.*Did you mean 'rsv'"):
        dl.Triangle.from_counts(BOTH, where={"disease": ["flu", "rvs"]}, **OPTIONS)


def test_a_saved_fit_says_nothing_of_the_other_rows(tmp_path):
    dl.nowcast(BOTH, "y ~ 1", where={"disease": "flu"}, draws=10, **OPTIONS).save(tmp_path / "fit.nc")
    account = str(dl.load(tmp_path / "fit.nc").data)
    assert "where disease is 'flu' were read." in account
    assert str(len(BOTH)) not in account and "rsv" not in account


@pytest.mark.parametrize(
    ("spelled", "label"),
    [
        *((["1.0", "7.0"], label) for label in (7, "7", 7.0, np.int64(7))),
        (["1", "7"], "7.0"),
        (["1,0", "7,0"], 7),
        (["001", "007"], 7),
        (["007", "7"], 7),
        (["2.25", "2.50"], 2.5),
        (["7.10", "7.1"], "7.1"),
        *(
            (days, label)
            for days in (
                pd.to_datetime(["2024-01-13 10:00", "2024-02-01 23:59"]),
                ["2024-01-13", "2024-02-01"],
                ["13/01/2024", "01/02/2024"],
                ["45304", "45323"],
            )
            for label in ("2024-02-01", pd.Timestamp("2024-02-01"), pd.Timestamp("2024-02-01").date())
        ),
    ],
)
def test_a_value_matches_however_it_is_spelled(spelled, label):
    """The second spelling is that of the label."""
    rows = BOTH.assign(code=np.array(spelled)[(BOTH["disease"] == "rsv").astype(int)])
    assert dl.Triangle.from_counts(rows, where={"code": {"not": label}}, **OPTIONS).counts.equals(CLEAN)


def test_a_condition_that_leaves_nothing_out_says_so():
    for labels in ("mumps", ["rsv", "fluu"]):
        with pytest.warns(dl.DataWarning, match="No row has '(mumps|fluu)'"):
            dl.Triangle.from_counts(BOTH, where={"disease": {"not": labels}}, **OPTIONS)


@pytest.mark.parametrize("typed", ["2024-01-29", "2024-10-01", "2025-01-20"])
def test_a_mistyped_date_in_another_row_does_not_move_now(typed):
    rows = BOTH.copy()
    rows.loc[len(rows) - 2 :, "report_date"] = pd.Timestamp(typed)
    assert dl.Triangle.from_counts(rows, where={"disease": "flu"}, **OPTIONS).counts.equals(CLEAN)


def test_a_disease_that_ended_a_year_ago_is_read_up_to_the_day_of_the_export():
    days = pd.date_range("2024-01-01", periods=400)
    rows = pd.DataFrame({"reference_date": days, "report_date": days, "count": 1})
    rows["disease"] = np.where(days < "2024-01-20", "flu", "rsv")
    for read in (dl.Triangle.from_counts, dl.Triangle.from_cumulative):
        with quietly():
            assert read(rows, where={"disease": "flu"}, max_delay=1).now == days[-1]
