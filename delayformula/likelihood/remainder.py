"""The cases of a row that are still to be reported: summed out, or drawn.

Given what has been reported, the remainder r has a log density, up to a constant, of

    h(r) = r ln q − Σ_j [lnΓ(r + x_j + n_j) − lnΓ(r + x_j)],

where j = 0 is the negative binomial's factor, and each observed delay adds another.

The first few values of r are added one by one. The rest is an integral in ln r over two panels,
which lie either side of the mode, or around one mode each when there are two. The cost is the same
for a count of ten or ten million. Rows run along the last axis of every array.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .special import log, log_rising, log_rising_large, tiny

_HEAD = 8  # r = 0..8 are summed
_HEAD_WEIGHTS = np.array([1.0] * (_HEAD - 1) + [23 / 24, 1 / 24])  # Euler-Maclaurin joins sum to integral
_FLOOR = math.log(_HEAD - 0.5)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_DROP = 12.0  # a panel ends this many nats below its top
_SCAN = 16  # points at which the slope is read to bracket the modes
_CELLS = 10  # steps of the proposal in each panel
_METROPOLIS_STEPS = 6
UNIFORMS = 3 * _METROPOLIS_STEPS
POINTS = _HEAD + 1 + 2 * len(_NODES)


class Remainder(NamedTuple):
    """The parameters of h, named in the module's docstring."""

    log_ratio: Array  # ln q: (rows,)
    start: Array  # x: (factors, rows)
    length: Array  # n: (factors, rows), zero for a delay that is not observed

    @classmethod
    def of(
        cls, log_ratio: Array, size: Array, late: Array, delays: tuple[Array, Array] | None = None
    ) -> Remainder:
        """With a first factor of Γ(r + size) / (r + late)!."""
        first = size[None], (late + 1 - size)[None]
        return cls(
            log_ratio, *(first if delays is None else map(jnp.concatenate, zip(first, delays, strict=True)))
        )


def _log_density(row: Remainder, r: Array) -> tuple[Array, Array]:
    """h − h(0) at 0..8, and at the points r of shape (points, rows), none of them below 4."""
    first = np.arange(float(_HEAD))[:, None]

    # One factor at a time keeps the arrays in cache: twice as fast as broadcasting over them.
    def add_factor(state: tuple[Array, Array], factor: tuple[Array, Array]) -> tuple[Any, None]:
        (ratios, values), (x, n) = state, factor
        return (ratios * ((first + x) / (first + x + n)), values - log_rising_large(r + x, n)), None

    state = jnp.ones_like(first * row.log_ratio), r * row.log_ratio + log_rising(row.start, row.length).sum(0)
    (ratios, values), _ = lax.scan(add_factor, state, (row.start, row.length))
    return jnp.dot(np.tri(_HEAD + 1, _HEAD, -1), log(ratios + tiny(ratios)) + row.log_ratio), values


def _slope(row: Remainder, u: Array) -> Array:
    """The derivative of h(exp u) + u, from the rational function exp(h(r + ½) − h(r − ½))."""
    size = jnp.exp(u)

    def multiply(product: Array, factor: tuple[Array, Array]) -> tuple[Array, None]:
        x = size - 0.5 + factor[0]
        return product * x / (x + factor[1]), None

    ratio, _ = lax.scan(multiply, jnp.ones_like(size), (row.start, row.length))
    step = log(jnp.maximum(ratio, jnp.finfo(ratio.dtype).tiny)) + row.log_ratio
    return size * step + 1


def _ceiling(row: Remainder) -> Array:
    """A bound on ln r: the delays only pull r down from a negative binomial's far tail."""
    odds = 1 / jnp.expm1(-row.log_ratio)
    mean = row.start[0] * odds
    return log(mean + 7 * jnp.sqrt(mean * (1 + odds)) + 20 * (1 + odds))


