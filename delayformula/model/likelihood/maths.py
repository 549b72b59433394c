"""The operations that NumPy and JAX do best in different ways.

The likelihood is written once, on these. `jax_maths` has the other set, so a fit by Laplace needs no JAX.
"""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from delayformula.support.arrays import Array

from . import gammas


class Maths(NamedTuple):
    """A set of operations."""

    xp: ModuleType
    log: Callable[[Array], Array]
    log1p: Callable[[Array], Array]
    log_ndtr: Callable[[Array], Array]
    ndtri: Callable[[Array], Array]
    log_rising: Callable[[Array, Array], Array]  # lnΓ(x + n) − lnΓ(x)
    cumulative_sum: Callable[[Array], Array]  # along the first axis
    carry_over: Callable[[Array, Array], Array]
    product_of_ratios: Callable[[Array, Array, Array], Array]
    repeat: Callable[[int, Callable[[Array], Array], Array], Array]


def tiny(x: Array) -> float:
    """A floor for positive numbers like `x`, whose inverse square does not overflow."""
    return 1e-100 if x.dtype == np.float64 else 1e-12


def _cumulative_sum(x: Float[np.ndarray, " delays *rows"]) -> Float[np.ndarray, " delays *rows"]:
    if x[0].size < 200:
        return x.cumsum(0)
    total = x.copy()
    for d in range(1, len(x)):  # NumPy's own does not vectorise along the other axes
        total[d] += total[d - 1]
    return total


def _carry_over(
    due: Float[np.ndarray, "delays *#rows"], is_open: Float[np.ndarray, "delays *#rows"]
) -> Float[np.ndarray, " delays *rows"]:
    """Move what is due at each closed delay to the next open one."""
    due = due * np.ones_like(is_open)
    for d in range(1, len(due)):
        due[d] += due[d - 1] * (1 - is_open[d - 1])
    return due * is_open


def _product_of_ratios(
    r: Float[np.ndarray, "*points #rows"],
    start: Float[np.ndarray, "factors rows"],
    length: Float[np.ndarray, "factors rows"],
) -> Float[np.ndarray, "*points rows"]:
    """The product over the factors of (r + start) / (r + start + length)."""
    ratios = r[..., None, :] + start
    ratios /= ratios + length
    return ratios.prod(-2)


def _repeat(times: int, step: Callable[[Array], Array], state: Array) -> Array:
    for _ in range(times):
        state = step(state)
    return state


NUMPY = Maths(
    xp=np,
    log=np.log,
    log1p=np.log1p,
    log_ndtr=special.log_ndtr,
    ndtri=special.ndtri,
    log_rising=lambda x, n: gammas.rising(x + 0 * n, n + 0 * x, 0)[0],
    cumulative_sum=_cumulative_sum,
    carry_over=_carry_over,
    product_of_ratios=_product_of_ratios,
    repeat=_repeat,
)
