"""The two promises to users: their programs keep working, and their files keep opening."""

import json

import numpy as np
import pytest
from helpers import DRAWS, ROOT, Hinges
from surface import surface

import delayformula as dl

FIXTURES = ROOT / "tests/fixtures"


def test_every_released_name_argument_and_flag_is_kept():
    """An argument that a release took through `**options` is "accepted", and may have any default."""
    released, present = json.loads((FIXTURES / "surface_4b34322.json").read_text()), surface()
    # These two were fixed at 150 and 0.85. The sampler now chooses them, unless they are given.
    for arguments in released.values():
        for name in {"warmup", "target_accept", "--warmup", "--target-accept"} & arguments.keys():
            arguments[name] = arguments[name].replace("150", "None").replace("0.85", "None")
    changed = [
        (name, argument, present.get(name, {}).get(argument))
        for name, arguments in released.items()
        for argument, form in arguments.items()
        if (found := present.get(name, {}).get(argument)) is None or form not in (found, "accepted")
    ]
    assert not released.keys() - present.keys() and not changed


def test_the_surface_grows_only_on_purpose():
    released, present = json.loads((FIXTURES / "surface_4b34322.json").read_text()), surface()
    names = present.keys() - released.keys()
    arguments = {f"{name}({new})" for name in released for new in present[name].keys() - released[name]}
    assert names | arguments == set((FIXTURES / "surface_added.txt").read_text().splitlines())


@pytest.mark.dependencies
@pytest.mark.parametrize(
    "name",
    [
        *("1_defaults", "1_covariates", "1_graph", "1_nuts", "1_revisions", "2_live"),
        *("3_undated", "3_defaults", "3_gaps", "3_stale", "4_ensemble", "5_history"),
        *("5_numeric_by", "6_own_run", "7_three_days", "8_led", "8_part", "9_tuned"),
        *("8_default_part", "8_default_led", "8_snapshot", "8_own_ensemble", "10_default_part"),
        *("8_first_edition", "11_next_models", "12_proxy", "13_baseline"),
    ],
)
def test_a_saved_file_opens_whole(name, plug_ins):
    """Each JSON file holds what the release that wrote the fit computed from it."""
    dl.extend.register_term("hinges", Hinges)
    fit = dl.load(FIXTURES / f"format_{name}.nc")
    text = (FIXTURES / f"format_{name}.json").read_text()
    grouped = "by=shift, k=4)", "by=shift, k=4" + ", pool=True" * (name < "6") + ")"
    # Loading spells out what these meant.
    then = json.loads(
        text.replace("t > 5 & rain", "t > (5 & rain)").replace(*grouped).replace("c=3)", "c=1.5)")
    )
    assert (list(fit.model.formulas), list(fit.model.priors)) == (then["formulas"], then["priors"])
    assert str(fit.record) == then.get("record", "None").replace("the model and", "the models and")
    assert fit.method == then["method"]
    assert fit.data.counts.fillna(-1).values.ravel().tolist() == then["counts"]
    assert fit.nowcast().sum(DRAWS).values.ravel().tolist() == then["nowcast"]
    np.testing.assert_allclose(fit.expected(2).mean(DRAWS).values.ravel(), then["expected"], rtol=1e-6)
    if "ensemble" in then:
        # Options and the pool are printed too. The defaults of the other members are chosen afresh.
        is_default = then["ensemble"].count("steady, ") == 1
        lines = [line for line in then["ensemble"].splitlines() if not (is_default and " ~ " in line)]
        assert set(lines) <= set(str(fit.ensemble).splitlines())
    if "forecast" in then:
        assert fit.nowcast(2)[:, :, -2:].sum(DRAWS).values.ravel().tolist() == then["forecast"]
    for field, value in (then.get("record_fields") or {}).items():
        assert getattr(fit.record, field) == (tuple(value) if field == "dates" else value)
    # Those releases gave that of the model's own draws, even where a stage had moved the answer.
    log_likelihood = fit._value.fitted.log_likelihood().sum()
    assert log_likelihood == pytest.approx(then["log_likelihood"], rel=1e-6)


@pytest.mark.parametrize("name", ["8_part", "8_default_part"])
@pytest.mark.filterwarnings("ignore")
def test_an_early_share_says_the_same_when_saved_again_and_a_refit_is_of_todays_family(name, tmp_path):
    fit = dl.load(FIXTURES / f"format_{name}.nc")
    fit.save(tmp_path / "again.nc")
    again = dl.load(tmp_path / "again.nc")
    assert again.nowcast(2).equals(fit.nowcast(2))
    np.testing.assert_allclose(again.expected(2), fit.expected(2))
    assert type(again.refit(again.data)._value) is not type(again._value)
    wholes = again._value.fitted.whole(range(len(again.data.counts)))
    assert (again.posterior_predictive(None)["total"].values.reshape(wholes.shape) <= wholes).all()


def test_a_fit_of_the_first_edition_stays_one_until_it_is_refitted(plug_ins, tmp_path):
    dl.extend.register_term("hinges", Hinges)
    fit = dl.load(FIXTURES / "format_8_first_edition.nc")
    fit.save(tmp_path / "again.nc")
    again = dl.load(tmp_path / "again.nc")
    np.testing.assert_allclose(again.reported_fraction(), fit.reported_fraction())
    assert "y.s(t, by=region).sd" in again.model.priors
    assert "y.s(t, by=region).sd" not in again.model.with_data(again.data).priors


def test_a_formula_from_before_rs_precedence_keeps_its_meaning(tmp_path):
    """It gets the brackets that say so, and keeps them when it is saved again."""
    then = json.loads((FIXTURES / "format_1_precedence.json").read_text())
    dl.load(FIXTURES / "format_1_precedence.nc").save(tmp_path / "again.nc")
    for fit in map(dl.load, (FIXTURES / "format_1_precedence.nc", tmp_path / "again.nc")):
        assert "I(t > 9 & dow)" in then["formulas"][0] and "I(t > (9 & dow))" in fit.model.formulas[0]
        np.testing.assert_allclose(fit.expected(2).mean(DRAWS), then["expected"], rtol=1e-6)
        assert float(fit.datatree["log_likelihood/counts"].sum()) == pytest.approx(then["log_likelihood"])


def test_a_file_keeps_what_was_given_apart_from_what_the_sampler_chose():
    tuned, old = (dl.load(FIXTURES / f"format_{name}.nc") for name in ("9_tuned", "1_nuts"))
    assert "transitions each after 125 for tuning" in str(tuned) and "transitions" not in str(old)
    assert tuned._value.settings[-3:] == (None, None, False)
    assert old._value.settings.draws_given and old._value.settings.target_accept is None
