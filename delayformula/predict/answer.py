"""The pipeline, written once: a model's draws, then each stage, and then the forecaster.

Every result of a fit, of a replay and of a backtest comes from the one set of draws that this gives.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from delayformula.errors import DataWarning, FitError, warn, whole_number
from delayformula.inference.laplace import laplace_at_mode
from delayformula.inference.methods import FitOptions
from delayformula.inference.response import with_leaders
from delayformula.inference.sample import Sample
from delayformula.language.design.block import Role
from delayformula.language.terms.roles import WEEKDAYS
from delayformula.model.leading.leader import Relation
from delayformula.model.prediction import Prediction
from delayformula.model.specification import Specification
from delayformula.support.runtime import serial_blas

from .ahead.dynamics import Dynamics, learned
from .ahead.following import Following
from .ahead.forecast import Origin, scored_horizon
from .ahead.rhythms import Series
from .ensemble.members import Entry
from .ensemble.pooling import Begun, Pool
from .ensemble.trend import trend_given
from .stage import Stage, Totals

LONGEST_HORIZON = 1000  # judged: a limit
_DRAWS_AT_MODE = 400  # judged: enough for a model that only lends its quantiles
_RUNAWAY = 100  # judged: times the largest count


def check_horizon(horizon: int) -> int:
    """A number of steps past `now`."""
    return whole_number("horizon", horizon, FitError, 0, LONGEST_HORIZON)


def stages_of(spec: Specification, pool: Pool | None, relations: Mapping[str, Relation]) -> tuple[Stage, ...]:
    """In the order in which they run: any pool, then any following, and then the user's own."""
    following = Following(relations) if spec.variables.inputs.followed else None
    own = (term.action.plug_in for term in spec.terms["y"] if term.action)
    return tuple(each for each in (pool, following, *own) if isinstance(each, Stage))


