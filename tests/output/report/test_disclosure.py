"""No small count is in a public file, or can be worked out from them."""

import datetime as dt
import json
import re

import numpy as np
import pandas as pd
import pytest
from browser import text_of
from helpers import draw_counts, quietly, table, triangle
from scipy.optimize import LinearConstraint, milp

import delayformula as dl
from delayformula.app.routine.config import read_routine
from delayformula.app.routine.run import run as run_routine
from delayformula.output.report.disclosure import Banding

SETTINGS = """jobs = 1
[series.a]
file = "a.csv"
by = "region"
max_delay = 4
formula = "y ~ region"
draws = 25
total = "All"
"""


def mornings(folder, settings, days):
    (folder / "daily.toml").write_text(SETTINGS + settings)
    for day in days:
        (outcome,) = run_routine(read_routine(folder / "daily.toml"), dt.date(2024, 1, day), print).values()
        assert "failed" not in outcome.flags, outcome.messages


def test_a_marked_small_count_is_in_no_public_file(tmp_path):
    """The marks have four figures, so that no drawing's coordinates can have them by chance."""
    counts = draw_counts(np.full((25, 2), 12.0))
    counts[:, 1] = 0
    counts[14, 1, 0], counts[22, 1, 0], counts[23, 1, 0] = 4321, 3217, 2719
    counts[5, 0, 4] = -1873
    rows = table(counts)
    pd.concat([rows, rows[:1].assign(reference_date=pd.NaT, count=1357)]).to_csv(
        tmp_path / "a.csv", index=False
    )
    extras = (
        'population = { g0 = 1e5, g1 = 1e5 }\nthresholds = { high = 2 }\nout = "a.svg"\nfind_gaps = false\n'
    )
    marks = re.compile(r"(?<![\d.])(4,?321|3,?217|2,?719|1,?873|1,?357|5,?936)(?![\d])")

    def found(site):
        return {mark for path in site.rglob("*.*") for mark in marks.findall(path.read_text("utf-8"))}

    mornings(tmp_path, extras, [24])
    assert len({mark.replace(",", "") for mark in found(tmp_path / "site")}) == 6
    assert "Small counts are shown" in text_of(tmp_path / "site/index.html")
    with pytest.raises(dl.DataError, match="would give the hidden counts away"):
        mornings(tmp_path, extras + "hide_below = 10_000", [25])
    (tmp_path / "site").rename(tmp_path / "old")
    mornings(tmp_path, extras + "hide_below = 10_000", [23, 24, 25])
    assert not found(tmp_path / "site") and "rounded down to 10000s" in (tmp_path / "a.svg").read_text()
    assert "g1 fewer than 10000 so far" in text_of(tmp_path / "site/a/2024-01-24.html")


def is_fixed(cell, sums, truth, least):
    """Whether every table of whole numbers that rounds to the same sums has the same count in that cell."""
    matrix, lows = np.array([mask.ravel() for mask, _ in sums], float), np.array([low for _, low in sums])
    # One who knows the rule allows for the one that a sum may have lost.
    bounds = LinearConstraint(matrix, lows, lows + least - 1 + (matrix.sum(1) % least == 0))
    aim = np.eye(truth.size)[np.ravel_multi_index(cell, truth.shape)]
    low, high = (milp(sign * aim, constraints=bounds, integrality=1).fun * sign for sign in (1, -1))
    assert low - 1e-6 <= truth[cell] <= high + 1e-6
    return high - low < 0.5


@pytest.mark.slow
def test_no_small_count_follows_from_the_sums_of_several_mornings(tmp_path):
    """Every final figure of every file becomes a constraint. On one date, all five groups have four cases."""
    counts = np.zeros((24, 5, 5), int)
    counts[..., 0] = np.random.default_rng(0).poisson([1, 2, 3, 4, 20], (24, 5))
    counts[8, :, 0] = 4
    table(counts).to_csv(tmp_path / "a.csv", index=False)
    mornings(tmp_path, "hide_below = 5\nrolling = 7\nfind_gaps = false", range(20, 25))
    truth, sums, days = counts[..., 0], [], pd.date_range("2024-01-01", periods=24).strftime("%F").values

    def add(row, group, value):
        is_in = (row["period_start"] <= days) & (days <= row["period_end"])
        sums.append((np.outer(is_in, [group in ("All", f"g{i}") for i in range(5)]), value))

    for path in tmp_path.glob("site/a/2*.json"):
        said = json.loads(path.read_text())
        for each in (said["total"], *said["groups"]):
            for row in (each, *each["dates"]):
                add(row, each["name"], row["reported"] or 0)
        for row in pd.read_csv(path.with_suffix(".csv"), dtype=str).to_dict("records"):
            add(row, row["region"], int(row["reported"].replace("<5", "0")))
    small = [tuple(cell) for cell in np.argwhere((truth > 0) & (truth < 5))]
    sums = list({mask.tobytes(): (mask, low) for mask, low in sums}.values())
    assert len(small) > 60 and not any(is_fixed(cell, sums, truth, 5) for cell in small)


def test_a_sum_never_shows_that_its_parts_are_at_the_top_of_their_bands():
    rule = Banding(3)
    assert rule.shown(rule.added(np.array([[2, 2, 2], [2, 2, 1], [2, 2, 3]]), 1)).tolist() == [3, 3, 6]


def test_counts_within_a_band_give_the_same_settled_figures(tmp_path):
    pages = []
    for small in (1, 3):
        counts = draw_counts(np.full((25, 2), 4.0))
        counts[10, 0], counts[10, 1] = [small, 0, 0, 0, 0], [54 - small, 0, 0, 0, 0]
        dl.nowcast(triangle(counts), "y ~ region", draws=25).report(tmp_path / "a.json", hide_below=5)
        tables = [
            each["rows"] for each in json.loads((tmp_path / "a.json").read_text())["page"] if "rows" in each
        ]
        pages.append([row for rows in tables for row in rows if row[0] == "11 January 2024"])
    assert pages[0] == pages[1] and ["11 January 2024", "fewer than 5", "fewer than 5"] in pages[0]


def test_what_cannot_be_hidden_is_refused(run, tmp_path):
    table(draw_counts(np.full((12, 1), 3.0))).to_csv("a.csv", index=False)
    assert "A hub needs exact counts" in run("nowcast", "a.csv", "--hide-below", 5, "--hubverse")[2]
    assert "at least 3" in run("nowcast", "a.csv", "--hide-below", 1)[2]
    (tmp_path / "daily.toml").write_text(f'fits = "site/fits"\n{SETTINGS}hide_below = 5')
    with quietly():
        assert "needs them outside the site" in run("run", "daily.toml")[2]
