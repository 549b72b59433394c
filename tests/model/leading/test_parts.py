"""A part of a whole."""

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, triangle
from pairs import part_and_whole
from scipy.special import expit

import delayformula as dl

pytestmark = pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning")
SHARES = expit(np.linspace([-3, 0], [-1, 3], 40))
PART, WHOLE = part_and_whole(0, SHARES)


@pytest.fixture(scope="module")
def whole():
    return dl.nowcast(triangle(WHOLE), "y ~ s(t, by=region) + region + ahead()", draws=100)


@pytest.fixture(scope="module")
def part(whole):
    return dl.nowcast(triangle(PART), whole=whole, draws=100)


def test_the_part_is_within_the_whole_in_every_draw(part, whole):
    assert part.model.formulas[0].startswith("share ~ (1|region) + s(t, damp=0.7) + rw(t")
    assert (part.nowcast(7) <= whole.nowcast(7)).all()
    assert (part.nowcast() >= part.data.counts.sum("delay")).all()
    np.testing.assert_allclose(part.share(7), part.nowcast(7) / whole.nowcast(7))
    options = {"sum_over": "region", "rolling": 7}
    np.testing.assert_allclose(part.share(**options), part.nowcast(**options) / whole.nowcast(**options))


def test_the_share_is_recovered_though_the_part_comes_later(part):
    truth, so_far = (each.sum(-1) for each in (PART, np.nan_to_num(part.data.counts.values)))
    low, median, high = part.share()[:, :, -3:].quantile([0.01, 0.5, 0.99], DRAWS).values
    wanted = (truth / WHOLE.sum(-1))[-3:]
    assert ((low <= wanted) & (wanted <= high)).all() and np.abs(median - wanted).mean() < 0.06
    assert so_far[-1, 1] / WHOLE[-1, 1, 0] < 0.7 * wanted[-1, 1]  # so the raw share misleads


@pytest.mark.slow
def test_the_formula_is_for_the_logit_of_the_share(whole, tmp_path):
    fit = dl.nowcast(triangle(PART), "share ~ 0 + region + region:t", whole=whole, draws=100)
    np.testing.assert_allclose(
        fit.effect("region:t").mean(DRAWS).values.ravel(), np.array([2, 3]) / 39, rtol=0.25
    )
    assert "logit" in fit.model._repr_latex_() and "looked for" in str(fit.check())
    with pytest.raises(dl.FitError, match="every case is reported"):
        fit.true_counts()
    fit.save(tmp_path / "part.nc")
    np.testing.assert_array_equal(dl.load(tmp_path / "part.nc").share(3), fit.share(3))
    assert dl.plots.share(fit, sum_over="region").get_ylabel() == "Share of the whole (%)"
    assert dl.backtest(fit, ["2024-02-01"], draws=10).failures.empty


def test_a_part_above_its_whole_is_named_and_kept(whole):
    cells = PART.copy()
    cells[10, 1] *= 3
    with pytest.warns(dl.DataWarning, match="exceeds the whole in 1 of 80 rows: 2024-01-11 g1"):
        fit = dl.nowcast(triangle(cells), "share ~ region + s(t)", whole=whole, draws=10)
    assert (fit.nowcast()[:, :, 10, 1] == cells[10, 1].sum()).all() and fit.share().max() == 1


@pytest.mark.parametrize(("units", "scale"), [("proportion", 1), ("percent", 100)])
def test_a_hubs_target_may_be_a_share(part, whole, units, scale):
    ids = {"origin_date": ["2024-02-09"], "horizon": [0, 1], "target_end_date": ["2024-02-09", "2024-02-10"]}
    about = {
        "target_id": "positive",
        "target_type": "continuous",
        "target_units": units,
        "is_step_ahead": True,
    }
    task = {
        "task_ids": {name: {"optional": v} for name, v in (ids | {"region": ["g0", "g1"]}).items()},
        "output_type": {"quantile": {"output_type_id": {"required": [0.5]}, "value": {"maximum": scale}}},
        "target_metadata": [about],
    }
    tasks = {"rounds": [{"round_id": "origin_date", "round_id_from_variable": True, "model_tasks": [task]}]}
    found = part.hub_table(tasks, "2024-02-09").set_index(["target_end_date", "region"])["value"]
    wanted = scale * part.share(1).median(DRAWS).to_series()
    np.testing.assert_allclose(
        found, [wanted[pd.Timestamp(day), region] for day, region in found.index], atol=1e-6
    )
    with pytest.raises(dl.DataError, match="pass its fit as whole="):
        whole.hub_table(tasks, "2024-02-09")


def test_bad_parts(whole):
    for formula, words in (("share ~ ahead()", "forecasts counts"), ("reporting ~ 1", "cannot be combined")):
        with pytest.raises(dl.FormulaError, match=words):
            dl.Model(formula, data=triangle(PART), whole=whole)
    with pytest.raises(dl.DataError, match="a whole of its own"):
        dl.Model(data=triangle(PART), whole=dl.nowcast(triangle(WHOLE, by=None), "y ~ 1", draws=5))
    with pytest.raises(dl.FitError, match="Pass its fit as whole="):
        whole.share()


@pytest.mark.slow
def test_nuts_agrees_with_laplace(whole):
    fit = dl.nowcast(triangle(PART), "share ~ region * t", whole=whole)
    ours, theirs = (
        each.share()[:, :, -1].mean(DRAWS) for each in (fit, fit.update(method="nuts", draws=250))
    )
    np.testing.assert_allclose(ours, theirs, atol=0.01)
