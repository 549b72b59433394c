"""Splines as functions. SciPy's take a fifth of a second to import, and the default needs only a cubic."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    from scipy.interpolate import BSpline


class Spline(Protocol):
    def __call__(self, x: np.ndarray, derivative: int = 0, /) -> Float[np.ndarray, "points curves"]: ...


def b_splines(knots: np.ndarray, coefficients: np.ndarray, degree: int) -> BSpline:
    from scipy.interpolate import BSpline

    return BSpline(knots, coefficients, degree)


class Cubic:
    """The cubic spline through each column of `values`, between the first knot and the last."""

    def __init__(
        self,
        knots: Float[np.ndarray, " knots"],
        values: Float[np.ndarray, "knots curves"],
        ends: Literal["natural", "periodic", "not-a-knot"],
    ) -> None:
        widths, inner = np.diff(knots), np.arange(1, len(knots) - 1)
        slopes = np.diff(values, axis=0) / widths[:, None]
        # The second derivatives make the slope continuous at each inner knot, and zero at a natural end.
        matrix, jumps = np.eye(len(knots)), np.zeros(values.shape)
        matrix[inner, inner - 1], matrix[inner, inner + 1] = widths[:-1], widths[1:]
        matrix[inner, inner], jumps[inner] = 2 * (widths[:-1] + widths[1:]), 6 * np.diff(slopes, axis=0)
        if ends == "periodic":
            matrix[0, [0, 1, -2]] = 2 * (widths[0] + widths[-1]), widths[0], widths[-1]
            matrix[-1, 0], jumps[0] = -1, 6 * (slopes[0] - slopes[-1])
        elif ends == "not-a-knot":
            matrix[0, :3] = widths[1], -widths[0] - widths[1], widths[0]
            matrix[-1, -3:] = widths[-1], -widths[-2] - widths[-1], widths[-2]
        self._knots, self._values, self._bends = knots, values, np.linalg.solve(matrix, jumps)

    def __call__(self, x: np.ndarray, derivative: int = 0, /) -> Float[np.ndarray, "points curves"]:
        at = (np.searchsorted(self._knots, x, "right") - 1).clip(0, len(self._knots) - 2)
        width, step = np.diff(self._knots)[at, None], (x - self._knots[at])[:, None]
        bend, change = self._bends[at], (self._bends[at + 1] - self._bends[at]) / width
        if derivative == 2:
            return bend + step * change
        slope = (self._values[at + 1] - self._values[at]) / width - width * (bend / 2 + width * change / 6)
        if derivative == 1:
            return slope + step * (bend + step * change / 2)
        return self._values[at] + step * (slope + step * (bend / 2 + step * change / 6))
