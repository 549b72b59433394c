"""What a report is asked to show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.data.reading.maps import Regions, refuse_unmatched
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import group_name
from delayformula.errors import DataError, FitError, as_list
from delayformula.model.durations import Duration, duration_weights
from delayformula.results.infections import Imported
from delayformula.results.thresholds import (
    DATE,
    ByGroup,
    Given,
    Threshold,
    check_number,
    for_each,
    read_threshold,
)
from delayformula.results.unusual.alerts import FALSE_ALARMS, check_false_alarms

from .disclosure import Disclosure

Levels: TypeAlias = float | str | Sequence[float | str] | Mapping[str, Given] | pd.DataFrame | xr.DataArray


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
    false_alarms: float = FALSE_ALARMS  # or 0, for no alerts
    disclosure: Disclosure = Disclosure()
    map: Regions | None = None

    def limits(self, data: Cells, is_part: bool) -> list[tuple[str, Threshold]]:
        """Each threshold with its name, from the lowest."""
        given = self.thresholds
        is_dated = isinstance(given, pd.Series) and (
            given.index.dtype.kind == "M" or DATE in given.index.names
        )
        each = [given] if is_dated or isinstance(given, pd.DataFrame | xr.DataArray) else as_list(given)
        found = []
        for name, value in given.items() if isinstance(given, Mapping) else [("", one) for one in each]:
            what = f"The threshold {name!r}" if name else "A threshold"
            one = read_threshold(what, value, data, self.horizon, is_part and self.population is None)
            if np.isnan(one.values[data.dates - 1]).any():
                raise DataError(f"{what} lacks a value for {data.calendar.text(data.latest)}. Extend it.")
            found.append((str(name), one))
        return sorted(found, key=lambda each: each[1].values[data.dates - 1].mean())

    def mapped(self, data: Cells) -> tuple[str, Regions] | None:
        """The group column that the map shows, and the map with that column's names."""
        if self.map is None:
            return None
        if not data.groups[1:]:
            raise FitError("A map needs regions. Read the data with by=, or remove map=.")
        columns = dict(zip(data.by, map(set, zip(*data.groups, strict=True)), strict=True))
        named = {name: self.map.named_like(labels) for name, labels in columns.items()}
        best = max(named, key=lambda name: named[name].matches(columns[name]))
        refuse_unmatched(named[best], sorted(columns[best], key=str))
        return best, named[best]

    def check(self, data: Cells) -> None:
        """Refuse what can be refused before any fit."""
        check_number("per", self.per, 0)
        self.limits(data, False)
        self.mapped(data)
        if self.false_alarms != 0:
            check_false_alarms(self.false_alarms)
        if isinstance(self.population, Mapping | pd.Series):
            for_each("population", self.population, list(map(group_name, data.groups)), 0)
        elif not isinstance(self.population, str | None):
            check_number("population", self.population, 0)
        if self.generation_time is None and not (self.infection_delay is None and self.imported is None):
            raise FitError("Imported cases and the time from infection concern R. Pass generation_time= too.")
        for name in ("generation_time", "infection_delay"):
            if (duration := getattr(self, name)) is not None:
                duration_weights(duration, name, data.calendar, data.dates)
