"""From draws of the blocks, prior or posterior, to means, totals and whole triangles."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..design.block import Draws, generator
from ..errors import FitError, whole_number
from ..likelihood import batches
from ..likelihood.families.independent import IndependentCells
from ..likelihood.families.multinomial import Parameters, sample_negative_binomial
from ..likelihood.rows import last_open, open_cells
from ..triangle.labelling import Coordinates, label
from .specification import Specification

_ROWS_AT_ONCE = 32_768
_MOST_NUMBERS = 400_000_000


@dataclass(frozen=True)
class Prediction:
    """Arrays here have shape (draws, dates, groups, ...), with the chains one after another."""

    spec: Specification
    draws: Mapping[str, Draws]
    chains: int
    seed: int

    @property
    def count(self) -> int:
        return len(next(iter(self.draws.values())).coefficients)

    @property
    def recent_dates(self) -> range:
        """From the first date that is not complete, or else the last alone."""
        spec = self.spec
        return range(np.argmax(np.r_[spec.rows.incomplete[:: spec.groups][:-1], 1]), spec.dates)

    def thinned(self, most: int | None) -> Prediction:
        """At most about `most` draws, evenly spaced in each chain."""
        if most is None or whole_number("draws", most, FitError, 1) >= self.count:
            return self
        length = self.count // self.chains
        kept = np.linspace(0, length - 1, max(most // self.chains, 1)).astype(int)
        index = (kept + length * np.arange(self.chains)[:, None]).ravel()
        return replace(
            self, draws={name: Draws(*(a[index] for a in draws)) for name, draws in self.draws.items()}
        )

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Split the first axis into chains and draws."""
        return values.reshape(self.chains, len(values) // self.chains, *values.shape[1:])

    def label(self, values: np.ndarray, name: str, absent: float = 0, delays: bool = False) -> xr.DataArray:
        """Give an array the user's dates and group names."""
        after: Coordinates | None = {"delay": np.arange(values.shape[-1])} if delays else None
        return label(self.spec.data, self.by_chain(values), name, after, absent)

    def _predictors(
        self, dates: range, slots: Sequence[str] | None = None, unseen: bool = True
    ) -> Iterator[batches.Arrays]:
        """Some slots, a few draws at a time, each as (delays, draws × dates × groups)."""
        spec, parts = self.spec, {}
        for name in slots or spec.slots:
            slot = spec.slots[name]
            frame = spec.frame(spec.roles[name], dates, unseen)
            terms = [block.predict(self.draws[block.name], frame, self.seed) for block in slot.blocks]
            parts[name] = slot.width, slot.offset(frame), terms
        step = max(_ROWS_AT_ONCE // (len(dates) * spec.groups), 1)
        for start in range(0, self.count, step):
            some = slice(start, min(start + step, self.count))
            batch = {}
            for name, (width, offset, terms) in parts.items():
                total = sum((term(some) for term in terms), offset)
                total = np.broadcast_to(total, (some.stop - start, width, len(dates), spec.groups))
                batch[name] = np.moveaxis(total, 1, 0).reshape(width, -1)
            yield batch

    def _gather(self, parts: Iterator[np.ndarray], dates: range, width: int | None = None) -> np.ndarray:
        """Join batches of shape ([width,] draws × dates × groups)."""
        shape = self.count, len(dates), self.spec.groups, *([width] if width else [])
        if np.prod(shape, dtype=float) > _MOST_NUMBERS:
            raise FitError(
                f"That would be {np.prod(shape, dtype=float):,.0f} numbers. Ask for fewer with draws=."
            )
        result = np.empty((np.prod(shape[:3]), *shape[3:]))
        start = 0
        for part in parts:
            result[start : start + part.shape[-1]] = part.T
            start += part.shape[-1]
        return result.reshape(shape)

    def slot(self, name: str, dates: range) -> np.ndarray:
        """One of the predictors that has a value for each row."""
        return self._gather((batch[name][0] for batch in self._predictors(dates, [name])), dates)

    def _parameters(self, dates: range) -> Iterator[Parameters]:
        data = self.spec.data
        closed = data.reports.is_closed(
            data.first + np.add.outer(np.arange(data.max_delay + 1), np.array(dates))
        )
        missed = np.zeros_like(closed)
        known = range(dates.start, min(dates.stop, self.spec.dates))
        missed[:, : len(known)] = data.missed[known].T
        is_open = np.repeat(open_cells(closed, missed, self.spec.delays), self.spec.groups, axis=1)
        for batch in self._predictors(dates):
            yield batches.parameters(
                self.spec.likelihood, batch, None if is_open.all() else is_open.astype(float)
            )

    def expected(self, dates: range) -> np.ndarray:
        """The mean of the reported total."""
        if self.spec.likelihood.link == "log":
            log_mean = self._gather((p.log_mean for p in self._parameters(dates)), dates)
        else:
            log_mean = self.slot("y", dates)
            if "reporting" in self.spec.slots:
                log_mean -= np.logaddexp(0, -self.slot("reporting", dates))
        return np.exp(np.minimum(log_mean, 700))

    def totals(self) -> np.ndarray:
        """Totals given what has been reported, from the first date that is not complete."""
        spec, rng = self.spec, generator(self.seed, "totals")
        dates = self.recent_dates
        rows = spec.rows.take(np.arange(dates.start * spec.groups, len(spec.rows.so_far)))
        predictors = self._predictors(dates, unseen=isinstance(spec.likelihood.family, IndependentCells))
        totals = self._gather(
            (batches.draw_totals(spec.likelihood, batch, rows, rng) for batch in predictors), dates
        )
        return totals.clip(max=1e18).astype(np.int64)

    def forecast(self, horizon: int) -> np.ndarray:
        """Totals for the dates after now. Each date has its own stream, so the horizon changes no draw."""
        dates = range(self.spec.dates, self.spec.dates + horizon)
        if isinstance(self.spec.likelihood.family, IndependentCells):
            return np.concatenate([self.replicates(range(t, t + 1)).sum(-1) for t in dates], axis=1)
        mean = self.expected(dates)
        dispersion = np.exp(self.slot("theta", dates))
        streams = (generator(self.seed, "forecast", t) for t in dates)
        return np.stack(
            [sample_negative_binomial(rng, mean[:, i], dispersion[:, i]) for i, rng in enumerate(streams)], 1
        )

    def unreported(self, totals: np.ndarray) -> np.ndarray:
        """The cases that will never be reported, given the totals that will."""
        dates = range(totals.shape[1])
        share = np.exp(-np.logaddexp(0, -self.slot("reporting", dates)))
        mean = np.exp(self.slot("y", dates))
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

    def replicates(self, dates: range) -> np.ndarray:
        """New counts for each delay. The last holds every delay that is not modelled."""
        rng = generator(self.seed, "replicates", dates.start)
        family = self.spec.likelihood.family
        parts = (family.sample(rng, parameters) for parameters in self._parameters(dates))
        return self._gather(parts, dates, self.spec.delays + 1).astype(np.int64)

    def predictive(self) -> xr.Dataset:
        """Replicates of the whole triangle, labelled."""
        dates = range(self.spec.dates)
        counts = self.replicates(dates)
        if self.spec.delays == self.spec.data.max_delay:
            # What is left arrives on the last day that is open, which need not be the last delay.
            last = last_open(self.spec.data.closed.T)
            for t in np.flatnonzero(last < self.spec.delays):
                counts[:, t, :, [last[t], -1]] = counts[:, t, :, [-1, last[t]]]
        arrays = (
            self.label(counts.sum(-1), "total"),
            self.label(counts, "counts", delays=True),
            self.label(self.expected(dates), "expected"),
        )
        return xr.Dataset({array.name: array for array in arrays})

    def reported_fraction(self) -> np.ndarray:
        """The expected share of the total that is in by each modelled delay."""
        spec, dates = self.spec, range(self.spec.dates)
        shares = (-np.expm1(p.log_stay.cumsum(0)) for p in self._parameters(dates))
        if spec.delays == spec.data.max_delay:
            shares = (np.concatenate([share, np.ones_like(share[:1])]) for share in shares)
        result = self._gather(shares, dates, spec.delays + (spec.delays == spec.data.max_delay))
        np.copyto(
            result, 1.0, where=np.arange(result.shape[-1]) >= last_open(spec.data.closed.T)[:, None, None]
        )
        return result

    def log_likelihood(self) -> np.ndarray:
        """Of each row, with its unknown total summed out."""
        spec, dates = self.spec, range(self.spec.dates)
        predictors = self._predictors(dates, unseen=False)
        return self._gather(
            (batches.slopes(spec.likelihood, batch, spec.rows)[0] for batch in predictors), dates
        )
