import itertools

import jax
import numpy as np
import pytest
from scipy import stats

from delayformula import GeneralizedDirichletMultinomial

pytestmark = pytest.mark.dependencies

pytestmark = pytest.mark.usefixtures("double")
A, B = np.array([2.0, 0.7]), np.array([5.0, 1.5])
SPLITS = np.array([(i, j, 6 - i - j) for i, j in itertools.product(range(7), repeat=2) if i + j <= 6])


@pytest.mark.slow
def test_it_contains_the_dirichlet_multinomial():
    alpha = np.array([2.0, 0.7, 1.5])
    ours = GeneralizedDirichletMultinomial(alpha[:2], np.array([2.2, 1.5]), 6).log_prob(SPLITS)
    np.testing.assert_allclose(ours, stats.dirichlet_multinomial.logpmf(SPLITS, alpha, 6), atol=1e-7)


@pytest.mark.slow
def test_samples_follow_log_prob():
    split = GeneralizedDirichletMultinomial(A, B, 6)
    probabilities = np.exp(split.log_prob(SPLITS))
    samples = np.asarray(split.sample(jax.random.key(0), (20_000,)))
    assert probabilities.sum() == pytest.approx(1)
    np.testing.assert_allclose(split.mean, probabilities @ SPLITS, rtol=1e-6)
    observed = (samples[:, None] == SPLITS).all(-1).sum(0)
    assert stats.chisquare(observed, 20_000 * probabilities / probabilities.sum()).pvalue > 0.001


@pytest.mark.slow
def test_batches_and_impossible_values():
    split = GeneralizedDirichletMultinomial(A, B, np.array([0, 6, 1000]), validate_args=False)
    samples = split.sample(jax.random.key(1), (5,))
    assert samples.shape == (5, 3, 3) and (samples.sum(-1) == np.array([0, 6, 1000])).all()
    assert np.isneginf(split.log_prob(np.array([1, 2, 3]))).tolist() == [True, False, True]
