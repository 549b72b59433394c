"""All that the library needs of a family, from its log densities and samplers in JAX.

An incomplete row's gradient is the expectation of a complete row's, over what is still to come. Its Hessian
is likewise, less the covariance of that gradient (Louis 1982).
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Float, Int

from delayformula.support.compiling import compiled, in_batches, key_from

from .. import factors
from ..factors import Information, Score
from ..jax_maths import JAX, is_double, log_rising
from ..maths import NUMPY, Maths
from ..remainder import grid
from ..remainder.moments import RANK, with_basis
from ..rows import Rows
from .family import Expansion, Family, Given, Parameters, log_hazard
from .split import Part, together

Free = Mapping[str, Array]  # a row's parameters, each on a scale with no bounds

# judged for speed: rows in one call, if they are summed over a grid and if not; and single counts.
_SUMMED, _PLAIN, _COUNTS = 32, 512, 4096


def _log_ways(count: Array, left: Array) -> Array:
    return log_rising(*jnp.broadcast_arrays(left - count + 1, count)) - gammaln(count + 1)


def negative_binomial(total: Array, mean: Array, size: Array) -> Array:
    total, mean, size = jnp.broadcast_arrays(total, mean, size)
    return factors.negative_binomial(total, jnp.log(mean), size, JAX) - gammaln(total + 1)


def binomial(count: Array, left: Array, chance: Array, stay: Array) -> Array:
    return _log_ways(count, left) + count * jnp.log(chance) + (left - count) * jnp.log(stay)


def beta_binomial(count: Array, left: Array, alpha: Array, beta: Array) -> Array:
    count, left, alpha, beta = jnp.broadcast_arrays(count, left, alpha, beta)
    return _log_ways(count, left) + factors.beta_binomial(count, left - count, alpha, beta, JAX)


def sample_negative_binomial(key: Array, mean: Array, size: Array) -> Array:
    first, second = jax.random.split(key)
    return jax.random.poisson(second, jax.random.gamma(first, size, jnp.shape(mean)) * mean / size)


def sample_beta_binomial(key: Array, left: Array, alpha: Array, beta: Array) -> Array:
    first, second = jax.random.split(key)
    return jax.random.binomial(second, left, jax.random.beta(first, alpha, beta, jnp.shape(left)))


def _free(family: Family, p: Parameters, maths: Maths) -> tuple[Free, Free]:
    """Of the total, and of the cells."""
    xp, phi = maths.xp, p.delay_dispersion
    of_total = {"mean": p.log_mean, "theta": xp.log(p.dispersion)}
    of_cells = {"hazard": log_hazard(p.log_stay, maths) - p.log_stay}
    of_cells["phi"] = 0 * p.log_stay if phi is None else xp.log(phi)
    both = (
        own | {name: p.others[name] for name in names if name in p.others}
        for own, names in ((of_total, family.reads), (of_cells, family.reads_by_delay))
    )
    first, second = (dict(zip(each, xp.broadcast_arrays(*each.values()), strict=True)) for each in both)
    return first, second


def _of_total(free: Free) -> Given:
    return {**free, "mean": jnp.exp(free["mean"]), "theta": jnp.exp(free["theta"])}


def _of_cells(free: Free) -> Given:
    limit = 30 if is_double(free["hazard"]) else 15  # so that neither chance rounds to 1
    hazard, stay = (jax.nn.sigmoid(sign * jnp.clip(free["hazard"], -limit, limit)) for sign in (1, -1))
    return {**free, "hazard": hazard, "stay": stay, "phi": jnp.exp(free["phi"])}


def _joint(family: Family, free: tuple[Free, Free], rows: Rows, r: Float[Array, "nodes rows"]) -> Array:
    """The log probability of what has been seen and of each remainder. `free` has an axis for those."""
    counts, later, observed = (each[:, None] for each in (rows.counts, rows.later, rows.observed))
    cells = family.cell_log_prob(counts, counts + later + r, _of_cells(free[1]))
    return family.total_log_prob(rows.so_far + r, _of_total(free[0])) + jnp.where(observed, cells, 0).sum(0)


def _profile(family: Family, free: tuple[Free, Free], rows: Rows) -> tuple[grid.Profile, Array]:
    most = jnp.maximum(family.largest(_of_total(free[0]), JAX) - rows.so_far, 0)
    return partial(_joint, family, jax.tree.map(lambda field: field[..., None, :], free), rows), most


def _factorials(rows: Rows) -> Array:
    """What `rows.constant` takes away."""
    return gammaln(rows.counts + 1).sum(0) + gammaln(rows.late + 1)


def log_prob(family: Family, p: Parameters, rows: Rows, summed: Int[Array, " some"] | None) -> Array:
    """See `Family.log_prob`."""
    free, rows = _free(family, p, JAX), jax.tree.map(jnp.asarray, rows)
    value = _profile(family, free, rows)[0](0 * rows.so_far[None])[0]
    if summed is not None:
        free, some = jax.tree.map(lambda field: field[..., summed], (free, rows))
        r, log_weights = grid.nodes(*_profile(family, jax.lax.stop_gradient(free), some), JAX)
        total = logsumexp(_profile(family, free, some)[0](r) + log_weights, 0)
        value = value.at[summed].set(jnp.where(some.incomplete, total, value[summed]))
    return value + _factorials(rows)


@compiled("family")
def _nodes(free: tuple[Free, Free], rows: Rows, family: Family) -> tuple[Array, Array]:
    return grid.nodes(*_profile(family, free, rows), JAX)


@compiled("family", "order")
def _derivatives(
    free: tuple[Free, Free], rows: Rows, r: Float[Array, " rows"], family: Family, order: int
) -> list[Any]:
    """The log probability with these remainders, its gradient, and any second derivatives."""

    def scores(at: tuple[Free, Free]) -> tuple[tuple[Free, Free], Array]:
        value, pull_back = jax.vjp(lambda at: _profile(family, at, rows)[0](r[None])[0], at)
        return pull_back(1 + 0 * r)[0], value + _factorials(rows)

    def bends(chosen: tuple[Free, Free]) -> list[Any]:
        along = jax.tree.map(lambda field, size: size + 0 * field, free, chosen)
        slopes, found, value = jax.jvp(scores, (free,), (along,), has_aux=True)
        return [value, slopes, found]

    if order < 2:
        return list(scores(free)[::-1])
    # The total and the cells share no parameter, so one direction serves one of each.
    units = np.eye(max(map(len, free)))
    chosen = tuple(dict(zip(each, units, strict=False)) for each in _names(family))
    return jax.vmap(bends, out_axes=[None, None, 0])(chosen)


def _names(family: Family) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Of the total's parameters and the cells': the location, the dispersion, and then any others."""
    return ("mean", "theta", *family.reads), ("hazard", "phi", *family.reads_by_delay)


