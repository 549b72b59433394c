"""What an R user types has R's meaning, or is refused with our nearest spelling."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import delayformula as dl
from delayformula.language.formula.expression import Expression
from delayformula.language.formula.source import Span
from delayformula.language.formula.syntax import BINDING, Apply, Name, Value, parse_expression, written
from delayformula.language.terms import registry

DATA = dl.simulate(dates=28, groups=3, max_delay=3).data
DAYS = pd.date_range(DATA.start, periods=40)
COVARIATES = pd.DataFrame(
    {"reference_date": DAYS, "off": np.arange(40) % 10 == 0, "temp": np.arange(40) % 9 * 1.5}
)


def model(*formulas):
    return dl.Model(*formulas, data=DATA, covariates=COVARIATES)


@pytest.mark.parametrize(
    ("text", "in_r"),  # for x <- c(-2, 0, 3, 8)
    [
        ("x > 0 & x < 5", [0, 0, 1, 0]),
        ("x == 0 | x == 8 & x < 0", [0, 1, 0, 0]),
        ("!x > 0", [1, 1, 0, 0]),
        ("!x %in% c(0, 3)", [1, 0, 0, 1]),
        ("x %in% 0:3", [0, 1, 1, 0]),
        ("2 * x %% 3", [2, 0, 0, 4]),
        ("-x %/% 3", [0, 0, -1, -3]),
        ("-x^2", [-4, 0, -9, -64]),
        ("2^-x^2 > 0.01", [1, 1, 0, 0]),
        ("(x + 1)^2", [1, 1, 16, 81]),
        ("(x > 0) == TRUE", [0, 0, 1, 1]),
        ("x * TRUE + 1L", [-1, 1, 4, 9]),
        ("pmax(x - 2, 0)", [0, 0, 1, 6]),
        ("pmin(x, 5, 4)", [-2, 0, 3, 4]),
        ("as.numeric(x > 1)", [0, 0, 1, 1]),
        ("as.integer(x / 3)", [0, 0, 1, 2]),
        ("ifelse(x > 1, x, -1)", [-1, -1, 3, 8]),
        ("log(2^x, base = 2)", [-2, 0, 3, 8]),
        ("floor(x / 3) + ceiling(x / 3)", [-1, 0, 2, 5]),
        ("round(x / 3, 1)", [-0.7, 0, 1, 2.7]),
        ("x - mean(x) + max(x)", [3.75, 5.75, 8.75, 13.75]),
    ],
)
def test_expressions_compute_as_r_does(text, in_r):
    values = Expression(Span(text, 0, len(text))).evaluate(lambda *_: np.array([-2.0, 0, 3, 8]))
    np.testing.assert_allclose(values, in_r)


TREES = st.recursive(
    st.sampled_from([Name("x"), Name("a b"), Value(2), Value(0.5), Value("it's")]),
    lambda inner: (
        st.builds(Apply, st.sampled_from(list(BINDING)), st.tuples(inner, inner))
        | st.builds(Apply, st.sampled_from(["-", "!", "log"]), st.tuples(inner))
    ),
    max_leaves=6,
)


@given(TREES)
def test_a_tree_that_is_written_out_reads_back_the_same(tree):
    text = written(tree)
    assert parse_expression(Span(text, 0, len(text)), text) == tree


def predictors(formula):
    layout = model(formula)._value.layout
    return layout.linear.predictors(np.linspace(1, 2, layout.size))["y"]


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ("I(t > 14 & off)", "I((t > 14) * off)"),
        ("I((t + 1)^2)", "I((t + 1) * (t + 1))"),
        ("factor(dow)", "C(dow)"),
        ("as.factor(t %/% 7)", "C(t // 7)"),
        ("s(region, bs='re')", "(1|region)"),
        ("s(t, region, bs='re')", "(0 + t|region)"),
        ("s(dow, bs='cc', k=7)", "cc(dow, k=7)"),
        ("s(t, knots=seq(0, 27, by=9))", "s(t, k=4)"),
        ("cc(t, period=28 / 4)", "cc(t, period=7)"),
        ("ti(t)", "s(t)"),
        ("I(region %in% c('North', 'East'))", "I(region != 'South')"),
        ("cut(t, c(-Inf, 9, Inf))", "I(t > 9)"),
        ("sin(2 * pi * t / 7)", "sin(6.283185307179586 * t / 7)"),
        ("splines::ns(t, 3)", "ns(t, df=3)"),
    ],
)
def test_two_spellings_are_one_model(typed, ours):
    np.testing.assert_allclose(predictors(f"y ~ {typed}"), predictors(f"y ~ {ours}"), atol=1e-9)


@pytest.mark.parametrize(
    "term", ["relevel(factor(region), ref='South')", "factor(region, levels=c('South', 'East', 'North'))"]
)
def test_the_reference_level_can_be_chosen(term):
    block = model(f"y ~ {term}")._value.blocks[1]
    assert [label.rpartition("[")[2] for label in block.design.labels] == ["East]", "North]"]


@pytest.mark.parametrize("mark", ["\n", "; ", ",", " \r\n\n  "])
def test_several_formulas_in_one_string(mark):
    found = model(f"\ny ~ s(t) +\n (1|region){mark}delay ~ s(t, k=4)\n").formulas
    assert found == ("y ~ s(t) + (1|region)", "delay ~ s(t, k=4)")


@pytest.mark.parametrize(
    "right",
    [
        "s(t, region, bs='fs')",
        "region * ns(t, 3)",
        "(poly(t, 2)|region) + bs(t, df=5)",
        "s(t, bs='tp') + region + s(temp, k=4) + ti(t, temp)",
        "t2(t, temp) + region",
    ],
)
def test_new_terms_fit_forecast_and_plot(right):
    fit = model(f"y ~ {right}").fit("laplace", draws=50)
    means, so_far = fit.expected(2).median(("chain", "draw")), DATA.counts.sum("delay")
    np.testing.assert_allclose(means[:24].sum("reference_date"), so_far[:24].sum("reference_date"), rtol=0.2)
    assert dl.plots.effect(fit, fit._value.spec.terms["y"][-1].label) is not None


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("s(t, bs='gp')", "gp(x)"),
        ("s(t, fx=TRUE)", "ns(x, df=4)"),
        ("s(t, temp)", "te(x, z)"),
        ("s(dow, bs='re')", "(1|dow)"),
        ("I(max(t, 5))", "pmax"),
        ("I(dow == c(5, 6))", "%in%"),
        ("I(3 < t < 9)", "a < x & x < b"),
        ("I(t > 3 and off)", "Write &"),
        ("as.numeric(factor(dow))", "not a number"),
        ("t > 14", "I(t > 14)"),
        ("log(ns(t, 3))", "several columns"),
        ("relevel(region, ref='Nroth')", "Did you mean 'North'"),
        ("ns(t, df=90)", "from 1 to 27"),
    ],
)
def test_what_is_refused_gets_our_spelling(right, words):
    with pytest.raises(dl.FormulaError) as caught:
        model(f"y ~ {right}")
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("s(t, by=region)", "Add (1|region)"),
        ("rw(t, by=region) + cc(dow)", "Add (1|region)"),
        ("s(t) + dow", "cc(dow)"),
        ("t^2", "I(t^2)"),
        ("I(region == 'north')", "Did you mean 'North'"),
    ],
)
def test_a_likely_slip_is_named(right, words):
    with pytest.warns(dl.FormulaWarning) as caught:
        model(f"y ~ {right}")
    assert len(caught) == 1 and words in str(caught[0].message)


def test_sound_formulas_raise_no_alarm():
    with warnings.catch_warnings(action="error"):
        for right in ("s(t, by=region) + region", "s(t, region, bs='fs')", "s(t, by=factor(off)) + I(dow)"):
            model(f"y ~ {right}", "delay ~ s(t, by=d_band)")
        model(*dl.Model(data=DATA).formulas)
        for recipe in (dl.recipes.gdm, dl.recipes.marginal, dl.recipes.direct, dl.recipes.nobbs):
            recipe(DATA)


def test_a_plug_in_may_keep_a_name_that_has_since_been_built_in(monkeypatch):
    class Line:
        penalty = np.eye(2)

        def __init__(self, x):
            pass

        def evaluate(self, x):
            return x[:, None] ** [0, 1]

    monkeypatch.setitem(registry.TERMS, "poly", None)
    monkeypatch.setitem(registry.PLUG_INS, (registry.register_term, "poly"), None)
    dl.extend.register_term("poly", Line)
    assert "y.poly(t).sd" in model("y ~ poly(t)").priors
