import jax
import numpy as np
import pytest
from scipy import special as reference

from delayformula.model.likelihood import gammas
from delayformula.model.likelihood import jax_maths as special

pytestmark = pytest.mark.usefixtures("double")
RNG = np.random.default_rng(0)


def test_logs_are_as_accurate_as_numpys():
    x = np.exp(RNG.uniform(-600, 600, 5000))
    np.testing.assert_allclose(jax.jit(special.log)(x), np.log(x), rtol=2e-15)
    x = np.r_[np.exp(RNG.uniform(-40, 5, 5000)), -np.exp(RNG.uniform(-40, -0.01, 5000))]
    np.testing.assert_allclose(jax.jit(special.log1p)(x), np.log1p(x), rtol=1e-14)


def test_log_rising_and_its_slopes():
    x, n = np.exp(RNG.uniform(-8, 12, (2, 5000)))
    value, (by_x, by_n) = jax.jit(
        lambda *a: (special.log_rising(*a), jax.grad(lambda *a: special.log_rising(*a).sum(), (0, 1))(*a))
    )(x, n)
    np.testing.assert_allclose(value, reference.gammaln(x + n) - reference.gammaln(x), rtol=1e-10, atol=1e-8)
    np.testing.assert_allclose(by_x, reference.digamma(x + n) - reference.digamma(x), rtol=1e-10, atol=1e-8)
    np.testing.assert_allclose(by_n, reference.digamma(x + n), rtol=1e-10, atol=1e-8)


def test_log_ndtr_in_both_far_tails():
    x = np.linspace(-80, 25, 2000)
    np.testing.assert_allclose(jax.jit(special.log_ndtr)(x), reference.log_ndtr(x), rtol=1e-11)


def test_numpys_rising_and_its_derivatives():
    x, n = np.exp(RNG.uniform(-8, 12, (2, 5000)))
    exact = reference.gammaln, reference.digamma, lambda x: reference.polygamma(1, x)
    for found, function in zip(gammas.rising(x, n, 2), exact, strict=True):
        np.testing.assert_allclose(found, function(x + n) - function(x), rtol=1e-10, atol=3e-8)
