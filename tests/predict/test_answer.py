"""One fit gives one answer, and prints what it fitted."""

import ast
import re

import numpy as np
import pytest
from helpers import DRAWS, daily, draw_counts, triangle
from pairs import SLOW, split

import delayformula as dl

COUNTS = draw_counts(4 + np.sin(np.arange(42) / 8)[:, None] + np.zeros(2))
WEEKEND = np.arange(70) % 7 > 4


@pytest.fixture(scope="module")
def pooled():
    return dl.nowcast(triangle(COUNTS), draws=50)


def test_every_result_is_of_the_same_draws(pooled):
    tree = pooled.datatree["posterior"]
    np.testing.assert_array_equal(pooled.effect("y.Intercept"), tree["y.Intercept"])
    np.testing.assert_array_equal(pooled.posterior_predictive(None)["expected"], pooled.expected())
    np.testing.assert_array_equal(pooled.predict("expected", 3), pooled.expected(3))
    table = pooled.summary("parameters").set_index("parameter")
    assert table.loc["y.Intercept", "mean"] == pytest.approx(float(tree["y.Intercept"].mean()), abs=1e-12)
    assert not np.allclose(tree["y.Intercept"], pooled.model.fit("laplace", draws=50).effect("y.Intercept"))


def test_an_ensemble_of_one_model_is_that_model():
    model = dl.Model("y ~ s(t, by=region) + (1|region)", data=triangle(COUNTS))
    alone, pooled = model.fit("laplace", draws=50), dl.Ensemble(model, corrections=False).fit(draws=50)
    assert pooled.nowcast(3).equals(alone.nowcast(3))
    np.testing.assert_allclose(pooled.expected(3), alone.expected(3))


def test_each_member_can_be_rebuilt_from_what_is_printed():
    data = triangle(COUNTS)
    own = dl.Model(
        "y ~ s(t)", data=data, family="poisson", modelled_delays=2, priors={"y.s(t).sd": "normal(0, 0.3)"}
    )
    ensemble = dl.Ensemble(data=data).add(own, "own")
    printed = {re.split("[,\n]", block)[0]: block.split("\n  ")[1:] for block in str(ensemble).split("\n\n")}
    for name, model in ensemble.models.items():
        formulas, options = (
            [each for each in printed[name] if ("~" in each) == flag] for flag in (True, False)
        )
        keywords = ast.parse(f"f({''.join(options)})").body[0].value.keywords
        again = dl.Model(
            *formulas, data=data, **{each.arg: ast.literal_eval(each.value) for each in keywords}
        )
        assert str(again) == str(model)
    assert "correlation of 0.3" in printed["Then the pool"][1]


def test_a_fit_prints_its_formulas_and_then_its_stages(pooled):
    lines = [line.strip() for line in str(pooled).splitlines()]
    assert tuple(lines[1:5]) == pooled.model.formulas and lines[5].startswith("Pooled: flexible")
    assert "ahead" not in pooled.model._repr_latex_()  # it is no part of the fitted sum


def test_a_damping_with_no_effect_is_not_printed_by_default_and_is_pointed_out(pooled):
    assert "damp" not in pooled.model.formulas[0]
    assert "s(t" not in pooled.model.update("y ~ . - s(t, damp=0.7)").formulas[0]  # as it was once printed
    with pytest.warns(dl.FormulaWarning, match=r"damp= has no effect beside ahead\(\)"):
        dl.Model("y ~ s(t, damp=0.7) + ahead() + (1|region)", data=pooled.data)


@pytest.mark.parametrize(
    "terms",
    [
        "cc(dow)",
        "factor(dow)",
        "I(dow > 4)",
        "weekend",
        "cc(t, period=7, k=7)",
        "factor(t %% 7)",
        "cc(dow) + (1|t)",
        "cc(dow) + shock(t)",
        "0 + factor(dow)",
    ],
)
def test_the_underlying_curve_has_neither_the_calendar_nor_the_noise(terms):
    """The step makes a filter of the weekly pattern go wrong, and the curve is exactly level after it."""
    means = 400 * np.where(WEEKEND, 0.5, 1.2)[:60] * np.where(np.arange(60) >= 35, 0.2, 1)
    data = triangle(draw_counts(np.log(means)[:, None], theta=500), by=None)
    covariates = daily(weekend=1.0 * WEEKEND)
    fit = dl.nowcast(data, f'y ~ {terms} + step(t, "2024-02-05")', covariates=covariates, draws=25)
    np.testing.assert_allclose(fit.reproduction_number([0, 0.5, 0.5], 5)[:, :, -20:], 1, atol=1e-9)
    assert float(fit.peak()["height"].mean()) == pytest.approx(400, rel=0.05)


def test_a_term_of_both_time_and_weekdays_keeps_its_trend():
    means = 300 * np.where(WEEKEND, 0.5, 1.2) * np.exp(0.02 * np.arange(70))
    data = triangle(draw_counts(np.log(means)[:, None], theta=500), by=None)
    rate = dl.nowcast(data, "y ~ factor(dow) * t", draws=25).growth_rate(lag=1)["rate"].mean(DRAWS)
    np.testing.assert_allclose(rate, 0.02, atol=0.002)


def test_a_parts_curve_is_its_shares_trend_times_its_wholes():
    rng = np.random.default_rng(0)
    whole = rng.negative_binomial(30, 30 / (30 + 2000 * np.exp(0.02 * np.arange(49))))[:, None]
    part = rng.binomial(whole, np.where(WEEKEND[:49, None], 0.3, 0.2))
    of_whole = dl.nowcast(triangle(split(whole, 1, SLOW), by=None), "y ~ t", draws=50)
    fit = dl.nowcast(triangle(split(part, 2, SLOW), by=None), "share ~ cc(dow)", whole=of_whole, draws=50)
    np.testing.assert_allclose(
        fit.growth_rate(3, lag=1)["rate"], of_whole.growth_rate(3, lag=1)["rate"], atol=1e-5
    )
