"""Priors are data: each has a name, a default, and may be replaced."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from ..errors import FormulaError, check_choice, suggest
from .distributions import HalfStudentT3, describe


def namespace(array: Any) -> Any:
    """NumPy or JAX, whichever the array belongs to."""
    return array.__array_namespace__()


class Bounds(NamedTuple):
    """An interval, and the usual smooth map onto it from the real line."""

    low: float = -np.inf
    high: float = np.inf

    def constrain(self, free: Any) -> tuple[Any, Any]:
        """The value, and the log of the map's slope."""
        xp = namespace(free)
        if np.isfinite(self).all():
            below = xp.logaddexp(0, -free)
            above = xp.logaddexp(0, free)
            width = self.high - self.low
            return self.low + width * xp.exp(-below), np.log(width) - below - above
        if np.isfinite(self).any():
            return (self.low + xp.exp(free) if np.isfinite(self.low) else self.high - xp.exp(free)), free
        return free, 0 * free

    def free(self, value: Any) -> np.ndarray:
        """The inverse of `constrain`; 0 for a value outside the interval."""
        with np.errstate(all="ignore"):
            above = np.log(value - self.low)
            below = np.log(self.high - value)
            options = {
                (True, True): above - below,
                (True, False): above,
                (False, True): below,
                (False, False): value,
            }
        free = options[bool(np.isfinite(self.low)), bool(np.isfinite(self.high))]
        return np.where(np.isfinite(free), free, 0.0)


REAL = Bounds()
POSITIVE = Bounds(0)
SHARE = Bounds(0, 1)
CORRELATION = Bounds(-1, 1)
_DOMAINS = {"identity": REAL, "log": POSITIVE, "logit": SHARE}


def to_coefficient(link: str, value: Any) -> Any:
    """Apply one of a `Prior`'s links."""
    if link == "identity":
        return value
    xp = namespace(value)
    return xp.log(value) if link == "log" else xp.log(value) - xp.log1p(-value)


@dataclass(frozen=True, eq=False)
class Prior:
    """A distribution for one named parameter, or for each of an array of them."""

    name: str
    distribution: dist.Distribution
    bounds: Bounds
    typical: Any  # where an optimiser starts
    link: str = "identity"  # from the value to the coefficient of a linear predictor: or "log", "logit"
    note: str = ""

    def coefficient(self, value: Any) -> Any:
        """What enters the linear predictor."""
        return to_coefficient(self.link, value)

    def value(self, coefficient: np.ndarray) -> np.ndarray:
        """The inverse of `coefficient`."""
        return np.asarray(_DOMAINS[self.link].constrain(coefficient)[0])

    @property
    def is_direct(self) -> bool:
        """Whether the coefficient is the unconstrained value itself."""
        return self.bounds == _DOMAINS[self.link]

    def __str__(self) -> str:
        return describe(self.distribution) + (f"  ({self.note})" if self.note else "")


def _limits(distribution: dist.Distribution) -> list[np.ndarray]:
    ends = ("lower_bound", -np.inf), ("upper_bound", np.inf)
    return [np.unique(getattr(distribution.support, side, end)) for side, end in ends]


def _checked_bounds(name: str, distribution: Any, allowed: Bounds, shape: tuple[int, ...]) -> Bounds:
    """The support of a user's distribution, checked against the parameter that it is for."""
    if not isinstance(distribution, dist.Distribution):
        raise FormulaError(
            f"The prior for {name!r} must be a NumPyro distribution, "
            f"such as numpyro.distributions.HalfNormal(1), not {distribution!r}."
        )
    support = distribution.support
    batch = tuple(distribution.batch_shape)
    limits = _limits(distribution)
    fits = len(batch) <= len(shape) and all(
        n in (1, size) for n, size in zip(batch[::-1], shape[::-1], strict=False)
    )
    is_point = isinstance(distribution, dist.Delta)
    if (
        is_point
        or support.is_discrete
        or distribution.event_shape
        or not fits
        or len(limits[0]) * len(limits[1]) > 1
    ):
        raise FormulaError(
            f"The prior for {name!r} must be a continuous distribution of one number"
            + (f", or a batch of shape {shape} with one support" if np.prod(shape) > 1 else "")
            + f", not {describe(distribution)}."
        )
    bounds = Bounds(float(limits[0][0]), float(limits[1][0]))
    if bounds.low < allowed.low or bounds.high > allowed.high or not bounds.low < bounds.high:
        raise FormulaError(
            f"{name!r} lies between {allowed.low:g} and {allowed.high:g}, "
            f"but {describe(distribution)} does not. Choose a distribution on that range."
        )
    try:
        distribution.validate_args()
    except ValueError as error:
        raise FormulaError(f"The prior for {name!r} is not a proper distribution: {error}") from None
    return bounds


