"""From draws of the blocks, prior or posterior, to means, totals and whole triangles."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from delayformula.data.triangle.labelling import Coordinates, label
from delayformula.errors import FitError, whole_number
from delayformula.language.design.block import Draws, Role
from delayformula.language.design.frame import Tile
from delayformula.support.runtime import generator, runs

from .leading.leader import WHOLE
from .likelihood.definition import draw_totals
from .likelihood.families.family import Parameters
from .likelihood.gradient import log_likelihood
from .likelihood.links import Predictors, log_dispersion
from .likelihood.maths import NUMPY
from .likelihood.rows import last_open, open_cells
from .tiling import Tiling
from .variables import Variables

if TYPE_CHECKING:
    from .specification import Specification

_Work = Callable[[Tiling, Tile, Parameters, Predictors], np.ndarray]
_LARGEST_LOG = 700  # derived: its exponential is still a finite float
_DRAWS_AT_ONCE = 25  # judged for speed
TYPICAL = 100  # judged: draws


@dataclass(frozen=True)
class Prediction:
    """Arrays here have shape (draws, dates, groups, ...), with the chains one after another."""

    spec: Specification
    draws: Mapping[str, Draws]
    chains: int
    seed: int
    # By slot, from the user's model or a stage: (draws, latest dates, groups, width). The last carries on.
    offsets: Mapping[str, np.ndarray] = field(default_factory=dict)
    leader_draws: np.ndarray | None = None  # the draw of the other series in each; or else their mean

    @property
    def count(self) -> int:
        return len(next(iter(self.draws.values())).coefficients)

    @property
    def recent_dates(self) -> range:
        """From the first date that is not complete, or else the last alone."""
        spec = self.spec
        return range(
            np.argmax(np.r_[spec.rows.incomplete.reshape(spec.dates, -1).max(1)[:-1], 1]), spec.dates
        )

    def thinned(self, most: int | None) -> Prediction:
        """At most about `most` draws, evenly spaced in each chain."""
        if most is None or whole_number("draws", most, FitError, 1) >= self.count:
            return self
        length = self.count // self.chains
        kept = np.linspace(0, length - 1, max(most // self.chains, 1)).astype(int)
        index = (kept + length * np.arange(self.chains)[:, None]).ravel()
        return self.mapped(lambda draws: draws[index], self.chains)

    def mapped(self, change: Callable[[np.ndarray], np.ndarray], chains: int) -> Prediction:
        """With the same change made to every array of draws."""
        draws = {name: Draws(*map(change, each)) for name, each in self.draws.items()}
        offsets = {name: change(each) for name, each in self.offsets.items()}
        others = None if self.leader_draws is None else change(self.leader_draws)
        return replace(self, draws=draws, chains=chains, offsets=offsets, leader_draws=others)

    def at_mean(self) -> Prediction:
        """With one draw, which is the mean of them all."""
        return replace(self, leader_draws=None).mapped(lambda draws: draws.mean(0, keepdims=True), chains=1)

    def typical(self) -> tuple[Prediction, np.ndarray]:
        """A few draws, and the geometric mean of their expected totals. Regressions are made linear there."""
        some = self.thinned(TYPICAL)
        return some, np.exp(np.log(some.expected(range(self.spec.dates)) + 1e-9).mean(0))

    def supposing(self, variables: Variables) -> Prediction:
        """With other values of the variables."""
        return replace(self, spec=replace(self.spec, variables=variables))

    def without(self, roles: Collection[Role], sides: Collection[str]) -> Prediction:
        """As if some formulas had no terms of these roles."""
        terms = [term for side in sides for term in self.spec.terms[side] if term.role in roles]
        blocks = {block for term in terms for block in term.blocks}
        slots = {
            name: slot._replace(
                blocks=tuple(each for each in slot.blocks if each not in blocks),
                offsets=tuple(each for each in slot.offsets if each not in terms),
            )
            for name, slot in self.spec.slots.items()
        }
        return replace(self, spec=replace(self.spec, slots=slots))

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Split the first axis into chains and draws."""
        return values.reshape(self.chains, len(values) // self.chains, *values.shape[1:])

    def label(self, values: np.ndarray, name: str, absent: float = 0, delays: bool = False) -> xr.DataArray:
        """Give an array the user's dates and group names."""
        after: Coordinates | None = {"delay": np.arange(values.shape[-1])} if delays else None
        return label(self.spec.data, self.by_chain(values), name, after, absent)

    def tiling(
        self, dates: range, slots: Collection[str] | None = None, ahead: Collection[str] | None = None
    ) -> Tiling:
        slots = [name for name in self.spec.slots if slots is None or name in slots]
        tiling = Tiling(self.spec, self.draws, self.seed, dates, slots, slots if ahead is None else ahead)
        for name in [name for name in slots if name in self.offsets]:
            padded = np.pad(self.offsets[name], [(0, 0), (1, 0), (0, 0), (0, 0)]).transpose(3, 1, 2, 0)
            at = (np.array(dates) - self.spec.dates + padded.shape[1]).clip(0, padded.shape[1] - 1)
            tiling.add(
                name, partial(lambda values, at, tile: values[:, at[tile.dates], tile.groups], padded, at)
            )
        for name in [name for name in slots if name in self.led_slots and self.leader_draws is not None]:
            changes = self.from_leaders(name, dates).transpose(1, 2, 0)[None]
            tiling.add(name, partial(lambda values, tile: tile.of(values), changes))
        return tiling

    @property
    def led_slots(self) -> list[str]:
        """Those of the total's formula that name another series."""
        spec = self.spec
        slots = {name: slot for name, slot in spec.slots.items() if spec.roles[name] == "y"}
        return [
            name
            for name, slot in slots.items()
            if any(map(spec.names_other_series, slot.blocks + slot.offsets))
        ]

    def from_leaders(self, name: str, dates: range) -> np.ndarray:
        """What each draw of the other series adds to a slot, beyond what their mean does."""
        spec, index, slot = self.spec, self.leader_draws, self.spec.slots[name]
        assert index is not None
        slot = slot._replace(offsets=tuple(filter(spec.names_other_series, slot.offsets)))
        usual, changes = spec.variables.frame(dates), np.zeros((self.count, len(dates), spec.groups))
        changes += slot.offset(spec.variables.drawn(index).frame(dates)) - slot.offset(usual)
        for block in filter(spec.names_other_series, slot.blocks):
            for some in runs(self.count, _DRAWS_AT_ONCE):  # every draw of the block meets every one of theirs
                draws = Draws(*(each[some] for each in self.draws[block.name]))
                frames = spec.variables.drawn(index[some]).frame(dates), usual
                drawn, at_mean = (block.predict(draws, frame, self.seed)(Tile()) for frame in frames)
                pairs = np.broadcast_to(drawn - at_mean, (*changes[some].shape, len(draws.hyper)))
                changes[some] += np.einsum("itgi->itg", pairs)
        return changes

    def whole(self, dates: range) -> np.ndarray:
        """Of which this series is a part."""
        return self.spec.variables.inputs.totals(WHOLE, dates, self.leader_draws).round().astype(np.int64)

    def explained_by_whole(self, totals: np.ndarray) -> np.ndarray | int:
        """How far each draw of the latest totals goes with its draw of any whole, by least squares."""
        if not self.spec.is_part:
            return 0
        whole = self.whole(self.recent_dates)
        apart = whole - whole.mean(0)
        return apart * (apart * totals).sum(0) / np.maximum((apart**2).sum(0), 1)

    def within_whole(self, totals: np.ndarray) -> np.ndarray:
        """The latest totals, cut to any whole."""
        return np.minimum(totals, self.whole(self.recent_dates)) if self.spec.is_part else totals

    def slot(self, name: str, dates: range) -> np.ndarray:
        """One of the predictors that has a value for each row."""
        return self.tiling(dates, [name]).gather(lambda _, predictors: predictors[name][0])

    def seen_predictors(self) -> Predictors:
        """Every slot on the data's dates, (width, dates, groups, draws), where the likelihood needs it."""
        spec, tiling = (
            self.spec,
            self.tiling(range(self.spec.dates), ahead=() if self.spec.likelihood.family.has_total else None),
        )
        shape = spec.dates, spec.groups, self.count
        return {name: np.broadcast_to(v, (len(v), *shape)) for name, v in tiling.predictors(Tile()).items()}

    def log_mean(self, dates: range) -> np.ndarray:
        """As the formulas of whole rows give it."""
        mean = self.spec.likelihood.mean
        return self.tiling(dates, mean.slots).gather(lambda _, predictors: mean.log(predictors, NUMPY)[0])

    def of_totals(self, dates: range) -> Parameters:
        """What the totals' distribution needs. It has no delays."""
        dispersion = np.exp(log_dispersion(self.slot("theta", dates), NUMPY))
        others = {name: self.slot(name, dates) for name in self.spec.likelihood.family.reads}
        return Parameters(
            self.log_mean(dates).clip(max=_LARGEST_LOG),
            dispersion,
            np.zeros((0, *dispersion.shape)),
            None,
            others,
        )

    def schedule(self, dates: range) -> tuple[np.ndarray, np.ndarray]:
        """The closed cells and the missed ones, on any dates: (delays, dates, groups or 1, 1)."""
        data = self.spec.data
        closed = data.reports.is_closed(
            data.first + np.add.outer(np.arange(data.max_delay + 1), np.array(dates))
        )
        known = data.missed[dates.start : dates.stop].transpose(2, 0, 1)
        missed = np.pad(
            known if known.any() else known[..., :1], [(0, 0), (0, len(dates) - known.shape[1]), (0, 0)]
        )
        return closed[..., None, None], missed[..., None]

    def from_parameters(
        self,
        dates: range,
        work: _Work,
        width: int | None = None,
    ) -> np.ndarray:
        """As `Tiling.gather`, given each row's distribution too."""
        tiling = self.tiling(dates)
        is_open = open_cells(*self.schedule(dates), self.spec.delays).astype(float)

        def with_parameters(tile: Tile, predictors: Predictors) -> np.ndarray:
            found = self.spec.likelihood.parameters(
                predictors, None if is_open.all() else tile.of(is_open), NUMPY
            )
            return work(tiling, tile, found.broadcast_to(tiling.shape(tile)), predictors)

        return tiling.gather(with_parameters, width)

    def expected(self, dates: range) -> np.ndarray:
        """The mean of the reported total, after any withdrawals."""
        if self.spec.likelihood.link == "log":
            log_mean = self.from_parameters(dates, lambda _tiling, _tile, p, _: p.log_mean)
        else:
            log_mean = self.log_mean(dates)
        return np.exp(np.minimum(log_mean, _LARGEST_LOG)) * self.share_kept(dates)

    def share_kept(self, dates: range) -> np.ndarray | float:
        """Of the cases that are reported, the share that is expected to stay."""
        return math.prod(each.share_kept(self, dates) for each in self.spec.processes)

    def chance_open(self, dates: range) -> np.ndarray | float:
        """That a date is not empty for a reason of its own."""
        return math.prod(each.chance_open(self, dates) for each in self.spec.processes)

    def ratio(self, dates: range) -> np.ndarray | float:
        """Of the answer's mean to the triangle's."""
        return math.prod(each.ratio(self, dates) for each in self.spec.processes)

    def totals(self) -> np.ndarray:
        """Totals given what has been reported, on the recent dates."""
        spec, dates = self.spec, self.recent_dates
        tiling = self.tiling(dates, ahead=spec.slots_ahead)
        is_open = spec.rows.incomplete.reshape(spec.dates, -1)[dates.start :] > 0

        def work(tile: Tile, predictors: Predictors) -> np.ndarray:
            rows, rng = tiling.rows(tile), tiling.stream("totals", tile)
            totals = draw_totals(spec.likelihood, predictors, rows, self.count, rng)
            for process in spec.processes:
                totals = process.kept_of_rows(self, rng, predictors, rows, totals)
            return totals

        totals = tiling.gather(work, wanted=is_open).astype(np.int64)
        return np.where(is_open, totals, spec.data.so_far[dates.start :].astype(np.int64))

    def new_totals(self, dates: range) -> np.ndarray:
        """Drawn afresh, whatever was reported. Each date has its own stream, so the others change no draw."""
        if not self.spec.likelihood.family.has_total:
            return np.concatenate([self.replicates(range(t, t + 1)).sum(-1) for t in dates], axis=1)
        p, totals = self.of_totals(dates), []
        for i, t in enumerate(dates):
            added = self.spec.likelihood.family.new_totals(
                generator(self.seed, "forecast", t), p.map(partial(np.take, indices=i, axis=-2))
            )
            for process in self.spec.processes:
                added = process.kept_of_new(self, t, added)
            totals.append(added)
        return np.stack(totals, 1)

    def replicator(self, dates: range) -> _Work:
        """What draws new counts for a tile."""
        spec, pending = self.spec, 1.0 - self.schedule(dates)[0]

        def work(tiling: Tiling, tile: Tile, parameters: Parameters, predictors: Predictors) -> np.ndarray:
            rng = tiling.stream("replicates", tile)
            added = spec.likelihood.family.sample(rng, parameters)
            for process in spec.processes:
                added = process.kept_in_cells(rng, predictors, tile.of(pending), added)
            return added

        return work

    def replicates(self, dates: range) -> np.ndarray:
        """New counts for each delay. The last holds every delay that is not modelled."""
        return self.from_parameters(dates, self.replicator(dates), self.spec.delays + 1).astype(np.int64)

    def latest(self, name: str) -> np.ndarray:
        """Any slot on the last date: (draws, groups, width)."""
        tiling = self.tiling(range(self.spec.dates - 1, self.spec.dates), [name])
        return tiling.gather(lambda _, predictors: predictors[name], self.spec.slots[name].width)[:, 0]

    def triangles(self) -> np.ndarray:
        """Replicates of the whole triangle."""
        counts = self.replicates(range(self.spec.dates))
        if self.spec.delays == self.spec.data.max_delay:
            # What is left arrives on the last day that is open, which need not be the last delay.
            last = last_open(self.spec.data.closed.T)
            for t in np.flatnonzero(last < self.spec.delays):
                counts[:, t, :, [last[t], -1]] = counts[:, t, :, [-1, last[t]]]
        return counts

    def predictive(self) -> xr.Dataset:
        """The same, labelled, with their totals and those totals' means."""
        counts, dates = self.triangles(), range(self.spec.dates)
        totals, means = counts.sum(-1), self.expected(dates)
        for process in self.spec.processes:
            totals = process.answer_of_new(self, totals, lambda: means, dates)
        arrays = (
            self.label(totals, "total"),
            self.label(counts, "counts", delays=True),
            self.label(means * self.ratio(dates), "expected"),
        )
        return xr.Dataset({array.name: array for array in arrays})

    def log_likelihood(self) -> np.ndarray:
        """Of each row, with its unknown total summed out."""
        tiling = self.tiling(range(self.spec.dates), ahead=())

        def work(tile: Tile, predictors: Predictors) -> np.ndarray:
            rows, shape = tiling.rows(tile), tiling.shape(tile)

            def flat(field: np.ndarray) -> np.ndarray:
                return np.broadcast_to(field, field.shape[:-3] + shape).reshape(*field.shape[:-3], -1)

            by_slot = {name: flat(values) for name, values in predictors.items()}
            return log_likelihood(self.spec.likelihood, by_slot, rows.map(flat)).reshape(shape)

        return tiling.gather(work)
