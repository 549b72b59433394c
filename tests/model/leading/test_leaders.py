"""A series that runs ahead of another."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, quietly, table, triangle
from hypothesis import given
from hypothesis import strategies as st
from pairs import known, pair, split, waves
from scipy import stats

import delayformula as dl
from delayformula.language.design.lags import Lag
from delayformula.output.report.findings import ratios_to_leaders

pytestmark = pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning")
LEADER, FOLLOWER = pair(seed=1)
CURVE = "y ~ s(t, k=12) + ahead()"


@pytest.fixture(scope="module")
def leader():
    return dl.nowcast(known(LEADER), CURVE, draws=100)


@pytest.fixture(scope="module")
def followed(leader):
    return dl.nowcast(known(FOLLOWER), leading={"cases": leader}, draws=100)


@pytest.fixture(scope="module")
def lagged(leader):
    return dl.nowcast(known(FOLLOWER), "y ~ lagged(cases)", leading={"cases": leader}, draws=100)


def correlation(one, other):
    return np.corrcoef(np.log(one.values.ravel()), np.log(other.values.ravel()))[0, 1]


@given(st.floats(0, 40), st.floats(0, 1))
def test_a_lag_keeps_its_mean(mean, spread):
    (weights,) = Lag().spread(np.array([[mean, mean * spread]]))
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert weights @ np.arange(len(weights)) == pytest.approx(mean, rel=0.05, abs=0.01)


def test_a_lag_is_that_of_cases_at_any_time_of_day():
    rng = np.random.default_rng(0)
    days = (rng.random(400_000) + stats.gamma.rvs(4, scale=0.5, size=400_000, random_state=rng)).astype(int)
    np.testing.assert_allclose(
        Lag().spread(np.array([[2.0, 1.0]]))[0, :6], np.bincount(days)[:6] / 4e5, atol=0.003
    )


@pytest.mark.parametrize("name", ["followed", "lagged"])
def test_the_ratio_and_the_lag_are_recovered(name, request):
    fit = request.getfixturevalue(name)
    low, high = fit.ratio()[:, :, 25:].quantile([0.01, 0.99], DRAWS).values
    assert ((low < 0.2) & (high > 0.2)).mean() > 0.9 and np.median(high / low) < 1.5
    lag = fit.lag("cases")
    np.testing.assert_allclose(lag.sum("lag"), 1)
    low, high = (lag * lag["lag"]).sum("lag").quantile([0.01, 0.99])
    assert 4 < low < 9 < high < 14
    assert "with a mean lag of" in repr(fit)


@pytest.mark.parametrize("name", ["followed", "lagged"])
def test_draws_are_joint_and_the_horizon_changes_none(name, request, leader):
    fit = request.getfixturevalue(name)
    ours, theirs = fit.nowcast(14), leader.nowcast(14)
    assert correlation(ours[:, :, -1], theirs[:, :, -12:-6].sum("reference_date")) > 0.4
    np.testing.assert_array_equal(fit.nowcast(3), ours[:, :, :-11])
    assert (ours[:, :, :70] >= fit.data.counts.sum("delay")).all()


def test_a_true_leader_is_trusted_and_corrects_the_forecast(followed):
    assert followed.model.formulas[0].endswith("follow(cases) + ahead()")
    assert followed._value.relations["cases"].evidence > 3
    alone, truth = dl.nowcast(known(FOLLOWER), draws=100), FOLLOWER[-14:].sum(-1)
    led, own = (
        np.abs(each.nowcast(14)[:, :, -14:].median(DRAWS) - truth).mean() for each in (followed, alone)
    )
    assert led < 0.7 * own
    parts = followed.effect("ahead()", 5)
    assert "follow(cases)" in parts["part"]
    np.testing.assert_allclose(np.exp(parts.sum("part")), followed.expected(5)[:, :, -5:])


def test_an_unrelated_leader_is_not_and_trust_can_be_set():
    other = split(np.random.default_rng(0).poisson(waves(140, 5)[::2]), 0)
    leading = {"other": dl.nowcast(triangle(other), CURVE, draws=50)}
    fit = dl.nowcast(known(FOLLOWER), "y ~ s(t) + follow(other) + ahead()", leading=leading, draws=50)
    assert fit._value.relations["other"].evidence < -2
    assert not ratios_to_leaders(fit._value)  # so the report shows none
    trusting = fit.update("y ~ s(t) + follow(other, trust=0.6) + ahead()")
    assert list(ratios_to_leaders(trusting._value)) == ["other"]
    deaf = fit.update("y ~ s(t) + follow(other, trust=0) + ahead()")
    np.testing.assert_array_equal(deaf._value.recent, deaf._value.own_totals)
    assert not deaf.effect("ahead()").sel(part="follow(other)").any()


def test_a_given_lag_is_a_plain_convolution_of_each_draw(leader):
    formula = "y ~ lagged(cases, weights=c(0.5, 0.3, 0.2))"
    fit = dl.nowcast(known(FOLLOWER), formula, leading={"cases": leader}, draws=100)
    x, level = leader.nowcast(4).values, np.exp(fit.effect("y.Intercept").values).reshape(4, -1, 1, 1)
    wanted = level * (0.5 * x[:, :, 2:] + 0.3 * x[:, :, 1:-1] + 0.2 * x[:, :, :-2] + 0.05)
    np.testing.assert_allclose(fit.expected(4)[:, :, 2:], wanted, rtol=1e-9)


def test_its_name_is_a_variable_taken_draw_by_draw(leader):
    fit = dl.nowcast(known(FOLLOWER), "y ~ log(cases)", leading={"cases": leader}, draws=100)
    level, slope = (fit.effect(name).values.reshape(4, -1, 1, 1) for name in ("y.Intercept", "log(cases)"))
    np.testing.assert_allclose(fit.expected(3), np.exp(level + slope * np.log(leader.nowcast(3).values)))


def test_the_cut_posterior_is_that_of_a_fit_to_each_draw():
    """The leader's last days are all but unknown, and the follower's are known, so the level must answer."""
    rng = np.random.default_rng(0)
    slow = split(rng.poisson(400, (12, 1)), 0, np.array([0.005, 0.005, 0.005, 0.005]))
    leader = dl.nowcast(triangle(slow), "y ~ 1", priors={"theta": 4.5}, draws=250)
    data = triangle(split(rng.poisson(400, (12, 1)), 0, np.array([0.9, 0.5])))
    options = {"priors": {"theta": 4.5}, "draws": 250}
    fit = dl.nowcast(data, "y ~ offset(log(x))", leading={"x": leader}, **options)
    logs = np.log(leader.nowcast().values.reshape(1000, 12))
    order, exact = np.argsort(logs.mean(1)), []
    for some in (order[:200], order[-200:]):
        x = pd.DataFrame({"reference_date": data.counts["reference_date"], "x": np.exp(logs[some].mean(0))})
        exact.append(
            dl.nowcast(data, "y ~ offset(log(x))", covariates=x, **options).effect("y.Intercept").mean()
        )
    levels = fit.effect("y.Intercept").values.ravel()
    assert exact[0] - exact[1] > 0.15
    assert levels[order[:200]].mean() - levels[order[-200:]].mean() == pytest.approx(
        float(exact[0] - exact[1]), rel=0.3
    )


def test_a_daily_national_leader_serves_weekly_regions(leader):
    rows = table(np.concatenate([FOLLOWER, 2 * FOLLOWER], 1))
    with quietly():
        weekly = dl.Triangle.from_counts(
            rows, by="region", step="week", max_delay=1, now=MONDAY + pd.Timedelta(days=69)
        )
        national = dl.nowcast(known(LEADER, by=None), CURVE, draws=50)
    fit = dl.nowcast(
        weekly, "y ~ region + lagged(cases, mean=9, sd=4)", leading={"cases": national}, draws=50
    )
    np.testing.assert_allclose(fit.ratio().median(DRAWS)[-1], [0.2, 0.4], rtol=0.1)
    assert fit.lag().step == "day"
    with pytest.raises(dl.DataError, match=r"is by week.*one step"):
        dl.Model(data=known(FOLLOWER), leading={"weekly": fit})


def test_groups_are_matched_by_label_or_added_up():
    cells = np.concatenate([LEADER, 3 * LEADER], 1)
    leader = dl.nowcast(known(cells, names=["a", "b"]), "y ~ region", draws=10)
    for names, by, times in ((["B"], "region", 3), (["all"], "region", 4), (None, None, 4)):
        model = dl.Model("y ~ log(x)", data=known(FOLLOWER, names=names, by=by), leading={"x": leader})
        np.testing.assert_array_equal(
            model._value.slots["y"].frame.variables["x"]()[0, :60], times * LEADER[:60].sum(-1)
        )
    with pytest.raises(dl.DataError, match=r"no group for c\. It has a, b"):
        dl.Model(data=known(cells, names=["a", "c"]), leading={"x": leader})


@pytest.mark.parametrize("name", ["followed", "lagged"])
@pytest.mark.slow
def test_it_saves_and_pickles(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    again = dl.load(tmp_path / "fit.nc")
    assert again.model.formulas == fit.model.formulas == pickle.loads(pickle.dumps(again.model)).formulas
    np.testing.assert_array_equal(again.nowcast(5), fit.nowcast(5))
    np.testing.assert_allclose(again.ratio(horizon=2), fit.ratio(horizon=2))
    np.testing.assert_allclose(again.lag(), fit.lag())


def test_a_backtest_refits_the_leader_on_what_was_known(tmp_path):
    later, found = (np.add.outer(np.arange(84), np.arange(5)) > 55)[:, None], []
    earlier = (np.arange(84) == 53)[:, None, None]
    for cells in (LEADER, LEADER * (1 + 4 * later), LEADER * (1 + 4 * earlier)):
        leading = {"x": dl.nowcast(known(cells), "y ~ s(t, k=5)", draws=10)}
        model = dl.Model("y ~ lagged(x, mean=4, sd=2)", data=known(FOLLOWER), leading=leading)
        found.append(
            dl.backtest(model, [MONDAY + pd.Timedelta(days=55)], 30, horizon=2, draws=20, checkpoint=tmp_path)
        )
    assert found[0].failures.empty and found[0].quantiles.equals(found[1].quantiles)
    assert not found[0].quantiles.equals(found[2].quantiles) and len(list(tmp_path.iterdir())) == 2


def test_a_refit_needs_a_leader_of_the_new_date(lagged, leader):
    data, theirs = (known(cells, 12) for cells in (FOLLOWER, LEADER))
    with pytest.raises(dl.DataError, match="fitted with now=2024-03-10, and this series has now=2024-03-12"):
        lagged.refit(data)
    with pytest.raises(dl.DataError, match="Did you mean 'cases'"):
        lagged.refit(data, leading={"case": leader})
    assert lagged.refit(data, leading={"cases": leader.refit(theirs)}).ratio().sizes["reference_date"] == 72


def test_two_fits_with_one_seed_do_not_share_their_random_numbers(leader):
    with pytest.warns(dl.FormulaWarning, match="No formula names the leading series 'x'"):
        fit = dl.nowcast(known(LEADER), CURVE, leading={"x": leader}, draws=100)
    assert abs(correlation(fit.nowcast(9)[:, :, -1], leader.nowcast(9)[:, :, -1])) < 0.2


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ lagged(case)", "Did you mean 'cases'"),
        ("y ~ lagged(cases, weights=c(0.5, 0.2))", "add up to 0.7, not 1"),
        ("y ~ lagged(cases, weights=c(1), mean=3)", "not as both"),
        ("y ~ lagged(cases, mean=-1)", "from 0 to 365"),
        ("y ~ lagged(cases, trust=1)", "no argument 'trust'"),
        ("y ~ lagged(cases) + follow(cases) + ahead()", "duplicates"),
        ("y ~ lagged(cases) + lagged(cases, mean=2)", "one series only"),
        ("y ~ follow(cases)", "Add ahead"),
        ("delay ~ lagged(cases)", "predicts a total"),
    ],
)
def test_bad_formulas(leader, formula, words):
    with pytest.raises(dl.FormulaError, match=words):
        dl.Model(formula, data=known(FOLLOWER), leading={"cases": leader})


def test_bad_leaders(leader):
    data = known(FOLLOWER)
    short, fair = (
        dl.nowcast(known(LEADER, start=day), "y ~ 1", draws=5) for day in ("2024-03-01", "2024-02-01")
    )
    for formulas, leading, words in (
        ((), {"x": short}, "too short a history: it covers 10 days.*start='2024-02-12'"),
        (["y ~ lagged(x)"], {"x": fair}, "needs 70 days.*window=39"),
        ((), {"x": known(LEADER)}, "must be a Fit, not Triangle"),
        ((), leader, "must be a dict"),
        ((), {"whole": leader}, "cannot name"),
        ((), {"dow": leader}, "name of another variable"),
    ):
        with pytest.raises(dl.DataError, match=words):
            dl.Model(*formulas, data=data, leading=leading)
    dl.Model(data=data, leading={"x": fair})
    with pytest.raises(dl.FitError, match="no leading series"):
        leader.ratio()


def test_plots_name_both_series(lagged):
    assert dl.plots.ratio(lagged, horizon=3).get_ylabel() == "Cases for 100 cases"
    assert dl.plots.lag(lagged).get_xlabel() == "Lag behind cases (days)"


@pytest.mark.slow
def test_nuts_agrees_with_laplace(lagged):
    exact = lagged.update(method="nuts", draws=250)
    ours, theirs = (each.ratio()[:, :, -1] for each in (lagged, exact))
    assert float(ours.mean()) == pytest.approx(float(theirs.mean()), rel=0.01)
    assert float(ours.std()) == pytest.approx(float(theirs.std()), rel=0.2)
