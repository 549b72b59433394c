"""All of a model's coefficients as one vector, and its predictors as linear functions of that.

The vector holds the coefficients that groups have in common, then each group's own. Every group
sees the same list of *features*: columns of the design, each multiplied by a sum of coefficients.
A nested spline's overall and group coefficients share their features.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import FormulaError
from .block import MOST_COEFFICIENTS, Block, Draws, Term
from .frame import Frame
from .priors import namespace
from .structures import Structure

MOST_FEATURES = 5000
LARGEST_ARRAY = 200_000_000  # numbers, in a design or in all the groups' Hessians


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


class Linear(NamedTuple):
    """The arrays that turn coefficients into predictors. They may be NumPy's or JAX's."""

    features: dict[str, Any]  # (groups or 1, delays or 1, dates or 1, features of the slot)
    offsets: dict[str, Any]  # (delays, dates, groups)
    common: Any  # (common coefficients, features): ones and zeros
    own: Any  # (each group's coefficients, features)

    def spans(self) -> dict[str, slice]:
        """Where each slot's features lie among all of them."""
        ends = np.cumsum([0] + [self.features[name].shape[-1] for name in sorted(self.features)])
        return {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(sorted(self.features))}

    def predictors(self, coefficients: Any) -> dict[str, Any]:
        """Each slot as (delays, rows), where a row is a date and a group. Leading axes join the rows."""
        xp = namespace(coefficients)
        groups = next(iter(self.offsets.values())).shape[-1]
        stack = coefficients.reshape(-1, 1, coefficients.shape[-1])
        own = stack[..., len(self.common) :].reshape(len(stack), groups, len(self.own))
        weights = stack[..., : len(self.common)] @ self.common + own @ self.own
        predictors = {}
        for name, span in self.spans().items():
            features, offset = self.features[name], self.offsets[name]
            flat = features.reshape(
                len(features), features.shape[1] * features.shape[2], -1 if features.size else 0
            )
            if len(features) == 1:
                values = flat[0] @ weights[..., span].mT
            else:
                values = xp.transpose(flat @ xp.transpose(weights[..., span], (1, 2, 0)))
            values = values.reshape(len(stack), *features.shape[1:3], groups) + offset
            predictors[name] = xp.moveaxis(values, 0, 1).reshape(len(offset), -1)
        return predictors

    def reach(self) -> np.ndarray:
        """The most that a unit change in each coefficient moves any predictor."""
        largest = np.concatenate([np.abs(self.features[name]).max((0, 1, 2)) for name in self.spans()])
        groups = next(iter(self.offsets.values())).shape[-1]
        return np.concatenate([self.common @ largest, np.tile(self.own @ largest, groups)])

    def pull_back(self, slopes: Mapping[str, np.ndarray]) -> np.ndarray:
        """The gradient by coefficients, from the gradients by predictors, each (delays, rows)."""
        parts = []
        for name in self.spans():
            features = self.features[name]
            slope = slopes[name].reshape(self.offsets[name].shape)
            slope = slope.sum(tuple(axis for axis in (0, 1) if features.shape[axis + 1] == 1), keepdims=True)
            flat = features.reshape(len(features), slope.shape[0] * slope.shape[1], features.shape[-1])
            parts.append((slope.reshape(flat.shape[1], -1).T[:, None] @ flat)[:, 0])
        by_feature = np.concatenate(parts, axis=1)
        return np.concatenate([self.common @ by_feature.sum(0), (by_feature @ self.own.T).ravel()])


@dataclass(frozen=True, eq=False)
class Piece:
    """A block, and where its coefficients lie in the vector."""

    block: Block
    index: np.ndarray  # (levels, size), padding included
    structure: Structure | None  # padded likewise


def _placement(block: Block, frame: Frame) -> tuple[np.ndarray, np.ndarray | None]:
    """Each cell's level, and the levels of each group if no two groups share one.

    In that case a cell's level is numbered within its group.
    """
    if block.grouping is None:
        return np.zeros((1, 1, 1), int), None
    level = block.grouping.locate(frame)[0]
    groups = frame.shape[2]
    if level.shape[2] == 1 or block.shape[0] % groups:
        return level, None
    needed = frame.needed_in(level.shape)
    owned = [np.unique(level[..., g][needed[..., g]]) for g in range(groups)]
    if any(len(levels) * groups != block.shape[0] for levels in owned):
        return level, None
    rank = np.stack([np.searchsorted(owned[g], level[..., g]) for g in range(groups)], axis=-1) * needed
    return (rank[..., :1] if (rank == rank[..., :1]).all() else rank), np.array(owned)


def _refuse_large(what: str, size: float, most: int) -> None:
    if size > most:
        raise FormulaError(
            f"This model needs {size:,.0f} {what}, and {most:,} is the most. "
            "Use a later start, fewer knots, or fewer terms with a value for every date."
        )