def _squeeze(name: str) -> str:
    return "".join(str(name).split())


PriorSet = str | Mapping[str, "dist.Distribution"]
Priors = PriorSet | Sequence[PriorSet] | None


@dataclass(frozen=True)
class Choices:
    """What the user said of priors: the set to start from, and replacements by name."""

    preset: str
    given: Mapping[str, dist.Distribution]

    @classmethod
    def of(cls, priors: Priors) -> Choices:
        """Read the `priors` argument."""
        preset = "default"
        given: dict[str, dist.Distribution] = {}
        for item in priors if isinstance(priors, list | tuple) else [priors]:
            if isinstance(item, Mapping):
                given.update(item)
            elif isinstance(item, str):
                check_choice("set of priors", item, ("default", "article"), FormulaError)
                preset = item
            elif item is not None:
                raise FormulaError(
                    "priors must be 'article', a dict from names to distributions, "
                    f"or a list of both, not {item!r}."
                )
        return cls(preset, given)


class PriorBook:
    """Chooses each prior: the user's, else the preset's, else the default."""

    def __init__(self, choices: Choices) -> None:
        self.article, self.given = choices.preset == "article", choices.given
        self.chosen: dict[str, Prior] = {}

    def lookup(self, name: str) -> Any:
        """The user's distribution for this name, or None."""
        return next((item for key, item in self.given.items() if _squeeze(key) == _squeeze(name)), None)

    def choose(
        self,
        name: str,
        default: dist.Distribution,
        typical: Any,
        allowed: Bounds = REAL,
        *,
        article: dist.Distribution | None = None,
        link: str = "identity",
        shape: tuple[int, ...] = (),
        note: str = "",
    ) -> Prior:
        """Settle and record one prior. `note` is shown beside the article's."""
        if any(_squeeze(key) == _squeeze(name) for key in self.given):
            given = self.lookup(name)
            bounds = _checked_bounds(name, given, allowed, shape)
            prior = Prior(
                name, given, bounds, typical, link, note if describe(given) == describe(article) else ""
            )
        elif self.article and article is not None:
            prior = Prior(name, article, allowed, typical, link, note)
        else:
            prior = Prior(name, default, Bounds(*(float(end[0]) for end in _limits(default))), typical, link)
        self.chosen[name] = prior
        return prior

    def scale(self, name: str, size: float, article: float | None = None) -> Prior:
        """A prior for a standard deviation that is expected to be about `size`, or less."""
        note = "" if article in (None, 1) else "HalfNormal(1) on mgcv's scale"
        half_normal = None if article is None else dist.HalfNormal(float(article), validate_args=False)
        return self.choose(
            name, HalfStudentT3(float(f"{size:.3g}")), size / 2, POSITIVE, article=half_normal, note=note
        )

    def normal(self, name: str, centre: Any, spread: Any) -> Prior:
        """A prior for unpenalised coefficients."""
        default = dist.Normal(np.round(centre, 2), spread, validate_args=False)
        article = dist.Normal(0.0, 10.0, validate_args=False)
        return self.choose(name, default, centre, article=article, shape=np.shape(spread))

    def refuse_unused(self) -> None:
        """A misspelled name must not leave the default in place silently."""
        for name in self.given:
            if _squeeze(name) not in map(_squeeze, self.chosen):
                raise FormulaError(f"This model has no prior named {name!r}. {suggest(name, self.chosen)}")