def _modes(row: Remainder, ceiling: Array) -> tuple[Array, Array]:
    """The lowest and highest modes in ln r, (2, rows), and a point that lies between them."""
    spacing = (ceiling - _FLOOR) / (_SCAN - 1)
    index = np.arange(float(_SCAN))[:, None]
    rising = _slope(row, _FLOOR + index * spacing) > 0
    first = jnp.where(rising, _SCAN - 1, index).min(0)
    last = jnp.minimum(jnp.where(rising, index, -1).max(0) + 1, _SCAN - 1)
    valley = jnp.where(rising & (index > first), index, _SCAN).min(0) - 0.5
    high = _FLOOR + jnp.stack([first, last]) * spacing

    def narrow(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = bracket
        inner = low + width * np.array([0.25, 0.5, 0.75])[:, None, None]
        return low + (_slope(row, inner) > 0).sum(0) * width / 4, width / 4

    low = jnp.maximum(high - spacing, _FLOOR)
    low, width = lax.fori_loop(0, 5, narrow, (low, high - low))
    modes = low + width / 2
    return modes, jnp.where(last > first, _FLOOR + valley * spacing, modes[0])


def _panels(row: Remainder) -> tuple[Array, Array]:
    """Where the two panels start and end in ln r, each (2, rows)."""
    row = jax.tree.map(lax.stop_gradient, row)
    ceiling = _ceiling(row)
    modes, split = _modes(row, ceiling)
    tops = jnp.repeat(modes, 2, axis=0)
    side = np.array([-1.0, 1.0, -1.0, 1.0])[:, None]
    limits = jnp.stack([jnp.full_like(split, _FLOOR), split, split, ceiling])
    room = jnp.maximum(side * (limits - tops), 1e-9)

    def improve(_: int, reach: Array) -> Array:
        # Newton's method on log(fall) against log(reach) is exact for a straight or parabolic fall.
        # The fall is the slope's integral by Radau's rule, which shares the end point.
        places = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])[:, None, None]
        weights = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])[:, None, None]
        descent = -side * _slope(row, tops + side * reach * places)
        mean = jnp.maximum((weights * descent).sum(0), 1e-9)
        power = jnp.maximum(descent[-1] / mean, 1)
        change = jnp.minimum(log(_DROP / (mean * reach)) / power, 1.5)
        return jnp.minimum(reach * jnp.exp(change), room)

    ends = tops + side * lax.fori_loop(0, 4, improve, jnp.minimum(room, 1.0))
    return ends[::2], ends[1::2]


def quadrature(row: Remainder) -> tuple[Array, Array]:
    """Values of r, and the logs of their terms in Σ_r exp(h(r) − h(0)). Each is (points, rows)."""
    low, high = _panels(row)
    half = (high - low)[:, None] / 2
    u = (low[:, None] + half * (1 + _NODES[:, None])).reshape(-1, low.shape[-1])
    log_weights = u + log(jnp.maximum(half * _WEIGHTS[:, None], 1e-30)).reshape(u.shape)
    head, values = _log_density(row, jnp.exp(u))
    points = jnp.concatenate([np.arange(_HEAD + 1.0)[:, None] * jnp.ones_like(u[0]), jnp.exp(u)])
    return points, jnp.concatenate([head + np.log(_HEAD_WEIGHTS)[:, None], values + log_weights])


def log_total(row: Remainder) -> Array:
    """log Σ_r exp(h(r) − h(0)), for each row."""
    _, terms = quadrature(row)
    top = lax.stop_gradient(terms.max(0))
    return top + log(jnp.exp(terms - top).sum(0))


def draw(row: Remainder, uniforms: Array) -> Array:
    """One remainder for each row, from `UNIFORMS` standard uniform numbers for each.

    A step function on the panels proposes whole numbers, and Metropolis steps against h itself
    remove the steps' error.
    """
    low, high = _panels(row)
    u = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _CELLS + 1)[:, None]
    head = jnp.broadcast_to(np.arange(_HEAD + 1.0)[:, None], (_HEAD + 1, low.shape[-1]))
    edges = lax.cummax(jnp.concatenate([head, jnp.ceil(jnp.exp(u)).reshape(-1, low.shape[-1])]), axis=0)
    widths = jnp.diff(edges, axis=0)
    middles = edges[_HEAD:-1] + (widths[_HEAD:] - 1) / 2
    first, rest = _log_density(row, middles)
    heights = jnp.concatenate([first[:-1], rest])
    mass = jnp.cumsum(widths * jnp.exp(heights - jnp.where(widths > 0, heights, -jnp.inf).max(0)), axis=0)

    choose, place, accept = uniforms.reshape(3, _METROPOLIS_STEPS, -1)
    cell = (mass[:, None] < choose * mass[-1]).sum(0)
    left, width, height = (jnp.take_along_axis(a, cell, axis=0) for a in (edges, widths, heights))
    proposals = left + jnp.floor(place * width)
    _, exact = _log_density(row, jnp.maximum(proposals, _HEAD))
    excess = jnp.where(cell < _HEAD, 0, exact - height)
    current, current_excess = proposals[0], excess[0]
    for step in range(1, _METROPOLIS_STEPS):
        move = accept[step] < jnp.exp(excess[step] - current_excess)
        current = jnp.where(move, proposals[step], current)
        current_excess = jnp.where(move, excess[step], current_excess)
    return current
