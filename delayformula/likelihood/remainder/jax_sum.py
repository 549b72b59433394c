"""The remainder summed out in JAX, which differentiates it."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ..jax_maths import JAX, log, log_rising, log_rising_large
from ..maths import tiny
from .density import Remainder
from .quadrature import HEAD, LOG_HEAD_WEIGHTS, nodes


def _log_density(
    row: Remainder, r: Float[Array, "nodes rows"]
) -> tuple[Float[Array, "9 rows"], Float[Array, "nodes rows"]]:
    """h − h(0) at 0..8, and at the points r, none of them below 4."""
    first = np.arange(float(HEAD))[:, None]

    # One factor at a time keeps the arrays in cache: twice as fast as broadcasting over them.
    def add_factor(
        state: tuple[Array, Array], factor: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        (ratios, values), (x, n) = state, factor
        return (ratios * ((first + x) / (first + x + n)), values - log_rising_large(r + x, n)), None

    state = jnp.ones_like(first * row.log_ratio), r * row.log_ratio + log_rising(row.start, row.length).sum(0)
    (ratios, values), _ = lax.scan(add_factor, state, (row.start, row.length))
    return jnp.dot(np.tri(HEAD + 1, HEAD, -1), log(ratios + tiny(ratios)) + row.log_ratio), values


def log_total(row: Remainder) -> Float[Array, " rows"]:
    """log Σ_r exp(h(r) − h(0))."""
    r, log_weights = nodes(jax.tree.map(lax.stop_gradient, row), JAX)
    head, values = _log_density(row, r)
    # A copy, since JAX remembers a constant in the precision that it was first used in.
    terms = jnp.concatenate([head + LOG_HEAD_WEIGHTS.copy(), values + log_weights])
    top = lax.stop_gradient(terms.max(0))
    return top + log(jnp.exp(terms - top).sum(0))
