"""The factors of a triangle's likelihood, as positions among a few *shapes*.

The shapes are every distinct cell's α, then its β, then its φ; then each row's θ; and lastly a zero. A
binomial cell has a φ of 1, so that its α and β are the chances of being reported and of staying.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from delayformula.language.design.cells import Matrix

from ..rows import Rows
from .windows import Sums, Windows


class Terms(NamedTuple):
    """Rising factorials, as `RisingSum` takes them."""

    shapes: Int[np.ndarray, " terms"]
    lengths: Float[np.ndarray, " terms"]
    weights: Float[np.ndarray, " terms"]


class Trials(NamedTuple):
    """Some cells, each with the shapes of one of the distinct ones."""

    cell: Int[np.ndarray, " cells"]
    successes: Float[np.ndarray, " cells"]
    failures: Float[np.ndarray, " cells"]

    def beta_binomial(self, width: int, dispersion: Int[np.ndarray, " shapes"]) -> Terms:
        """`dispersion` has the place of each cell's φ, or of an earlier one that is always equal to it."""
        return Terms(
            np.r_[self.cell, width + self.cell, dispersion[self.cell]],
            np.r_[self.successes, self.failures, self.successes + self.failures],
            np.repeat([1.0, 1.0, -1.0], len(self.cell)),
        )

    def binomial(self, width: int) -> Terms:
        index = np.r_[self.cell, width + self.cell]
        return Terms(index, np.ones(len(index)), np.r_[self.successes, self.failures])


class Remainders:
    """Each incomplete row has a factor for its total. A beta-binomial cell adds one, and a binomial thins q.

    `cells` are positions in the rows' arrays, and `which` says whose shapes each has.
    """

    def __init__(
        self,
        windows: Windows,
        rows: Rows,
        cells: np.ndarray,
        which: np.ndarray,
        width: int,
        is_binomial: bool,
    ) -> None:
        self.windows, self.rows, count = windows, np.flatnonzero(rows.incomplete), len(rows.so_far)
        is_open, shapes = rows.incomplete[cells % count] > 0, 3 * width + count + 1
        cells, which = cells[is_open], which[is_open]
        owner, self._thinning = np.searchsorted(self.rows, cells % count), None
        if is_binomial:
            self._stays = slice(width, 2 * width)
            self._thinning = Matrix(
                sparse.csr_array((np.ones(len(owner)), (owner, which)), (len(self.rows), width))
            )
            cells, which, owner = cells[:0], which[:0], owner[:0]
        owner, later = np.r_[np.arange(len(self.rows)), owner], rows.later.ravel()[cells]
        order = owner.argsort(kind="stable")
        # As in `Remainder`: where each factor starts and ends, as a shape plus a count.
        starts = np.r_[3 * width + self.rows, width + which]
        ends = np.r_[np.full(len(self.rows), shapes - 1), 2 * width + which]
        added = (
            np.r_[rows.so_far[self.rows], later],
            np.r_[rows.late[self.rows] + 1, later + rows.counts.ravel()[cells]],
        )
        self._index, self._counts = np.array([starts, ends])[:, order], np.bincount(owner)
        self._firsts = self._counts.cumsum() - self._counts
        self._added = np.ascontiguousarray(np.array(added)[:, None, order] + windows.readings[owner[order]].T)
        self._from_shapes = Matrix.picking(self._index.ravel(), shapes, np.repeat([1.0, -1.0], len(order)))

    def __call__(
        self,
        shapes: Float[np.ndarray, "points shapes"],
        log_ratio: Float[np.ndarray, "points rows"],
        further: Float[np.ndarray, "points readings some"] | None = None,
    ) -> tuple[Sums, Float[np.ndarray, "points shapes"]]:
        """The sums, and the slopes of their logs by the shapes. A share has `further` steps."""
        log_ratio = log_ratio.take(self.rows, axis=1)
        if self._thinning:
            log_ratio += self._thinning(np.log(shapes[:, self._stays]))
        ends = shapes.take(self._index, axis=1)[:, :, None] + self._added
        steps = np.log(np.multiply.reduceat(ends[:, 0] / ends[:, 1], self._firsts, axis=-1) + 1e-300)
        sums = self.windows.sums(steps if further is None else np.concatenate([steps, further], 1), log_ratio)
        np.divide(sums.by_step[:, : steps.shape[1]].repeat(self._counts, axis=-1)[:, None], ends, out=ends)
        slopes = self._from_shapes.pull_back(ends.sum(2).reshape(len(shapes), -1))
        if self._thinning:
            slopes[:, self._stays] += self._thinning.pull_back(sums.remainder) / shapes[:, self._stays]
        return sums, slopes
