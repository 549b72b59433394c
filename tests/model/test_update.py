import numpy as np
import pytest
from helpers import DRAWS, daily

import delayformula as dl


@pytest.fixture(scope="module")
def model(outbreak):
    covariates = daily(x=np.sin(np.arange(40)), z=np.cos(np.arange(40)))
    return dl.Model(
        "cases ~ s(t, k=6) + x*z",
        "delay ~ psi(d) + cc(dow)",
        data=outbreak.data,
        covariates=covariates,
        priors={"s(t)": 0.5},
    )


@pytest.mark.parametrize(
    ("change", "formula"),
    [
        ("cases ~ . + (1|region) - s(t)", "cases ~ x*z + (1|region)"),
        ("y ~ . - x:z", "cases ~ s(t, k=6) + x*z - x:z"),
        (". ~ . - s(t,k=6) + rw(t)", "cases ~ x*z + rw(t)"),
        ("~ . + x*z", "cases ~ s(t, k=6) + x*z"),
        ("y ~ rw(t)", "cases ~ rw(t)"),
        ("delay ~ . - cc(dow) + cc(report_dow)", "delay ~ psi(d) + cc(report_dow)"),
        ("theta ~ . + x", "theta ~ (1|region) + x"),
    ],
)
def test_a_dot_stands_for_the_old_terms(model, change, formula):
    changed = model.update(change)
    assert formula in changed.formulas and len({*model.formulas} - {*changed.formulas}) <= 1
    assert model.formulas[0] == "cases ~ s(t, k=6) + x*z"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("y ~ . - rw(t)", "no such term to remove"),
        ("delay ~ . - cc(dw)", r"Did you mean 'cc\(dow\)'"),
        ("dealy ~ . + x", "Did you mean 'delay'"),
        ("y ~ . + s(t)", "duplicates"),
        (". + x", "exactly one '~'"),
        (["y ~ . + x"], "is a string"),
    ],
)
def test_a_bad_change_is_refused(model, change, words):
    with pytest.raises(dl.FormulaError, match=words):
        model.update(change)


def test_priors_carry_over_and_lapse_with_their_terms(model):
    changed = model.update("y ~ . + (1|region)", priors={"(1|region)": "exponential(3)"})
    assert changed.priors["cases.s(t).sd"].v == 0.5 and changed.priors["cases.(1|region).sd"].rate == 3
    assert changed.update("delay ~ . + s(t)").priors["cases.s(t).sd"].v == 0.5
    assert changed.update(priors={"*.sd": 0.2}).with_data(model.data).priors["cases.s(t).sd"].v == 0.2
    assert "cases.s(t).sd" not in changed.update("y ~ . - s(t)").priors


def test_the_default_can_be_changed(outbreak):
    default = dl.Model(data=outbreak.data)
    changed = default.update("y ~ . - s(t) - cc(dow)")
    assert changed.formulas[1:] == default.formulas[1:] and "s(t" not in changed.formulas[0]
    assert dl.Model("y ~ . - s(t) - cc(dow)", data=outbreak.data).formulas == changed.formulas
    assert dl.Model("delay ~ psi(d)", data=outbreak.data).formulas == (default.formulas[0], "delay ~ psi(d)")


def test_a_formula_for_a_dispersion_brings_in_the_family_that_has_it(outbreak):
    poisson = dl.Model("y ~ s(t)", data=outbreak.data, family="poisson")
    assert str(poisson.update("theta ~ 1")).startswith("Multinomial")
    assert (
        str(poisson.update("phi ~ 1")).startswith("General")
        and "theta ~ Inf" in poisson.update("phi ~ 1").formulas
    )


@pytest.mark.parametrize("change", ["delay ~ . + (1|report_t)", "y ~ . - s(t) + s(t, k=9) - rw(t)"])
def test_a_fit_that_starts_from_another_reaches_its_own_answer(fit, change):
    change = change.replace("- s(t)", "- s(t, by=region)")
    warm, cold = fit.update(change), fit.model.update(change).fit("laplace", seed=1)
    a, b = (np.log(each.expected()) for each in (warm, cold))
    assert warm.method == "laplace" and np.abs((a.mean(DRAWS) - b.mean(DRAWS)) / b.std(DRAWS)).max() < 0.3
    np.testing.assert_allclose(a.std(DRAWS), b.std(DRAWS), rtol=0.15)


@pytest.mark.slow
def test_an_ensemble_keeps_its_other_members(outbreak, tmp_path):
    before = dl.nowcast(outbreak.data)
    before.update("y ~ . - cc(dow)").save(tmp_path / "fit.nc")
    old, new = (each.ensemble.models for each in (before, dl.load(tmp_path / "fit.nc")))
    assert "cc(dow)" not in new["flexible"].formulas[0] and new["steady"].formulas == old["steady"].formulas
