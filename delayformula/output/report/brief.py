"""What a report is asked to show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import group_name
from delayformula.errors import FitError, as_list
from delayformula.model.durations import Duration, duration_weights
from delayformula.results.chances import ByGroup, check_number, for_each
from delayformula.results.infections import Imported

Levels: TypeAlias = float | Sequence[float] | Mapping[str, ByGroup]


class Brief(NamedTuple):
    """The arguments of `Fit.report`."""

    horizon: int = 0
    target: str | None = None  # what is counted, if the user said
    generation_time: Duration | None = None
    infection_delay: Duration | None = None
    imported: Imported | None = None
    population: ByGroup | str | None = None
    per: float = 100_000
    thresholds: Levels | None = None

    def limits(self, data: Cells) -> list[tuple[str, np.ndarray]]:
        """Each threshold's name, and its value for all groups together and then for each; or NaN for none.

        A rate suits any population. A count suits only the total, unless it is given for each group.
        """
        given, names = self.thresholds, list(map(group_name, data.groups))
        pairs = given.items() if isinstance(given, Mapping) else [("", each) for each in as_list(given)]
        found = []
        for name, value in pairs:
            if isinstance(value, Mapping | pd.Series):
                each = for_each(f"threshold {name!r}", value, names, -np.inf)
                values = np.r_[each[0] if len(names) == 1 else np.nan, each]
            else:
                number = check_number("A threshold", value)
                values = np.r_[number, np.full(len(names), np.nan if self.population is None else number)]
            found.append((str(name), values))
        return sorted(found, key=lambda each: np.nanmean(each[1]))

    def check(self, data: Cells) -> None:
        """Refuse what can be refused before any fit."""
        check_number("per", self.per, 0)
        self.limits(data)
        if isinstance(self.population, Mapping | pd.Series):
            for_each("population", self.population, list(map(group_name, data.groups)), 0)
        elif not isinstance(self.population, str | None):
            check_number("population", self.population, 0)
        if self.generation_time is None and not (self.infection_delay is None and self.imported is None):
            raise FitError("Imported cases and the time from infection concern R. Pass generation_time= too.")
        for name in ("generation_time", "infection_delay"):
            if (duration := getattr(self, name)) is not None:
                duration_weights(duration, name, data.calendar, data.dates)
