"""What a process must provide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.support.arrays import Array

from ..factors import Information, Score
from ..links import Predictors
from ..maths import Maths
from ..rows import Rows


class Factors(NamedTuple):
    """A process's log likelihood in each row, and its derivatives in each cell."""

    value: Float[np.ndarray, " rows"]
    score: Score | None = None
    information: Information | None = None


class Process(ABC):
    """Factors of the likelihood that have two slots of their own, and do not involve the remainder."""

    location: str
    dispersion: str

    @abstractmethod
    def log_prob(self, predictors: Predictors, rows: Rows, maths: Maths) -> Float[Array, "*rows"]:
        """The definition, less `rows.constant`."""

    @abstractmethod
    def expand(self, predictors: Predictors, rows: Rows, order: int) -> Factors:
        """The same, with `order` derivatives in closed form."""
