"""The variables that formulas can use: built-in ones, the groups, and covariates."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from delayformula.data.triangle.calendar import weekday
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import in_order, label_key, order_of
from delayformula.data.triangle.labelling import Covariates
from delayformula.errors import DataError
from delayformula.language.design.block import EDITION
from delayformula.language.design.frame import Frame
from delayformula.language.formula.expression import Orders

from .leading.inputs import Index, Inputs

PERIODS = {"dow": 7, "report_dow": 7, "week": 52, "month": 12}  # derived: from the calendar
_BY_DELAY = ("d", "d_band", "report_t", "report_dow")


def _week_of_year(days: np.ndarray) -> np.ndarray:
    """Which fifty-second of its year each day is in, from 1, so that every year has the same period."""
    years = days.astype("datetime64[D]").astype("datetime64[Y]")
    ends = years, years + np.timedelta64(1, "Y")
    first, following = (end.astype("datetime64[D]").astype(np.int64) for end in ends)
    return np.asarray(52 * (days - first) // (following - first) + 1)


def _overlaid(below: Callable[[], np.ndarray], above: Callable[[], np.ndarray]) -> np.ndarray:
    values = above()
    return np.where(pd.isna(values), below(), values)


def _orders(data: Cells, tables: Mapping[str, Covariates]) -> Orders:
    """Only labels that occur, since a saved fit keeps no others."""
    given = dict(zip(data.by, data.reports.orders, strict=False))
    found = {
        name: in_order((str(group[i]) for group in data.groups), given.get(name, ()))
        for i, name in enumerate(data.by)
    }
    return found | {name: order_of(table.frame[name]) for name, table in tables.items()}


class Variables:
    """Makes frames of a triangle's variables, for any of its dates or later ones."""

    def __init__(
        self,
        inputs: Inputs,
        covariates: Sequence[Covariates],
        holidays: Sequence[int] | None,
        origin: int | None = None,
        edition: int = EDITION,
    ) -> None:
        data = inputs.data
        self._data, self.holidays, self.has_christmas = data, holidays, True
        self.inputs = inputs
        self._draws: Index = None
        self.origin = data.first if origin is None else origin
        of_holidays = () if holidays is None else ("holiday", "report_holiday")
        self._supposed: tuple[Sequence[Covariates], Mapping[str, np.ndarray]] = (), {}
        self._tables: dict[str, Covariates] = {}
        built_in = *data.by, "t", *PERIODS, *_BY_DELAY, *of_holidays
        for table in covariates:
            for name in table.names:
                if name in (*self._tables, *built_in):
                    raise DataError(f"The covariate {name!r} has the name of another variable. Rename it.")
                self._tables[name] = table
        for name in inputs.series:
            if name in (*self._tables, *built_in, "christmas", "days_in_month"):
                raise DataError(f"The series {name!r} has the name of another variable. Rename one of them.")
        self._orders = _orders(data, self._tables) if edition > 1 else {}
        self.by_delay = {
            *_BY_DELAY,
            *of_holidays[1:],
            *(name for name, table in self._tables.items() if "report_date" in table.keys),
        }

    @property
    def covariates(self) -> list[str]:
        return list(self._tables)

    def supposing(self, tables: Sequence[Covariates], values: Mapping[str, np.ndarray]) -> Variables:
        """With these tables' values wherever they have any, and one value everywhere for some variables."""
        other = copy.copy(self)
        vars(other).update(_supposed=(tables, values))
        return other

    def calm(self) -> Variables:
        """As if no date were a holiday or at Christmas, and other series were their underlying curves."""
        other = copy.copy(self)
        holidays = None if self.holidays is None else ()
        vars(other).update(holidays=holidays, has_christmas=False, inputs=self.inputs.underlying)
        return other

    def drawn(self, draws: Index) -> Variables:
        """With those draws of the other series along the first axis of a total's frame."""
        other = copy.copy(self)
        vars(other).update(_draws=draws)
        return other

    def is_timeless(self, name: str) -> bool:
        """Whether it is a dated covariate whose table does not say when its values became known."""
        table = self._tables.get(name)
        return (
            table is not None and not table.has_versions and any(key.endswith("_date") for key in table.keys)
        )

    def frame(self, dates: range, delays: int | None = None, needed: np.ndarray | None = None) -> Frame:
        """`dates` count from the first reference date. Without `delays`, the frame is for totals."""
        data, calendar = self._data, self._data.calendar
        t = np.array(dates).reshape(1, -1, 1)
        d = np.arange(delays or 1).reshape(-1, 1, 1)
        days = calendar.first_day(data.first + t)
        numbers = {
            "t": t + data.first - self.origin,
            "d": d,
            "d_band": np.frexp(d)[1],  # delays 0, 1, 2-3, 4-7, ... are bands 0, 1, 2, 3, ...
            "report_t": t + d + data.first - self.origin,
            "dow": weekday(days),
            "report_dow": weekday(days + d),
            "week": _week_of_year(days),
            "month": days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1,
        }
        if calendar.dated and calendar.step == "month":
            numbers["days_in_month"] = calendar.first_day(data.first + t + 1) - days
        if calendar.dated and not calendar.months:
            shares = calendar.christmas(range(data.first + dates.start, data.first + dates.stop))
            numbers["christmas"] = shares.reshape(t.shape) * self.has_christmas
        if self.holidays is not None:  # how many there are in each step
            steps = np.sort(calendar.index(np.array(self.holidays, np.int64))) - data.first
            for name, at in (("holiday", t), ("report_holiday", t + d)):
                numbers[name] = np.searchsorted(steps, at, "right") - np.searchsorted(steps, at)
        variables: dict[str, Callable[[], np.ndarray]] = {
            name: partial(np.asarray, v, float) for name, v in numbers.items()
        }
        keys = {"reference_date": data.first + t, "report_date": data.first + t + d}
        for name, labels in zip(data.by, zip(*data.groups, strict=True), strict=True):
            variables[name] = np.array(labels, object).reshape(1, 1, -1).copy
            keys[name] = np.array([label_key(label) for label in labels], object).reshape(1, 1, -1)
        variables |= {name: partial(table.lookup, name, keys) for name, table in self._tables.items()}
        variables |= self.inputs.variables(dates, self._draws)
        for table in self._supposed[0]:
            for name in set(table.names) & variables.keys():
                variables[name] = partial(_overlaid, variables[name], partial(table.lookup, name, keys))
        variables |= {name: value.reshape(1, 1, 1).copy for name, value in self._supposed[1].items()}

        def place(name: str, cell: tuple[int, ...]) -> str:
            used = (
                self._tables[name].keys
                if name in self._tables
                else [name if name in data.by else "reference_date"]
            )
            labels = dict(zip(data.by, data.groups[cell[2]], strict=True))
            labels["reference_date"] = calendar.text(data.first + dates[cell[1]])
            labels["report_date"] = calendar.text(data.first + dates[cell[1]] + cell[0])
            return " and ".join(f"{key} {labels[key]}" for key in used)

        shape = delays or 1, len(dates), len(data.groups)
        needed = np.ones((1, 1, 1), bool) if needed is None else needed

        clock = (lambda day: calendar.index(day) - self.origin) if calendar.dated else None

        def earlier(steps: int) -> Frame:
            return self.frame(range(dates.start - steps, dates.stop - steps), delays, needed)

        unavailable = self._unavailable(delays is not None)
        return Frame(shape, variables, needed, place, unavailable, earlier, clock, self._orders)

    def _unavailable(self, has_delays: bool) -> dict[str, str]:
        reasons = {
            "reference_date": "Write t for the reference date.",
            "report_date": "Write report_t for the report date.",
        }
        if self._data.step != "day":
            reasons |= {
                name: f"{name} needs daily data, and these are by {self._data.step}. Remove the term."
                for name in ("dow", "report_dow")
            }
        if not self._data.calendar.dated:
            reasons |= {
                name: f"{name} needs dates, and these times are plain numbers. Use cc(t, period=...)."
                for name in PERIODS
            }
        if not has_delays:
            reasons |= {
                name: f"{name} varies with the delay, but a total has no delay. Use it in delay ~ or phi ~."
                for name in self.by_delay
            }
        return reasons
