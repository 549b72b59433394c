"""Priors that are far from normal, against a grid over the exact posterior."""

import numpy as np
import pytest
from helpers import daily, of_totals
from scipy import stats
from scipy.special import logsumexp

LEVELS = [0.025, 0.5, 0.975]
RNG = np.random.default_rng(3)
X, TOTALS = 5 + RNG.normal(size=30), RNG.poisson(40, 30)  # x has no effect, and is tied to the intercept
PRIORS = {
    "half_normal(1)": stats.halfnorm(0, 1),
    "exponential(50)": stats.expon(0, 1 / 50),
    "uniform(0.2, 1)": stats.uniform(0.2, 0.8),
    "student_t(2, 0.05, 0.005)": stats.t(2, 0.05, 0.005),
}


def exact(prior):
    """The last total is not complete, but next to nothing is still to come of it."""
    slope, level = np.linspace(-0.3, 0.4, 7001)[:, None], np.linspace(3.2, 4.2, 201)
    centred = X - X.mean()
    likelihood = TOTALS.sum() * level + slope * (TOTALS @ centred)
    likelihood -= np.exp(level) * np.exp(slope * centred).sum(1, keepdims=True)
    density = logsumexp(likelihood, 1) + prior.logpdf(slope[:, 0])
    mass = np.exp(density - density.max()).cumsum()
    return np.interp(LEVELS, mass / mass[-1], slope[:, 0])


@pytest.mark.filterwarnings("error::delayformula.ConvergenceWarning")
@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize("text", PRIORS)
def test_the_interval_is_the_exact_one(text, method):
    priors = {"x": text, "y.Intercept": "normal(0, 100)"}
    fit = of_totals(TOTALS, "y ~ x", covariates=daily(x=X), priors=priors).fit(method, draws=1000)
    expected = exact(PRIORS[text])
    np.testing.assert_allclose(np.quantile(fit.effect("x"), LEVELS), expected, atol=0.08 * np.ptp(expected))
    # The intercept follows, so the level stays as sure as the counts make it.
    assert float(np.log(fit.expected().mean("reference_date")).std()) == pytest.approx(
        TOTALS.sum() ** -0.5, rel=0.15
    )


def test_a_value_that_is_fixed_anew_replaces_the_one_that_was_fitted():
    fit = of_totals(TOTALS, "y ~ x", covariates=daily(x=X)).fit("laplace").update(priors={"x": 0.3})
    assert (fit.effect("x") == 0.3).all()
    assert float(fit.expected().sum("reference_date").mean()) == pytest.approx(TOTALS.sum(), rel=0.02)
