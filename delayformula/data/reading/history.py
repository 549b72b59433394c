"""Read final totals from before a triangle, and check that they are of the same series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from delayformula.errors import DataError, listing

from ..triangle.calendar import WEEKDAYS, days_in, spacing, weekday
from ..triangle.cells import MOST_CELLS, Cells
from ..triangle.groups import Group, group_name, label_key, positions, tidy
from ..triangle.history import History
from ..triangle.remarks import Remark
from .dates import reader_for
from .formats.request import Request
from .labels import read_groups
from .numbers import read_numbers
from .sources import Source, read_table
from .table import Table

Totals: TypeAlias = "Source | pd.Series | xr.DataArray"
_DATES = ("reference_date", "target_end_date", "date")
_COUNTS = ("count", "observation", "value")
_ENOUGH = 4  # judged: dates, to tell a step from holes


def as_table(source: Totals, data: Cells) -> Table:
    """With a row for each date and group."""
    if isinstance(source, xr.DataArray):
        source = source.to_series().dropna()
    if isinstance(source, pd.Series):
        source = (
            source.rename("count").rename_axis([name or _DATES[0] for name in source.index.names]).to_frame()
        )
    return read_table(source, Request((_DATES[0], *data.by)))


def _opened(source: Totals, data: Cells, what: str = "history") -> Table:
    table = as_table(source, data)
    if absent := [name for name in data.by if not table.has(name)]:
        raise DataError(
            f"The {what} has no column {absent[0]!r}, so its groups are not the triangle's. "
            "Give each group's totals, or read the triangle without by=."
        )
    return table


def dates_and_values(table: Table, by: Sequence[str], what: str) -> tuple[pd.Series, pd.Series]:
    """By name, or else as the only two columns that are left, in that order."""
    named = [next(filter(table.has, names), None) for names in (_DATES, _COUNTS)]
    others = table.others([*by, *filter(None, named)])
    if None in named and len(others) != named.count(None):
        raise DataError(
            f"The {what}'s dates and counts are unclear in {listing(map(repr, map(tidy, table.frame)))}."
            f" Call those columns {_DATES[0]!r} and {_COUNTS[0]!r}."
        )
    dates, counts = (table.column(name, what) if name else others.pop(0) for name in named)
    return dates, counts


def _steps(table: Table, column: pd.Series, data: Cells) -> np.ndarray:
    calendar, reader = data.calendar, reader_for(data.calendar)
    days, _ = reader.read(table, [column])
    if np.isnan(days).any():
        raise DataError(
            f"The history has no date at {table.where(np.flatnonzero(np.isnan(days)))}. Fill it in."
        )
    days = days.astype(np.int64)
    steps, distinct = calendar.index(days), np.unique(days)
    if not calendar.dated:
        return steps
    if reader.numbers_are == "steps":
        raise DataError("The history's times are numbers, but the triangle has dates. Give it dates too.")
    own = spacing(distinct)
    is_finer = len(np.unique(steps)) < len(distinct)
    if own != data.step and (is_finer or len(distinct) > _ENOUGH):
        remedy = f"Add it up by {data.step}" if days_in(own) < calendar.days else "Give finer totals"
        raise DataError(f"The history's step is a {own}, and the triangle's a {data.step}. {remedy}.")
    if (
        data.step == "week"
        and not reader.numbers_weeks
        and (wrong := days != calendar.named_day(steps)).any()
    ):
        theirs, ours = (
            WEEKDAYS[weekday(int(day))] for day in (days[wrong][0], calendar.named_day(data.first))
        )
        raise DataError(
            f"The history's weeks are dated by {theirs}, and the triangle's by {ours}. Date them alike."
        )
    return steps


def _matched(groups: Sequence[Group], data: Cells) -> np.ndarray:
    """Each one's place among the triangle's, however it is spelled; or −1."""
    theirs, ours = ([tuple(map(label_key, group)) for group in each] for each in (groups, data.groups))
    return positions(theirs, ours)


def _groups(table: Table, data: Cells) -> np.ndarray:
    codes, groups = read_groups(table, data.by)
    if (codes < 0).any():
        raise DataError(f"The history has no group at {table.where(np.flatnonzero(codes < 0))}. Fill it in.")
    found = _matched(groups, data)
    strangers = [group for group, i in zip(groups, found, strict=True) if i < 0]
    absent = [group for i, group in enumerate(data.groups) if i not in found and data.so_far[:, i].any()]
    if strangers or absent:
        sides = {"it has": strangers, "it lacks": absent}
        said = (
            f"{verb} {listing(repr(group_name(g)) for g in some)}" for verb, some in sides.items() if some
        )
        raise DataError(
            f"The history has other groups than the triangle: {', and '.join(said)}. "
            "Give it the same groups, spelled alike."
        )
    return found[codes]


def _where(data: Cells, first: int, cell: np.ndarray) -> str:
    return data.calendar.text(first + cell[0]) + f" in {group_name(data.groups[cell[1]])}" * bool(data.by)


def _cautions(data: Cells, given: History, older: np.ndarray) -> Iterator[str]:
    own = data.settled()
    steps = range(data.latest + 1 - len(own), data.latest + 1)
    theirs = given.on(steps, data.groups)
    if (misses := np.nan_to_num(np.abs(theirs - own))).any():
        worst = np.argwhere(misses == misses.max())[0]
        yield (
            f"The history overlaps the triangle, and disagrees with it on {np.count_nonzero(misses):,} of "
            f"{np.isfinite(theirs - own).sum():,} totals: most on {_where(data, steps.start, worst)}, with "
            f"{theirs[*worst]:,.0f} against {own[*worst]:,.0f}. The triangle's are used. Check that both "
            "count the same thing; the triangle has only what was reported within max_delay."
        )
    if not len(older):
        yield f"The history has nothing from before {data.calendar.text(steps.start)}, so it adds nothing."
    if len(holes := np.argwhere(np.isnan(older))):
        yield (
            f"The history has holes: {len(holes):,} totals are absent, the first on "
            f"{_where(data, given.first, holes[0])} and the last on {_where(data, given.first, holes[-1])}. "
            "They are taken as unknown. Write 0 where there were no cases."
        )


def with_history(data: Cells, source: Totals) -> tuple[Cells, list[str]]:
    """The triangle with older totals, and what the user should hear of them. Its own totals come first."""
    table = _opened(source, data)
    dates, counts = dates_and_values(table, data.by, "history")
    steps, groups, cases = _steps(table, dates, data), _groups(table, data), read_numbers(table, counts)
    if (cases < 0).any():
        raise DataError(f"The history is negative at {table.where(np.flatnonzero(cases < 0))}. Correct it.")
    if (repeated := pd.MultiIndex.from_arrays([steps, groups]).duplicated(keep=False)).any():
        raise DataError(
            f"The history repeats a date and group, at {table.where(np.flatnonzero(repeated))}. "
            "If it has finer groups than the triangle, or report dates, add them up."
        )
    first = int(steps.min())
    if (max(steps.max(), data.first) - first) * len(data.groups) > MOST_CELLS:
        raise DataError("The history spans too many steps. Check it for a mistyped date.")
    totals = np.full((steps.max() + 1 - first, len(data.groups)), np.nan)
    totals[:, np.setdiff1d(range(len(data.groups)), groups)] = 0  # combinations of labels that never occur
    totals[steps - first, groups] = cases
    given = History(first, data.groups, totals)
    older = given.on(range(first, data.first - len(data.older)), data.groups)
    cautions = [*table.cautions, *map(Remark, _cautions(data, given, older))]
    history = History(data.first - len(data.older) - len(older), data.groups, np.r_[older, data.older])
    reports = replace(data.reports, history=history, cautions=(*data.reports.cautions, *cautions))
    return replace(data, reports=reports), cautions


def read_imports(data: Cells, source: Totals) -> Float[np.ndarray, "dates groups"]:
    """A table like a history's, but of the triangle's own dates, in which a row that is absent is 0."""
    table = _opened(source, data, "table of imports")
    dates, counts = dates_and_values(table, data.by, "table of imports")
    (days, _), cases = reader_for(data.calendar).read(table, [dates]), read_numbers(table, counts)
    codes, groups = read_groups(table, data.by)
    groups_of_rows = np.r_[_matched(groups, data), -1][codes]
    if (is_bad := np.isnan(days) | ~(cases >= 0) | (groups_of_rows < 0)).any():
        raise DataError(
            f"The table of imports needs a date, a count of 0 or more, and one of the data's groups, at "
            f"{table.where(np.flatnonzero(is_bad))}. Correct it."
        )
    steps, found = data.calendar.index(days.astype(np.int64)) - data.first, np.zeros(data.so_far.shape)
    if not (within := (steps >= 0) & (steps < data.dates)).any():
        raise DataError("No date in the table of imports lies within the data's. Check its dates.")
    np.add.at(found, (steps[within], groups_of_rows[within]), cases[within])
    return found
