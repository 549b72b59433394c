"""Where each block's coefficients lie in one vector, and the tables of their design."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.errors import FormulaError
from delayformula.support.arrays import Array, namespace

from .block import MOST_COEFFICIENTS, Block, Draws, Term
from .centring import Coefficients, as_fitted, as_in_r
from .frame import Frame
from .linear import Linear, Table
from .structures import Structure

MOST_FEATURES = 10_000  # judged: a limit
LARGEST_ARRAY = 400_000_000  # judged: numbers, in a design or in all the groups' Hessians


class Slot(NamedTuple):
    """One linear predictor: a sum of blocks and offsets on a frame."""

    frame: Frame
    width: int  # along the delays
    blocks: tuple[Block, ...]
    offsets: tuple[Term, ...]

    def offset(self, frame: Frame) -> np.ndarray:
        """The sum of the offsets."""
        values = (
            np.nan_to_num(frame.values(term.offset), posinf=0, neginf=0)
            for term in self.offsets
            if term.offset
        )
        return sum(values, np.zeros((1, 1, 1)))


@dataclass(frozen=True, eq=False)
class Piece:
    """A block, and where its coefficients lie in the vector."""

    source: Block
    index: np.ndarray  # (levels, size)

    @cached_property
    def block(self) -> Block:
        """In the vector's coordinates."""
        return self.source.as_fitted()

    @property
    def structure(self) -> Structure | None:
        return self.source.structure


def _placement(block: Block, frame: Frame) -> tuple[np.ndarray, np.ndarray | None]:
    """Each cell's level, and the levels of each group if no two groups share one.

    In that case a cell's level is numbered within its group.
    """
    if block.grouping is None:
        return np.zeros((1, 1, 1), int), None
    level = block.grouping.locate(frame)[0]
    groups = frame.shape[2]
    if level.shape[2] == 1 or block.size[0] % groups:
        return level, None
    needed = frame.needed_in(level.shape)
    owned = [np.unique(level[..., g][needed[..., g]]) for g in range(groups)]
    if any(len(levels) * groups != block.size[0] for levels in owned):
        return level, None
    rank = np.stack([np.searchsorted(owned[g], level[..., g]) for g in range(groups)], axis=-1) * needed
    return (rank[..., :1] if (rank == rank[..., :1]).all() else rank), np.array(owned)


def _refuse_large(what: str, size: float, most: int) -> None:
    if size > most:
        raise FormulaError(
            f"This model needs {size:,.0f} {what}, and {most:,} is the most. "
            "Use a later start, fewer knots, or fewer terms with a value for every date."
        )


class _Entry(NamedTuple):
    """A block, as its table needs it. Arrays have the frame's axes, unless there is a key."""

    block: Block
    columns: list[np.ndarray]  # the distinct values of its variables
    point: np.ndarray
    level: np.ndarray
    key: np.ndarray | None
    owned: np.ndarray | None
    levels: int  # that one group sees

    @property
    def size(self) -> int:
        """Of each level."""
        return self.block.size[1]


def _entry(block: Block, frame: Frame) -> _Entry:
    level, owned = _placement(block, frame)
    points = frame.points(block.as_fitted().design.variables)
    point, key = points.at, None
    shape = np.broadcast_shapes(point.shape, level.shape)
    if min(shape[:2]) > 1:  # it varies from cell to cell, so keep only the cells that differ
        point, level = (np.broadcast_to(each, shape).reshape(-1, 1, shape[2]) for each in (point, level))
        codes = (level * len(points.weights) + point)[:, 0]
        _, first, key = np.unique(
            codes, return_index=True, return_inverse=True, axis=0 if shape[2] > 1 else None
        )
        point, level, key = point[first], level[first], key.reshape(shape[:2])
    return _Entry(
        block,
        points.columns,
        point,
        level,
        key,
        owned,
        block.size[0] if owned is None else owned.shape[1],
    )


def _by_table(entries: Sequence[_Entry]) -> list[list[_Entry]]:
    """One table for all that varies by date, one for all that varies by delay, and one for each key."""
    tables: dict[str | bytes, list[_Entry]] = {}
    by_delay = any(entry.key is None and len(entry.point + entry.level) > 1 for entry in entries)
    for entry in entries:
        delays, dates, _ = np.broadcast_shapes(entry.point.shape, entry.level.shape)
        kind = "date" if dates > 1 or not (delays > 1 or by_delay) else "delay"
        tables.setdefault(kind if entry.key is None else entry.key.tobytes(), []).append(entry)
    return list(tables.values())


