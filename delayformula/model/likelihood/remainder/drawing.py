"""Draw one row's remainder, once for each draw of its parameters.

The step h(r + 1) − h(r) is a very smooth function of ln r. So it is computed at a few Chebyshev nodes,
and one matrix product interpolates it and adds it up over a fine grid that all the draws share.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..maths import NUMPY
from .density import Remainder

_BINS = 96  # judged
_SCOUTS = 24  # judged: draws that find where the mass lies
_LARGEST = 2**56  # judged


class _Grid(NamedTuple):
    edges: Int[np.ndarray, " bins+1"]  # the first few bins from zero hold one number each
    nodes: Float[np.ndarray, "nodes 1"]
    summing: Float[np.ndarray, "bins nodes"]  # from the steps at the nodes to h in each bin


@functools.lru_cache(maxsize=512)
def _grid(low: int, high: int) -> _Grid:
    """For remainders from `low` up to, but not including, `high`."""
    edges = np.unique(np.geomspace(low + 1, high + 1, _BINS + 1).round().astype(np.int64)) - 1
    centres = (edges[1:] + edges[:-1] - 1) / 2
    places = np.log(np.maximum((centres[1:] + centres[:-1] - 1) / 2, 1))
    middle, half = (places[-1] + places[0]) / 2, (places[-1] - places[0]) / 2 + 1e-9
    count = 6 + math.ceil(2.5 * half)
    angles, degrees = np.pi * (np.arange(count) + 0.5) / count, np.arange(count)
    coefficients = np.cos(np.outer(degrees, angles)) * np.where(degrees, 2, 1)[:, None] / count
    steps = np.cos(np.outer(np.arccos((places - middle) / half), degrees)) @ coefficients
    nodes = np.exp(middle + half * np.cos(angles))
    if not low:  # the step from zero has no logarithm, and gets a node of its own
        nodes, steps = np.r_[nodes, 0], np.pad(steps, [(0, 0), (0, 1)])
        steps[0] = np.arange(count + 1) == count
    summing = np.cumsum(np.diff(centres)[:, None] * steps, axis=0)
    return _Grid(edges, nodes[:, None], np.concatenate([0 * summing[:1], summing]))


def _masses(row: Remainder, grid: _Grid) -> Float[np.ndarray, "bins draws"]:
    """Each bin's probability, as a multiple of the likeliest bin's."""
    masses = grid.summing @ row.step(grid.nodes, NUMPY)
    masses += np.log(np.diff(grid.edges))[:, None]
    masses -= masses.max(0)
    return np.exp(masses.astype(np.float32).clip(min=-60))  # four times as quick, unless it underflows


def _window(row: Remainder, ceiling: int) -> tuple[int, int]:
    """Close in on where some of the draws have mass, with a margin for the others."""
    some = slice(None, None, max(len(row.log_ratio) // _SCOUTS, 1))
    scouts, low, high = Remainder(*(field[..., some] for field in row)), 0, ceiling
    while True:
        grid = _grid(low, high)
        kept = np.flatnonzero(_masses(scouts, grid).max(1) > 1e-7)
        margin, last = 2 + (kept[-1] - kept[0]) // 6, len(grid.edges) - 1
        low, high = grid.edges[[max(kept[0] - margin, 0), min(kept[-1] + 1 + margin, last)]].tolist()
        if kept[-1] - kept[0] > _BINS // 5 or high - low < _BINS:
            return low, high


def draw(row: Remainder, uniforms: Float[np.ndarray, "2 draws"]) -> Int[np.ndarray, " draws"]:
    """The draws lie where a `Remainder` usually has its rows."""
    ceiling = 2 ** math.ceil(math.log2(np.fmin(row.ceiling(NUMPY).max(), _LARGEST)))
    low, high = _window(row, ceiling)
    while True:
        grid = _grid(low, high)
        masses = _masses(row, grid)
        spills = low > 0 and masses[0].max() > 1e-4, high < ceiling and masses[-1].max() > 1e-4
        if not any(spills):
            break
        growth = math.sqrt((high + 1) / (low + 1))
        low, high = int(low / growth ** spills[0]), min(math.ceil(high * growth ** spills[1]), ceiling)
    cumulative = NUMPY.cumulative_sum(masses)
    chosen = (cumulative[:-1] < uniforms[0] * cumulative[-1]).sum(0)
    return grid.edges[chosen] + (uniforms[1] * np.diff(grid.edges)[chosen]).astype(np.int64)
