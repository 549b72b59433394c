import numpy as np
import pytest
from scipy import stats

from delayformula.language.priors import numpyro_priors
from delayformula.language.priors.bounds import Bounds
from delayformula.language.priors.numpyro_priors import by_name
from delayformula.language.priors.standard import KINDS, Standard
from delayformula.output.storage.definitions import priors_as_json, priors_from

SCIPY = {
    "Normal": stats.norm(1.5, 0.7),
    "LogNormal": stats.lognorm(0.7, scale=np.exp(1.5)),
    "HalfNormal": stats.halfnorm(scale=1.5),
    "HalfStudentT3": stats.t(3, scale=1.5),  # folded below
    "Gamma": stats.gamma(1.5, scale=1 / 0.7),
    "Beta": stats.beta(1.5, 0.7),
    "SymmetricBeta": stats.beta(1.5, 1.5, loc=-1, scale=2),
}


@pytest.mark.parametrize("name", sorted(KINDS.keys() - {"Delta"}))
def test_each_is_scipys_and_its_numpyro_twin(name):
    standard, exact = Standard(name, *(1.5, 0.7)[: len(KINDS[name].arguments)]), SCIPY[name]
    fold, bounds, free = 1 + (name == "HalfStudentT3"), Bounds(*KINDS[name].support), np.linspace(-3, 3, 13)

    def log_density(free):
        value, log_slope = bounds.constrain(free)
        return exact.logpdf(value) + np.log(fold) + log_slope

    below, at, above = (log_density(free + step) for step in (-1e-4, 0, 1e-4))
    expected = at, (above - below) / 2e-4, (2 * at - above - below) / 1e-8
    np.testing.assert_allclose(standard.expansion(free), expected, rtol=1e-5, atol=1e-5)
    draws = standard.sample(np.random.default_rng(0), (4000,))
    assert stats.kstest(draws, lambda x: fold * exact.cdf(x) - (fold - 1)).pvalue > 0.001
    twin = numpyro_priors.by_name(standard.name, standard.arguments)
    assert numpyro_priors.describe(twin) == str(standard) == str(numpyro_priors.as_standard(twin))


@pytest.mark.dependencies
@pytest.mark.parametrize("name", KINDS)
def test_each_is_saved_as_its_numpyro_twin_is(name):
    law = Standard(name, *[np.array([0.7, 1.5]), 2.0][: len(KINDS[name].arguments)])
    twin = by_name(name, law.arguments)
    again = priors_from(priors_as_json({"own": law, "twin": twin}))
    assert priors_as_json(again)["own"] == priors_as_json(again)["twin"]
