"""The generation time, as a probability for each whole number of steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from jaxtyping import Float

from ..errors import FitError
from ..triangle.cells import Cells

_GRID = 20  # points a day
_KEPT = 0.995  # of a distribution; the rest of its tail is cut off
_MOST_NEGATIVE = 0.01
_TOLERANCE = 0.01  # for probabilities that were rounded


class Distribution(Protocol):
    """SciPy's, with its arguments given, or NumPyro's."""

    def cdf(self, value: np.ndarray, /) -> np.ndarray: ...


GenerationTime = Sequence[float] | np.ndarray | Distribution


def _cumulative(distribution: Distribution, days: np.ndarray) -> np.ndarray:
    if not hasattr(distribution, "log_prob"):
        # SciPy's newer discrete distributions interpolate between whole numbers.
        return np.asarray(
            distribution.cdf(np.floor(days) if "Discrete" in repr(type(distribution).__mro__) else days),
            float,
        )
    from ..priors.numpyro_priors import cumulative  # JAX is slow to import

    return cumulative(distribution, days)


def _discretised(distribution: Distribution, data: Cells) -> Float[np.ndarray, " lags"]:
    """A case happens at any time in its step, so a time between two lags is shared between them."""
    length = data.calendar.days if data.calendar.dated else 1.0
    days = np.arange(round(data.dates * length * _GRID)) / _GRID
    try:
        below, *cumulative = _cumulative(distribution, np.r_[-0.5 / _GRID, days + 0.5 / _GRID]).reshape(
            len(days) + 1
        )
    except (TypeError, ValueError):
        below = np.nan
    if np.isnan(below):
        raise FitError(
            "generation_time must be one distribution with valid arguments, "
            "such as scipy.stats.gamma(4, scale=1.2)."
        )
    if below > _MOST_NEGATIVE:
        raise FitError(
            f"generation_time is negative with probability {below:.2g}. Choose a gamma or a lognormal."
        )
    masses, (whole, part) = np.diff(cumulative, prepend=below) / (1 - below), np.divmod(days / length, 1)
    whole = whole.astype(int)
    weights = np.bincount(np.r_[whole, whole + 1], np.r_[masses * (1 - part), masses * part])
    weights = weights[: np.searchsorted(weights.cumsum(), _KEPT) + 1]
    return weights / max(weights.sum(), 1e-300)


def _listed(given: object) -> Float[np.ndarray, " lags"]:
    try:
        weights = np.asarray(given, float)
    except (TypeError, ValueError):
        weights = np.zeros(())
    if weights.ndim != 1 or not len(weights) or not np.isfinite(weights).all():
        raise FitError(
            "generation_time must be a list of probabilities from lag 0, such as [0, 0.3, 0.5, 0.2], "
            f"or a SciPy or NumPyro distribution in days, not {given!r}."
        )
    if weights.min() < 0:
        raise FitError(f"generation_time has the negative probability {weights.min():g}. Correct it.")
    if abs(weights.sum() - 1) > _TOLERANCE:
        raise FitError(f"generation_time adds up to {weights.sum():.4g}, not 1. Divide it by its sum.")
    return np.trim_zeros(weights / weights.sum(), "b")


def generation_weights(given: GenerationTime, data: Cells) -> Float[np.ndarray, " lags"]:
    """From lag 0."""
    weights = _discretised(given, data) if hasattr(given, "cdf") else _listed(given)
    if len(weights) > data.dates:
        raise FitError(
            f"generation_time is longer than the history of {data.calendar.units(data.dates)}. "
            "Use more dates, or check its unit: steps for a list, and days for a distribution."
        )
    if weights[0] > 0.99:
        raise FitError(
            f"Nearly all of generation_time lies within one {data.step}, "
            "so R cannot be told. Use a shorter step."
        )
    return weights
