"""What is learned of how one series follows another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.language.design.lags import Shapes
from delayformula.support.runtime import generator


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
