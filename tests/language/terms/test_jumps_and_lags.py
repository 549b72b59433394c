"""A walk with heavy tails, and a covariate's spread of lags."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, assert_recovers, draw_counts, triangle

import delayformula as dl

METHODS = ["laplace", pytest.param("nuts", marks=pytest.mark.slow)]
HEAVY = 'rw(t, tails="heavy")'
STEP = np.log(300) - 0.9 * (np.arange(50) >= 30)
JUMPS = triangle(draw_counts(STEP[:, None], theta=500.0), by=None)

X = np.random.default_rng(0).normal(20, 4, 121)
COVARIATES = pd.DataFrame(
    {"reference_date": pd.date_range(MONDAY - pd.Timedelta(days=21), periods=121), "x": X}
)
WEIGHTS = 0.02 * np.exp(-(((np.arange(8) - 3) / 2) ** 2))
LAGGED = triangle(draw_counts(5 + np.convolve(X - 20, WEIGHTS)[21:111, None], theta=500.0), by=None)


@pytest.mark.parametrize("method", METHODS)
def test_a_heavy_tailed_walk_finds_its_change_point(method):
    fit, plain = (
        dl.Model(f"y ~ {HEAVY}", data=JUMPS).fit(method),
        dl.Model("y ~ rw(t)", data=JUMPS).fit("laplace"),
    )
    steps = fit.slope("rw(t)")
    assert np.flatnonzero((np.abs(steps) > 0.3).mean(DRAWS) > 0.5).tolist() == [29]
    assert_recovers(steps[..., 29], -0.9, 0.08)
    assert_recovers(np.log(fit.expected()), STEP, 0.04)
    assert np.log(fit.expected()).std(DRAWS).mean() < 0.6 * np.log(plain.expected()).std(DRAWS).mean()
    later = fit.effect("rw(t)", 14)[..., -1] - fit.effect("rw(t)")[..., -1]
    assert np.median(np.abs(later)) < 0.2 and (np.abs(later) > 0.5).mean() > 0.03  # it may jump again
    np.testing.assert_array_equal(fit.nowcast(3), fit.nowcast(6)[..., :-3])


def test_each_group_jumps_by_itself_and_a_slope_can_jump():
    log_mean = np.column_stack([STEP, np.full(50, 5.0), STEP[::-1]])
    data = triangle(draw_counts(log_mean, theta=500.0))
    fit = dl.Model('y ~ region + rw(t, by=region, tails="heavy")', data=data).fit("laplace")
    assert np.argwhere(np.abs(fit.slope("rw(t)").mean(DRAWS).values[:, 1:]) > 0.4).tolist() == [
        [19, 2],
        [29, 0],
    ]
    assert fit.datatree["posterior/y.rw(t, by=region).group_jump_sd"].shape[2:] == (3, 49)
    peak = 7 - 0.1 * np.abs(np.arange(50) - 30.0)
    data = triangle(draw_counts(peak[:, None], theta=2000.0), by=None)
    slopes = (
        dl.Model('y ~ rw(t, order=2, tails="heavy")', data=data).fit("laplace").slope("rw(t)").mean(DRAWS)
    )
    assert np.abs(slopes[:26] - 0.1).max() < 0.03 and np.abs(slopes[34:] + 0.1).max() < 0.03


@pytest.mark.parametrize("trend", ["s(t)", "rw(t)"])
def test_check_suggests_a_jump_and_dates_it(trend):
    fit = dl.Model(f"y ~ {trend}", data=JUMPS).fit("laplace")
    assert HEAVY in fit.check().suggestions[0] and "2024-01-31" in str(fit.check())
    assert not fit.update(fit.check().suggestions[0]).check().suggestions


@pytest.mark.parametrize("method", METHODS)
def test_a_spread_of_lags_is_recovered(method):
    fit = dl.Model("y ~ dlag(x, 7)", data=LAGGED, covariates=COVARIATES).fit(method)
    weights = fit.effect("dlag(x)")
    assert list(weights["lag"]) == list(range(8))
    assert_recovers(weights, WEIGHTS, 0.003)
    np.testing.assert_allclose(weights.sum("lag"), fit.datatree["posterior/y.dlag(x).total"])
    lasting = np.log(fit.predict(at={"x": 21}) / fit.predict(at={"x": 20}))
    np.testing.assert_allclose(lasting[..., 5], weights.sum("lag"))
    assert dl.plots.effect(fit, "dlag(x)", band=True).get_xlabel() == "lag" and fit.nowcast(5).shape[-1] == 95
    plt.close("all")


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
def test_check_suggests_a_spread_of_lags(formula):
    fit = dl.Model(formula, data=LAGGED, covariates=COVARIATES).fit("laplace")
    assert "dlag(x, 7)" in fit.check().suggestions[0]
    assert not fit.update(fit.check().suggestions[0]).check().suggestions


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ('rw(t, tails="fat")', "Choose from 'normal', 'heavy'"),
        ('rw(dow, cyclic=True, tails="heavy")', "A cycle cannot jump"),
        ("dlag(x)", "its longest lag"),
        *(
            (f"dlag(x, {lags})", "a run of 2 to 100 lags")
            for lags in ("0", "-3", "2.5", "c(1, 5)", "5:1", "10^9")
        ),
        ("dlag(factor(x), 3)", "needs a number"),
        ("dlag(x, 30)", "Extend the table"),
    ],
)
def test_bad_terms(term, words):
    with pytest.raises(dl.DelayFormulaError, match=words):
        dl.Model(f"y ~ {term}", data=LAGGED, covariates=COVARIATES)
