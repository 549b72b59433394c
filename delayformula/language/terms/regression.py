"""R's unpenalised bases, ``poly``, ``ns`` and ``bs``. Each is several columns of a fixed effect."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ..design.interpolation import b_splines
from .splines import MOST_KNOTS, linear_beyond, numeric

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

Columns = Callable[[Float[np.ndarray, " points"]], Float[np.ndarray, "points columns"]]
Numbers = float | tuple[float, ...] | None


def _whole(name: str, value: object, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most} here, not {value!r}.")
    return value


def polynomial(x: np.ndarray, degree: int = 1, raw: bool = False) -> Columns:
    """Powers of x; unless `raw`, made orthonormal on the data."""
    powers = np.arange(_whole("degree", degree, 1, min(len(numeric(x)) - 1, 12)) + 1)
    if raw:
        return lambda new: new[:, None] ** powers[1:]
    centre, spread = x.mean(), x.std()
    root = np.linalg.qr(((x[:, None] - centre) / spread) ** powers).R
    inverse = np.linalg.inv(root * np.sign(root.diagonal())[:, None])
    return lambda new: ((new[:, None] - centre) / spread) ** powers @ inverse[:, 1:]


def _b_splines(
    x: np.ndarray, df: int | None, least: int, knots: Numbers, ends: Numbers, degree: int
) -> BSpline:
    """`df` less `least` inner knots lie at quantiles of x, unless they are given."""
    most = min(len(numeric(x)) - 1, MOST_KNOTS)
    limits = np.array([x.min(), x.max()] if ends is None else ends, float)
    if limits.shape != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
        raise ValueError("Boundary.knots must be two increasing numbers.")
    if knots is None:
        count = _whole("df", least if df is None else df, least, most) - least
        inner = np.quantile(x[(limits[0] <= x) & (x <= limits[1])], np.arange(1, count + 1) / (count + 1))
    else:
        inner = np.sort(np.array(knots, float, ndmin=1))
    if not (np.diff([limits[0], *inner, limits[1]]) > 0).all():
        raise ValueError("The knots must all differ, and lie inside the data's range. Use fewer.")
    every = np.r_[[limits[0]] * (degree + 1), inner, [limits[1]] * (degree + 1)]
    return b_splines(every, np.eye(len(inner) + degree + 1), degree)


def b_spline(
    x: np.ndarray,
    df: int | None = None,
    knots: Numbers = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Numbers = None,
) -> Columns:
    """B-splines. Beyond the data, the outer polynomials go on."""
    spline = _b_splines(
        x, df, _whole("degree", degree, 1, 5) + bool(intercept), knots, Boundary_knots, degree
    )
    return lambda new: spline(new)[:, int(not intercept) :]


def natural_spline(
    x: np.ndarray,
    df: int | None = None,
    knots: Numbers = None,
    intercept: bool = False,
    Boundary_knots: Numbers = None,
) -> Columns:
    """Cubic splines with no bend at either end, which go on in straight lines."""
    spline, first = _b_splines(x, df, 1 + bool(intercept), knots, Boundary_knots, 3), int(not intercept)
    low, high = spline.t[[0, -1]]
    straight = np.linalg.qr(spline([low, high], 2)[:, first:].T, "complete").Q[:, 2:]
    return lambda new: linear_beyond(spline, new, low, high, 1)[:, first:] @ straight


BUILDERS: dict[str, Callable[..., Columns]] = {"poly": polynomial, "ns": natural_spline, "bs": b_spline}