@dataclass(frozen=True, eq=False)
class Answer:
    """Draws lie along the first axis of its arrays, with the chains one after another."""

    spec: Specification
    settings: FitOptions
    sample: Sample
    stages: tuple[Stage, ...] = ()  # that have run, with what they learned
    given_totals: Totals | None = None  # of the latest dates, if they were saved or went through stages
    dynamics: Dynamics = field(default_factory=learned)

    def staged(self, members: Sequence[Entry] = (), begun: Begun | None = None) -> Self:
        """Once the model's own draws have gone through these members' pool, and its formula's stages."""
        if not (
            stages := stages_of(self.spec, Pool(tuple(members), begun=begun or {}) if members else None, {})
        ):
            return self
        totals, done = self.own_totals, []
        for stage in stages:
            totals, learned = stage.run(totals, self.fitted)
            totals = self.fitted.within_whole(totals)
            done.append(learned)
        found = replace(self, stages=tuple(done), given_totals=totals)
        # These are the model's own, and are dear to work out again.
        vars(found).update(
            {name: vars(self)[name] for name in ("fitted", "own_totals", "checks") if name in vars(self)}
        )
        return found

    @property
    def pool(self) -> Pool | None:
        return next((each for each in self.stages if isinstance(each, Pool)), None)

    @property
    def members(self) -> tuple[Entry, ...]:
        """Of its ensemble, if it has one. The first is `spec`."""
        return self.pool.members if self.pool else ()

    @property
    def relations(self) -> Mapping[str, Relation]:
        """To the series that it follows."""
        return next((each.relations for each in self.stages if isinstance(each, Following)), {})

    @cached_property
    def fitted(self) -> Prediction:
        """The model's draws before any stage, for its checks and for what no stage changes."""
        (draws, *_, offsets), settings = self.sample, self.settings
        return with_leaders(
            Prediction(self.spec.with_slots(offsets), draws, settings.chains, settings.seed, offsets)
        )

    @cached_property
    def own_totals(self) -> Totals:
        """Its totals, of the latest dates, from the first that is not complete."""
        return self.fitted.totals()

    @property
    def recent(self) -> Totals:
        """The same after the stages."""
        return self.own_totals if self.given_totals is None else self.given_totals

    @cached_property
    def prediction(self) -> Prediction:
        """The posterior: the model's draws, with the total's formula following those of `recent`."""
        is_moved = any(each.moves for each in self.stages)
        return trend_given(self.fitted, self.recent, self.own_totals) if is_moved else self.fitted

    def origin(self, scenario: Prediction | None = None) -> Origin:
        """Of a forecast, which may suppose other covariates."""
        return Origin(self.prediction, self.recent, self.dynamics, self.stages, scenario or self.prediction)

    def in_triangle(self, horizon: int, first: int = 0) -> Totals:
        """The triangle's totals, from the date numbered `first` to `horizon` steps past now."""
        spec, recent = self.spec, self.recent
        known = spec.data.so_far[first : spec.dates - recent.shape[1]]
        parts = [np.broadcast_to(known.astype(np.int64), (len(recent), *known.shape))]
        parts.append(recent[:, first - spec.dates :])
        if check_horizon(horizon):
            parts.append(self.origin().totals(horizon))
            self.check_forecast(parts[-1])
        return np.concatenate(parts, axis=1)

    @cached_property
    def _answered(self) -> Totals | None:
        """The totals so far, once the processes have had their say; or None, if they have none."""
        totals = before = self.in_triangle(0)
        for process in self.spec.processes:
            totals = process.answer(self.fitted, totals)
        return None if totals is before else totals

    def of_new(self, totals: Totals, dates: range, scenario: Prediction | None = None) -> Totals:
        """What the processes make of the triangle's totals, on dates of which nothing is taken as seen."""

        def means() -> Series:
            return self.origin(scenario).expected(dates.stop - self.spec.dates)[:, dates.start :]

        for process in self.spec.processes:
            totals = process.answer_of_new(scenario or self.fitted, totals, means, dates)
        return totals

    def totals(self, horizon: int, first: int = 0) -> Totals:
        """As `in_triangle`, with whatever the processes add or take away beyond it."""
        if not self.spec.processes or self._answered is None:
            return self.in_triangle(horizon, first)
        parts, dates = [self._answered[:, first:]], self.spec.dates
        if check_horizon(horizon):
            parts.append(
                self.of_new(self.in_triangle(horizon, dates - 1)[:, 1:], range(dates, dates + horizon))
            )
        return np.concatenate(parts, axis=1)

    def expected(self, horizon: int, scenario: Prediction | None = None, calm: bool = False) -> Series:
        """The mean of `totals`."""
        values = self.origin(scenario).expected(check_horizon(horizon), calm)
        if horizon:
            self.check_forecast(values[:, -horizon:])
        return values * (scenario or self.prediction).ratio(range(values.shape[1]))

    def underlying(self, horizon: int) -> Series:
        """The terms of the trend and the level, with any other series at its own underlying curve.

        The terms of the calendar and the noise are left out, and their mean effect is put in their place.
        """
        spec, calm = self.spec, self.prediction.supposing(self.spec.variables.calm())
        bare = calm.without({Role.CALENDAR, Role.NOISE}, spec.terms)
        scenarios = [bare]
        if any(
            WEEKDAYS & block.names
            for name in spec.likelihood.mean.slots
            for block in bare.spec.slots[name].blocks
        ):
            supposing = partial(
                bare.spec.variables.supposing, ()
            )  # as in te(t, dow), which has the trend in it
            scenarios = [bare.supposing(supposing({"dow": np.array(float(day))})) for day in range(7)]
        curve = sum(self.expected(horizon, each, calm=True) for each in scenarios) / len(scenarios)
        weeks = range(spec.dates % min(spec.data.calendar.week, spec.dates), spec.dates)
        full, *others = (each.expected(weeks) * each.ratio(weeks) + 1e-300 for each in (calm, *scenarios))
        return curve * (full / np.mean(others, axis=0)).mean(1, keepdims=True)

    def check_forecast(self, values: np.ndarray) -> None:
        """Warn if draws of later dates, (draws, dates, groups), go far or dwarf all that has been seen."""
        calendar = self.spec.data.calendar
        if values.shape[1] > (scored := scored_horizon(calendar.step)):
            warn(
                f"This forecast goes {calendar.units(values.shape[1])} ahead, and none has been scored "
                f"beyond {calendar.units(scored)}. Take the rest as a rough guide, or shorten the horizon.",
                DataWarning,
            )
        largest = max(self.spec.data.so_far.max(), np.median(self.recent, axis=0).max(), 1)
        if self.spec.forecaster is None and (mean := values.mean(0).max()) > _RUNAWAY * largest:
            warn(
                f"The forecast runs away: its mean is {mean:.3g}, and the largest count {largest:,.0f}. "
                "A spline goes on in a straight line, so damp it, as in s(t, damp=0.7), or add ahead().",
                DataWarning,
            )


def at_mode(spec: Specification, seed: int) -> Answer:
    """From the approximation at the posterior's mode, which costs a fraction of a fit."""
    with serial_blas:
        sample = Sample(laplace_at_mode(spec, _DRAWS_AT_MODE, seed), {}, {})
    return Answer(spec, FitOptions.checked("laplace", seed, 1, _DRAWS_AT_MODE), sample)
