"""Cases by the step in which they were reported, those with no reference date among them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .cells import Cells
from .gaps import by_step
from .reports import Records


class Arrivals(NamedTuple):
    """Steps are numbered as the triangle's dates are."""

    undated: Float[np.ndarray, "dates groups"]
    inside: Float[np.ndarray, "dates groups"]  # dated, and in a cell of the triangle
    outside: Float[np.ndarray, "dates groups"]  # dated, but before the start or later than max_delay

    @classmethod
    def of(cls, data: Cells) -> Arrivals:
        reports, records = data.reports, data.reports.records
        position = {group: i for i, group in enumerate(data.groups)}
        places = np.array([position.get(group, -1) for group in reports.groups], int)

        def counted(some: Records | None) -> np.ndarray:
            total = np.zeros(data.counts.shape[:2])
            if some is not None:
                step, group = reports.step_of(some.report) - data.first, places[some.group]
                kept = (step >= 0) & (step < data.dates) & (group >= 0)
                np.add.at(total, (step[kept], group[kept]), some.cases[kept])
            return total.clip(0)

        is_outside = (data.calendar.index(records.reference) < data.first) | (
            reports.delays() > reports.max_delay
        )
        return cls(
            counted(reports.undated), by_step(np.nan_to_num(data.counts)), counted(records.take(is_outside))
        )
