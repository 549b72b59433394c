"""Varying coefficients, monotone splines, Gaussian processes and autoregressions."""

import json
import warnings

import numpy as np
import pytest
from helpers import DRAWS, ROOT, daily, of_totals
from scipy.linalg import solve_discrete_lyapunov, toeplitz

import delayformula as dl
from delayformula.language.design.structures import lag_weights
from delayformula.language.terms.walks import cosine_autoregression

MGCV = {
    name: np.array(v) for name, v in json.loads((ROOT / "tests/fixtures/mgcv_terms.json").read_text()).items()
}
X = daily(x=MGCV["x"])


def test_a_varying_coefficient_is_mgcvs():
    draws = of_totals(MGCV["varying"], "y ~ s(t, by=x, bs='cr')", covariates=X).fit("laplace").effect("s(t)")
    assert np.abs((draws.mean(DRAWS) - MGCV["coefficient"]) / MGCV["se"]).max() < 0.5
    np.testing.assert_allclose(draws.std(DRAWS), MGCV["se"], rtol=0.2)


@pytest.mark.parametrize(
    "term", ["mono(x)", "mono(x, k=12)", "s(x, bs='mpi')", "mono(I(-x), decreasing=True)"]
)
def test_a_monotone_spline_is_near_mgcvs_and_never_turns(term):
    fit = of_totals(MGCV["rising"], f"y ~ {term}", covariates=X).fit("laplace")
    logs = np.log(fit.expected())
    assert np.abs(logs.mean(DRAWS) - MGCV["monotone"]).max() < 0.09 and np.ptp(MGCV["monotone"]) > 1
    assert logs.std(DRAWS).mean() < 0.04
    assert np.diff(logs.values[..., np.argsort(MGCV["x"])]).min() > -1e-9


def test_degrees_of_freedom_are_mgcvs():
    table = (
        of_totals(MGCV["wavy"], "y ~ s(t, bs='cr', k=15)").fit("laplace").summary("terms").set_index("term")
    )
    assert table.loc["s(t)", "edf"] == pytest.approx(MGCV["edf"], abs=0.5)
    assert table.loc["s(t)", "size"] == pytest.approx(0.6 * np.sin(np.arange(80) / 7).std(), rel=0.1)
    assert table.loc["Intercept", "edf"] == pytest.approx(1, abs=0.01)


def dense_posterior(counts, covariance, level):
    """Of a Gaussian process under Poisson counts, by Newton's method. It may go on beyond them."""
    seen, mean = slice(len(counts)), np.zeros(len(covariance))
    for _ in range(30):
        rate = np.exp(level + mean[seen])
        gain = np.linalg.solve(covariance[seen, seen] + np.diag(1 / rate), covariance[seen]).T
        mean = gain @ (mean[seen] + counts / rate - 1)
    return mean, np.sqrt(np.diag(covariance - gain @ covariance[seen]))


def autocovariances(partials, count):
    weights = lag_weights(np.array(partials))
    step = np.r_[weights[None], np.eye(len(weights))[:-1]]
    state = solve_discrete_lyapunov(step, np.diag(np.eye(len(weights))[0]))
    return np.array([(np.linalg.matrix_power(step, lag) @ state)[0, 0] for lag in range(count)])


R = np.arange(84) / 15


@pytest.mark.parametrize(
    ("term", "priors", "covariances"),
    [
        ("gp(t, k=80)", {"gp(t).lengthscale": 15}, (1 + 5**0.5 * R + 5 * R**2 / 3) * np.exp(-(5**0.5) * R)),
        ("gp(t, cov='exp_quad')", {"gp(t).lengthscale": 15}, np.exp(-(R**2) / 2)),
        ("ar(t, p=2)", {"ar(t).rho": 0.8, "*partial*": -0.5}, autocovariances([0.8, -0.5], 84)),
    ],
    ids=["matern", "squared exponential", "autoregression"],
)
def test_a_process_and_its_forecast_are_the_dense_ones(term, priors, covariances):
    fit = of_totals(MGCV["wavy"], f"y ~ {term}", priors=priors | {"Intercept": 4, "*.sd": 0.3}).fit(
        "laplace", draws=1000
    )
    mean, sd = dense_posterior(MGCV["wavy"], 0.09 * toeplitz(covariances), 4)
    draws = fit.effect(term, horizon=4)
    assert np.abs((draws.mean(DRAWS) - mean) / sd).max() < 0.3
    np.testing.assert_allclose(draws.std(DRAWS), sd, rtol=0.08)


@pytest.mark.parametrize("lags", [1, 2, 3, 7])
def test_an_autoregressions_precision_inverts_its_covariance(lags):
    partials = np.random.default_rng(lags).uniform(-0.7, 0.7, lags)
    basis, structure = cosine_autoregression(16, lags)
    precision, covariances = structure.precision(np.r_[0.4, partials]), autocovariances(partials, 16)
    np.testing.assert_allclose(
        basis @ np.linalg.inv(precision.dense()) @ basis.T, 0.16 * toeplitz(covariances), atol=1e-9
    )
    assert precision.log_determinant() == pytest.approx(-np.linalg.slogdet(0.16 * toeplitz(covariances))[1])
    assert np.linalg.solve(toeplitz(covariances[:lags]), covariances[1 : lags + 1])[-1] == pytest.approx(
        partials[-1]
    )


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("ar(t, p=9)", "from 1 to 7"),
        ("gp(t, c=0.5)", "above 0.5"),
        ("gp(t, cov='matern')", "Did you mean"),
        ("mono(t, x)", "Expected"),
    ],
)
def test_bad_options(term, words):
    with pytest.raises(dl.FormulaError, match=words):
        of_totals(MGCV["wavy"], f"y ~ {term}", covariates=X)


@pytest.mark.parametrize("apart", [1, 1.5])
def test_a_few_values_in_by_may_have_been_meant_as_groups(apart):
    with pytest.warns(dl.FormulaWarning, match=r"by=factor\(code\)"):
        of_totals(MGCV["wavy"], "y ~ s(t, by=code)", covariates=daily(code=np.arange(80) % 3 * apart))


@pytest.mark.slow
def test_nuts_runs_them_all_and_agrees_with_laplace():
    formula, priors = (
        "y ~ gp(t, k=20) + ar(t, p=2, last=20) + mono(x, k=4) + s(dow, by=x, k=3)",
        {"*lengthscale": 12, "*start": 2},
    )
    model = of_totals(MGCV["wavy"], formula, covariates=X, priors=priors)
    with warnings.catch_warnings(action="ignore", category=dl.ConvergenceWarning):
        exact, fast = (
            np.log(model.fit(method, chains=2, draws=400).expected()) for method in ("nuts", "laplace")
        )
    assert np.abs((exact.mean(DRAWS) - fast.mean(DRAWS)) / exact.std(DRAWS)).max() < 0.5
