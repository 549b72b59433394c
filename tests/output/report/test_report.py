"""The page for officials."""

import re

import browser
import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, quietly, table

import delayformula as dl
from delayformula.data.triangle.calendar import Calendar
from delayformula.output.report import charts, words
from delayformula.support.markup import in_sentence

NAMES = ["<b>Ash", "Birch " + "and Beech" * 8, "$x$", "Oak"]


def text_of(fit, path, **options):
    fit.report(path, **options)
    return browser.text_of(path)


@pytest.fixture(scope="module")
def fit():
    """Oak doubles in its last week, and one region sent nothing for two days."""
    means = np.full((42, 4), 5.0)
    means[-14:, 3] += 0.1 * np.arange(14)
    rows = table(draw_counts(means, theta=400.0), NAMES).rename(columns={"count": "admissions"})
    gaps = {"$x$": "2024-01-20..2024-01-22"}
    with quietly():
        return dl.nowcast(
            rows, count="admissions", by="region", max_delay=4, now="2024-02-11", gaps=gaps, draws=100
        )


@pytest.mark.slow
def test_it_leads_with_the_week_and_says_what_stands_out(fit, tmp_path):
    text = text_of(fit, tmp_path / "page.html")
    weeks = fit.nowcast(sum_over="region", rolling=7).median(("chain", "draw")).values[[-8, -1]]
    assert f"We estimate {words.about(weeks[1])} admissions in the 7 days to 11 February 2024" in text
    assert f"up {weeks[1] / weeks[0] - 1:.0%} on the week before" in text
    assert "Doing worse than the rest: Oak (up" in text and "<b>Ash" in text
    assert "Reports from $x$ were missing from 20 January 2024 to 22 January 2024" in text
    assert f"right {fit.record.coverage95:.0%} of the time" in text and not re.search(r"\d{4}-\d\d", text)


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ({"step": "week"}, "Deaths in the week to 19 May 2024"),
        ({"step": "month"}, "Deaths in August 2025"),
        ({"dates": 9}, "Deaths on 9 January 2024"),
        ({"dates": 1}, "Deaths on 1 January 2024"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_other_steps_and_short_histories(options, title, tmp_path):
    data = dl.simulate(**{"dates": 20, "groups": 1, "max_delay": 2} | options).data
    assert text_of(dl.nowcast(data, "deaths ~ 1", draws=10), tmp_path / "page.html", horizon=1).startswith(
        title
    )


def test_steady_groups_are_seldom_said_to_have_a_trend(tmp_path):
    counts = np.random.default_rng(0).poisson([29, 0.6, 0.4], (25, 20, 3))
    data = dl.Triangle.from_counts(table(counts, days=7), by="region", max_delay=2, now="2024-06-17")
    text = text_of(dl.nowcast(data, self_check=False, draws=100), tmp_path / "page.html")
    assert (
        "no clear change" in text and len(re.findall("very likely [rf]", text.partition("By region")[2])) <= 2
    )
    assert "than the rest:" not in text


def test_words():
    assert words.series(list("abcdefg"), 4) == "a, b, c and 4 others" and words.series(["a"]) == "a"
    assert (
        words.limits(np.r_[[1234] * 50, [2345] * 50]) == "1,200 to 2,400" and words.chance(1.0) == "over 99%"
    )
    assert words.step(Calendar("day"), (pd.Timestamp("2020-05-04") - pd.Timestamp(0)).days) == "4 May 2020"


@pytest.mark.slow
def test_rates_thresholds_and_r_are_those_of_the_fit(fit, tmp_path):
    people = dict(zip(NAMES, [1e5, 2e5, 3e5, 4e5], strict=True))
    week = fit.nowcast(sum_over="region", rolling=7)[:, :, -1]
    middle = float(week.median()) / 10
    levels = {"high": 2 * middle, "medium": middle, "low": middle / 2}
    text = text_of(
        fit, tmp_path / "page.html", population=people, thresholds=levels, generation_time="gamma:4,2"
    )
    chance = fit.probability_above(middle, sum_over="region", rolling=7, per=1e5, population=people)[
        -1
    ].item()
    assert 0.4 < chance < 0.6 and f"people {10 * middle:,.0f} {chance:.0%} low" in text
    assert f"For each 100,000 people {middle:.0f} " in text
    assert f"Very likely above the threshold “medium”: {NAMES[0]} (" in text  # it has the fewest people
    r = fit.reproduction_number("gamma:4,2", sum_over="region")[:, :, -1].quantile([0.5, 0.025, 0.975]).values
    assert "We estimate {:.2f} ({:.2f} to {:.2f})".format(*r) in text
    oak = fit.reproduction_number("gamma:4,2").sel(region="Oak")[:, :, -1].median().item()
    assert re.search(rf"Oak [\d,]+ so far .*? sure {oak:.2f} ", text)


def test_a_count_is_a_threshold_for_the_total_unless_it_is_by_group(fit, tmp_path):
    beds = dict.fromkeys(NAMES, 1500)
    text = text_of(fit, tmp_path / "page.html", thresholds={"all": 100, "beds": beds})
    assert "Threshold above “all”" in text and "“beds”: Oak (up" in text and text.count("below “beds”") == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"thresholds": "high"}, "must be a number"),
        ({"thresholds": {"beds": {"Oak": 3}}}, "has no value for"),
        ({"population": -5}, "above 0"),
        ({"population": {"Oak": 3}}, "has no value for"),
        ({"population": "people"}, "no numeric covariate"),
        ({"generation_time": "gamma:4"}, "Cannot read"),
        ({"infection_delay": "gamma:4,2"}, "Pass generation_time"),
    ],
)
def test_mistakes_write_nothing(fit, tmp_path, options, words):
    with pytest.raises(dl.DelayFormulaError, match=words):
        fit.report(tmp_path / "page.html", **options)
    assert not list(tmp_path.iterdir())


