import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import delayformula as dl
from delayformula.language.formula.expression import Expression
from delayformula.language.formula.parser import parse
from delayformula.language.formula.source import Span

DATA = dl.simulate(dates=15, groups=2, max_delay=3).data


def products(fixed):
    return [":".join(factor.text for factor in product) for product in fixed.products]


def test_fixed_effects_follow_r():
    fixed = parse("y ~ a*b + s(t) + log( x ) - b + `my col` - 1").fixed
    assert products(fixed) == ["a", "log(x)", "my col", "a:b"] and not fixed.intercept


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(1|g)", [(True, [], "g", True)]),
        ("(x|g)", [(True, ["x"], "g", True)]),
        ("(0 + x|g)", [(False, ["x"], "g", True)]),
        ("(x - 1|g)", [(False, ["x"], "g", True)]),
        ("(x||g)", [(True, ["x"], "g", False)]),
        ("(1|a:b)", [(True, [], "a:b", True)]),
        ("(1|a/b)", [(True, [], "a", True), (True, [], "a:b", True)]),
    ],
)
def test_random_effects_follow_lme4(text, expected):
    found = parse(f"y ~ {text}").random
    assert [
        (r.effects.intercept, products(r.effects), ":".join(g.text for g in r.groups), r.correlated)
        for r in found
    ] == expected


@pytest.mark.parametrize(
    ("formula", "spot", "words"),
    [
        ("y ~ s(t, by=regoin)", "regoin", "Did you mean 'region'"),
        ("y ~ 1 + regoin", "regoin", "Did you mean 'region'"),
        ("y ~ s(t, kk=4)", "kk", "Did you mean 'k'"),
        ("y ~ rww(t)", "rww", "Did you mean 'rw'"),
        ("y ~ s(d)", "d", "a total has no delay"),
        ("y ~ cc(report_dow)", "report_dow", "a total has no delay"),
        ("y ~ s(t, k=40)", "40", "Use k=15 or fewer"),
        ("y ~ s(t, bs='ad')", "'ad'", "Unknown basis"),
        ("y ~ s(t) + s(t, k=5)", "s(t, k=5)", "duplicates"),
        ("y ~ s(t) + s(t, by=region)", "s(t, by=region)", "overall curve in it already"),
        ("y ~ region + (1|region)", "(1|region)", "duplicates"),
        ("y ~ t + I(2 * t)", "I(2 * t)", "duplicates"),
        ("y ~ t + t", "t", "twice"),
        ("y ~ s(t", "(", "never closed"),
        ("y ~ 1|region", "|", "brackets"),
        ("y ~ cc(t)", "cc(t)", "period"),
        ("y ~ psi(d)", "psi(d)", "delay formula"),
        ("y ~ s(region)", "s(region)", "numeric"),
        ("y ~ s(t):region", "s", "stands alone"),
        ("y s(t)", "y s(t)", "exactly one '~'"),
    ],
)
def test_errors_underline_the_spot(formula, spot, words):
    with pytest.raises(dl.FormulaError) as caught:
        dl.Model(formula, data=DATA)
    *_, line, marks = str(caught.value).splitlines()
    assert line[marks.index("^") : len(marks)] == spot
    assert words in str(caught.value)


@pytest.mark.parametrize(
    "wrap", ["{}", "I({})", "s({})", "offset({})", "s(t, k={})", "({}|region)", "(1|{})", "{{{}}}"]
)
@pytest.mark.parametrize(
    "code",
    [
        "open('{}', 'w')",
        "__import__('pathlib').Path('{}').touch()",
        "t.tofile('{}')",
        "[open('{}', 'w') for i in t]",
    ],
)
def test_a_formula_cannot_run_python(tmp_path, monkeypatch, wrap, code):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(dl.FormulaError):
        dl.Model("y ~ " + wrap.format(code.format("made")), data=DATA)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("t + " * 1000 + "t", "2,000 characters"),
        ("(" * 50 + "t" + ")" * 50, "nest"),
        ("*".join(f"x{i}" for i in range(40)), "fixed terms"),
        ("(" + "+".join(f"x{i}" for i in range(30)) + ")**9", "fixed terms"),
        ("(a+b+c+e)^(99)", "plain number"),
        ("rw(I(t * 1000000))", "may span"),
    ],
)
def test_huge_formulas_are_refused(right, words):
    with pytest.raises(dl.FormulaError, match=words):
        dl.Model(f"y ~ {right}", data=DATA)


