"""A weighted sum of the logs of rising factorials, whose lengths are known in advance."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from delayformula.language.design.cells import Matrix

from .. import gammas
from .factors import Terms

_SHIFT = 4  # judged: Stirling's series is accurate from here on


def _merged(index: np.ndarray, added: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Terms that are alike become one, and those that cancel go."""
    distinct, which = np.unique(index + 1j * added, return_inverse=True)
    totals = np.bincount(which, weights, len(distinct))
    distinct = distinct[totals != 0]
    return distinct.real.astype(int), distinct.imag.copy(), totals[totals != 0]


class RisingSum:
    """Σ weight × [lnΓ(x + length) − lnΓ(x)], where each x is one of `count` shapes.

    A short one is a few logarithms. A long one is the log of its first four factors, and two of Stirling's
    series. Counts repeat, and so do shapes, so there are far fewer of these than there are cells.
    """

    def __init__(self, terms: Terms, count: int) -> None:
        index, lengths, weights = terms
        is_long = lengths >= _SHIFT
        factor, term = np.nonzero((np.arange(_SHIFT)[:, None] < lengths) & ~is_long)
        singles = _merged(index[term], factor, weights[term])
        index, lengths, weights = index[is_long], lengths[is_long], weights[is_long]
        fours = _merged(index, 0 * lengths, weights)
        series = _merged(np.r_[index, index], np.r_[lengths, 0 * lengths + _SHIFT], np.r_[weights, -weights])
        self._index, self._added, self._weights = map(
            np.concatenate, zip(singles, fours, series, strict=True)
        )
        self._ends = len(singles[0]), len(singles[0]) + len(fours[0])
        self._constant = -weights @ (lengths - _SHIFT)  # which `gammas.of_large` leaves out
        self._matrix = Matrix.picking(self._index, count, self._weights)

    def __call__(
        self, shapes: Float[np.ndarray, "points count"]
    ) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, "points count"]]:
        """The sum, and its gradient."""
        x = shapes.take(self._index, axis=1)
        x += self._added
        singles, fours, large = x[:, : self._ends[0]], x[:, slice(*self._ends)], x[:, self._ends[1] :]
        outer = fours * (fours + 3)
        product = outer * (outer + 2)
        value, slope = gammas.of_large(large, 1)
        values = np.concatenate([np.log(singles), np.log(product), value], axis=1)
        slopes = np.concatenate([1 / singles, (4 * fours + 6) * (outer + 1) / product, slope], axis=1)
        return values @ self._weights + self._constant, self._matrix.pull_back(slopes)
