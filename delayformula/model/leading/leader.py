"""What a model needs of another series' fit, and what is learned of how it follows that series."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from delayformula.data.triangle.cells import Cells
from delayformula.language.design.lags import Lag, Shapes
from delayformula.support.runtime import generator

WHOLE = "whole"  # the name of the series that this one is a part of


class Cases(NamedTuple):
    """Some ways in which one series may follow another."""

    shapes: Shapes
    power: Float[np.ndarray, " shapes"]  # of the lagged leader; 1 keeps the two in proportion
    drift: Float[np.ndarray, " shapes"]  # the sd of the log ratio's change in a week


class Relation(NamedTuple):
    """What was learned of how one series follows another."""

    cases: Cases
    probabilities: Float[np.ndarray, " shapes"]  # of those, if it follows at all
    evidence: float  # that it does: the log of the Bayes factor

    def drawn(self, count: int) -> Cases:
        """One for each draw. Fewer draws are the first of more."""
        levels = generator(0, "lags").random(count) * self.probabilities.sum()
        which = np.searchsorted(self.probabilities.cumsum()[:-1], levels)
        return Cases(*(field[which] for field in self.cases))

    def as_json(self) -> dict[str, Any]:
        arrays = self.cases._asdict() | {"probabilities": self.probabilities}
        return {name: values.tolist() for name, values in arrays.items()} | {"evidence": self.evidence}

    @classmethod
    def of(cls, plain: Mapping[str, Any]) -> Relation:
        """From JSON's types."""
        *cases, probabilities = (np.array(plain[name], float) for name in (*Cases._fields, "probabilities"))
        return cls(Cases(*cases), probabilities, float(plain["evidence"]))


def mean_lag(weights: Float[np.ndarray, "draws lags"], step: str) -> str:
    """In words, with its interval."""
    low, median, high = np.quantile(weights @ np.arange(weights.shape[1]), [0.025, 0.5, 0.975])
    return f"with a mean lag of {median:.1f} {step}s" + (f" ({low:.1f} to {high:.1f})" if high > low else "")


class Leader(Protocol):
    """`results.leaders` has the class, since a fit lies many layers above a model."""

    @property
    def data(self) -> Cells: ...

    @property
    def seeds(self) -> frozenset[int]:
        """Its own, and those of its leaders."""

    def totals(self, horizon: int) -> Int[np.ndarray, "draws dates groups"]:
        """From its first date."""

    def underlying(self, horizon: int) -> Float[np.ndarray, "draws dates groups"]:
        """Its trend and level, from the same draws."""

    def relation(self, name: str, follower: Cells, lag: Lag) -> Relation:
        """The lags at which a series follows it, before any model of that series is fitted."""

    def as_of(self, follower: Cells, then: Cells, method: str, seed: int) -> Leader:
        """The same model, of only what was known when `follower` stood as `then`."""
