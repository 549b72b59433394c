"""The values of its variables at which a term's effect is shown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.data.reading.dates import reader_for
from delayformula.errors import DataError, FitError, as_list, suggest
from delayformula.language.design.block import Design
from delayformula.language.design.frame import TIMES, Frame
from delayformula.language.formula.expression import CONSTANTS, plain
from delayformula.model.specification import Specification

from .summaries import DRAWS

At = Mapping[str, object]
DIMENSIONS = {"t": "reference_date", "report_t": "report_date", "d": "delay"}
_MOST_POINTS = 60  # judged: of a covariate that is not whole numbers
_MOST_CHOSEN = 100_000  # judged: a limit


class Axis(NamedTuple):
    """One dimension of an effect."""

    dimension: str
    values: np.ndarray
    labels: Sequence[object]


def variable_of(name: str) -> str:
    """A dimension's name in formulas."""
    return next((variable for variable, dimension in DIMENSIONS.items() if dimension == name), name)


def axis(spec: Specification, name: str, values: np.ndarray, is_chosen: bool = False) -> Axis:
    """Times are labelled by their dates. Unless they were chosen, many fractions become an even grid."""
    if name in TIMES:
        labels = spec.data.calendar.labels(spec.variables.origin + values.astype(int))
        return Axis(DIMENSIONS[name], values, labels)
    if not is_chosen and values.dtype != object and len(values) > _MOST_POINTS and (values % 1).any():
        values = np.linspace(values[0], values[-1], _MOST_POINTS)
    return Axis(DIMENSIONS.get(name, name), values, [plain(value) for value in values.tolist()])


def times(spec: Specification, given: object) -> np.ndarray:
    """Values of `t`, from themselves or from dates."""
    calendar = spec.data.calendar

    def one(value: object) -> float:
        if isinstance(value, int | np.integer):
            return float(value)
        day = reader_for(calendar).one(getattr(value, "values", value), "Each chosen date")
        return float(calendar.index(day) - spec.variables.origin)

    return np.array([one(value) for value in as_list(given)])


def as_kind(name: str, given: object, usual: np.ndarray) -> np.ndarray:
    """Chosen values of a variable, as numbers or as labels like its own."""
    try:
        values = np.array(as_list(given), object if usual.dtype == object else float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or (values.dtype != object and not np.isfinite(values).all()):
        kind = "labels" if usual.dtype == object else "finite numbers"
        raise FitError(f"The values of {name} must be one or more {kind}, not {given!r}.")
    return values


def variables_in(design: Design, at: At) -> list[str]:
    """Those of its curve, and a multiplier's if it is given values."""
    names = (name for each in design.variables for name in each.names if each in design.along or name in at)
    return [name for name in dict.fromkeys(names) if name not in CONSTANTS or name in at]


def chosen_axes(spec: Specification, frame: Frame, design: Design, at: At) -> dict[str, Axis]:
    """For each variable, the values that were asked for, or else those that it has."""
    axes = {}
    for name in variables_in(design, at):
        if name in at:
            values = times(spec, at[name]) if name in TIMES else at[name]
            axes[name] = axis(spec, name, as_kind(name, values, frame.variables[name]()), is_chosen=True)
        else:
            axes[name] = axis(spec, name, frame.distinct(name))
    if (size := np.prod([len(each.values) for each in axes.values()], dtype=float)) > _MOST_CHOSEN:
        raise DataError(f"That would be {size:,.0f} points. Choose fewer values of each variable with at=.")
    return axes


def mesh(values: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Every combination, with the last running fastest."""
    return [grid.ravel() for grid in np.meshgrid(*values, indexing="ij")]


def columns_at(design: Design, frame: Frame, values: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """A design's columns at every combination. A lagged variable takes the value that is given."""
    grids = dict(zip(values, mesh(list(values.values())), strict=True))
    count = len(next(iter(grids.values())))
    chosen: Frame = Frame(
        (1, count, 1),
        {name: partial(np.reshape, grid, (1, -1, 1)) for name, grid in grids.items()},
        np.ones((1, 1, 1), bool),
        lambda name, cell: f"{name} = {plain(grids[name].tolist()[cell[1]])}",
        earlier=lambda _: chosen,
        clock=frame.clock,
    )
    return [
        chosen.values(each).ravel()
        if each in design.along or grids.keys() & {*each.names}
        else np.ones(count)
        for each in design.variables
    ]


def _labels(spec: Specification, index: pd.Index, given: object) -> list[object]:
    """Along an index. Dates may be written in any way, and a slice includes both of its ends."""
    if isinstance(given, slice):
        ends = (None if end is None else _labels(spec, index, end)[0] for end in (given.start, given.stop))
        return list(index[index.slice_indexer(*ends)])
    if variable_of(str(index.name)) not in TIMES:
        return as_list(given)
    values = times(spec, given)
    return list(values if index.name in TIMES else axis(spec, "t", values).labels)


def select(values: xr.DataArray, spec: Specification, at: At) -> xr.DataArray:
    """Some labels of some dimensions, which a formula's variables may name. Every dimension is kept."""
    dimensions = {variable_of(str(dim)): str(dim) for dim in values.dims if dim not in DRAWS}
    for name, given in at.items():
        if variable_of(name) not in dimensions:
            raise FitError(f"{values.name} does not vary with {name!r}. {suggest(name, dimensions.values())}")
        index = values[dimensions[variable_of(name)]].to_index()
        wanted = _labels(spec, index, given)
        for label in [label for label in wanted if label not in index] if wanted else [given]:
            is_ordered = index.dtype.kind in "Mif"
            hint = f"It runs from {index[0]} to {index[-1]}." if is_ordered else suggest(label, index)
            raise FitError(f"{values.name} has no {index.name} {label}. {hint}".replace(" 00:00:00", ""))
        values = values.sel({index.name: wanted})
    return values
