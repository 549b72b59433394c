"""The variables that terms are evaluated on."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from delayformula.data.triangle.groups import natural_order
from delayformula.errors import DataError, listing, suggest

from ..formula.expression import CONSTANTS, Clock, Expression, Orders, plain

TIMES = {"t", "report_t"}  # the variables that count steps, and so stand for dates


class Points(NamedTuple):
    """The distinct values that some variables take together, in order."""

    columns: list[np.ndarray]
    weights: np.ndarray  # how many cells have each
    at: np.ndarray  # each cell's point; broadcasts to the frame's shape


class Tile(NamedTuple):
    """Some of a frame's dates and groups."""

    dates: slice = slice(None)
    groups: slice = slice(None)

    def of(self, array: np.ndarray) -> np.ndarray:
        """That part of an array whose first axes are a frame's. An axis of length 1 stays whole."""
        dates, groups = (
            part if length > 1 else slice(None) for part, length in zip(self, array.shape[1:3], strict=True)
        )
        return array[:, dates, groups]


def _codes(values: np.ndarray) -> np.ndarray:
    if values.dtype != object:
        return np.unique(values, return_inverse=True)[1]
    codes, labels = pd.factorize(values)
    return np.argsort(sorted(range(len(labels)), key=lambda i: natural_order(labels[i])))[codes]


@dataclass(frozen=True)
class Frame:
    """Variables on a grid of (delays, dates, groups). Each has length 1 along an axis that it ignores."""

    shape: tuple[int, int, int]
    variables: Mapping[str, Callable[[], np.ndarray]]
    needed: np.ndarray  # the cells whose values matter
    place: Callable[[str, tuple[int, ...]], str]  # words for a cell, as it concerns a variable
    unavailable: Mapping[str, str] = field(default_factory=dict)  # why a known name cannot be used here
    earlier: Callable[[int], Frame] | None = None  # the same cells, so many steps before
    clock: Clock | None = None  # if the times are dates
    orders: Orders = field(default_factory=dict)
    _known: dict[tuple[str, ...], Points] = field(default_factory=dict, init=False, repr=False)

    def needed_in(self, shape: tuple[int, ...]) -> np.ndarray:
        """Which values matter, in an array that ignores some axes."""
        axes = tuple(axis for axis in range(3) if shape[axis] == 1)
        return np.broadcast_to(self.needed.any(axis=axes, keepdims=True), shape)

    def distinct(self, name: str) -> np.ndarray:
        """The values that a variable has among the needed cells, leaving out any gaps."""
        values = self.variables[name]()
        return np.unique(values[self.needed_in(values.shape) & ~pd.isna(values)])

    def refuse_gaps(self, values: np.ndarray, name: str, message: str) -> None:
        """Raise `message`, with the places filled in, if a needed cell has no value."""
        gaps = pd.isna(values) if values.dtype == object else ~np.isfinite(values)
        cells = np.argwhere(gaps & self.needed_in(values.shape))
        if len(cells):
            raise DataError(
                message.format(listing(sorted({self.place(name, tuple(c)) for c in cells[:2000]}), 4))
            )

    def values(self, expression: Expression) -> np.ndarray:
        """The expression on the grid. Cells that are not needed may be NaN."""

        def variable(name: str, lag: int) -> np.ndarray:
            spot = expression.span.find(name)
            if name in CONSTANTS and name not in self.variables:
                return np.asarray(CONSTANTS[name], float)
            if name in self.unavailable:
                raise spot.error(self.unavailable[name])
            if name not in self.variables:
                raise spot.error(f"Unknown variable {name!r}. {suggest(name, self.variables)}")
            if lag and self.earlier is None:
                raise expression.span.error(
                    "lag() needs a triangle's dates. Add the lagged values as a column."
                )
            source = self.earlier(lag) if lag and self.earlier else self
            values = source.variables[name]()
            advice = "Its table must cover every date and group in use, forecast dates included."
            if lag:
                advice = (
                    f"A lag of {lag} needs values from {lag} steps before the first date to {lag} before the "
                    "last, forecasts included, and each must be known by now. "
                    "Extend the table, start later, or change the lag."
                )
            source.refuse_gaps(
                values, name, f"The covariate {_braces(name)!r} has no value for {{}}. {advice}"
            )
            # Hiding the other cells keeps later data out of what `scale` and `center` learn.
            return (
                np.where(self.needed_in(values.shape), values, np.nan) if values.dtype.kind == "f" else values
            )

        values = expression.evaluate(variable, self.clock, self.orders)
        if values.ndim != 3:
            raise expression.span.error("This has no variable in it. Variables are written without quotes.")
        advice = "Look for the log of zero, a division by zero, a new label, or a value beyond cut()."
        self.refuse_gaps(
            values, expression.names[0], f"{_braces(expression.text)} is not finite for {{}}. {advice}"
        )
        return values

    def points(self, expressions: Sequence[Expression]) -> Points:
        """The distinct values of the expressions among the needed cells."""
        if any(each.function or not each.names for each in expressions):  # it may learn from what it is given
            return self._points(expressions)
        if (names := tuple(each.text for each in expressions)) not in self._known:
            self._known[names] = self._points(expressions)
        columns, weights, at = self._known[names]
        return Points([column.copy() for column in columns], weights, at)  # a plug-in may write to them

    def _points(self, expressions: Sequence[Expression]) -> Points:
        arrays = np.broadcast_arrays(*map(self.values, expressions))
        shape = arrays[0].shape if arrays else (1, 1, 1)
        needed = self.needed_in(shape)
        columns = [array[needed] for array in arrays]
        key = np.zeros(needed.sum(), np.int64)
        for column in columns:
            key = _codes(key * len(key) + _codes(column))
        _, first, weights = np.unique(key, return_index=True, return_counts=True)
        at = np.zeros(shape, np.int64)
        at[needed] = key
        return Points([column[first] for column in columns], weights / weights.sum(), at)


def _braces(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


class Grouping:
    """The levels of one or more variables, learned once. Values below `earliest` count as that."""

    def __init__(self, factors: Sequence[Expression], frame: Frame, earliest: float = -np.inf) -> None:
        self.factors, self._earliest = tuple(factors), earliest
        self.name = ":".join(factor.text for factor in factors)
        self.levels = list(dict.fromkeys(self._levels(frame.points(factors))))

    def _levels(self, points: Points) -> list[tuple[object, ...]]:
        first, *others = points.columns
        if np.isfinite(self._earliest):
            first = np.maximum(first, self._earliest)
        columns = (column.tolist() for column in (first, *others))
        return [tuple(map(plain, level)) for level in zip(*columns, strict=True)]

    @property
    def labels(self) -> list[object]:
        """One label for each level."""
        return [level[0] if len(level) == 1 else ":".join(map(str, level)) for level in self.levels]

    def locate(self, frame: Frame) -> tuple[np.ndarray, list[tuple[object, ...]]]:
        """Each cell's level, and the levels that are new. Those are numbered after the known ones."""
        points = frame.points(self.factors)
        numbers = {level: i for i, level in enumerate(self.levels)}
        found = [numbers.setdefault(level, len(numbers)) for level in self._levels(points)]
        return np.array(found)[points.at], list(numbers)[len(self.levels) :]
