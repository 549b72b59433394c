"""Thresholds that vary by date and group, or that are shares."""

import numpy as np
import pandas as pd
import pytest
from browser import text_of
from helpers import DRAWS, draw_counts, quietly, triangle

import delayformula as dl
from delayformula.app.jobs.values import threshold_of


@pytest.fixture(scope="module")
def part():
    counts = draw_counts(np.full((30, 2), 5.0))
    whole = dl.nowcast(triangle(counts), "y ~ region", draws=50)
    with quietly():
        return dl.nowcast(
            triangle(np.random.default_rng(0).binomial(counts, 0.25)), "share ~ 1", whole=whole, draws=50
        )


def test_one_by_date_and_group_in_every_form(fit):
    draws = fit.nowcast(2, rolling=3)
    limits = draws.quantile(0.3, DRAWS).drop_vars("quantile") + 0.25
    table = limits.to_dataframe("threshold")
    for given in (limits, limits.T, table, table["threshold"], table.reset_index()[::-1]):
        np.testing.assert_array_equal(
            fit.probability_above(given, 2, rolling=3), (draws > limits).mean(DRAWS)
        )
    one = limits[-4:, 0].to_series()
    for given in (one, {f"{day:%F}": value for day, value in one.items()}):
        found = fit.probability_above(given, 2, rolling=3)
        assert found[:-4].isnull().all()
        np.testing.assert_array_equal(found[-4:], (draws[:, :, -4:] > one.values[:, None]).mean(DRAWS))


def test_mistakes(fit):
    late = pd.DataFrame({"reference_date": ["2031-01-01"], "threshold": [3]})
    for given, words in [
        (late, "no value on any date"),
        (fit.nowcast(), "take a quantile"),
        ("25%", "whole="),
    ]:
        with pytest.raises(dl.DelayFormulaError, match=words):
            fit.probability_above(given)


def test_a_fraction_is_a_share_of_the_whole(part, tmp_path):
    shares = part.share(sum_over="region", rolling=7)
    for given in (0.25, "25%"):
        found = part.probability_above(given, sum_over="region", rolling=7)
        np.testing.assert_array_equal(found, (shares > 0.25).mean(DRAWS))
    assert part.probability_above(1).min() == 1
    middle = round(float(shares[:, :, -1].median()), 3)
    part.report(tmp_path / "a.html", thresholds={"usual": middle, "high": "50%", "many": 100})
    text = text_of(tmp_path / "a.html")
    assert f"usual {100 * middle:g}% of the whole about" in text
    assert f" {float((shares[:, :, -1] > middle).mean()):.0%} many" in text


def test_a_dated_table_on_the_command_line(fit, run, tmp_path):
    week = fit.nowcast(sum_over="region", rolling=7)
    limits = (week.median(DRAWS) + 0.5).to_dataframe("threshold")
    limits.to_csv("usual.csv")
    fit.save("a.nc")
    assert run("report", "a.nc", "--threshold", "usual.csv")[0] == 0
    last = limits["threshold"].iloc[-1]
    assert f"usual {last:,.0f} {float((week[:, :, -1] > last).mean()):.0%}" in text_of(tmp_path / "a.html")
    limits[:-1].to_csv("usual.csv")
    assert "lacks a value for" in run("report", "a.nc", "--threshold", "usual.csv")[2]


def test_a_table_may_have_decimal_commas_and_a_misspelled_group_is_named(fit, tmp_path):
    day = f"{fit.data.now:%F}"
    rows = [
        f"{day};{name};{value}"
        for name, value in zip(["East", "North", "South", "Suoth"], ["1,5", "2,25", 3, 4], strict=True)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["reference_date;region;threshold", *rows]))
    given = threshold_of(str(tmp_path / "a.csv"), ["region"])
    assert given["threshold"].tolist() == [1.5, 2.25, 3, 4]
    with pytest.warns(dl.DataWarning, match="'suoth', which no group"):
        fit.probability_above(given)
