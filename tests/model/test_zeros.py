"""Zero inflation."""

import numpy as np
import pytest
from helpers import (
    BASELINE,
    DRAWS,
    assert_nuts_is_the_plain_model,
    assert_recovers,
    daily,
    draw_counts,
    triangle,
)
from scipy import stats
from scipy.special import expit, ndtr

import delayformula as dl
from delayformula.model.likelihood.gradient import log_likelihood, slopes

RNG = np.random.default_rng(0)
SHUT = 1.0 * (np.arange(100) % 5 == 2)
LOGIT = -1.5 + 2 * SHUT[:90, None]
COUNTS = draw_counts(np.full((90, 3), 2.0)) * (RNG.random((90, 3)) > expit(LOGIT))[..., None]
DATA = triangle(COUNTS, find_gaps=False)


def test_the_likelihood_and_its_gradient_are_those_of_the_mixture():
    spec = dl.Model("y ~ 1", "zi ~ 1", data=DATA, family="multinomial")._value
    ones, rows = np.ones((1, 270)), spec.rows
    psi = np.r_[BASELINE[0], np.log(np.diff(BASELINE))][:, None] * ones
    predictors = {"y": 1.2 * ones, "theta": 2 * ones, "zi": -ones, "psi": psi}
    counts = DATA.counts.values.reshape(270, 5)
    shares = np.diff(ndtr(BASELINE), prepend=0, append=1) * ~np.isnan(counts)
    seen, size, totals = shares.sum(1), np.exp(2), np.nansum(counts, 1)
    usual = stats.nbinom.pmf(totals, size, size / (size + np.exp(1.2) * seen))
    usual *= stats.multinomial.pmf(np.nan_to_num(counts), totals, shares / seen[:, None])
    expected = np.log(expit(-1) * (totals == 0) + expit(1) * usual)
    np.testing.assert_allclose(log_likelihood(spec.likelihood, predictors, rows), expected, atol=1e-3)
    for slot, slope in slopes(spec.likelihood, predictors, rows)[1].items():
        high, low = (
            log_likelihood(spec.likelihood, predictors | {slot: predictors[slot] + by}, rows)
            for by in (1e-4, -1e-4)
        )
        np.testing.assert_allclose(slope.sum(0), (high - low) / 2e-4, atol=2e-3)


@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_chance_and_the_mean_of_the_other_dates_are_recovered(method):
    fit = dl.Model("y ~ 1", "zi ~ shut", "theta ~ 1", "phi ~ 1", data=DATA, covariates=daily(shut=SHUT)).fit(
        method
    )
    for term, truth in {"y.Intercept": 2, "zi.Intercept": -1.5, "zi.shut": 2}.items():
        assert_recovers(fit.effect(term), truth, 0.4)
    assert_recovers(fit.expected()[:, :, :5, 0], np.exp(2) * expit(-LOGIT[:5, 0]), 0.4)
    assert float((fit.posterior_predictive()["total"] == 0).mean()) == pytest.approx(
        (COUNTS.sum(-1) == 0).mean(), abs=0.02
    )
    assert stats.kstest(fit.residuals("totals").values.ravel(), "uniform").pvalue > 0.01


def test_a_date_with_no_report_yet_is_more_surely_empty_as_it_ages():
    counts = COUNTS.copy()
    counts[-4:, 0] = 0
    fit = dl.Model("y ~ 1", "zi ~ 1", data=triangle(counts, find_gaps=False)).fit("laplace")
    chances = (fit.nowcast()[:, :, -4:, 0] == 0).mean(DRAWS).values
    assert chances[0] > 0.97 and 0.6 < chances[-1] < 0.85 and chances[-2] > chances[-1]


@pytest.mark.parametrize("total", ["y ~ 1", "y ~ s(t) + ahead()"])
def test_a_forecast_has_the_zeros_once(total):
    fit = dl.Model(total, "zi ~ shut", data=DATA, covariates=daily(shut=SHUT)).fit("laplace")
    draws, chances = fit.nowcast(5)[:, :, -5:], expit(-1.5 + 2 * SHUT[90:95])
    np.testing.assert_allclose((draws == 0).mean((*DRAWS, "region")), chances, atol=0.1)
    np.testing.assert_allclose(draws.where(draws > 0).median((*DRAWS, "region")), np.exp(2), atol=1)
    np.testing.assert_allclose(
        fit.expected(5)[:, :, -5:].mean((*DRAWS, "region")), draws.mean((*DRAWS, "region")), rtol=0.1
    )


def test_check_suggests_it_and_then_its_covariate():
    counts = draw_counts(np.full((90, 3), 2.5)) * (COUNTS.sum(-1, keepdims=True) > 0)
    fit = dl.Model("y ~ 1", data=triangle(counts, find_gaps=False)).fit("laplace")
    assert "zi ~ 1" in fit.check().suggestions
    assert fit.update("zi ~ 1", covariates=daily(shut=SHUT)).check().suggestions == ["zi ~ . + shut"]


@pytest.mark.slow
def test_it_is_the_numpyro_model(double):
    assert_nuts_is_the_plain_model(
        dl.Model("y ~ 1", "zi ~ 1", "delay ~ psi(d)", "theta ~ 1", "phi ~ 1", data=DATA, link="hazard")
    )