def _columns(entry: _Entry) -> np.ndarray:
    """The block's design in its own level's columns, and zeros in the other levels'."""
    matrix = entry.block.as_fitted().design.matrix(entry.columns)
    spread = (entry.level[..., None] == np.arange(entry.levels))[..., None] * matrix[entry.point][
        ..., None, :
    ]
    return spread.reshape(*spread.shape[:3], -1)


def _table(entries: Sequence[_Entry]) -> Table:
    def shape(some: Sequence[_Entry]) -> tuple[int, ...]:
        return np.broadcast_shapes(
            (1, 1, 1), *(array.shape for entry in some for array in (entry.point, entry.level))
        )

    def joined(some: Sequence[_Entry]) -> np.ndarray:
        cells = *shape(entries)[:2], shape(some)[2]
        _refuse_large(
            "numbers in its design",
            np.prod(cells, dtype=float) * sum(e.levels * e.size for e in some),
            LARGEST_ARRAY,
        )
        parts = [np.broadcast_to(part, (*cells, part.shape[-1])) for part in map(_columns, some)]
        return np.ascontiguousarray(
            np.moveaxis(np.concatenate([np.zeros((*cells, 0)), *parts], axis=-1), 2, 0)
        )

    common, own = (
        [entry for entry in entries if (entry.owned is None) == is_common] for is_common in (True, False)
    )
    return Table(joined(common), joined(own), entries[0].key)


def _pieces(entries: Sequence[_Entry], common: int, own: int, groups: int) -> Iterator[Piece]:
    next_common, next_own = 0, common
    for entry in entries:
        block, positions = entry.block, np.arange(entry.levels * entry.size).reshape(entry.levels, entry.size)
        if entry.owned is None:
            index = next_common + positions
            next_common += positions.size
        else:
            index = np.empty((block.size[0], entry.size), int)
            index[entry.owned] = next_own + positions + own * np.arange(groups)[:, None, None]
            next_own += positions.size
        yield Piece(block, index.reshape(block.shape))


class Layout:
    """Lay the slots' blocks out."""

    def __init__(self, slots: Mapping[str, Slot]) -> None:
        _, dates, self.groups = next(iter(slots.values())).frame.shape
        blocks = [block for slot in slots.values() for block in slot.blocks]
        _refuse_large("coefficients", sum(math.prod(block.shape) for block in blocks), MOST_COEFFICIENTS)
        entries = {
            name: _by_table([_entry(b, slots[name].frame) for b in slots[name].blocks])
            for name in sorted(slots)
        }
        ordered = [entry for tables in entries.values() for table in tables for entry in table]
        common, own = (
            sum(e.levels * e.size for e in ordered if (e.owned is None) == is_common)
            for is_common in (True, False)
        )
        _refuse_large("coefficients that bear on one group", common + own, MOST_FEATURES)
        _refuse_large("numbers in its Hessian", self.groups * own * (common + own), LARGEST_ARRAY)
        self.size = common + self.groups * own
        self.pieces = list(_pieces(ordered, common, own, self.groups))
        self.linear = Linear(
            {name: tuple(map(_table, tables)) for name, tables in entries.items()},
            {
                name: np.broadcast_to(slot.offset(slot.frame), (slot.width, dates, self.groups))
                for name, slot in slots.items()
            },
        )

    @property
    def blocks(self) -> list[Block]:
        return [piece.source for piece in self.pieces]

    def join(self, coefficients: Coefficients) -> Array:
        """The vector, from each block's (levels, size) array."""
        fitted = as_fitted(self.blocks, coefficients)
        parts = [fitted[block.name].ravel() for block in self.blocks]
        flat = namespace(parts[0]).concatenate(parts)
        return flat[np.argsort(np.concatenate([piece.index.ravel() for piece in self.pieces]))]

    def split(self, vectors: Float[np.ndarray, "draws size"]) -> dict[str, np.ndarray]:
        """Each block's coefficients."""
        parts = {piece.block.name: np.ascontiguousarray(vectors[:, piece.index]) for piece in self.pieces}
        return as_in_r(self.blocks, parts)

    def draws(self, vectors: np.ndarray, hyper: Mapping[str, np.ndarray]) -> dict[str, Draws]:
        """Each block's draws, given the hyperparameters' values too."""
        none = np.zeros((len(vectors), 1, 0))
        return {name: Draws(each, hyper.get(name, none)) for name, each in self.split(vectors).items()}
