"""Spline bases with their penalties, as in Wood's *Generalized Additive Models* and mgcv."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.linalg import null_space

from ..design.interpolation import Cubic, Spline, b_splines

MOST_KNOTS = 200  # judged: a limit
_MOST_CENTRES = 2000  # cited: of a thin-plate spline, as in mgcv


class Basis(Protocol):
    """All that a new kind of smooth must provide.

    The class is called once, with an array of the distinct values of each variable and with the
    term's named arguments. It may raise ValueError, which the user sees as a `FormulaError`.
    Centring, `by=`, priors, forecasts and fast inference are added around it.

    Attributes
    ----------
    penalty : ndarray, shape (k, k)
        Symmetric, with no negative eigenvalue. Directions that it does not penalise get a normal prior.
    """

    penalty: np.ndarray

    def evaluate(self, x: np.ndarray, /) -> np.ndarray:
        """The basis at any values, new ones included: (len(x), k)."""


def numeric(x: np.ndarray) -> np.ndarray:
    """The distinct values of a variable that a curve can be drawn along."""
    if x.dtype == object:
        raise ValueError("A curve needs a numeric variable. For groups, use by= or (1|group).")
    values = np.unique(x)
    if len(values) < 2:
        raise ValueError(
            "This variable has only one value in the data, so it can have no curve. Remove the term."
        )
    return values


def thin_plate_centres(points: np.ndarray) -> np.ndarray:
    """All of the points, or an even spread of them if they are too many."""
    return points[np.linspace(0, len(points) - 1, min(len(points), _MOST_CENTRES)).round().astype(int)]


def knot_count(k: object, default: int, least: int, most: int) -> int:
    """Check `k`, given the most that the variable's distinct values can support."""
    if most < least:
        raise ValueError(
            "This variable has too few distinct values for such a spline. Use a fixed effect or rw()."
        )
    if k is None:
        return min(default, most)
    if not isinstance(k, int) or k < least:
        raise ValueError(f"k must be a whole number of at least {least}, not {k!r}.")
    if k > min(most, MOST_KNOTS):
        reason = "for the distinct values in the data" if most <= MOST_KNOTS else "for a spline"
        raise ValueError(f"k={k} is too large {reason}. Use k={min(most, MOST_KNOTS)} or fewer.")
    return k


def _roughness(spline: Spline, knots: np.ndarray) -> np.ndarray:
    """The integral of the squared second derivative. That derivative is linear between knots."""
    second, widths = spline(knots, 2), np.diff(knots)[:, None]
    middle = (second[1:] + second[:-1]) / 2
    change = np.diff(second, axis=0)
    return np.asarray(middle.T @ (widths * middle) + change.T @ (widths * change) / 12)


