"""From draws of the blocks, prior or posterior, to means, totals and whole triangles."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from delayformula.data.triangle.labelling import Coordinates, label
from delayformula.errors import FitError, whole_number
from delayformula.language.design.block import Draws
from delayformula.language.design.frame import Tile
from delayformula.support.runtime import generator, runs

from .leading.leader import WHOLE
from .likelihood.factors import sample_negative_binomial
from .likelihood.families.family import Parameters
from .likelihood.gradient import log_likelihood
from .likelihood.links import Predictors
from .likelihood.maths import NUMPY
from .likelihood.parts import as_parts, sample_parts
from .likelihood.processes.withdrawals import sample_kept, sample_settled, share_kept
from .likelihood.rows import last_open, open_cells
from .likelihood.totals import BASELINE, arrival_shares, draw_totals
from .specification import Specification
from .tiling import Tiling

_Work = Callable[[Tiling, Tile, Parameters, Predictors], np.ndarray]
_OF_WITHDRAWALS = *BASELINE, "withdrawn", "withdrawn_phi"  # the slots that say how much will be withdrawn
_DRAWS_AT_ONCE = 25
TYPICAL = 100  # draws


@dataclass(frozen=True)
class Prediction:
    """Arrays here have shape (draws, dates, groups, ...), with the chains one after another."""

    spec: Specification
    draws: Mapping[str, Draws]
    chains: int
    seed: int
    departures: np.ndarray | None = None  # of the latest log means from their formula; the last carries on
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
        departures, others = (
            None if each is None else change(each) for each in (self.departures, self.leader_draws)
        )
        return replace(self, draws=draws, chains=chains, departures=departures, leader_draws=others)

    def at_mean(self) -> Prediction:
        """With one draw, which is the mean of them all."""
        return replace(self, leader_draws=None).mapped(lambda draws: draws.mean(0, keepdims=True), chains=1)

    def typical(self) -> tuple[Prediction, np.ndarray]:
        """A few draws, and the geometric mean of their expected totals. Regressions are made linear there."""
        some = self.thinned(TYPICAL)
        return some, np.exp(np.log(some.expected(range(self.spec.dates)) + 1e-9).mean(0))

    def without_holidays(self) -> Prediction:
        """As if no date were a holiday, or at Christmas."""
        variables = copy.copy(self.spec.variables)
        variables.holidays = None if variables.holidays is None else ()
        variables.has_christmas = False
        return replace(self, spec=replace(self.spec, variables=variables))

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Split the first axis into chains and draws."""
        return values.reshape(self.chains, len(values) // self.chains, *values.shape[1:])

    def label(self, values: np.ndarray, name: str, absent: float = 0, delays: bool = False) -> xr.DataArray:
        """Give an array the user's dates and group names."""
        after: Coordinates | None = {"delay": np.arange(values.shape[-1])} if delays else None
        return label(self.spec.data, self.by_chain(values), name, after, absent)

    def _tiling(
        self, dates: range, slots: Collection[str] | None = None, ahead: Collection[str] | None = None
    ) -> Tiling:
        slots = [name for name in self.spec.slots if slots is None or name in slots]
        tiling = Tiling(self.spec, self.draws, self.seed, dates, slots, slots if ahead is None else ahead)
        if self.departures is not None and "y" in slots:
            padded = np.pad(self.departures, [(0, 0), (1, 0), (0, 0)]).transpose(1, 2, 0)
            at = (np.array(dates) - self.spec.dates + len(padded)).clip(0, len(padded) - 1)
            tiling.add("y", lambda tile: padded[None, at[tile.dates], tile.groups])
        if self.leader_draws is not None and "y" in slots:
            changes = self.from_leaders(dates).transpose(1, 2, 0)[None]
            tiling.add("y", lambda tile: tile.of(changes))
        return tiling

    def from_leaders(self, dates: range) -> np.ndarray:
        """What each draw of the other series adds to the log mean, beyond what their mean does."""
        spec, index, slot = self.spec, self.leader_draws, self.spec.slots["y"]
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

    def slot(self, name: str, dates: range) -> np.ndarray:
        """One of the predictors that has a value for each row."""
        return self._tiling(dates, [name]).gather(lambda _, predictors: predictors[name][0])

    def seen_predictors(self) -> Predictors:
        """Every slot on the data's dates, (width, dates, groups, draws), where the likelihood needs it."""
        spec, tiling = (
            self.spec,
            self._tiling(range(self.spec.dates), ahead=() if self.spec.likelihood.family.has_total else None),
        )
        shape = spec.dates, spec.groups, self.count
        return {name: np.broadcast_to(v, (len(v), *shape)) for name, v in tiling.predictors(Tile()).items()}

    def log_share_reported(self, dates: range) -> np.ndarray | float:
        """Of the true cases. It is 0 unless the model has under-reporting."""
        return -np.logaddexp(0, -self.slot("reporting", dates)) if "reporting" in self.spec.slots else 0.0

    def _schedule(self, dates: range) -> tuple[np.ndarray, np.ndarray]:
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

    def _after_withdrawals(self, dates: range, added: np.ndarray | None = None) -> np.ndarray:
        """What withdrawals leave of the cases `added` to new rows; or else the share expected to be left."""
        tiling, pending = self._tiling(dates, _OF_WITHDRAWALS), 1.0 - self._schedule(dates)[0]

        def work(tile: Tile, predictors: Predictors) -> np.ndarray:
            some = tile.of(pending)
            timing = arrival_shares(self.spec.likelihood, predictors, some)
            if added is None:
                return share_kept(predictors, some, timing)
            return sample_kept(
                tiling.stream("kept", tile),
                predictors,
                some,
                timing,
                np.zeros(()),
                added.T[None, tile.groups],
            )

        return tiling.gather(work)

    def from_parameters(
        self,
        dates: range,
        work: _Work,
        width: int | None = None,
    ) -> np.ndarray:
        """As `Tiling.gather`, given each row's distribution too."""
        tiling = self._tiling(dates)
        is_open = open_cells(*self._schedule(dates), self.spec.delays).astype(float)

        def with_parameters(tile: Tile, predictors: Predictors) -> np.ndarray:
            found = self.spec.likelihood.parameters(
                predictors, None if is_open.all() else tile.of(is_open), NUMPY
            )
            return work(tiling, tile, found.broadcast_to(tiling.shape(tile)), predictors)

        return tiling.gather(with_parameters, width)

    def expected(self, dates: range) -> np.ndarray:
        """The mean of the reported total, after any withdrawals."""
        if "withdrawn" not in self.spec.slots:
            return self._added(dates)
        return self._added(dates) * self._after_withdrawals(dates)

    def _added(self, dates: range) -> np.ndarray:
        """The mean of the cases that are reported."""
        if self.spec.likelihood.link == "log":
            log_mean = self.from_parameters(dates, lambda _tiling, _tile, p, _: p.log_mean)
        else:
            log_mean = self.slot("y", dates)
            log_mean += self.log_share_reported(dates)
        return np.exp(np.minimum(log_mean, 700))

    def totals(self) -> np.ndarray:
        """Totals given what has been reported, on the recent dates."""
        spec, dates = self.spec, self.recent_dates
        tiling = self._tiling(dates, ahead=_OF_WITHDRAWALS if spec.likelihood.family.has_total else None)
        is_open = spec.rows.incomplete.reshape(spec.dates, -1)[dates.start :] > 0

        def work(tile: Tile, predictors: Predictors) -> np.ndarray:
            return draw_totals(
                spec.likelihood, predictors, tiling.rows(tile), self.count, tiling.stream("totals", tile)
            )

        totals = tiling.gather(work, wanted=is_open).astype(np.int64)
        if spec.is_part:
            totals = as_parts(
                totals, self.whole(dates), self.expected(dates), np.exp(self.slot("theta", dates))
            )
        return np.where(is_open, totals, spec.data.so_far[dates.start :].astype(np.int64))

    def forecast(self, horizon: int) -> np.ndarray:
        """Totals for the dates after now."""
        return self.new_totals(range(self.spec.dates, self.spec.dates + horizon))

    def new_totals(self, dates: range) -> np.ndarray:
        """Drawn afresh, whatever was reported. Each date has its own stream, so the others change no draw."""
        if not self.spec.likelihood.family.has_total:
            return np.concatenate([self.replicates(range(t, t + 1)).sum(-1) for t in dates], axis=1)
        dispersion = np.exp(self.slot("theta", dates))
        if self.spec.is_part:
            by_date = (each.swapaxes(0, 1) for each in (self.whole(dates), self.expected(dates), dispersion))
            streams = (generator(self.seed, "forecast", t) for t in dates)
            return np.stack(list(map(sample_parts, streams, *by_date)), 1)
        mean, totals = self._added(dates), []
        for i, t in enumerate(dates):
            added = sample_negative_binomial(
                generator(self.seed, "forecast", t), mean[:, i], dispersion[:, i]
            )
            if "withdrawn" in self.spec.slots:
                added = self._after_withdrawals(range(t, t + 1), added)[:, 0].astype(np.int64)
            totals.append(added)
        return np.stack(totals, 1)

    def unreported(self, totals: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """The cases that will never be reported, given the totals that will, and their means."""
        dates = range(totals.shape[1])
        share = np.exp(self.log_share_reported(dates))
        mean = expected / share / (self._after_withdrawals(dates) if "withdrawn" in self.spec.slots else 1)
        dispersion = np.exp(self.slot("theta", dates))
        size = dispersion + totals
        mean = size * (1 - share) * mean / (dispersion + share * mean)
        return np.stack(
            [
                sample_negative_binomial(generator(self.seed, "unreported", t), mean[:, t], size[:, t])
                for t in dates
            ],
            1,
        )

    def replicator(self, dates: range) -> _Work:
        """What draws new counts for a tile."""
        spec, pending = self.spec, 1.0 - self._schedule(dates)[0]

        def work(tiling: Tiling, tile: Tile, parameters: Parameters, predictors: Predictors) -> np.ndarray:
            rng = tiling.stream("replicates", tile)
            added = spec.likelihood.family.sample(rng, parameters)
            if "withdrawn" not in spec.slots:
                return added
            every = np.pad(added, [(0, len(pending) - len(added))] + [(0, 0)] * 3)
            return np.add.reduceat(
                sample_settled(rng, predictors, tile.of(pending), every), range(len(added))
            )

        return work

    def replicates(self, dates: range) -> np.ndarray:
        """New counts for each delay. The last holds every delay that is not modelled."""
        return self.from_parameters(dates, self.replicator(dates), self.spec.delays + 1).astype(np.int64)

    def latest(self, name: str) -> np.ndarray:
        """Any slot on the last date: (draws, groups, width)."""
        tiling = self._tiling(range(self.spec.dates - 1, self.spec.dates), [name])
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
        arrays = (
            self.label(counts.sum(-1), "total"),
            self.label(counts, "counts", delays=True),
            self.label(self.expected(dates), "expected"),
        )
        return xr.Dataset({array.name: array for array in arrays})

    def log_likelihood(self) -> np.ndarray:
        """Of each row, with its unknown total summed out."""
        tiling = self._tiling(range(self.spec.dates), ahead=())

        def work(tile: Tile, predictors: Predictors) -> np.ndarray:
            rows, shape = tiling.rows(tile), tiling.shape(tile)

            def flat(field: np.ndarray) -> np.ndarray:
                return np.broadcast_to(field, field.shape[:-3] + shape).reshape(*field.shape[:-3], -1)

            by_slot = {name: flat(values) for name, values in predictors.items()}
            return log_likelihood(self.spec.likelihood, by_slot, rows.map(flat)).reshape(shape)

        return tiling.gather(work)
