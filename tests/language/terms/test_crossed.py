"""Crossed and nested groups."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import BASELINE, DRAWS, assert_recovers, crossed, draw_counts, survivor_hazards
from scipy.special import ndtr

import delayformula as dl

T = np.linspace(-1, 1, 40)[:, None]
AGE, REGION = np.repeat([-1, 1], 3), np.tile([-1, 0, 1], 2)
LOG_MEAN = 4 + 0.8 * T + 0.3 * AGE * T**2 + 0.2 * REGION * T
PROBIT = BASELINE + (0.3 * AGE + 0.2 * REGION)[:, None]
DATA = crossed(draw_counts(LOG_MEAN, survivor_hazards(PROBIT)))
FORMULAS = (
    "y ~ age + region + s(t, by=age, k=5) + s(t, by=region, k=5)",
    "delay ~ psi(d, age) + psi(d, region)",
)


@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_main_effects_are_recovered_around_one_overall_curve(method):
    fit = dl.Model(*FORMULAS, "theta ~ 1", "phi ~ 1", data=DATA).fit(method)
    assert_recovers(np.log(fit.expected()), LOG_MEAN.reshape(40, 2, 3), 0.06)
    assert_recovers(fit.reported_fraction()[:, :, 0, ..., :4], ndtr(PROBIT).reshape(2, 3, 4), 0.02)
    for head in ("s(t, by=", "psi(d, "):
        by_age, by_region = fit.effect(f"{head}age)"), fit.effect(f"{head}region)")
        np.testing.assert_allclose(by_age.sel(age="overall"), by_region.sel(region="overall"))
    assert len(dl.plots.effects(fit)) == 6 and len(fit.summary("terms")) == 9
    plt.close("all")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ s(t, by=age, k=4) + s(t, by=region, k=6)", "need the same options"),
        ("y ~ s(t, by=age, damp=0.5) + s(t, by=region)", "need the same options"),
        ("y ~ s(t, by=age:region) + s(t, by=region:age)", "duplicates"),
        ('delay ~ psi(d, age) + psi(d, region, dist="gamma")', "need the same options"),
        ("delay ~ psi(d, age, pool=False) + psi(d, region)", "Remove pool=False"),
        ("delay ~ psi(d) + psi(d, region)", "has the overall curve in it already"),
    ],
)
def test_terms_that_cannot_share_a_curve_are_refused(formula, words):
    with pytest.raises(dl.FormulaError, match=words):
        dl.Model(formula, data=DATA)


def test_the_default_has_main_effects_of_crossed_columns_and_of_the_outer_of_nested_ones():
    assert "(1|age) + (1|region) + (1|age:region)" in dl.Model(data=DATA).formulas[0]
    rows = dl.simulate(groups=4).reports
    rows["half"] = rows["region"].isin(["North", "East"]).map({True: "upper", False: "lower"})
    total = dl.Model(data=dl.Triangle.from_counts(rows, by=["half", "region"], max_delay=7)).formulas[0]
    assert "(1|half) + (1|half:region)" in total and "(1|region)" not in total


def test_a_plot_sums_over_some_columns():
    fit = dl.Model("y ~ t", data=DATA).fit("laplace", draws=25)
    panels = fit.plot(sum_over="region", truth=DATA)
    assert [axes.get_title("left") for axes in panels] == ["old", "young"]
    medians = fit.nowcast(sum_over="region").sel(age="young").median(DRAWS)
    np.testing.assert_allclose(panels[1].lines[0].get_ydata(), medians)
    with pytest.raises(dl.FitError, match="Did you mean 'region'"):
        dl.plots.nowcast(fit, sum_over="regoin")
    plt.close("all")
