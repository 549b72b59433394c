"""A time between two events, such as a generation time, as a probability for each whole number of steps."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy.special import gammainc, ndtr, ndtri

from delayformula.data.triangle.calendar import Calendar
from delayformula.data.triangle.cells import Cells
from delayformula.errors import DataError, FitError
from delayformula.language.design.block import Anchor

_GRID = 20  # judged: points a day
_KEPT = 0.995  # judged: of a distribution; the rest of its tail is cut off
_MOST_NEGATIVE = 0.01  # judged: a limit
_TOLERANCE = 0.01  # judged: for probabilities that were rounded
_VERSIONS = 101  # judged: that stand for an uncertain mean and sd
_NUMBER = r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)"
_UNSURE = rf"{_NUMBER}(?:(?:±|\+/?-){_NUMBER})?"
_LEAST_WITHIN = 0.5  # judged: of the cases, by `max_delay`


class Distribution(Protocol):
    """SciPy's, with its arguments given, or NumPyro's."""

    def cdf(self, value: np.ndarray, /) -> np.ndarray: ...


Duration: TypeAlias = "Sequence[float] | np.ndarray | Distribution | str | Sequence[Duration]"
Weights = Float[np.ndarray, " lags"]


class _Named:
    """A gamma or lognormal distribution, by its mean and sd."""

    def __init__(self, name: str, mean: float, sd: float) -> None:
        self._name, self._mean, self._square = name, mean, (sd / mean) ** 2

    def cdf(self, value: np.ndarray, /) -> np.ndarray:
        scaled, variance = np.maximum(value, 1e-300) / self._mean, np.log1p(self._square)
        if self._name == "gamma":
            return np.asarray(gammainc(1 / self._square, scaled / self._square))
        return np.asarray(ndtr((np.log(scaled) + variance / 2) / np.sqrt(variance)))


def _spelled(text: str, what: str) -> list[Duration]:
    """An uncertain mean and sd are lognormal and independent, and are tried on a lattice."""
    plain = "".join(text.split())
    if re.fullmatch(rf"-?{_NUMBER}(,-?{_NUMBER})*", plain):
        return [[float(each) for each in plain.split(",")]]
    match = re.fullmatch(rf"(gamma|lognormal):{_UNSURE},{_UNSURE}", plain)
    values, doubts = np.array(match.groups("0")[1:] if match else [0] * 4, float).reshape(2, 2).T
    if not match or not values.all() or not np.isfinite(values + doubts).all():
        raise FitError(
            f"Cannot read {text!r} as {what}. Give probabilities from lag 0, as in 0,0.3,0.5,0.2, or a mean "
            "and sd in days, as in gamma:4.7,2.9 or lognormal:4.7,2.9. "
            "For their standard errors, write gamma:4.7+-0.7,2.9+-0.5."
        )
    count, spreads = _VERSIONS if doubts.any() else 1, np.sqrt(np.log1p((doubts / values) ** 2))
    normals = ndtri((np.outer(np.arange(count), [23, 39]) % count + 0.5) / count)
    return [_Named(match[1], *each) for each in values * np.exp(spreads * normals - spreads**2 / 2)]


def _cumulative(distribution: Distribution, days: np.ndarray) -> np.ndarray:
    if not hasattr(distribution, "log_prob"):
        # SciPy's newer discrete distributions interpolate between whole numbers.
        return np.asarray(
            distribution.cdf(np.floor(days) if "Discrete" in repr(type(distribution).__mro__) else days),
            float,
        )
    from delayformula.language.priors.numpyro_priors import cumulative  # JAX is slow to import

    return cumulative(distribution, days)


def _discretised(distribution: Distribution, what: str, calendar: Calendar, longest: int) -> Weights:
    """A case happens at any time in its step, so a time between two lags is shared between them."""
    length = calendar.days if calendar.dated else 1.0
    days = np.arange(round(longest * length * _GRID)) / _GRID
    try:
        below, *cumulative = _cumulative(distribution, np.r_[-0.5 / _GRID, days + 0.5 / _GRID]).reshape(
            len(days) + 1
        )
    except (TypeError, ValueError):
        below = np.nan
    if np.isnan(below):
        raise FitError(
            f"{what} must be one distribution with valid arguments, such as scipy.stats.gamma(4, scale=1.2), "
            "or a list of them."
        )
    if below > _MOST_NEGATIVE:
        raise FitError(f"{what} is negative with probability {below:.2g}. Choose a gamma or a lognormal.")
    masses, (whole, part) = np.diff(cumulative, prepend=below) / (1 - below), np.divmod(days / length, 1)
    whole = whole.astype(int)
    weights = np.bincount(np.r_[whole, whole + 1], np.r_[masses * (1 - part), masses * part])
    weights = weights[: np.searchsorted(weights.cumsum(), _KEPT) + 1]
    return weights / max(weights.sum(), 1e-300)


def _listed(given: object, what: str) -> Weights:
    try:
        weights = np.asarray(given, float)
    except (TypeError, ValueError):
        weights = np.zeros(())
    if weights.ndim != 1 or not len(weights) or not np.isfinite(weights).all():
        raise FitError(
            f"{what} must be a list of probabilities from lag 0, such as [0, 0.3, 0.5, 0.2], "
            f"or a SciPy or NumPyro distribution in days, not {given!r}."
        )
    if weights.min() < 0:
        raise FitError(f"{what} has the negative probability {weights.min():g}. Correct it.")
    if abs(weights.sum() - 1) > _TOLERANCE:
        raise FitError(f"{what} adds up to {weights.sum():.4g}, not 1. Divide it by its sum.")
    return np.trim_zeros(weights / weights.sum(), "b")


def duration_weights(
    given: Duration, what: str, calendar: Calendar, longest: int
) -> Float[np.ndarray, "versions lags"]:
    """From lag 0, with a row for each that is equally likely. A distribution is cut at `longest`."""
    versions: Sequence[Duration] | np.ndarray = [given]
    if isinstance(given, str):
        versions = _spelled(given, what)
    elif (
        isinstance(given, list | tuple)
        and given
        and all(np.ndim(each) or hasattr(each, "cdf") for each in given)
    ):
        versions = given
    elif getattr(given, "ndim", 1) == 2 and np.size(given):  # type: ignore[arg-type]
        versions = np.asarray(given)
    rows = [
        _discretised(each, what, calendar, longest) if hasattr(each, "cdf") else _listed(each, what)
        for each in versions
    ]
    return np.stack([np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows])


class KnownDelay(NamedTuple):
    """It is plain data, so a model that has one keeps nothing else of where it came from."""

    probabilities: tuple[float, ...]  # from delay 0
    step: str
    doubt: float  # the sd of the probit of the share reported

    def anchor(self, data: Cells) -> Anchor:
        """Among the cases that come within `max_delay`, which are all that a nowcast is of."""
        if data.step != self.step:
            raise DataError(
                f"delay_prior is by {self.step}, and these data by {data.step}. Read both with one step."
            )
        if data.calendar.part_steps:
            raise DataError("delay_prior is for whole steps. Remove it, or part_step.")
        within = np.pad(self.probabilities, (0, data.max_delay + 1))[: data.max_delay + 1]
        if within.sum() < _LEAST_WITHIN:
            raise DataError(
                f"By delay_prior, only {within.sum():.0%} of cases come within max_delay={data.max_delay}. "
                "Lengthen that, or check the prior's unit: steps for a list, and days for a distribution."
            )
        return Anchor(within / within.sum(), self.doubt)
