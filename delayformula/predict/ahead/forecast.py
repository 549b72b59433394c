"""A fitted model's forecast: by the forecaster that its formula names, or else by its own terms."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from delayformula.data.triangle.cells import Cells
from delayformula.errors import FitError
from delayformula.language.design.block import Role
from delayformula.language.terms.registry import register_action
from delayformula.model.prediction import Prediction
from delayformula.support.plug_ins import PLUG_INS, Described
from delayformula.support.runtime import generator

from ..stage import Stage, Totals, checked_counts
from . import rhythms
from .christmas import without_effect
from .dynamics import Dynamics
from .paths import Paths, dip_prior, paths
from .rhythms import Series
from .signals import Past

_SEASONAL = {"week", "month"}  # variables
_ODDEST = 1.0  # judged: in logs, of a draw's calendar from the median's
KNOWN = "other terms"  # the part of a path that the formula gives


def usual_horizon(step: str) -> int:
    """As far as hubs ask, and as far as a record looks."""
    return 14 if step == "day" else 4


def scored_horizon(step: str) -> int:
    """As far as the forecaster's paths have been scored on real curves."""
    return 56 if step == "day" else 8


def known_effects(trend: Prediction, dates: range) -> Series:
    """On the log total, of the terms that are known on any date: the calendar, covariates and offsets.

    Where there were no cases, the counts say next to nothing of a weekday or a holiday. A forecast divides
    by one draw of those and multiplies by another, so each draw is kept near the median.
    """
    known, others = (
        replace(trend.without({Role.TREND, Role.NOISE, *more}, ["y"]), offsets={}).log_mean(dates)
        for more in ((), (Role.CALENDAR,))
    )
    departures = known - others - np.median(known - others, axis=0)
    return known + (departures.clip(-_ODDEST, _ODDEST) - departures)


class Origin(NamedTuple):
    """All that a forecast goes on from."""

    trend: Prediction  # its total's formula follows `recent`
    recent: Totals
    dynamics: Dynamics
    stages: tuple[Stage, ...]
    scenario: Prediction  # the same, or with other covariates or terms; the past counts stay as they are

    @property
    def forecaster(self) -> Forecaster:
        if (term := self.trend.spec.forecaster) is None or term.action is None:
            return ByTerms()
        _, options, plug_in = term.action
        return plug_in if isinstance(plug_in, Forecaster) else Learned(**options)

    def every_total(self, factors: Series) -> Series:
        """From the first date, divided by some factors."""
        totals = np.repeat(self.trend.spec.data.so_far[None], len(self.recent), axis=0)
        totals[:, -self.recent.shape[1] :] = self.recent
        for process in self.trend.spec.processes:
            totals = process.as_if_open(self.trend, totals)
        return totals / factors

    def chance_open(self, horizon: int) -> Series | float:
        """Of the steps after now."""
        return self.scenario.chance_open(range(self.trend.spec.dates, self.trend.spec.dates + horizon))

    def paths(self, horizon: int) -> Paths:
        """The forecaster's, with the formula's known effects, and as the stages steer them."""
        dates = self.trend.spec.dates
        known = known_effects(self.trend, range(dates))
        usual = known.mean(1, keepdims=True)
        found = self.forecaster.paths(self, np.exp((known - usual).clip(-30, 30)), horizon)
        later = known_effects(self.scenario, range(dates, dates + horizon)) - usual
        found = found._replace(parts=found.parts | {KNOWN: later})
        for stage in self.stages:
            found = stage.steer(found, self)
        return found

    def totals(self, horizon: int) -> Totals:
        """Of the steps after now."""
        return self.forecaster.totals(self, horizon)

    def expected(self, horizon: int, calm: bool = False) -> Series:
        """From the first date. If `calm`, it lacks whatever the forecaster itself knows of the calendar."""
        return self.forecaster.expected(self, horizon, calm)