class Layout:
    """Lay the slots' blocks out. `sizes` pads blocks, by name, so that several fits share their shapes."""

    def __init__(self, slots: Mapping[str, Slot], sizes: Mapping[str, int] | None = None) -> None:
        _, dates, self.groups = next(iter(slots.values())).frame.shape
        _refuse_large(
            "coefficients",
            sum(math.prod(b.shape) for s in slots.values() for b in s.blocks),
            MOST_COEFFICIENTS,
        )
        features, offsets, entries, self._count = {}, {}, [], 0
        for name in sorted(slots):
            features[name], found = self._features(slots[name], sizes or {})
            entries += found
            offsets[name] = np.broadcast_to(
                slots[name].offset(slots[name].frame), (slots[name].width, dates, self.groups)
            )
        _refuse_large("numbers in its Hessian", self.groups * self._count**2, LARGEST_ARRAY)

        self.common_features, self.own_features = (
            np.concatenate(
                [np.zeros(0, int)] + [at.ravel() for _, at, owned in entries if (owned is None) == common]
            )
            for common in (True, False)
        )
        common = len(self.common_features)
        own = len(self.own_features)
        self.size = common + self.groups * own
        self.pieces: list[Piece] = []
        next_common, next_own = 0, common
        for block, at, owned in entries:
            positions = np.arange(at.size).reshape(at.shape)
            if owned is None:
                index = next_common + positions
                next_common = next_common + at.size
            else:
                index = np.empty((block.shape[0], at.shape[1]), int)
                index[owned] = next_own + positions + own * np.arange(self.groups)[:, None, None]
                next_own += at.size
            extra = at.shape[1] - block.shape[1]
            self.pieces.append(
                Piece(block, index, block.structure.padded(extra) if extra else block.structure)
            )
        identity = np.eye(self._count)
        self.linear = Linear(features, offsets, identity[self.common_features], identity[self.own_features])

    def _features(self, slot: Slot, sizes: Mapping[str, int]) -> tuple[np.ndarray, list[Any]]:
        columns, entries, known = [np.zeros((1, 1, 1, 0))], [], {}
        for block in slot.blocks:
            level, owned = _placement(block, slot.frame)
            levels = block.shape[0] if owned is None else owned.shape[1]
            size = (
                sizes.get(block.name, block.shape[1])
                if hasattr(block.structure, "padded")
                else block.shape[1]
            )
            key = id(block.design), level.tobytes()
            if key not in known:
                known[key] = self._count + np.arange(levels * size).reshape(levels, size)
                self._count += levels * size
                _refuse_large("coefficients that bear on one group", self._count, MOST_FEATURES)
                points = slot.frame.points(block.design.variables)
                cells = np.broadcast_shapes(
                    points.at.shape, level.shape, *(part.shape[:3] for part in columns)
                )
                width = sum(part.shape[-1] for part in columns) + levels * size
                _refuse_large("numbers in its design", np.prod(cells, dtype=float) * width, LARGEST_ARRAY)
                matrix = np.pad(block.design.matrix(points.columns), [(0, 0), (0, size - block.shape[1])])
                spread = (level[..., None] == np.arange(levels))[..., None] * matrix[points.at][..., None, :]
                columns.append(spread.reshape(*spread.shape[:3], -1))
            entries.append((block, known[key], owned))
        cells = np.broadcast_shapes(*(part.shape[:3] for part in columns))
        joined = np.concatenate(
            [np.broadcast_to(part, (*cells, part.shape[-1])) for part in columns], axis=-1
        )
        return np.ascontiguousarray(np.moveaxis(joined, 2, 0)), entries

    def join(self, coefficients: Sequence[Any]) -> Any:
        """The vector, from each piece's (levels, size) array."""
        flat = namespace(coefficients[0]).concatenate([part.ravel() for part in coefficients])
        return flat[np.argsort(np.concatenate([piece.index.ravel() for piece in self.pieces]))]

    def coefficients(self, free: np.ndarray) -> np.ndarray:
        """The vector of coefficients, from one on the whole real line.

        Only a bounded prior makes them differ.
        """
        result = free.copy()
        for piece in self.pieces:
            prior = piece.block.priors[0]
            if piece.structure is None and not prior.is_direct:
                result[..., piece.index] = prior.coefficient(
                    prior.bounds.constrain(free[..., piece.index])[0]
                )
        return result

    def draws(self, free: np.ndarray, hyper: Mapping[str, np.ndarray]) -> dict[str, Draws]:
        """Each block's draws, from (draws, size) free vectors and the hyperparameters' values."""
        coefficients = self.coefficients(free)
        none = np.zeros((len(free), 1, 0))
        return {
            piece.block.name: Draws(
                np.ascontiguousarray(coefficients[:, piece.index[:, : piece.block.shape[1]]]),
                hyper.get(piece.block.name, none),
            )
            for piece in self.pieces
        }
