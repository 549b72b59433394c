"""One thing that a model leaves unexplained."""

from __future__ import annotations

from typing import NamedTuple


class Finding(NamedTuple):
    """Or, if its evidence is weak, one thing that was looked for."""

    pattern: str  # a sentence
    evidence: float  # the log of its Bayes factor
    change: str | None  # that would mend it, as `Model.update` takes it
    detail: str = ""  # where it shows most
    residuals: str = "cells"  # which show it
    by: str | None = None  # the variable that they show it along
    within: tuple[str, object] | None = None  # a grouping, and the level that shows it most
    hides_others: bool = False  # whether, until it is mended, noise will look like patterns
    trust: float = 1.0  # the share of its evidence that counts towards its rank

    @property
    def strength(self) -> float:
        return self.evidence * self.trust
