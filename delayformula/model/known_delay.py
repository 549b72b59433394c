"""A delay from elsewhere, as the prior for the baseline curve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..design.block import Anchor
from ..errors import DataError
from ..triangle.cells import Cells

_LEAST_WITHIN = 0.5  # of the cases, by `max_delay`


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
