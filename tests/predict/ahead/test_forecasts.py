"""``ahead()`` in a fitted model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, draw_counts, quietly, table, triangle

import delayformula as dl
from delayformula.data.triangle.calendar import Calendar

DAYS = np.arange(45)[:, None]
GROWING = triangle(draw_counts(np.log([300, 100]) + 0.03 * DAYS, theta=300))
PLAIN = "y ~ region + rw(t)"
WEEKLY_R = [0, 0.7, 0.3]


def fitted(formula, data=GROWING, **options):
    return dl.Model(formula, data=data, **options).fit("laplace")


def weekly(log_mean, **options):
    rows = table(draw_counts(log_mean[:, None], theta=500), days=7)
    with quietly():
        return dl.nowcast(rows, max_delay=4, now=MONDAY + pd.Timedelta(weeks=len(log_mean) - 1), **options)


@pytest.fixture(scope="module")
def fit():
    return fitted(f"{PLAIN} + ahead()")


def test_the_term_changes_the_forecast_and_nothing_else(fit):
    plain = fitted(PLAIN)
    assert plain.nowcast().equals(fit.nowcast()) and plain.expected().equals(fit.expected())
    level, ahead = (each.expected(7, sum_over="region").median(DRAWS).values for each in (plain, fit))
    assert level[-1] == pytest.approx(level[-8], rel=0.03)  # a walk stays where it is
    assert 1.07 < ahead[-1] / ahead[-8] < np.exp(0.03 * 7)
    assert "ahead()" in dl.Model(data=GROWING).formulas[0]


def test_counts_means_and_parts_are_one_path(fit):
    means, counts = (each(14)[:, :, -14:] for each in (fit.expected, fit.nowcast))
    np.testing.assert_allclose(np.exp(fit.effect("ahead()").sum("part")), means)
    assert (counts / means).mean() == pytest.approx(1, abs=0.01) and np.log(counts / means).std() < 0.15
    assert counts[:, :, :3].equals(fit.nowcast(3)[:, :, -3:])
    assert fit.effect("ahead", 3).sizes["reference_date"] == 3


def test_paths_go_on_from_each_draw_and_move_together(fit):
    logs = np.log(fit.expected(14)).stack(sample=DRAWS).values
    assert np.corrcoef(logs[44, 0], logs[45, 0])[0, 1] > 0.6
    assert np.corrcoef(logs[-2, 0], logs[-1, 0])[0, 1] > 0.97
    assert 0.5 < np.corrcoef(logs[-1, 0], logs[-1, 1])[0, 1] < 0.9


@pytest.mark.parametrize("part", ["growth", "reversion", "spread"])
def test_an_option_scales_its_own_part(fit, part):
    usual, halved = (each.effect("ahead()") for each in (fit, fitted(f"{PLAIN} + ahead({part}=0.5)")))
    assert np.abs(usual.sel(part=part)).mean() > 0.01
    np.testing.assert_allclose(halved.sel(part=part), usual.sel(part=part) / 2)
    np.testing.assert_allclose(*(each.drop_sel(part=[part, "level"]) for each in (halved, usual)))


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        (["y ~ ahead(t)"], "takes no variable"),
        (["y ~ ahead(seasons=0)"], "Did you mean 'season'"),
        (["y ~ ahead(spread=-1)"], "number from 0 to 5"),
        (["y ~ ahead(spread='wide')"], "number from 0 to 5"),
        (["y ~ ahead() + ahead(season=0)"], "duplicates"),
        (["y ~ 1", "delay ~ ahead()"], "Move it to the total's formula"),
    ],
)
def test_mistakes_in_the_term(formulas, words):
    with pytest.raises(dl.FormulaError, match=words):
        dl.Model(*formulas, data=GROWING)


def test_a_holiday_ahead_lowers_its_day_and_is_no_turn():
    days = [10, 24, 43, 48]
    data = triangle(draw_counts(6 - 0.8 * np.isin(DAYS, days), theta=300))
    fit = fitted(
        "y ~ rw(t) + holiday + ahead()", data, holidays=[MONDAY + pd.Timedelta(days=d) for d in days]
    )
    medians = fit.nowcast(7).median(DRAWS).values[45:, 0]
    np.testing.assert_allclose(np.log(medians), 6 - 0.8 * (np.arange(45, 52) == 48), atol=0.15)
    numbers = fit.reproduction_number([0, 0.2, 0.5, 0.3], 7).median(DRAWS)
    np.testing.assert_allclose(numbers[-10:], 1, atol=0.05)


@pytest.mark.parametrize("weeks", [103, 104, 105, 107])
@pytest.mark.slow
def test_the_dip_at_christmas_is_no_turn(weeks):
    """The weeks from 23 December 2024 and 22 December 2025 are numbers 51 and 103."""
    days = MONDAY + pd.to_timedelta(np.arange(7 * (weeks + 4)), "D")
    festive = (((days.month == 12) & (days.day > 23)) | (days.day_of_year == 1)).reshape(-1, 7).mean(1)
    assert (festive[[51, 103]] > 0.7).all()
    truth = 7 - 0.7 * festive
    fit = weekly(truth[:weeks])
    assert "christmas" in fit.model.formulas[0]
    np.testing.assert_allclose(np.log(fit.nowcast(4)[:, :, -4:].median(DRAWS)), truth[weeks:], atol=0.2)
    np.testing.assert_allclose(fit.reproduction_number(WEEKLY_R, 4).median(DRAWS)[-6:], 1, atol=0.15)


def test_the_forecaster_finds_the_dip_in_older_totals():
    """The window has no Christmas, so no term can."""
    truth = 7 - 0.7 * Calendar("week").christmas(range(first := Calendar("week").index(19723), first + 107))
    fit = weekly(truth[:103], window=30)
    assert "christmas" not in fit.model.formulas[0] and truth[103] < 6.6
    np.testing.assert_allclose(np.log(fit.nowcast(4)[:, :, -4:].median(DRAWS)), truth[103:], atol=0.2)
    np.testing.assert_allclose(fit.reproduction_number(WEEKLY_R, 4).median(DRAWS)[-4:], 1, atol=0.1)


def test_history_dates_a_peak_that_lies_ahead():
    weeks = np.arange(-209, 30)
    truth = 5 + 2 * np.exp(-(((weeks - 33 + 26) % (365.25 / 7) - 26) ** 2) / 50)
    older = pd.Series(np.exp(truth[:209]).round(), MONDAY + pd.to_timedelta(7 * weeks[:209], "D"))
    dates = (weekly(truth[209:], history=each).peak()["date"] for each in (older, None))
    seasonal, alone = (((each - MONDAY.to_datetime64()) / np.timedelta64(7, "D")).values for each in dates)
    assert abs(np.median(seasonal) - 33) <= 1
    assert (abs(seasonal - 33) <= 1).mean() > 1.5 * (abs(alone - 33) <= 1).mean()


def test_a_formulas_own_season_is_not_counted_twice():
    weeks = np.arange(160)
    rows = table(draw_counts(5 + np.sin(2 * np.pi * weeks / 52.18)[:, None]), days=7)
    now = MONDAY + pd.Timedelta(weeks=155)
    fit = dl.nowcast(rows, "y ~ cc(week) + ahead()", max_delay=4, now=now, window=110)
    medians = fit.nowcast(4)[:, :, -4:].median(DRAWS)
    np.testing.assert_allclose(np.log(medians), 5 + np.sin(2 * np.pi * weeks[-4:] / 52.18), atol=0.2)


def test_unreported_cases_follow_the_paths():
    import numpyro.distributions as dist

    priors = {"reporting.Intercept": dist.Normal(0, 0.01)}
    fit = dl.Model(f"{PLAIN} + ahead()", "reporting ~ 1", data=GROWING, priors=priors).fit("laplace")
    ratios = (fit.true_counts(14) / fit.nowcast(14))[:, :, -1]
    assert ratios.median() == pytest.approx(2, abs=0.03) and ratios.std() < 0.2


def test_a_far_horizon_is_warned_of(fit):
    with warnings.catch_warnings(action="error"):
        fit.nowcast(56)
    for ask in (fit.nowcast, fit.expected, fit.peak):
        with pytest.warns(dl.DataWarning, match="57 days ahead, and none has been scored beyond 56 days"):
            ask(57)


@pytest.mark.slow
def test_the_record_and_the_report_speak_of_forecasts(tmp_path):
    fit = dl.nowcast(GROWING, draws=50)
    found = fit.record.forecasts
    assert found.reach == "14 days" and found.coverage95 > 0.9 and found.error < 0.8 * found.error_flat
    assert f"beside {found.error_flat:,.1f} for a flat line" in str(fit.record)
    for horizon in (0, 20):
        fit.report(tmp_path / "page.html", horizon=horizon)
        page = (tmp_path / "page.html").read_text()
        assert (
            ("better than assuming no change" in page) == ("further than that test" in page) == bool(horizon)
        )
    fitted(PLAIN).report(tmp_path / "page.html", horizon=3)
    assert "The forecast could not be tested" in (tmp_path / "page.html").read_text()


def test_the_plot_of_the_parts(fit):
    lines = {line.get_label().strip(): line for line in dl.plots.effect(fit, "ahead()")[1].lines}
    growth = fit.effect("ahead()").sel(part="growth", region="g1").mean(DRAWS)
    np.testing.assert_allclose(lines["growth"].get_ydata(), growth)
    assert "season" not in lines
