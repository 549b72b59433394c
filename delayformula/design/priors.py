"""Priors are data: each has a name, a default, and may be replaced."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..errors import FormulaError, FormulaWarning, check_choice, suggest, warn
from .bounds import DOMAINS, POSITIVE, REAL, Bounds, to_coefficient
from .standard import Expansion, Standard

if TYPE_CHECKING:
    import numpyro.distributions as dist


def _with_numpyro() -> ModuleType:
    """JAX takes a second to import, and the default priors do without it."""
    from . import numpyro_priors

    return numpyro_priors


@dataclass(frozen=True, eq=False)
class Prior:
    """A distribution for one named parameter, or for each of an array of them."""

    name: str
    law: Standard | dist.Distribution
    bounds: Bounds
    typical: float | np.ndarray  # where an optimiser starts
    link: str = "identity"  # from the value to the coefficient of a linear predictor: or "log", "logit"
    note: str = ""

    @cached_property
    def distribution(self) -> dist.Distribution:
        """As NumPyro's."""
        return (
            _with_numpyro().by_name(self.law.name, self.law.arguments)
            if isinstance(self.law, Standard)
            else self.law
        )

    @cached_property
    def standard(self) -> Standard | None:
        """Its twin among the usual distributions, if it has one."""
        return self.law if isinstance(self.law, Standard) else _with_numpyro().as_standard(self.law)

    def expansion(self, free: np.ndarray) -> Expansion:
        """The log density at each free value, its slope, and minus its second derivative."""
        if self.standard is None:
            return _with_numpyro().expansion(self.law, self.bounds, free)
        return self.standard.expansion(free)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Independent values of the given shape."""
        return (
            self.standard.sample(rng, shape)
            if self.standard
            else _with_numpyro().sample(self.law, rng, shape)
        )

    def coefficient(self, value: Array) -> Array:
        """What enters the linear predictor."""
        return to_coefficient(self.link, value)

    def value(self, coefficient: np.ndarray) -> np.ndarray:
        """The inverse of `coefficient`."""
        return np.asarray(DOMAINS[self.link].constrain(coefficient)[0])

    @property
    def is_direct(self) -> bool:
        """Whether the coefficient is the unconstrained value itself."""
        return self.bounds == DOMAINS[self.link]

    def __str__(self) -> str:
        return _describe(self.law) + (f"  ({self.note})" if self.note else "")


def _describe(law: Standard | dist.Distribution) -> str:
    return str(law) if isinstance(law, Standard) else _with_numpyro().describe(law)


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
        self._light_tails = False

    def with_light_tails(self) -> PriorBook:
        """The same book for a log mean, where a heavy-tailed scale would let the mean run away."""
        other = copy.copy(self)
        vars(other).update(_light_tails=True)
        return other

    def lookup(self, name: str) -> dist.Distribution | None:
        """The user's distribution for this name, or None."""
        return next((item for key, item in self.given.items() if _squeeze(key) == _squeeze(name)), None)

    def choose(
        self,
        name: str,
        default: Standard,
        typical: float | np.ndarray,
        allowed: Bounds = REAL,
        *,
        article: Standard | None = None,
        link: str = "identity",
        shape: tuple[int, ...] = (),
        note: str = "",
    ) -> Prior:
        """Settle and record one prior. `note` is shown beside the article's."""
        if any(_squeeze(key) == _squeeze(name) for key in self.given):
            given = self.lookup(name)
            bounds = _with_numpyro().checked_bounds(name, given, allowed, shape)
            prior = Prior(
                name, given, bounds, typical, link, note if _describe(given) == str(article) else ""
            )
        elif self.article and article is not None:
            prior = Prior(name, article, allowed, typical, link, note)
        else:
            prior = Prior(name, default, Bounds(*default.kind.support), typical, link)
        self.chosen[name] = prior
        return prior

    def scale(self, name: str, size: float, article: float | None = None) -> Prior:
        """A prior for a standard deviation that is expected to be about `size`, or less."""
        note = "" if article in (None, 1) else "HalfNormal(1) on mgcv's scale"
        half_normal = None if article is None else Standard("HalfNormal", float(article))
        kind, scale = ("HalfNormal", 1.5 * size) if self._light_tails else ("HalfStudentT3", size)
        default = Standard(kind, float(f"{scale:.3g}"))
        return self.choose(
            name,
            default,
            size / 2,
            POSITIVE,
            article=half_normal,
            note=note,
        )

    def normal(self, name: str, centre: float | np.ndarray, spread: float | np.ndarray) -> Prior:
        """A prior for unpenalised coefficients."""
        default = Standard("Normal", np.round(centre, 2), spread)
        article = Standard("Normal", 0.0, 10.0)
        return self.choose(name, default, centre, article=article, shape=np.shape(spread))

    def refuse_unused(self, retired: re.Pattern[str] | None = None) -> None:
        """A misspelled name must not leave the default in place silently. A retired one only warns."""
        for name in self.given:
            if _squeeze(name) not in map(_squeeze, self.chosen):
                text = f"This model has no prior named {name!r}. {suggest(name, self.chosen)}"
                if not (retired and retired.search(name)):
                    raise FormulaError(text)
                warn(f"The default formulas have changed, so a prior is not used. {text}", FormulaWarning)
