"""Final totals from before a triangle begins, or the values of a proxy for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .groups import Group


class History(NamedTuple):
    """They have no report dates, so only forecasts use them."""

    first: int  # step
    groups: tuple[Group, ...]
    totals: Float[np.ndarray, "dates groups"]  # NaN where unknown

    def on(self, steps: range, groups: Sequence[Group]) -> Float[np.ndarray, "steps groups"]:
        """NaN for any step or group that it lacks."""
        rows, position = np.array(steps, int) - self.first, {group: i for i, group in enumerate(self.groups)}
        rows[(rows < 0) | (rows >= len(self.totals))] = -1
        padded = np.pad(self.totals, (0, 1), constant_values=np.nan)
        return padded[np.ix_(rows, [position.get(group, -1) for group in groups])]


def unbroken(totals: Float[np.ndarray, "steps groups"]) -> Float[np.ndarray, "latest groups"]:
    """The steps since the last that has an unknown total."""
    return totals[len(totals) - int(np.argmax(np.r_[np.isnan(totals).any(1)[::-1], True])) :]
