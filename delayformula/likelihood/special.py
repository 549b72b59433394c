"""Special functions written as plain arithmetic, which XLA vectorises.

They dominate the cost of a gradient, and JAX's own are several times slower on a CPU.
"""

from __future__ import annotations

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_SHIFT = 4  # Stirling's series below is good to 3e-9 from here up
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


def is_double(x: Array) -> bool:
    """Whether `x` is float64. A user who runs the NumPyro model may be in float32."""
    return bool(x.dtype == jnp.float64)


def tiny(x: Array) -> float:
    """A floor for positive numbers like `x`, whose inverse square does not overflow."""
    return 1e-100 if is_double(x) else 1e-12


def _split(x: Array) -> tuple[Array, Array]:
    """Exponent and mantissa, the latter between 1/√2 and √2."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    return exponent.astype(jnp.int32).astype(jnp.float64), mantissa


def _polynomial(x: Array, *coefficients: float) -> Array:
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _log_from_parts(exponent: Array, s: Array) -> Array:
    return exponent * math.log(2) + s * _polynomial(s * s, *(2 / k for k in range(1, 20, 2)))


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The logarithm of a positive, finite number."""
    if not is_double(x):
        return jnp.log(x)
    exponent, mantissa = _split(x)
    return _log_from_parts(exponent, (mantissa - 1) / (mantissa + 1))


@jax.custom_jvp
@jax.jit
def log1p(x: Array) -> Array:
    """log(1 + x), accurate for small x."""
    if not is_double(x):
        return jnp.log1p(x)
    exponent, mantissa = _split(1 + x)
    excess = jnp.where(exponent == 0, x, mantissa - 1)
    return _log_from_parts(exponent, excess / (excess + 2))


log.defjvp(lambda x, dx: (log(x[0]), dx[0] / x[0]))
log1p.defjvp(lambda x, dx: (log1p(x[0]), dx[0] / (1 + x[0])))


def _stirling(x: Array) -> Array:
    inverse = 1 / x
    return inverse * _polynomial(inverse * inverse, 1 / 12, -1 / 360, 1 / 1260, -1 / 1680)


def _digamma_less_log(x: Array) -> Array:
    inverse = 1 / x
    square = inverse * inverse
    return -inverse / 2 - square * _polynomial(square, 1 / 12, -1 / 120, 1 / 252, -1 / 240)


@jax.custom_jvp
def log_rising_large(x: Array, n: Array) -> Array:
    """lnΓ(x + n) − lnΓ(x), where x and x + n are at least 4."""
    return (x - 0.5) * log1p(n / x) + n * (log(x + n) - 1) + _stirling(x + n) - _stirling(x)


@log_rising_large.defjvp
def _log_rising_large_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (x, n), (dx, dn) = primals, tangents
    end = _digamma_less_log(x + n)
    slope = (log1p(n / x) + end - _digamma_less_log(x)) * dx + (log(x + n) + end) * dn
    return log_rising_large(x, n), slope


@jax.custom_jvp
def _log_first_factors(x: Array, n: Array) -> Array:
    return log(jnp.asarray(math.prod((x + n + j) / (x + j) for j in range(_SHIFT))))


@_log_first_factors.defjvp
def _log_first_factors_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (x, n), (dx, dn) = primals, tangents
    end = sum(1 / (x + n + j) for j in range(_SHIFT))
    start = sum(1 / (x + j) for j in range(_SHIFT))
    return _log_first_factors(x, n), (end - start) * dx + end * dn


@jax.jit
def log_rising(x: Array, n: Array) -> Array:
    """lnΓ(x + n) − lnΓ(x), where x and x + n are positive."""
    return log_rising_large(x + _SHIFT, n) - _log_first_factors(x, n)


@jax.custom_jvp
def log_ndtr(x: Array) -> Array:
    """The log of the standard normal distribution function, accurate in both tails."""
    far = 30.0 if is_double(x) else 10.0  # erfc underflows a little beyond
    tail = lax.erfc(jnp.minimum(jnp.abs(x), far) / math.sqrt(2)) / 2
    z = jnp.maximum(-x, far)
    mills = _polynomial(1 / (z * z), 1, -1, 3, -15) / (z * math.sqrt(2 * math.pi))
    lower = log(jnp.where(x < -far, mills, tail)) - jnp.where(x < -far, z * z / 2, 0)
    return jnp.where(x > 0, log1p(-tail), lower)


@log_ndtr.defjvp
def _log_ndtr_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (x,), (dx,) = primals, tangents
    value = log_ndtr(x)
    return value, jnp.exp(-x * x / 2 - value) / math.sqrt(2 * math.pi) * dx
