"""Each row's log likelihood in JAX. This is the definition, which the NumPyro model runs."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammainc, gammaln
from jaxtyping import Float, Int

from .definition import Likelihood
from .families.family import Parameters, log_hazard
from .families.split import ClosedForm
from .jax_maths import JAX, is_double, log, log_rising, log_rising_large
from .links import Predictors
from .maths import tiny
from .remainder.density import Remainder
from .remainder.quadrature import HEAD, LOG_HEAD_WEIGHTS, nodes
from .rows import Rows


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


def closed_form(family: ClosedForm, p: Parameters, rows: Rows, summed: Int[Array, " some"] | None) -> Array:
    """A built-in family's log probability, less `rows.constant`."""
    if family.is_poisson and not is_double(p.log_mean):
        return _poisson(p, rows)
    value: Array = family.if_complete(p, rows, JAX)
    if summed is None:
        return value
    rest = jax.tree.map(lambda field: field[..., summed], family.remainder(p, rows, JAX))
    return value.at[summed].add(log_total(rest) * jnp.asarray(rows.incomplete)[summed])


def _poisson(p: Parameters, rows: Rows) -> Float[Array, " rows"]:
    """In closed form, since a huge θ is beyond single precision. Late cases are at least those seen."""
    rest = p.log_mean + (rows.observed * p.log_stay).sum(0)
    cells = (rows.counts * log_hazard(p.log_stay, JAX) + rows.later * p.log_stay).sum(0)
    value = rows.so_far * p.log_mean - jnp.exp(p.log_mean) + cells + rows.incomplete * jnp.exp(rest)
    if not np.any(is_bound := rows.incomplete * rows.late > 0):
        return value
    late = np.maximum(rows.late, 1)
    tail = gammainc(late, jnp.exp(rest))
    more = jnp.log(jnp.maximum(tail, 1e-30)) + gammaln(late + 1) - late * rest
    # Where the tail underflows, its first term is nearly all of it.
    return value + is_bound * jnp.where(tail > 1e-30, more, -jnp.exp(rest))


def log_prob(
    likelihood: Likelihood, predictors: Predictors, rows: Rows, summed: Int[Array, " some"] | None
) -> Float[Array, " rows"]:
    """`summed` indexes every incomplete row, or is None."""
    value = likelihood.family.log_prob(likelihood.parameters(predictors, rows.is_open, JAX), rows, summed)
    return sum((each.log_prob(predictors, rows, JAX) for each in likelihood.factors), value + rows.constant)
