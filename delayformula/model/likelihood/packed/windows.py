"""The remainder summed out over a window that is fixed in advance for each row.

The step h(r + 1) − h(r) is ln q less an integral of 1/(r + t) over positive t. A dozen values of such a
function fix it on a whole window, so h at every node of the sum is a fixed linear map of those values.
No gamma function is then needed, and no search. A point whose mass a window does not hold is flagged.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import digamma

from ..maths import NUMPY
from ..remainder import grid
from ..remainder.density import Remainder
from ..remainder.quadrature import HEAD, LOG_HEAD_WEIGHTS, panels

_TOLERANCE = 1e-3  # judged: in a row's log likelihood: what the general rule is tested to
# judged: how many readings, and how many nodes in the integral.
_SIZES = (9, 24), (11, 32), (13, 44), (16, 60), (20, 84), (26, 120), (32, 170), (38, 240)
_LARGEST = 1e15  # judged: remainder
# judged: as a share of a window's width in ln r, and in ln r; twice it above
_MARGIN, _WIDEST_MARGIN = 0.1, 0.6
_NEAR_ZERO = 24  # judged: a window that would begin below this begins at 0
_MOST_AT_EDGE = 1e-3  # judged: density in ln r
_MOST_ON_NODE = 0.55  # judged: share of the mass; a Gaussian's error is then 1e-4
_COARSER = 1.4  # derived: Simpson's rule is as accurate with so much less of the mass on one node
_POLES = 56  # judged: values of t


class Sums(NamedTuple):
    """Of each row at each point, counted from the window's start."""

    log_total: Float[np.ndarray, "points rows"]
    remainder: Float[np.ndarray, "points rows"]  # the mean
    by_step: Float[np.ndarray, "points readings rows"]  # the slope of `log_total`
    on_node: Float[np.ndarray, "points rows"]  # the largest share of the mass on one node of the integral
    holds: Bool[np.ndarray, "points rows"]


