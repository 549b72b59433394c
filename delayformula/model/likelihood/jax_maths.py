"""The operations of `maths`, for JAX.

Special functions are written as plain arithmetic, which XLA vectorises.
They dominate the cost of a gradient, and JAX's own are several times slower on a CPU.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from .maths import Maths

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD  # derived: those of the float 1/√2


def is_double(x: Array) -> bool:
    """Whether `x` is float64. A user who runs the NumPyro model may be in float32."""
    return bool(x.dtype == jnp.float64)


def _split(x: Array) -> tuple[Array, Array]:
    """Exponent and mantissa, the latter between 1/√2 and √2."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    return exponent.astype(jnp.int32).astype(jnp.float64), mantissa


def _polynomial(x: Array, *coefficients: float) -> Array:
    total: Array = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _log_from_parts(exponent: Array, excess: Array) -> Array:
    """The log of 2^exponent × (1 + excess), by the eighth convergent of the continued fraction for artanh.

    Ending on a division matters: XLA then computes the result once, instead of once for each use.
    """
    a = excess * excess
    b = (excess + 2) * (excess + 2)
    aa, bb = a * a, b * b
    top = bb * (6435 * b - 9867 * a) + aa * (4213 * b - 15159 / 35 * a)
    bottom = bb * (6435 * bb - 12012 * a * b) + aa * (6930 * bb - 1260 * a * b + 35 * aa)
    return (exponent * math.log(2) * bottom + 2 * excess * (excess + 2) * top) / bottom


@jax.custom_jvp
def log(x: Array) -> Array:
    """The logarithm of a positive, finite number."""
    if not is_double(x):
        return jnp.log(x)
    exponent, mantissa = _split(x)
    return _log_from_parts(exponent, mantissa - 1)


@jax.custom_jvp
def _log_near_one(x: Array, x_less_one: Array) -> Array:
    """The logarithm, from whichever of its two arguments is the more accurate."""
    if not is_double(x):
        return jnp.where(x < 0.5, jnp.log(x), jnp.log1p(x_less_one))
    exponent, mantissa = _split(x)
    return _log_from_parts(exponent, jnp.where(exponent == 0, x_less_one, mantissa - 1))


log.defjvp(lambda x, dx: (log(x[0]), dx[0] / x[0]))
_log_near_one.defjvp(lambda x, dx: (_log_near_one(*x), dx[1] / x[0]))


def log1p(x: Array) -> Array:
    """log(1 + x), accurate for small x."""
    return _log_near_one(1 + x, x)


def _log_quotient(top: Array, bottom: Array) -> Array:
    return log(top / bottom) if is_double(top) else jnp.log(top) - jnp.log(bottom)  # float32 would overflow


def _rising(x: Array, n: Array) -> tuple[Array, Array, Array]:
    """`log_rising_large` by Stirling's series, and its slopes in x and n."""
    end = x + n
    over_x, over_end = 1 / x, 1 / end
    log_ratio = _log_near_one(end * over_x, n * over_x)
    log_end = log(end)
    gammas = [y * _polynomial(y * y, 1 / 12, -1 / 360, 1 / 1260, -1 / 1680) for y in (over_x, over_end)]
    digammas = [
        y / 2 + y * y * _polynomial(y * y, 1 / 12, -1 / 120, 1 / 252, -1 / 240) for y in (over_x, over_end)
    ]
    value = (x - 0.5) * log_ratio + n * (log_end - 1) + (gammas[1] - gammas[0])
    return value, log_ratio + (digammas[0] - digammas[1]), log_end - digammas[1]


def _shifted_rising(x: Array, n: Array) -> tuple[Array, Array, Array]:
    """The same for small arguments, with the first four factors taken out."""

    def factors(y: Array) -> tuple[Array, Array]:
        outer = y * (y + 3)
        product = outer * (outer + 2)
        return product, (2 * y + 3) * (2 * outer + 2) / product

    value, by_x, by_n = _rising(x + 4, n)
    (start, start_slope), (end, end_slope) = factors(x), factors(x + n)
    return value - _log_quotient(end, start), by_x + (start_slope - end_slope), by_n - end_slope


def _with_slopes(
    function: Callable[[Array, Array], tuple[Array, Array, Array]],
) -> Callable[[Array, Array], Array]:
    @jax.custom_jvp
    def value(x: Array, n: Array) -> Array:
        return function(x, n)[0]

    @value.defjvp
    def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        result, by_x, by_n = function(*primals)
        return result, by_x * tangents[0] + by_n * tangents[1]

    return value


# lnΓ(x + n) − lnΓ(x), where x and x + n are positive; and the same, where both are at least 4.
log_rising = _with_slopes(_shifted_rising)
log_rising_large = _with_slopes(_rising)


@jax.custom_jvp
def log_ndtr(x: Array) -> Array:
    """The log of the standard normal distribution function, accurate in both tails."""
    far = 30.0 if is_double(x) else 10.0  # erfc underflows a little beyond
    tail = lax.erfc(jnp.minimum(jnp.abs(x), far) / math.sqrt(2)) / 2
    z = jnp.maximum(-x, far)
    mills = _polynomial(1 / (z * z), 1, -1, 3, -15) / (z * math.sqrt(2 * math.pi))
    share = jnp.where(x > 0, 1 - tail, jnp.where(x < -far, mills, tail))
    return _log_near_one(share, jnp.where(x > 0, -tail, share - 1)) - jnp.where(x < -far, z * z / 2, 0)


@log_ndtr.defjvp
def _log_ndtr_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (dx,) = primals, tangents
    value = log_ndtr(x)
    near = jnp.exp(jnp.minimum(-x * x / 2 - value, 50)) / math.sqrt(2 * math.pi)
    far = jnp.minimum(x, -1)  # there, the exponent above would be the difference of two huge numbers
    return value, jnp.where(x < (-1e3 if is_double(x) else -30), -far - 1 / far, near) * dx


def _cumulative_sum(x: Array) -> Array:
    """For so few delays a matrix product is the quickest to compile and run."""
    return jnp.tensordot(np.tri(len(x)), x, 1)


def _carry_over(due: Array, is_open: Array) -> Array:
    def step(backlog: Array, delay: tuple[Array, Array]) -> tuple[Array, Array]:
        total = backlog + delay[0]
        return total * (1 - delay[1]), total * delay[1]

    due = due * jnp.ones_like(is_open, due.dtype)
    return lax.scan(step, jnp.zeros_like(due[0]), (due, is_open))[1]


def _product_of_ratios(r: Array, start: Array, length: Array) -> Array:
    def multiply(product: Array, factor: tuple[Array, Array]) -> tuple[Array, None]:
        x = r + factor[0]
        return product * x / (x + factor[1]), None

    return lax.scan(multiply, jnp.ones_like(r), (start, length))[0]


JAX = Maths(
    xp=jnp,
    log=log,
    log1p=log1p,
    log_ndtr=log_ndtr,
    ndtri=ndtri,
    log_rising=log_rising,
    cumulative_sum=_cumulative_sum,
    carry_over=_carry_over,
    product_of_ratios=_product_of_ratios,
    repeat=lambda times, step, state: lax.fori_loop(0, times, lambda _, now: step(now), state),
)
