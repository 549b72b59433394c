"""A marked value in every place that the model does not use must reach no file."""

import base64
import json
import re
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import MONDAY, ROOT, draw_counts, table

import delayformula as dl
from delayformula.data.triangle.remarks import Remark, for_files

MARK, NUMBER = "Zqxü", 987_654
NOW = MONDAY + pd.Timedelta(days=23)
ROWS = table(draw_counts(np.full((24, 2), 2.5))).query("report_date <= @NOW")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def shaped(shape):
    """With rows that raise remarks: an undated one, and a total under a label of an unused column."""
    rows = (
        ROWS.assign(count=ROWS.groupby(["reference_date", "region"])["count"].cumsum())
        if shape in ("cumulative", "hubverse")
        else ROWS
    )
    if shape == "linelist":
        rows = rows.loc[rows.index.repeat(rows["count"])].drop(columns="count").assign(cases=NUMBER)
    if shape == "counts":
        parts = [
            rows.assign(count=rows["count"] * n, ward=f"{MARK} {name}")
            for n, name in ((1, "a"), (2, "b"), (3, "all"))
        ]
        rows = pd.concat(parts)
    if shape == "wide":
        delays = (rows["report_date"] - rows["reference_date"]).dt.days
        rows = (
            rows.assign(delay=delays)
            .pivot_table("count", ["reference_date", "region"], "delay")
            .rename(columns=str)
            .reset_index()
        )
    if shape == "hubverse":
        rows = rows.set_axis(["date", "as_of", "region", "observation"], axis=1)
    rows = rows.reset_index(drop=True).assign(**{f"{MARK} name": f"{MARK} Müller", f"{MARK} number": NUMBER})
    rows.loc[3, "region"] = None if shape != "hubverse" else "g0"
    return rows.set_axis([f"{MARK}{i}" for i in range(len(rows))])


def everything_in(path):
    if path.suffix != ".nc":
        text = path.read_text("utf-8")
        pictures = re.findall(r"base64,([\w+/=]+)", text)
        return re.sub(r"base64,[\w+/=]+", "", text) + "".join(
            base64.b64decode(p)[:300].decode("latin-1") for p in pictures
        )
    found = []
    with h5py.File(path) as file:
        header = json.loads(file.attrs["header"])
        file.visit(found.append)
        arrays = [file[name] for name in found if isinstance(file[name], h5py.Dataset)]
        found += [str(np.unique(each[()]).tolist()) for each in arrays if each.dtype.kind != "f"]
    return json.dumps(header, ensure_ascii=False) + " ".join(found)


@pytest.mark.parametrize(
    ("shape", "kind"),
    [
        *(
            (shape, kind)
            for shape in ("counts", "linelist", "cumulative", "wide", "hubverse")
            for kind in ("frame", "csv")
        ),
        ("counts", "json"),
        ("linelist", "folder"),
    ],
)
def test_nothing_unused_reaches_a_file(shape, kind, tmp_path):
    source = rows = shaped(shape)
    if kind == "folder":
        for day, some in rows.groupby("report_date"):
            some.drop(columns="report_date").to_csv(tmp_path / f"{MARK}-{day:%F}.csv", encoding="cp1252")
        source = tmp_path
    elif kind != "frame":
        source = tmp_path / f"{MARK}.{kind}"
        text = (
            rows.to_json(orient="records")
            if kind == "json"
            else rows.to_csv(index=False) + f"Source: asked of {MARK} in person\n"
        )
        source.write_bytes(text.encode("cp1252"))
    covariates = pd.DataFrame(
        {"region": ["g0", "g1"], "used": [1.0, 2.0], f"{MARK} head": MARK, "beds": NUMBER}
    )
    fit = dl.nowcast(
        source, "y ~ used", shape=shape, by="region", max_delay=4, covariates=covariates, draws=10
    )
    fit.save(tmp_path / "fit.nc")
    fit.hub_table().to_csv(tmp_path / "out.csv")
    files = [
        tmp_path / "fit.nc",
        tmp_path / "out.csv",
        *[tmp_path / "page.html"] * (kind == "csv" or shape == "counts"),
    ]
    if len(files) > 2:
        fit.report(files[2])
    for path in files:
        text = everything_in(path)
        assert not re.search(
            rf"Zqx|Müller|(?<![\d.]){NUMBER}|987,654|\b(line|row|record)s? \d|/position", text
        ), path.name
    assert dl.load(tmp_path / "fit.nc").summary().equals(fit.summary())


def test_the_screen_still_says_where():
    assert f"row {MARK}3" in str(dl.Triangle.from_linelist(shaped("linelist"), by="region"))


def test_a_remark_that_declares_nothing_is_withheld():
    assert MARK not in str(for_files([MARK, Remark(MARK, "A label is odd.")])) and for_files(
        [Remark("Fine.")]
    ) == ("Fine.",)


@pytest.mark.parametrize("missing_dates", [False, True])
def test_a_file_has_no_date_before_the_start_and_the_same_answers(missing_dates, tmp_path):
    rows = pd.concat([ROWS, ROWS[::7].assign(reference_date=pd.NaT)]) if missing_dates else ROWS
    gone = ROWS[:3].assign(region="closed early")
    fit = dl.nowcast(
        pd.concat([rows, gone]),
        "y ~ 1",
        by="region",
        max_delay=3,
        start="2024-01-10",
        missing_dates=missing_dates,
        draws=20,
    )
    fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file["records/reference"][()].min() == np.datetime64("2024-01-10").astype(int) - missing_dates
    loaded = dl.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary()) and loaded.data.account.sort_index().equals(
        fit.data.account.sort_index()
    )


def test_an_older_files_remarks_are_not_passed_on(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        fit = dl.load(ROOT / "tests/fixtures/format_3_undated.nc")
    fit.save(tmp_path / "fit.nc")
    assert re.search(r"rows? \d", str(fit.data)) and not re.search(
        r"rows? \d", everything_in(tmp_path / "fit.nc")
    )