def test_a_series_too_young_for_r_still_has_its_report(tmp_path):
    fit = dl.nowcast(dl.simulate(dates=8, groups=1, max_delay=2).data, "y ~ 1", draws=10)
    with pytest.warns(dl.DataWarning, match="The report has no R"):
        assert "R cannot be estimated" in text_of(fit, tmp_path / "page.html", generation_time="gamma:9,4")


def test_an_error_says_what_it_is_the_error_of(fit, tmp_path):
    text = text_of(fit, tmp_path / "page.html", target="Flu Admissions")
    assert "For a single region in a single day, which is only a part of the total above" in text
    assert "Flu admissions on average" in text and "Admissions" not in text


@pytest.mark.filterwarnings("ignore")
def test_a_week_is_named_by_its_last_day_everywhere(tmp_path):
    rows = table(draw_counts(np.full((30, 1), 5.0)), days=7)
    options = {"max_delay": 4, "now": "2024-07-22", "gaps": "2024-02-05..2024-03-04", "draws": 10}
    text = text_of(dl.nowcast(rows, "y ~ 1", **options), tmp_path / "page.html")
    ticks = re.findall(r">(\d+ \w{3})<tspan", (tmp_path / "page.html").read_text("utf-8"))
    assert "Week to 28 July 2024" in text and ticks[-1] == "28 Jul"
    assert {pd.Timestamp(f"{tick} 2024").day_name() for tick in ticks} == {"Sunday"}
    assert "missing from 5 February 2024 to 10 March 2024" in text


def test_a_chart_draws_its_numbers_where_its_axis_says():
    draws = np.array([[10.0, 40, 20]]).repeat(5, 0)
    drawn, _ = charts.svg(charts.Chart(Calendar("day"), 0, draws, "", rules={"far": 1e6}))
    axis = {int(value): float(y) for y, value in re.findall(r'y="([\d.]+)%">(\d+)<', drawn)}
    line = [float(point.split(",")[1]) / 10 for point in re.search('"line" points="(.*?)"', drawn)[1].split()]
    assert line == pytest.approx([axis[10], axis[40], axis[20]], abs=0.11) and axis[0] == 100
    assert "far" not in drawn


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("Ebola Cases", "Ebola cases"),
        ("Transfers", "transfers"),
        ("Deaths in Texas", "deaths in Texas"),
        ("SARS",) * 2,
    ],
)
def test_what_is_counted_loses_the_capitals_of_a_heading(heading, expected):
    assert in_sentence(heading) == expected
