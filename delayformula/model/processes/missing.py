"""Cases that have no reference date. ``missing ~`` is the logit of their share of each date's reports.

They are taken to have the same delays as the dated cases that were reported with them, and are spread over
the dates that they could belong to.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.gaps import by_step
from delayformula.data.triangle.reports import Records
from delayformula.errors import FormulaError
from delayformula.language.design.block import Level
from delayformula.language.formula.editing import formula_of, term
from delayformula.language.formula.parser import Formula, parse
from delayformula.support.runtime import generator

from ..defaults import RECENT, SHORT, of_groups, recent
from ..definition import Definition
from ..delays import reported_fraction
from ..leading.leader import WHOLE
from ..likelihood.factors import LARGEST_MEAN
from ..likelihood.families.family import Family
from ..likelihood.maths import NUMPY
from ..likelihood.outcomes import SingledOut
from ..likelihood.rows import Rows
from ..observations import Observations
from ..prediction import Prediction
from ..sides.dispersions import DISPERSION_SCALE
from ..sides.side import Built, Side
from ..variables import Variables
from .process import Means, Process, Totals

FACTOR = SingledOut("missing", "missing_phi")
Rates = Float[np.ndarray, "draws dates groups"]  # of the dated cases


class Arrivals(NamedTuple):
    """Steps are numbered as the triangle's dates are."""

    undated: Float[np.ndarray, "dates groups"]
    inside: Float[np.ndarray, "dates groups"]  # dated, and in a cell of the triangle
    outside: Float[np.ndarray, "dates groups"]  # dated, but before the start or later than max_delay

    @classmethod
    def of(cls, data: Cells) -> Arrivals:
        reports, records = data.reports, data.reports.records
        position = {group: i for i, group in enumerate(data.groups)}
        places = np.array([position.get(group, -1) for group in reports.groups], int)

        def counted(some: Records | None) -> np.ndarray:
            total = np.zeros(data.counts.shape[:2])
            if some is not None:
                step, group = reports.step_of(some.report) - data.first, places[some.group]
                kept = (step >= 0) & (step < data.dates) & (group >= 0)
                np.add.at(total, (step[kept], group[kept]), some.cases[kept])
            return total.clip(0)

        is_outside = (data.calendar.index(records.reference) < data.first) | (
            reports.delays() > reports.max_delay
        )
        return cls(
            counted(reports.undated), by_step(np.nan_to_num(data.counts)), counted(records.take(is_outside))
        )


def _gamma_given(
    rng: np.random.Generator, mean: np.ndarray, size: np.ndarray | float, count: np.ndarray
) -> np.ndarray:
    """The rate behind a negative-binomial count, given that count."""
    return rng.gamma(size + count + 0 * mean) * mean / (size + mean)