def test_too_many_coefficients_are_refused():
    data = dl.simulate(dates=700, groups=750, max_delay=1).data
    with pytest.raises(dl.FormulaError, match="500,000"):
        dl.Model("y ~ rw(t, by=region)", data=data)


def test_expressions_compute_as_numpy_does():
    text = "log1p(x)^2 / 3 - (x > 1) * `a b`"
    x = np.arange(4.0)
    values = Expression(Span(text, 0, len(text))).evaluate({"x": x, "a b": x + 5}.get)
    np.testing.assert_allclose(values, np.log1p(x) ** 2 / 3 - (x > 1) * (x + 5))


PIECES = (
    "s( cc( te( rw( ar( mrf( psi( offset( log( C( I( scale( ( ( ) ) ) t t d dow "
    "region report_t week x 0 1 2 9 -1 1e400 + + + - * : / ** ^ | || , , ~ ` ' \" { } [ ] . = "
    "k= by= bs= pool= period= order= knots= graph= cyclic= True None 'cr' %in% \n \\ é "
    "%% %/% ! & > == TRUE pi c( ns( bs( poly( ti( t2( lag( cut( factor( relevel( seq( 're' 'fs' 'tp' ;"
)
ARGUMENTS = st.sampled_from(
    [
        "t",
        "d",
        "dow",
        "region",
        "I(t/2)",
        "region:dow",
        "1",
        "0",
        "4",
        "2.5",
        "True",
        "None",
        "'ps'",
        "'re'",
        "'fs'",
        "'tp'",
        "c(1, 5)",
        "(3, 4)",
        "[]",
        "{}",
        "1e400",
        "",
    ]
)
OPTIONS = st.tuples(
    st.sampled_from(
        ["", "", "", "k=", "by=", "bs=", "pool=", "period=", "order=", "cyclic=", "knots=", "graph="]
    ),
    ARGUMENTS,
)
CALLS = st.builds(
    lambda name, options: f"{name}({', '.join(map(''.join, options))})",
    st.sampled_from(
        [
            "s",
            "cc",
            "te",
            "rw",
            "ar",
            "mrf",
            "psi",
            "offset",
            "ti",
            "t2",
            "ns",
            "bs",
            "poly",
            "lag",
            "cut",
            "relevel",
        ]
    ),
    st.lists(OPTIONS, min_size=1, max_size=3),
)
RANDOM = st.builds("({}{}{})".format, ARGUMENTS, st.sampled_from(["|", "||"]), ARGUMENTS)
RIGHT = (
    st.text(max_size=20)
    | st.lists(st.sampled_from(PIECES.split(" ")), max_size=9).map("".join)
    | st.lists(CALLS | RANDOM | ARGUMENTS, min_size=1, max_size=2).map("+".join)
)


@pytest.mark.filterwarnings("ignore::delayformula.FormulaWarning")
@settings(max_examples=1500)
@given(RIGHT, st.sampled_from(["y ~ ", "delay ~ ", "phi ~ ", ""]))
@pytest.mark.slow
def test_any_string_gives_a_model_or_a_formula_error(right, left):
    with contextlib.suppress(dl.FormulaError):
        model = dl.Model(left + right, *["y ~ 1"] * (left[:1] in ("d", "p")), data=DATA)
        assert all(
            np.isfinite(rows).all()
            for each in model._value.layout.linear.placed()
            for rows in each.table.rows()
        )
