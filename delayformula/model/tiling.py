"""Work through draws of the predictors a tile at a time, so that they fit in memory."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from delayformula.errors import FitError
from delayformula.language.design.block import Draws, Values
from delayformula.language.design.frame import Tile
from delayformula.support.runtime import generator, in_threads, runs, serial_blas

from .likelihood.links import Predictors
from .likelihood.rows import Rows

if TYPE_CHECKING:
    from .specification import Specification

_NUMBERS_AT_ONCE = 1_000_000  # judged for speed
_MOST_NUMBERS = 400_000_000  # judged: a limit


class Tiling:
    """Some slots on some dates. A tile's arrays end in dates, groups and draws; any may have length 1.

    Only the slots in `ahead` have values in cells that are not yet reportable.
    """

    def __init__(
        self,
        spec: Specification,
        draws: Mapping[str, Draws],
        seed: int,
        dates: range,
        slots: Collection[str],
        ahead: Collection[str],
    ) -> None:
        self._spec, self._seed, self._dates = spec, seed, dates
        self._count = len(next(iter(draws.values())).coefficients)
        self._slots = {}
        for name in slots:
            slot, frame = spec.slots[name], spec.frame(spec.roles[name], dates, name in ahead)
            terms = [block.predict(draws[block.name], frame, seed) for block in slot.blocks]
            self._slots[name] = slot.width, slot.offset(frame)[..., None], terms

    def add(self, slot: str, values: Values) -> None:
        """One more term for a slot."""
        self._slots[slot][2].append(values)

    def shape(self, tile: Tile) -> tuple[int, int, int]:
        return len(self._dates[tile.dates]), len(range(self._spec.groups)[tile.groups]), self._count

    def stream(self, purpose: str, tile: Tile) -> np.random.Generator:
        """Each tile has its own, so that the order of the work changes no draw."""
        return generator(self._seed, purpose, int(self._dates.start) + tile.dates.start, tile.groups.start)

    def rows(self, tile: Tile) -> Rows:
        spec = self._spec

        def part(field: np.ndarray) -> np.ndarray:
            by_date = field.reshape(*field.shape[:-1], spec.dates, spec.groups, 1)
            return by_date[..., self._dates.start :, :, :][..., *tile, :]

        return spec.rows.map(part)

    def predictors(self, tile: Tile) -> Predictors:
        found = {}
        for name, (width, offset, terms) in self._slots.items():
            # Small ones first.
            total = sum(sorted((term(tile) for term in terms), key=np.size), tile.of(offset))
            found[name] = np.broadcast_to(total, (width, *total.shape[1:]))
        return found

    def gather(
        self,
        work: Callable[[Tile, Predictors], np.ndarray],
        width: int | None = None,
        wanted: Bool[np.ndarray, "dates groups"] | None = None,
    ) -> np.ndarray:
        """Join each tile's ([width,] dates, groups, draws) as (draws, dates, groups[, width])."""
        dates, groups = len(self._dates), self._spec.groups
        shape = self._count, dates, groups, *([width] if width else [])
        if np.prod(shape, dtype=float) > _MOST_NUMBERS:
            raise FitError(
                f"That would be {np.prod(shape, dtype=float):,.0f} numbers. Ask for fewer with draws=."
            )
        result = np.zeros(shape)

        @np.errstate(over="ignore", under="ignore")
        def fill(tile: Tile) -> None:
            values = work(tile, self.predictors(tile))
            result[:, *tile] = values.transpose(3, 1, 2, 0) if width else values.transpose(2, 0, 1)

        rows = _NUMBERS_AT_ONCE / (self._count * max(slot[0] for slot in self._slots.values()))
        tiles = itertools.starmap(Tile, itertools.product(runs(dates, rows / groups), runs(groups, rows)))
        with serial_blas:
            in_threads(fill, (tile for tile in tiles if wanted is None or wanted[tile].any()))
        return result
