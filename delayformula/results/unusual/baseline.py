"""Draws of what an ordinary year would bring."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from delayformula.data.reading.dates import DateLike, reader_for
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import group_name
from delayformula.errors import FitError, listing
from delayformula.inference.ordinary import Ordinary, fit_ordinary
from delayformula.language.design.frame import Tile
from delayformula.language.design.layout import Layout, Slot
from delayformula.language.priors.book import Choices, PriorBook
from delayformula.language.terms.registry import build_terms, parse_formula
from delayformula.model.baseline import BASELINE, YEAR, changed_baseline, cycle_of, default_baseline
from delayformula.model.sides.total import TOTAL
from delayformula.predict.answer import Answer, check_horizon
from delayformula.support.runtime import generator, serial_blas

_LEAST_YEARS = 2  # judged: with one, an outbreak cannot be told from the season
_LEAST_STEPS = 8  # judged: for any formula
_MOST_YEARS, _MOST_STEPS = 10, 30  # judged: older dates are not read, once there are so many of both
_GUARD = 91  # judged: days that are left out, if they can be spared, so that a slow rise is not learned
_MOST_GAPS = 0.25  # judged: of the dates that are needed


class Asked(NamedTuple):
    """The arguments of `Fit.baseline` that shape its fit."""

    formula: str | None = None
    until: DateLike | None = None


@dataclass(frozen=True, eq=False)
class Baseline:
    """Dates are numbered from the triangle's first, so those of the history are negative."""

    answer: Answer
    formula: str
    dates: range  # that it was fitted to
    slot: Slot
    ordinary: Ordinary

    def _swings(self, dates: range) -> Float[np.ndarray, "draws dates groups"]:
        """Standard normal, and drawn outwards from now, so that asking for more dates changes none."""
        spec, (lasting, decay, shared) = self.answer.spec, self.ordinary.swings
        latest, count = spec.dates - 1, len(self.ordinary.theta)
        slow, found = dict[int, np.ndarray](), np.empty((count, len(dates), spec.groups))
        for t in (*range(latest, dates.start - 1, -1), *range(latest + 1, dates.stop)):
            noise = generator(self.answer.settings.seed, "swing", t).standard_normal(
                (2, count, spec.groups + 1)
            )
            new, fleeting = np.sqrt(shared) * noise[..., :1] + np.sqrt(1 - shared) * noise[..., 1:]
            nearer = t + np.sign(latest - t)
            slow[t] = new if t == latest else decay * slow[nearer] + np.sqrt(1 - decay**2) * new
            found[:, t - dates.start] = np.sqrt(lasting) * slow[t] + np.sqrt(1 - lasting) * fleeting
        return found

    def rates(self, horizon: int, first: int = 0) -> Float[np.ndarray, "draws dates groups"]:
        """The mean of each count, given its draw of how an ordinary year swings."""
        spec, seed = self.answer.spec, self.answer.settings.seed
        dates = range(first, spec.dates + check_horizon(horizon))
        frame = spec.variables.frame(dates)
        each = (
            block.predict(self.ordinary.draws[block.name], frame, seed)(Tile()) for block in self.slot.blocks
        )
        logs = np.moveaxis(sum(each, self.slot.offset(frame)[..., None])[0], -1, 0)
        ninth = 1 / (9 * self.ordinary.theta[:, None].clip(0.2))
        gammas = (1 - ninth + np.sqrt(ninth) * self._swings(dates)).clip(0) ** 3  # as Wilson and Hilferty's
        return np.asarray(np.exp(logs.clip(max=30)) * gammas)

    def totals(self, horizon: int, first: int = 0) -> Int[np.ndarray, "draws dates groups"]:
        """Laid out as `Answer.totals` is."""
        rates, seed = self.rates(horizon, first), self.answer.settings.seed
        each = (generator(seed, BASELINE, first + i).poisson(rates[:, i]) for i in range(rates.shape[1]))
        return np.stack(list(each), 1)


def _history(answer: Answer) -> Float[np.ndarray, "steps groups"]:
    """The settled totals, counted as the nowcast counts them. That may add cases that have no date."""
    data = answer.spec.data
    settled = data.settled()
    if not answer.spec.processes or not np.nansum(settled[-data.dates :]):
        return settled
    is_known = ~np.isnan(settled[-data.dates :])
    return settled * answer.totals(0).mean(0)[is_known].sum() / data.so_far[is_known].sum()


def _span(data: Cells, history: np.ndarray, formula: str, until: DateLike | None) -> range:
    """Of the rows of the history, those to learn from."""
    calendar, is_known = data.calendar, ~np.isnan(history)
    if until is not None:
        last = calendar.index(reader_for(calendar).one(until, "until"))
        is_known[max(len(history) - data.latest + last, 0) :] = False
    needed = max(_LEAST_YEARS * (cycle := cycle_of(formula, calendar)), _LEAST_STEPS)
    rows = np.flatnonzero(is_known.any(1))
    if len(rows) < (1 - _MOST_GAPS) * needed or rows[-1] + 1 - rows[0] < needed:
        raise FitError(
            f"A baseline{' with a season' * bool(cycle)} needs {calendar.units(needed)} of settled "
            f"totals, and there are {len(rows):,}{' up to until=' * (until is not None)}. Give earlier "
            "totals in history=; or read earlier dates, and limit the fit with window= in place of start=."
        )
    guard = math.ceil(_GUARD / calendar.days) * (until is None)
    stop = min(rows[-1] + 1, max(len(history) - guard, rows[0] + needed))
    start = max(rows[0], stop - max(round(_MOST_YEARS * YEAR / calendar.days), _MOST_STEPS))
    if lacking := [group_name(data.groups[i]) for i in np.flatnonzero(~is_known[start:stop].any(0))]:
        raise FitError(f"A baseline needs earlier totals of {listing(lacking)}. Add them to history=.")
    return range(int(start), int(stop))


def fit_baseline(answer: Answer, asked: Asked) -> Baseline:
    """With as many draws as the answer has."""
    spec, data, changes = answer.spec, answer.spec.data, [asked.formula] * (asked.formula is not None)
    text = changed_baseline(spec.definition.baseline, changes, data) or default_baseline(data)  # type: ignore[arg-type]
    history = _history(answer)
    rows = _span(data, history, text, asked.until)
    older = len(history) - data.dates
    dates, counts = range(rows.start - older, rows.stop - older), history[rows.start : rows.stop]
    is_known, counts = ~np.isnan(counts), np.nan_to_num(counts)
    frame = spec.variables.frame(dates)
    context = TOTAL.context(BASELINE, frame, PriorBook(Choices.of(None)), spec.definition.graphs, spec)
    level = float(np.log((counts.sum(0) + 0.5) / is_known.sum(0)).mean()), TOTAL.prior[1]
    terms = build_terms(parse_formula(text), context, level)
    for term in terms:
        if term.action:
            raise term.span.error(f"{term.label} acts on the nowcast. Move it to the total's formula.")
    (slot,) = TOTAL.slots(terms, frame, spec).values()
    count, rng = len(answer.recent), generator(answer.settings.seed, BASELINE)
    with serial_blas:
        ordinary = fit_ordinary(Layout({BASELINE: slot}), counts, is_known, data.calendar, count, rng)
    return Baseline(answer, text, dates, slot, ordinary)