def _integrals(readings: np.ndarray, start: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Weights on the readings that add up 1/(r + t) from `start` to each node, for every t at once."""
    ratio = np.linspace(0, 1, _POLES)
    poles = (start / 200) * (4e4 * readings[:, -1:] / start) ** ratio
    sizes = poles + readings[:, -1:]
    read = sizes[:, None] / (readings[..., None] + poles[:, None])
    sums = sizes[:, None] * (digamma(nodes[..., None] + poles[:, None]) - digamma(start + poles)[:, None])
    scales = np.linalg.norm(read, axis=-1, keepdims=True)
    left, values, right = np.linalg.svd(read / scales, full_matrices=False)
    inverse = values / (values**2 + 1e-22)
    return (sums @ right.mT * inverse[:, None]) @ (left / scales).mT


def _read_from(low: np.ndarray, high: np.ndarray, count: int, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a step is read, and the weights on those readings that add it up from `low` to each node."""
    spacing = (1 - np.cos(np.linspace(0, np.pi, count - 1))) / 2
    spacing = (3 * spacing + np.linspace(0, 1, count - 1)) / 4
    # The first step is read alone, since it is all but singular if a shape is near zero.
    readings = np.concatenate([low, (low + 1) * (high / (low + 1)) ** spacing], axis=1)
    steps = _integrals(readings[:, 1:], low + 1, np.maximum(r, low + 1))
    return readings, np.concatenate([(r > low)[..., None], steps], axis=-1)


class Windows:
    """From `low` to `high` in each row. As in the general rule, the first few values are added one by one."""

    def __init__(self, low: np.ndarray, high: np.ndarray, readings: int, nodes: int) -> None:
        self.low, low, high = low, low[:, None], high[:, None]
        places, weights = np.polynomial.legendre.leggauss(nodes)
        width = np.log(high / (low + HEAD - 0.5))
        far = high * np.exp(width * (places - 1) / 2)
        r = np.concatenate([low + np.arange(HEAD + 1), far], axis=1)
        sizes = width * weights / 2
        log_weights = np.concatenate([LOG_HEAD_WEIGHTS.T + 0 * low, np.log(far * sizes)], axis=1)
        self.readings, steps = _read_from(low, high, readings, r)
        edges = np.zeros(r.shape)
        edges[:, :1], edges[:, -1:] = low, 1 / sizes[:, -1:]
        self._arrange(steps, r - low, log_weights, edges, np.arange(r.shape[1]) + 0 * low > HEAD)

    def _arrange(
        self, steps: np.ndarray, r: np.ndarray, log_weights: np.ndarray, edges: np.ndarray, coarse: np.ndarray
    ) -> None:
        """`edges` give the density at the ends. `coarse` scales the mass on a node that is not exact."""
        linear, self._coarse = np.concatenate([steps, r[..., None]], axis=-1), coarse
        self._terms = np.concatenate([linear, log_weights[..., None]], axis=-1).mT.copy()
        self._moments = np.concatenate([linear, edges[..., None], np.ones_like(r)[..., None]], axis=-1)

    def steps(self, rest: Remainder, points: int) -> Float[np.ndarray, "readings rows"]:
        """At some points, whose rows lie one after another."""
        return (
            np.array([rest.step(each, NUMPY) for each in np.tile(self.readings.T, points)]) - rest.log_ratio
        )

    def sums(
        self, steps: Float[np.ndarray, "points readings rows"], log_ratio: Float[np.ndarray, "points rows"]
    ) -> Sums:
        """`steps` leave out ln q."""
        points, readings, rows = steps.shape
        inputs = np.ones((rows, points, readings + 2))
        inputs[..., :readings], inputs[..., readings] = steps.transpose(2, 0, 1), log_ratio.T
        terms = (inputs @ self._terms).reshape(rows * points, -1)
        highest = terms.argmax(1)
        top = terms[np.arange(len(terms)), highest]
        terms -= top[:, None]
        found = (np.exp(terms, out=terms).reshape(rows, points, -1) @ self._moments).transpose(1, 2, 0)
        total = found[:, -1]
        means = np.divide(found, total[:, None], order="C")
        on_node = self._coarse[np.arange(rows), highest.reshape(rows, points).T] / total
        holds = (on_node < _MOST_ON_NODE) & (means[:, -2] < _MOST_AT_EDGE)
        log_total = top.reshape(rows, points).T + np.log(total)
        return Sums(log_total, means[:, -3], means[:, :readings], on_node, holds)


class BoundedWindows(Windows):
    """Of a share, whose remainder is at most `most`. Its further factor is read from that end."""

    def __init__(
        self, low: np.ndarray, high: np.ndarray, most: np.ndarray, readings: int, nodes: int
    ) -> None:
        r, weights = (each.T for each in grid.simpson(low, high, most, nodes, NUMPY))
        self.low, low, high, most = low, low[:, None], high[:, None], most[:, None]
        self.readings, steps = _read_from(low, high + 4 * HEAD, readings, r)
        self.mirrored, back = _read_from(most - high, most - low + 4 * HEAD, readings, most - r)
        at_ends = (r == low) * low + (r == high) * np.minimum(high, most - high)
        edges = at_ends / np.maximum(np.where(at_ends, weights, 0).sum(1, keepdims=True) / 2, 1)
        steps = np.concatenate([steps, back - back[:, :1]], axis=-1)
        self._arrange(steps, r - low, grid.log_of(weights, NUMPY), edges, _COARSER * (weights > 1.5))

    def further_steps(
        self, beta: Float[np.ndarray, "points rows"]
    ) -> Float[np.ndarray, "points readings rows"]:
        """Of that factor, given the beta distribution's second shape."""
        return np.log((self.mirrored.T + beta[:, None]) / (self.mirrored.T + 1))


def _sums_at(windows: Windows, rest: Remainder, points: int, beta: np.ndarray | None = None) -> Sums:
    steps = windows.steps(rest, points)
    steps = steps.reshape(len(steps), points, -1).transpose(1, 0, 2)
    if isinstance(windows, BoundedWindows) and beta is not None:
        steps = np.concatenate([steps, windows.further_steps(beta.reshape(points, -1))], axis=1)
    return windows.sums(steps, rest.log_ratio.reshape(points, -1))


def _cheapest(every: Iterable[Windows], sums_at: Callable[[Windows], Sums]) -> Windows | None:
    best = None
    for (windows, sums), (_, finer) in pairwise((each, sums_at(each)) for each in every):
        if np.abs(sums.log_total - finer.log_total)[sums.holds].max(initial=0) < _TOLERANCE:
            best = windows
            if sums.on_node.max() < 0.75 * _MOST_ON_NODE:
                break
    return best


def bounded_windows_for(
    rest: Remainder, most: np.ndarray, profile: grid.Profile, beta: np.ndarray, points: int
) -> Windows | None:
    """As `windows_for`, of a share."""
    starts, ends = grid.window(profile, most, NUMPY).reshape(2, points, -1)
    low, high, most = starts.min(0), ends.max(0), most[: len(most) // points]
    margin = (high + HEAD) / (low + 1)
    margin = np.minimum(margin**_MARGIN, np.exp(_WIDEST_MARGIN))
    low, high = np.floor(low / margin), np.minimum(np.ceil(high * margin**2) + 4 * HEAD, most)
    every = (BoundedWindows(low * (low >= _NEAR_ZERO), high, most, *size) for size in _SIZES)
    return _cheapest(every, partial(_sums_at, rest=rest, points=points, beta=beta))


def windows_for(rest: Remainder, points: int) -> Windows | None:
    """The cheapest that finer ones agree with at some points, whose rows lie one after another.

    They hold all that the general rule would read at those points, and a margin.
    """
    starts, ends = panels(rest, NUMPY)
    low, high = starts[0].reshape(points, -1).min(0), ends[1].reshape(points, -1).max(0)
    margin = np.minimum(_MARGIN * (high - low), _WIDEST_MARGIN)
    low, high = np.floor(np.exp(low - margin)), np.exp(high + 2 * margin) + 4 * HEAD
    if not (high < _LARGEST).all():
        return None
    every = (Windows(low * (low >= _NEAR_ZERO), high, *size) for size in _SIZES)
    return _cheapest(every, partial(_sums_at, rest=rest, points=points))