def _moments(family: Family, given: tuple[Any, Rows], order: int, is_summed: bool) -> list[Any]:
    """The value; each score's mean, and its covariances with functions of the remainder; and the bends."""
    r = log_weights = 0 * given[1].so_far[None]
    if is_summed:
        r, log_weights = in_batches(partial(_nodes, family=family), _SUMMED, *given)
    # Each node is taken as a row of its own, so that one program serves complete rows and incomplete ones.
    flat = jax.tree.map(lambda field: np.tile(field, len(r)), given)
    found = in_batches(partial(_derivatives, family=family, order=max(order, 1)), _PLAIN, *flat, r.ravel())
    logs, *slopes = jax.tree.map(lambda field: field.reshape(*field.shape[:-1], *r.shape), found)
    value = np.logaddexp.reduce(logs + log_weights)
    weights = np.exp(logs + log_weights - value)
    kinds = with_basis(weights, r) if order > 1 else weights[None]

    def moments(field: np.ndarray, by: np.ndarray) -> np.ndarray:
        return np.einsum("...pr,kpr->...kr", np.where(weights > 0, field, 0), by)

    scores = jax.tree.map(partial(moments, by=kinds), slopes[0])
    return [value, scores, jax.tree.map(lambda bend: moments(bend, weights[None])[..., 0, :], slopes[1:])]


