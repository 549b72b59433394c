"""One parameter's prior."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from delayformula.support.arrays import Array

from .bounds import DOMAINS, POSITIVE, Bounds, to_coefficient
from .standard import Expansion, Standard

if TYPE_CHECKING:
    import numpyro.distributions as dist


def with_numpyro() -> ModuleType:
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
            with_numpyro().by_name(self.law.name, self.law.arguments)
            if isinstance(self.law, Standard)
            else self.law
        )

    @cached_property
    def standard(self) -> Standard | None:
        """Its twin among the usual distributions, if it has one."""
        return self.law if isinstance(self.law, Standard) else with_numpyro().as_standard(self.law)

    def expansion(self, free: np.ndarray) -> Expansion:
        """The log density at each free value, its slope, and minus its second derivative."""
        if self.bounds.knee:
            below, at, above = (self._beyond_knee(free + step) for step in (-1e-3, 0, 1e-3))
            return at, (above - below) / 2e-3, (2 * at - above - below) / 1e-6
        if self.standard is None:
            return with_numpyro().expansion(self.law, self.bounds, free)
        return self.standard.expansion(free)

    def _beyond_knee(self, free: np.ndarray) -> np.ndarray:
        """The log density, by way of that of the value's log."""
        value, log_slope = self.bounds.constrain(free)
        return replace(self, bounds=POSITIVE).expansion(np.log(value))[0] - np.log(value) + log_slope

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Independent values of the given shape."""
        return (
            self.standard.sample(rng, shape) if self.standard else with_numpyro().sample(self.law, rng, shape)
        )

    def coefficient(self, value: Array) -> Array:
        """What enters the linear predictor."""
        return to_coefficient(self.link, value)

    def value(self, coefficient: np.ndarray) -> np.ndarray:
        """The inverse of `coefficient`."""
        return np.asarray(DOMAINS[self.link].constrain(coefficient)[0])

    @property
    def is_fixed(self) -> bool:
        return self.bounds.is_point

    @property
    def is_direct(self) -> bool:
        """Whether the coefficient is the unconstrained value itself."""
        return self.bounds == DOMAINS[self.link]

    @property
    def is_near_normal(self) -> bool:
        """Whether a quadratic in the coefficient serves for it. Positive values are smooth in their logs."""
        is_normal = self.standard is not None and self.standard.name == "Normal"
        return self.is_direct and (is_normal or self.link != "identity")

    def __str__(self) -> str:
        return describe(self.law) + (f"  ({self.note})" if self.note else "")


def describe(law: Standard | dist.Distribution) -> str:
    return str(law) if isinstance(law, Standard) else with_numpyro().describe(law)
