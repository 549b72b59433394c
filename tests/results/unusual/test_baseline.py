"""What an ordinary year would bring, against simulations whose truth is known."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, ROOT, draw_counts, quietly, seasonal, table, weekly_fit
from scipy import stats

import delayformula as dl
from delayformula.data.triangle.calendar import Calendar
from delayformula.inference import ordinary

MEANS = seasonal(groups=2) + np.array([0, 2]) + 0.001 * np.arange(260)[:, None]


@pytest.fixture(scope="module")
def fit():
    return weekly_fit(draw_counts(MEANS, theta=50.0))


def test_it_recovers_the_season_the_trend_and_the_spread(fit):
    truth, found = np.exp(MEANS[-26:]), fit.baseline()
    assert found.dims == fit.nowcast().dims and found.dtype.kind == "i"
    assert np.abs(np.log(found.mean(DRAWS) / truth)).mean() < 0.04
    assert float((found.std(DRAWS) / np.sqrt(truth + truth**2 / 50)).mean()) == pytest.approx(1, abs=0.1)
    assert (
        found.formula.startswith("baseline ~ (1|region) + cc(t, period=52.18")
        and found.fitted_from == "2024-01-01"
    )


@pytest.mark.parametrize(("weeks", "factor"), [(8, 6), (26, 2), (70, 1.6), (40, 0.05)])
def test_an_earlier_outbreak_or_lull_moves_neither_its_mean_nor_its_limit(weeks, factor):
    means = seasonal(5.0)
    means[110 : 110 + weeks] += np.log(factor)
    found, truth = weekly_fit(draw_counts(means, theta=100.0)).baseline(), np.exp(seasonal(5.0, 26))
    limit = stats.nbinom.ppf(0.975, 100, 100 / (100 + truth))
    assert float((found.mean(DRAWS) / truth).mean()) == pytest.approx(1, abs=0.05)
    assert float((found.quantile(0.975, DRAWS) / limit).mean()) == pytest.approx(1, abs=0.06)


def test_the_excess_is_joint_and_no_horizon_changes_a_draw(fit):
    excess = fit.excess(3, sum_over="region", rolling=4)
    np.testing.assert_array_equal(
        excess, (fit.nowcast(3) - fit.baseline(3)).sum("region").rolling(reference_date=4).sum()[:, :, 3:]
    )
    np.testing.assert_array_equal(fit.baseline(), fit.baseline(5)[:, :, :26])


@pytest.mark.slow
def test_the_excess_over_many_dates_and_groups_holds_zero_when_ordinary_years_swing():
    """Independent counts would give intervals a third as wide."""
    scores = []
    for seed in range(60):
        rng, swing = np.random.default_rng(seed), np.zeros(360)
        for t in range(1, 360):
            swing[t] = 0.8 * swing[t - 1] + 0.09 * rng.normal()
        fit = weekly_fit(draw_counts(seasonal(5.0, groups=4) + swing[100:, None], theta=300.0, seed=seed))
        total = fit.excess(sum_over="region", rolling=13)[:, :, -1]
        scores.append(float(total.mean() / total.std()))
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_the_chances_of_being_ordinary_are_those_of_every_path_added_up():
    counts, mean, theta = np.array([[9.0], [30], [25], [0], [11]]), np.full((5, 1), 10.0), np.array([20.0])
    spread = ordinary._SHIFTS.ravel() * np.sqrt(1 / 10 + 1 / 20)
    means = [np.array([10.0]), 10 * (1 + spread), 10 * np.exp(-spread.clip(max=10))]
    seen = np.array([stats.nbinom.pmf(counts, 20, 20 / (20 + each)).mean(1) for each in means])
    stay, weights = np.exp(-7 / ordinary._STRETCH), np.zeros((5, 3))
    for path in itertools.product(range(3), repeat=5):
        moves = [stay * (a == b) + (1 - stay) * ordinary._STATES[b] for a, b in itertools.pairwise(path)]
        weights[range(5), path] += ordinary._STATES[path[0]] * np.prod(moves) * seen[path, range(5)].prod()
    found = ordinary._chances(counts, counts >= 0, mean, theta, np.ones(1), Calendar("week"))
    np.testing.assert_allclose(found[:, 0], weights[:, 0] / weights.sum(1))


def test_a_formula_is_what_is_fitted(fit):
    level = fit.baseline(formula="baseline ~ region", until="2025-12-22")
    assert np.ptp(np.log(level.mean(DRAWS).values), axis=0).max() < 0.15 and level.fitted_to == "2025-12-22"
    assert "+ t " not in fit.baseline(formula="baseline ~ . - t").formula
    for formula, words in [("y ~ t", "Write a baseline as"), ("baseline ~ ahead()", "acts on the nowcast")]:
        with pytest.raises(dl.FormulaError, match=words):
            fit.baseline(formula=formula)


def test_as_a_left_side_it_changes_no_nowcast_and_is_printed_saved_and_updated(tmp_path):
    counts = draw_counts(seasonal())
    dates = pd.date_range(MONDAY, periods=270, freq="7D")
    people = pd.DataFrame({"reference_date": dates, "people": np.where(np.arange(270) < 260, 1.0, 3.0)})
    text = "baseline ~ cc(week) + offset(log(people))"
    fit = weekly_fit(counts, text, covariates=people.assign(line=7.0))
    assert fit.nowcast().equals(weekly_fit(counts).nowcast()) and text in str(fit.model)
    assert dl.Model(*fit.model.formulas, data=fit.data, covariates=people).formulas[-1] == text
    before, after = fit.baseline(1).mean(DRAWS).values[-2:, 0]
    assert after / before == pytest.approx(3 * np.exp(0.6 * 2 * np.pi / 52), rel=0.1)
    fit.save(tmp_path / "a.nc")
    assert dl.load(tmp_path / "a.nc")._value.spec.variables.covariates == ["people"]
    assert dl.load(tmp_path / "a.nc").baseline(1).identical(fit.baseline(1))
    assert fit.model.update("baseline ~ . + t").formulas == (*fit.model.formulas[:-1], f"{text} + t")


def test_alone_it_leaves_the_default_unless_it_reads_as_a_total(fit):
    model = dl.Model("baseline ~ cc(week) + t", data=fit.data)
    assert model.formulas == (*dl.Model(data=fit.data).formulas, "baseline ~ cc(week) + t")
    with pytest.warns(dl.FormulaWarning, match="baseline is the total's name"):
        named = dl.Model("baseline ~ s(t) + region", data=fit.data)
    assert named.update("baseline ~ . + christmas").formulas[0] == "baseline ~ s(t) + region + christmas"


def test_with_too_little_history_it_says_how_much_is_needed():
    fit = weekly_fit(draw_counts(seasonal(weeks=60)))
    for ask in (fit.baseline, fit.excess, fit.alerts):
        with pytest.raises(
            dl.FitError, match=r"needs 104 weeks of settled totals, and there are 56.*history="
        ):
            ask()
    assert fit.baseline(formula="baseline ~ 1").sizes["reference_date"] == 26


@pytest.mark.parametrize("step", ["day", "month", "quarter"])
def test_other_steps(step):
    dates = pd.date_range("2012-01-01", "2023-12-31", freq="D")[-1500 if step == "day" else 0 :]
    means = 30 * np.exp(0.5 * np.cos(2 * np.pi * dates.day_of_year / 365.25) - 0.5 * (dates.day_of_week == 6))
    rows = table(draw_counts(np.log(means.values)[:, None], theta=500.0))
    rows[["reference_date", "report_date"]] += dates[0] - MONDAY
    with quietly():
        fit = dl.nowcast(rows, "y ~ 1", step=step, max_delay=4, now="2023-12-31", window=14, draws=50)
    truth = pd.Series(means, dates).resample({"day": "D", "month": "MS", "quarter": "QS"}[step]).sum()
    np.testing.assert_allclose(fit.baseline().mean(DRAWS), truth[-14:], rtol=0.1)


def test_a_saved_file_keeps_its_baseline():
    found = dl.load(ROOT / "tests/fixtures/format_13_baseline.nc").baseline()
    assert found.formula == "baseline ~ cc(week, k=6)"
    np.testing.assert_allclose(found.mean(DRAWS), np.exp(seasonal(weeks=26)), rtol=0.2)