class Forecaster(Described):
    """It carries each draw of the totals on past now, in place of the formula's trend.

    A subclass replaces `means`. Its named arguments are those of its term in the total's formula. The first
    line of its docstring is printed with the model.
    """

    def means(self, totals: Series, data: Cells, horizon: int, seed: int) -> Series:
        """One path from each draw.

        Parameters
        ----------
        totals : array, (draws, dates, groups)
            Of every date, divided by the effects of the formula's weekdays, holidays, covariates and offsets.
        data : the triangle, as for `Member.draws`
        horizon : int
            How many steps to go on.
        seed : int
            For any random numbers.

        Returns
        -------
        array, (draws, horizon, groups)
            The mean totals. The library puts those effects back, and adds the noise that the totals have had.
        """
        raise FitError(f"{type(self).__name__} has no method means(totals, data, horizon, seed). Write one.")

    # All the rest follows from that.

    def paths(self, origin: Origin, factors: Series, horizon: int) -> Paths:
        """`factors` are the known effects on the dates so far."""
        totals, seed = origin.every_total(factors), origin.trend.seed
        found = self.means(totals.copy(), origin.trend.spec.data, horizon, seed)
        means = checked_counts(found, (len(totals), horizon, totals.shape[2]), type(self).__name__)
        return Paths({"level": np.log(means + 1e-300)}, rhythms.noise(totals), seed)

    def totals(self, origin: Origin, horizon: int) -> Totals:
        totals, chances = origin.paths(horizon).totals(), origin.chance_open(horizon)
        if np.ndim(chances):
            uniforms = generator(origin.trend.seed, "open").random((horizon, *totals[:, 0].shape))
            return totals * (uniforms.swapaxes(0, 1) < chances)
        return totals

    def expected(self, origin: Origin, horizon: int, calm: bool) -> Series:
        so_far = origin.scenario.expected(range(origin.trend.spec.dates))
        if not horizon:
            return so_far
        ahead = origin.paths(horizon).means(without=("weekdays", "christmas") if calm else ())
        return np.concatenate([so_far, ahead * origin.chance_open(horizon)], axis=1)


class ByTerms(Forecaster):
    """With no forecaster, each term of the formula goes on in its own way."""

    def totals(self, origin: Origin, horizon: int) -> Totals:
        dates = origin.trend.spec.dates
        return origin.scenario.new_totals(range(dates, dates + horizon))

    def expected(self, origin: Origin, horizon: int, calm: bool) -> Series:
        return origin.scenario.expected(range(origin.trend.spec.dates + horizon))


class Learned(Forecaster):
    """``ahead()``. Each of its arguments multiplies one part of the paths."""

    def __init__(self, **scales: float) -> None:
        self._scales = scales

    def _past(self, origin: Origin, factors: Series) -> Past:
        """A formula with its own season does without older totals and a proxy, or it would count twice."""
        spec, data = origin.trend.spec, origin.trend.spec.data
        has_season = any(_SEASONAL & block.names for block in spec.slots["y"].blocks)
        older, proxy = (data.older[:0], None) if has_season else (data.older, data.proxy)
        return Past(origin.every_total(factors), older, data.calendar, data.latest, proxy)

    def paths(self, origin: Origin, factors: Series, horizon: int) -> Paths:
        trend, dates = origin.trend, origin.trend.spec.dates
        today = range(dates - 1, dates)
        curve = (trend.expected(today) / trend.chance_open(today))[:, 0] / factors[:, -1]
        return paths(self._past(origin, factors), curve, horizon, trend.seed, origin.dynamics, self._scales)

    def expected(self, origin: Origin, horizon: int, calm: bool) -> Series:
        """It knows of a dip at Christmas, which a formula with no term for that has in its trend."""
        means, spec = super().expected(origin, horizon, calm), origin.trend.spec
        if not calm:
            return means
        past = self._past(origin, np.ones((len(origin.recent), spec.dates, 1)))
        earlier, lately = past.christmas(dip_prior(origin.dynamics, self._scales), 0)
        dip = np.pad(np.r_[earlier, lately.mean(0)][-spec.dates :], (0, horizon))
        return without_effect(means, dip, spec.dates, past.week) if dip.any() else means


def register_forecaster(name: str, forecaster: type[Forecaster]) -> None:
    """Make ``name(...)`` a term of the total's formula, which forecasts as ``ahead()`` does.

    Parameters
    ----------
    name : str
        What formulas will call it.
    forecaster : subclass of Forecaster
    """
    register_action(name, forecaster, Forecaster, Role.FORECASTER)
    PLUG_INS[register_forecaster, name] = forecaster