class _Undated:
    """For a model with a `missing` formula. Its total and its delay describe the dated cases."""

    def __init__(self, prediction: Prediction) -> None:
        self._prediction, self._data = prediction, prediction.spec.data

    @cached_property
    def _shares(self) -> Float[np.ndarray, "dates groups cells"]:
        """Of each row's cases, at each delay."""
        return np.diff(reported_fraction(self._prediction.thinned(100), True).mean(0), prepend=0) + 1e-12

    def _odds(self, dates: int, is_noisy: bool) -> Float[np.ndarray, "draws dates groups cells"]:
        """Of having no reference date, on each cell's report date."""
        prediction, cells = self._prediction, self._data.max_delay + 1
        steps = range(dates + cells - 1)
        slots = {name: prediction.slot(name, steps) for name in FACTOR}
        undated, dated = FACTOR.shapes(slots, NUMPY)
        if is_noisy:
            rng = generator(prediction.seed, "missing share")
            undated, dated = rng.gamma(undated), rng.gamma(dated + 1) + 1e-9
        return np.lib.stride_tricks.sliding_window_view(undated / dated, cells, axis=1)

    def ratio(self, dates: int) -> Float[np.ndarray, "draws dates groups"]:
        """The expected number of undated cases for each dated one."""
        return np.einsum("ntgd,gd->ntg", self._odds(dates, False), self._shares.mean(0))

    def _rates_of(self, dated: Totals, means: Rates, dates: range) -> Rates:
        """The rate of dated cases, given their total and its mean. Each date has its own stream."""
        prediction = self._prediction
        mean, size = means + 1e-12, np.exp(prediction.slot("theta", dates))
        rates = [
            _gamma_given(generator(prediction.seed, "rate", t), mean[:, i], size[:, i], dated[:, i])
            for i, t in enumerate(dates)
        ]
        return np.stack(rates, axis=1)

    def of_new(self, dated: Totals, expected: Rates, dates: range) -> Totals:
        """Beside new totals of the dated cases, and their means."""
        means = np.minimum(
            self._rates_of(dated, expected, dates) * self.ratio(dates.stop)[:, dates.start :], LARGEST_MEAN
        )
        return np.stack(
            [
                generator(self._prediction.seed, "undated", t).poisson(means[:, i])
                for i, t in enumerate(dates)
            ],
            1,
        )

    def _cell_size(self, rates: Rates) -> float:
        """How little a cell's rate departs from its row's, by the method of moments."""
        counts, is_seen = self._data.counts, ~np.isnan(self._data.counts)
        means = (rates.mean(0)[..., None] * self._shares)[is_seen]
        excess = ((counts[is_seen] - means) ** 2 - means).sum()
        return float(np.clip((means**2).sum() / max(excess, 1e-9), 0.5, 1e4))

    def _to_come(self, rng: np.random.Generator, dated: Totals, rates: Rates, size: float) -> Totals:
        data = self._data
        is_future = np.add.outer(np.arange(data.dates), np.arange(data.max_delay + 1)) >= data.dates
        shares = self._shares * is_future[:, None]
        left = _gamma_given(rng, rates * shares.sum(-1), size, (dated - data.so_far).clip(0))
        timing = shares / (shares.sum(-1, keepdims=True) + 1e-300)
        odds = np.einsum("ntgd,tgd->ntg", self._odds(data.dates, True), timing)
        return rng.poisson(np.minimum(left * odds, LARGEST_MEAN))

    def _reported(self, rng: np.random.Generator, rates: Rates, size: float) -> Totals:
        """Each day's go to the cells of that day, or outside the triangle, as its dated cases did."""
        data, arrivals, found = self._data, Arrivals.of(self._data), np.zeros(rates.shape, np.int64)
        unseen = arrivals.outside.sum() / (2 * arrivals.inside.sum() + 1)  # if a day has none outside
        for step, group in np.argwhere(arrivals.undated):
            delays = np.arange(min(step, data.max_delay) + 1)
            cell = step - delays, group, delays
            means = rates[:, *cell[:2]] * self._shares[cell]
            inside = _gamma_given(rng, means, size, np.nan_to_num(data.counts[cell])) + 1e-300
            outside = rng.gamma(arrivals.outside[step, group] + unseen, size=len(rates))
            weights = np.column_stack([inside, outside])
            weights /= weights.sum(1, keepdims=True)
            found[:, *cell[:2]] += rng.multinomial(int(arrivals.undated[step, group]), weights)[:, :-1]
        return found

    def nowcast(self, dated: Totals) -> Totals:
        """Those to come, and those reported so far, given draws of every date's dated total."""
        rng, dates = generator(self._prediction.seed, "undated"), range(self._data.dates)
        rates = self._rates_of(dated, self._prediction.expected(dates), dates)
        size = self._cell_size(rates)
        return self._to_come(rng, dated, rates, size) + self._reported(rng, rates, size)


class _Missing(Side):
    """Here `t`, `dow` and a covariate's reference date stand for the date of the report."""

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        walk = [term("rw", "t", last=recent(seen.dates, RECENT))] if seen.dates > SHORT else []
        return formula or parse(formula_of(self.name, walk + of_groups(seen.data)))

    def level(self, seen: Observations, built: Built) -> Level:
        """Centred on the share in the data as a whole."""
        undated, dated = FACTOR.outcomes(seen.rows)
        return float(np.log((undated.sum() + 0.5) / (dated.sum() + 5))), self.prior[1]


class _Dispersion(Side):
    is_checked = False


class MissingDates(Process):
    """The model's total and its delay then describe the dated cases."""

    sides = (
        _Missing(
            "missing",
            symbol="logit m_tg",
            scale="logit of the share undated\nup is more",
            subject="The share with no reference date varies",
        ),
        _Dispersion("missing_phi", (4.0, 1.5), symbol="log ρ_tg", scale=DISPERSION_SCALE),
    )
    factors = (FACTOR,)
    notation = "Of the n cases reported on t, u have no reference date."

    def is_wanted(
        self, definition: Definition, formulas: Mapping[str, Formula], data: Cells, family: Family
    ) -> bool:
        is_wanted = bool(definition.missing_dates) or super().is_wanted(definition, formulas, data, family)
        if is_wanted and WHOLE in definition.others:
            raise FormulaError(
                "A share of a whole= cannot be combined with missing dates. Remove one of them."
            )
        return is_wanted

    def observed(self, rows: Rows, variables: Variables) -> Rows:
        arrivals = Arrivals.of(variables.inputs.data)
        dated = arrivals.inside + arrivals.outside
        return FACTOR.seen(rows, arrivals.undated.reshape(1, -1), dated.reshape(1, -1))

    def equations(self, lines: list[str]) -> list[str]:
        return [*lines, "u_tg ∼ BetaBinomial ( n_tg , m_tg ρ_tg , ( 1 − m_tg ) ρ_tg )"]

    def ratio(self, prediction: Prediction, dates: range) -> np.ndarray:
        return 1 + _Undated(prediction).ratio(dates.stop)[:, dates.start :]

    def answer_of_new(self, prediction: Prediction, totals: Totals, means: Means, dates: range) -> Totals:
        return totals + _Undated(prediction).of_new(totals, means(), dates)

    def answer(self, prediction: Prediction, totals: Totals) -> Totals:
        return totals + _Undated(prediction).nowcast(totals)
