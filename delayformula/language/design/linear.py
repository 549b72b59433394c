"""A model's predictors as linear functions of its coefficients.

The vector of coefficients holds those that groups have in common, then each group's own. Most terms
have few distinct rows in their design, so only those are stored, in *tables*.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from delayformula.support.arrays import Array, namespace


class Table(NamedTuple):
    """Columns of one slot's design. Without a `key`, the middle axes are the delays and the dates."""

    common: Float[Array, "#groups #a #b common"]
    own: Float[Array, "#groups #a #b own"]
    key: Int[Array, "delays dates"] | None  # each cell's position along `a`, when `b` has length 1

    def rows(self) -> tuple[Float[Array, "#groups keys common"], Float[Array, "#groups keys own"]]:
        """The distinct rows, along one axis."""
        common, own = (
            part.reshape(len(part), part.shape[1] * part.shape[2], part.shape[3]) for part in self[:2]
        )
        return common, own

    def keys(self) -> Int[Array, "#delays #dates"]:
        """Each cell's position among `rows`."""
        _, a, b, _ = self.common.shape
        return np.arange(a * b).reshape(a, b) if self.key is None else self.key

    def spread(self) -> Table:
        """The same table with no key."""
        return (
            self if self.key is None else Table(self.common[:, self.key, 0], self.own[:, self.key, 0], None)
        )


class Placed(NamedTuple):
    """A table, and where its coefficients lie among the common ones and among a group's own."""

    slot: str
    table: Table
    common: slice
    own: slice


def _times(
    rows: Float[Array, "#groups keys size"],
    coefficients: Float[Array, "points _groups size"],
) -> Float[Array, "points keys #groups"]:
    if len(rows) == 1:
        return rows[0] @ coefficients.mT
    return (rows @ coefficients.transpose(1, 2, 0)).T


class Linear(NamedTuple):
    """A row is a date and a group, with the groups running fastest. Slots go in the order of their names."""

    tables: Mapping[str, tuple[Table, ...]]
    offsets: Mapping[str, Float[Array, "width dates groups"]]

    @property
    def shape(self) -> tuple[int, int]:
        """Dates and groups."""
        return next(iter(self.offsets.values())).shape[1:]

    @property
    def sizes(self) -> tuple[int, int]:
        """How many coefficients are common, and how many each group has."""
        *_, last = self.placed()
        return last.common.stop, last.own.stop

    def placed(self) -> Iterator[Placed]:
        common = own = slice(0, 0)
        for slot in sorted(self.tables):
            for table in self.tables[slot]:
                common = slice(common.stop, common.stop + table.common.shape[-1])
                own = slice(own.stop, own.stop + table.own.shape[-1])
                yield Placed(slot, table, common, own)

    def split(
        self, vector: Float[Array, "*points size"]
    ) -> tuple[Float[Array, "*points common"], Float[Array, "*points groups own"]]:
        common, own = self.sizes
        return vector[..., :common], vector[..., common:].reshape(*vector.shape[:-1], self.shape[1], own)

    def of_slot(self, slot: str) -> Bool[np.ndarray, " size"]:
        """Which coefficients enter a slot."""
        found = np.zeros(self.sizes[0] + self.shape[1] * self.sizes[1], bool)
        common, own = self.split(found)
        for each in self.placed():
            common[each.common] = own[:, each.own] = each.slot == slot
        return found

    def of_groups(self, some: slice) -> Linear:
        """The predictors of some groups alone."""

        def cut(table: Table) -> Table:
            common, own = (part[some] if len(part) > 1 else part for part in (table.common, table.own))
            return Table(common, own, table.key)

        tables = {slot: tuple(map(cut, tables)) for slot, tables in self.tables.items()}
        return Linear(tables, {slot: offset[..., some] for slot, offset in self.offsets.items()})

    def moves(
        self, coefficients: Float[Array, "points size"], slot: str
    ) -> Float[Array, "points _width _dates _groups"]:
        """One slot's values, without its offset."""
        common, own = self.split(coefficients)
        total = np.zeros((len(common), 1, 1, 1), coefficients.dtype)
        for _, table, common_at, own_at in (each for each in self.placed() if each.slot == slot):
            parts = zip(table.rows(), (common[:, None, common_at], own[..., own_at]), strict=True)
            values, *others = (_times(rows, weights) for rows, weights in parts if rows.size)
            values = sum(others, values)
            total = total + (
                values.reshape(len(values), *table.common.shape[1:3], -1)
                if table.key is None
                else values[:, table.key]
            )
        return total

    def predictors(
        self, coefficients: Float[Array, "*points size"]
    ) -> dict[str, Float[Array, "_width rows"]]:
        """Each slot's values. Several points give rows one after another."""
        xp, points = namespace(coefficients), coefficients.reshape(-1, coefficients.shape[-1])
        return {
            slot: xp.moveaxis(self.moves(points, slot) + offset, 0, 1).reshape(len(offset), -1)
            for slot, offset in self.offsets.items()
        }

    def pull_back(self, slopes: Mapping[str, Float[np.ndarray, "_width rows"]]) -> Float[np.ndarray, " size"]:
        """The gradient by the coefficients, from the gradients by some of the predictors."""
        gradient = np.zeros(self.sizes[0] + self.shape[1] * self.sizes[1])
        common, own = self.split(gradient)
        for slot, table, common_at, own_at in self.placed():
            if slot in slopes:
                common_rows, own_rows = table.rows()
                by_key = summed_by_key(
                    slopes[slot].reshape(-1, *self.shape), table.keys(), common_rows.shape[1]
                )[:, None]
                common[common_at] = (
                    (by_key.sum(0, keepdims=True) if len(common_rows) == 1 else by_key) @ common_rows
                ).sum((0, 1))
                own[:, own_at] = (by_key @ own_rows)[:, 0]
        return gradient

    def reach(self) -> Float[np.ndarray, " size"]:
        """The most that a unit change in each coefficient moves any predictor."""
        common, own = (
            np.concatenate([np.abs(each.table.rows()[i]).max((0, 1)) for each in self.placed()])
            for i in (0, 1)
        )
        return np.concatenate([common, np.tile(own, self.shape[1])])


def reduced(
    values: Float[np.ndarray, "width dates groups"], shape: tuple[int, ...]
) -> Float[np.ndarray, "cells groups"]:
    """Added up along the delays or the dates, where keys of this shape do not tell them apart."""
    if shape[0] == 1 < len(values):
        values = values.sum(0, keepdims=True)
    if shape[1] == 1:
        values = np.ones((1, values.shape[1])) @ values
    return values.reshape(-1, values.shape[-1])


def summed_by_key(
    values: Float[np.ndarray, "width dates groups"], key: Int[np.ndarray, "#width #dates"], count: int
) -> Float[np.ndarray, "groups keys"]:
    """Each group's values, added up over the cells that have each key."""
    groups = values.shape[-1]
    places = key.reshape(-1, 1) + count * np.arange(groups)
    return np.bincount(places.ravel(), reduced(values, key.shape).ravel(), groups * count).reshape(
        groups, count
    )
