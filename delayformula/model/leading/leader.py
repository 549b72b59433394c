"""What a model needs of another series' fit."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from jaxtyping import Float, Int

from delayformula.data.triangle.cells import Cells
from delayformula.language.design.lags import Lag

from .lags import Relation

WHOLE = "whole"  # the name of the series that this one is a part of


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
