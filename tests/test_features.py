"""Features that are right alone must be right together."""

import dataclasses
import itertools
import re

import numpy as np
import pytest
from features import DATES, FEATURES, Case
from helpers import DRAWS

import delayformula as dl
from delayformula.api.options import ModelOptions
from delayformula.model.registry import PROCESSES
from delayformula.support.plug_ins import PLUG_INS

pytestmark = [
    pytest.mark.usefixtures("plug_ins"),
    pytest.mark.filterwarnings("ignore::delayformula.DataWarning", "ignore::delayformula.FormulaWarning"),
    pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning"),
]
REFUSED = {
    "part": "direct follow lagged marginal missing_dates own_forecaster under_reporting zero_inflated zeros",
    "under_reporting": "direct marginal missing_dates zeros",
    "zeros": "direct marginal",
    "delay_prior": "parametric_delay delay_parameters",
}
QUICK = {("ensemble", "part"), ("part", "weekdays"), ("part", "withdrawals"), ("follow", "missing_dates")}
PAIRS = [
    pytest.param(*pair, marks=[] if pair in QUICK else [pytest.mark.slow])
    for pair in itertools.combinations(sorted(FEATURES), 2)
    if FEATURES[pair[0]].excludes is None or FEATURES[pair[0]].excludes != FEATURES[pair[1]].excludes
]


def test_every_option_process_and_plug_in_is_among_the_features():
    known = {each.name for each in dataclasses.fields(ModelOptions)} | {
        *PROCESSES,
        "ahead",
        "follow",
        "lagged",
    }
    known |= {
        name for register, name in PLUG_INS if register.__name__ not in ("register_term", "register_basis")
    }
    covered = {*FEATURES, *(name for each in FEATURES.values() for name in each.covers)}
    assert known - covered == {"graphs"}  # which only one term reads


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_a_pair_is_right_on_a_level_feed_or_is_refused_by_name(first, second, tmp_path):
    case = Case()
    for name in (first, second):
        FEATURES[name].change(case)
    if any(a in REFUSED.get(b, "").split() for a, b in itertools.permutations((first, second))):
        with pytest.raises(dl.FormulaError) as refusal:
            case.fit()
        message = str(refusal.value).split("\n")[0]
        assert all(re.search(FEATURES[name].words or "^$", message) for name in (first, second)), message
        return
    fit = case.fit()

    week = fit.nowcast(7, rolling=7, sum_over="region").isel(reference_date=-1)
    low, median, high = week.quantile([0.01, 0.5, 0.99]).values
    assert low < case.next_week < high and median == pytest.approx(case.next_week, rel=0.15)

    r = fit.reproduction_number("gamma:4,2", sum_over="region").isel(reference_date=slice(-14, None))
    low, median, high = r.quantile([0.005, 0.5, 0.995], DRAWS).values
    # On an open date a pooled median may follow one chance count, so there it is the interval that is judged.
    assert low[-1] < 1 < high[-1] and np.abs(median[: -fit.data.max_delay] - 1).max() < 0.12
    growth = fit.growth_rate(sum_over="region")["probability_of_growth"].values[-28:]
    assert (np.abs(growth - 0.5) > 0.45).mean() < 0.3

    replicates = fit.posterior_predictive(None)
    counts, totals = replicates["counts"].values, replicates["total"].values
    assert counts.dtype.kind == "i" and counts.min() >= 0
    assert totals[:, :, 14:].mean() == pytest.approx(float(fit.nowcast()[:, :, 14:].mean()), rel=0.05)
    np.testing.assert_allclose(replicates["expected"], fit.expected())
    if "no_reports" in case.reading:
        sundays = np.add.outer(
            np.arange(DATES), np.arange(counts.shape[-1] - ("modelled_delays" in case.options))
        )
        assert not counts[..., : sundays.shape[1]].swapaxes(2, 3)[..., sundays % 7 == 6].any()
    if case.is_part:
        assert float(fit.share(7).max()) <= 1
        assert (counts.sum(-1) <= (fit.nowcast() / fit.share()).values + 1e-6).all()

    fit.save(tmp_path / "fit.nc")
    again = dl.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.nowcast(7), fit.nowcast(7))
    np.testing.assert_allclose(again.growth_rate()["rate"], fit.growth_rate()["rate"], atol=1e-9)
    assert again.model.formulas == fit.model.formulas