def expand(family: Family, p: Parameters, rows: Rows, order: int) -> Expansion:
    """See `Family.expand`."""
    given = _free(family, p, NUMPY), rows._replace(is_open=None, others={})
    sets = {flag: np.flatnonzero((rows.incomplete > 0) == flag) for flag in (False, True)}
    found = [
        _moments(family, jax.tree.map(partial(np.take, indices=index, axis=-1), given), order, is_summed)
        for is_summed, index in sets.items()
        if len(index)
    ]
    back = np.argsort(np.concatenate(list(sets.values())))
    value, *slopes = jax.tree.map(lambda *parts: np.concatenate(parts, -1)[..., back], *found)
    if not order:
        return Expansion(value)

    def pair(which: int, location: str, other: str, place: int) -> Part:
        scores = slopes[0][which][location], slopes[0][which][other]
        mean, missing = (Score(*(each[..., at, :] for each in scores)) for at in (0, slice(1, 1 + RANK)))
        if order < 2:
            return Part(0 * value, mean)
        bends = slopes[1][0][which]
        return Part(
            0 * value, mean, Information(-bends[location][0], -bends[other][0], -bends[other][place]), missing
        )

    names, others = _names(family), {}
    for which, (location, _, *own) in enumerate(names):
        for place, name in enumerate(own, 2):
            _, score, information, missing = pair(which, location, name, place)
            assert score is not None
            net = information and missing and Information(*np.atleast_2d(*information.net(missing, -1)))
            others[name] = Score(*np.atleast_2d(*score)), net
    total, cells = (pair(which, own[0], own[1], 1) for which, own in enumerate(names))
    return together(total._replace(value=value), cells)._replace(others=others)


@compiled("family")
def _remainders(free: tuple[Free, Free], rows: Rows, uniforms: Array, family: Family) -> Array:
    return grid.draw(*_profile(family, free, rows), uniforms, JAX)


def sample_remainder(family: Family, rng: np.random.Generator, p: Parameters, row: Rows) -> np.ndarray:
    """See `Family.sample_remainder`."""
    draws = len(p.log_mean)

    def padded(field: np.ndarray) -> np.ndarray:  # with unseen delays, so that few shapes are compiled
        field = np.broadcast_to(field, (*field.shape[:-1], draws))
        return np.pad(field, [(0, -len(field) % 8), (0, 0)]) if field.ndim > 1 else field

    given = jax.tree.map(padded, (_free(family, p, NUMPY), row._replace(is_open=None, others={})))
    return in_batches(partial(_remainders, family=family), _PLAIN, *given, rng.random((2, draws)))


@compiled("family")
def _sampled(free: Free, left: Array | None, seeds: Array, family: Family) -> Array:
    key = key_from(seeds[0])
    if left is None:
        return family.sample_total(key, _of_total(free))
    return family.sample_cell(key, left, _of_cells(free))


def _sample(family: Family, rng: np.random.Generator, free: Free, left: np.ndarray | None) -> np.ndarray:
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves((free, left))))
    flat = jax.tree.map(lambda field: np.broadcast_to(field, shape).ravel().astype(float), (free, left))
    found = in_batches(
        partial(_sampled, family=family), _COUNTS, *flat, rng.integers(2**31, size=shape).ravel()
    )
    return found.reshape(shape).astype(np.int64)


def new_totals(family: Family, rng: np.random.Generator, p: Parameters) -> np.ndarray:
    """See `Family.new_totals`."""
    return _sample(family, rng, _free(family, p, NUMPY)[0], None)


def split(family: Family, rng: np.random.Generator, totals: np.ndarray, p: Parameters) -> np.ndarray:
    """See `Family.split`."""
    free, left, cells = _free(family, p, NUMPY)[1], totals, []
    for delay, is_open in enumerate(p.log_stay < 0):
        cells.append(_sample(family, rng, {name: each[delay] for name, each in free.items()}, left) * is_open)
        left = left - cells[-1]
    return np.stack([*cells, left])


@compiled("family")
def _below(free: Free, counts: Array, left: Array | None, family: Family) -> Array:
    def profile(count: Array) -> Array:
        if left is None:
            return family.total_log_prob(count, _of_total(free))
        return family.cell_log_prob(count, left, _of_cells(free))

    r, log_weights = grid.nodes(profile, jnp.maximum(counts, 0), JAX)
    return jnp.where(counts < 0, 0, jnp.minimum(jnp.exp(logsumexp(profile(r) + log_weights, 0)), 1))


def total_cumulative(family: Family, totals: np.ndarray, p: Parameters) -> np.ndarray:
    """See `Family.total_cumulative`."""
    return in_batches(partial(_below, family=family), _PLAIN, _free(family, p, NUMPY)[0], totals, None)


def cell_cumulative(family: Family, counts: np.ndarray, trials: np.ndarray, p: Parameters) -> np.ndarray:
    """See `Family.cell_cumulative`."""
    flat = jax.tree.map(np.ravel, (_free(family, p, NUMPY)[1], counts, trials))
    return in_batches(partial(_below, family=family), _PLAIN, *flat).reshape(counts.shape)