def _scaled(penalty: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Scale a penalty as mgcv does."""
    return np.asarray(penalty * np.abs(basis).sum(1).max() ** 2 / np.abs(penalty).sum(0).max())


def _check_damping(damp: object) -> float:
    """The share of its slope that a spline keeps at each step beyond the data."""
    if isinstance(damp, bool) or not isinstance(damp, int | float) or not 0 <= damp <= 1:
        raise ValueError(f"damp must be a number from 0 to 1, not {damp!r}.")
    return float(damp)


def linear_beyond(spline: Spline, x: np.ndarray, low: float, high: float, damp: float) -> np.ndarray:
    """The spline, carried on in a straight line. After `high`, each unit keeps `damp` of the slope."""
    inside = np.clip(x, low, high)
    further = x - inside
    if damp < 1:
        further = np.where(further > 0, damp * (1 - damp ** further.clip(0)) / (1 - damp), further)
    return np.asarray(spline(inside) + further[:, None] * spline(inside, 1))


class CubicRegression:
    """``bs="cr"``: a natural cubic spline whose coefficients are its values at evenly spaced knots."""

    def __init__(
        self,
        x: np.ndarray,
        *,
        k: int | None = None,
        knots: Sequence[float] | np.ndarray | None = None,
        damp: float = 1,
    ) -> None:
        x, self._damp = numeric(x), _check_damping(damp)
        if knots is None:
            knots = np.linspace(x[0], x[-1], knot_count(k, 10, 3, len(x)))
        self.knots = np.array(knots, float, ndmin=1)
        if self.knots.ndim > 1 or not (np.diff(self.knots) > 0).all() or k not in (None, len(self.knots)):
            raise ValueError("knots must be an increasing list of numbers, and k, if given, their number.")
        knot_count(len(self.knots), 10, 3, len(x))
        self._spline = Cubic(self.knots, np.eye(len(self.knots)), "natural")
        self.penalty = _scaled(self._shrunk(_roughness(self._spline, self.knots)), self.evaluate(x))

    def _shrunk(self, penalty: np.ndarray) -> np.ndarray:
        return penalty

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return linear_beyond(self._spline, x, self.knots[0], self.knots[-1], self._damp)


class CubicShrinkage(CubicRegression):
    """``bs="cs"``: the same, with a light penalty on straight lines so that a curve can shrink to nothing."""

    def _shrunk(self, penalty: np.ndarray) -> np.ndarray:
        # mgcv gives these two weights to whichever null vectors LAPACK returns. Here they are fixed.
        slope = self.knots - self.knots.mean()
        level = np.ones(len(self.knots))
        null = 0.1 * np.outer(slope, slope) / (slope @ slope) + 0.01 * np.outer(level, level) / len(level)
        return np.asarray(penalty + np.linalg.eigvalsh(penalty)[2] * null)


def even_knots(x: np.ndarray, k: int) -> np.ndarray:
    """For `k` cubic B-splines over the range of `x`, with three more beyond each end."""
    return x[0] + (x[-1] - x[0]) * np.arange(-3, k + 1) / (k - 3)


class PSpline:
    """``bs="ps"``: cubic B-splines with a penalty on their coefficients' second differences."""

    def __init__(self, x: np.ndarray, *, k: int | None = None, damp: float = 1) -> None:
        x, self._damp = numeric(x), _check_damping(damp)
        k = knot_count(k, 10, 4, len(x))
        self.knots = even_knots(x, k)
        self._spline = b_splines(self.knots, np.eye(k), 3)
        differences = np.diff(np.eye(k), 2, axis=0)
        self.penalty = _scaled(differences.T @ differences, self.evaluate(x))

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return linear_beyond(self._spline, x, self.knots[3], self.knots[-4], self._damp)


def check_period(period: object) -> float:
    """The period of a cyclic term."""
    if period is None:
        raise ValueError("This variable has no known period. Give one, such as period=7.")
    if isinstance(period, bool) or not isinstance(period, int | float) or not 0 < period < 1e15:
        raise ValueError(f"period must be a positive number, not {period!r}.")
    return float(period)


class CyclicCubic:
    """``cc``: a cubic spline that joins smoothly after one period. As in mgcv, `k` counts both end knots."""

    def __init__(self, x: np.ndarray, *, period: float | None = None, k: int | None = None) -> None:
        x, period = numeric(x), check_period(period)
        k = knot_count(k, 10, 4, len(np.unique(x % period)) + 1)
        self.knots = np.linspace(0, period, k)
        self._spline = Cubic(self.knots, np.eye(k - 1)[np.arange(k) % (k - 1)], "periodic")
        self.penalty = _scaled(_roughness(self._spline, self.knots), self.evaluate(x))

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._spline(x % self.knots[-1]))


class ThinPlate:
    """``bs="tp"``: the `k` leading eigenvectors of the thin-plate spline of one variable (Wood 2003)."""

    def __init__(self, x: np.ndarray, *, k: int | None = None, damp: float = 1) -> None:
        x, damp = numeric(x), _check_damping(damp)
        k = knot_count(k, 10, 3, len(x))
        centres = thin_plate_centres(x)
        unit = (centres - centres.mean()) / np.ptp(centres)
        lines, radial = np.column_stack([np.ones(len(unit)), unit]), np.abs(unit[:, None] - unit) ** 3 / 12
        values, vectors = np.linalg.eigh(radial)
        leading = vectors[:, np.argsort(-np.abs(values))[:k]]
        weights = leading @ null_space(lines.T @ leading)
        # Each function is a natural cubic spline. Its coefficients are taken to be its values at k points,
        # so that they do not depend on which eigenvectors LAPACK returns.
        columns = np.column_stack([radial @ weights, lines])
        anchors = np.linspace(0, len(unit) - 1, k).round().astype(int)
        self.knots, self._damp = centres[anchors], damp
        self._spline = Cubic(centres, columns @ np.linalg.inv(columns[anchors]), "natural")
        self.penalty = _scaled(_roughness(self._spline, centres), self.evaluate(x))

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return linear_beyond(self._spline, x, self.knots[0], self.knots[-1], self._damp)


BASES: dict[str, type] = {"cs": CubicShrinkage, "cr": CubicRegression, "ps": PSpline, "tp": ThinPlate}
