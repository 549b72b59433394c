"""A fitted model: its specification and its draws."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from delayformula.errors import DataWarning, FitError, warn, whole_number
from delayformula.inference.around import degrees_of_freedom
from delayformula.inference.methods import FitOptions, run
from delayformula.inference.response import with_leaders
from delayformula.inference.sample import Sample
from delayformula.inference.start import Start
from delayformula.model.leading.lags import Relation
from delayformula.model.prediction import Prediction
from delayformula.model.specification import Specification
from delayformula.model.undated import Undated
from delayformula.predict.ahead.dynamics import Dynamics, learned
from delayformula.predict.ahead.forecast import Forecaster, scored_horizon
from delayformula.predict.ensemble.answer import Begun, PoolSummary, answer, head_start
from delayformula.predict.ensemble.informed import informed
from delayformula.predict.ensemble.members import Member
from delayformula.predict.ensemble.record import Record
from delayformula.predict.ensemble.replays import record_of
from delayformula.predict.ensemble.trend import trend_given
from delayformula.support.runtime import serial_blas

from .convergence import Check, run_checks, shortfall

LONGEST_HORIZON = 1000
_RUNAWAY = 100  # times the largest count


def check_horizon(horizon: int) -> int:
    """A number of steps past `now`."""
    return whole_number("horizon", horizon, FitError, 0, LONGEST_HORIZON)


@dataclass(frozen=True, eq=False)
class Posterior:
    """What `Fit` wraps. Draws lie along the first axis of its arrays, with the chains one after another."""

    spec: Specification
    settings: FitOptions
    sample: Sample
    given_totals: Int[np.ndarray, "draws recent groups"] | None = None  # if saved, or pooled
    members: tuple[Member, ...] = ()  # of its ensemble, if it has one; the first is `spec`
    shares: PoolSummary | None = None  # if they were pooled by this release's rules
    saved_record: Record | None = None
    dynamics: Dynamics = field(default_factory=learned)
    own_totals: Int[np.ndarray, "draws recent groups"] | None = None  # as they were before any pooling
    relations: Mapping[str, Relation] = field(default_factory=dict)  # to the series that it follows

    def finished(self, members: Sequence[Member], begun: Begun | None = None) -> Posterior:
        """Pooled with the members of any ensemble that this model leads, and informed by any other series."""
        if not (members or self.spec.definition.others):
            return self
        totals, shares = self.recent, None
        if members:
            totals, shares, _ = answer(members, self.spec, totals, self.settings.seed, begun)
        totals, relations = informed(self.prediction, totals)
        found = replace(
            self,
            given_totals=totals,
            members=tuple(members),
            shares=shares,
            own_totals=self.recent,
            relations=relations,
        )
        # These are the model's own, and are dear to work out again.
        vars(found).update(
            {name: vars(self)[name] for name in ("prediction", "checks") if name in vars(self)}
        )
        return found

    @cached_property
    def prediction(self) -> Prediction:
        """The model's own."""
        sample, settings = self.sample, self.settings
        return with_leaders(
            Prediction(self.spec, sample.draws, settings.chains, settings.seed, sample.offset)
        )

    @cached_property
    def trend(self) -> Prediction:
        """The same, with the total's formula following the draws of the totals."""
        return (
            self.prediction
            if self.shares is None and not self.relations
            else trend_given(self.prediction, self.recent, self.own_totals)
        )

    @property
    def forecaster(self) -> Forecaster:
        return Forecaster(self.trend, self.recent, self.dynamics, self.relations)

    @cached_property
    def record(self) -> Record | None:
        """An ensemble's. It costs several fits, so it is made when it is first asked for."""
        if self.saved_record is not None or self.shares is None:
            return self.saved_record
        return record_of(
            self.members, self.spec.data, self.recent, self.shares, self.dynamics, self.settings.seed
        )

    @property
    def known_record(self) -> Record | None:
        """The record, if it has been made."""
        return self.record if "record" in vars(self) else self.saved_record

    @property
    def surprises(self) -> list[str]:
        """What a reader should know of an ensemble's answer."""
        return [] if self.shares is None else list(self.shares.cautions)

    @cached_property
    def recent(self) -> Int[np.ndarray, "draws recent groups"]:
        """The totals of the latest dates, from the first that is not complete."""
        return self.prediction.totals() if self.given_totals is None else self.given_totals

    @cached_property
    def undated(self) -> Undated | None:
        """The cases with no reference date, if the model has them."""
        return Undated(self.prediction) if "missing" in self.spec.slots else None

    @cached_property
    def _undated_so_far(self) -> Int[np.ndarray, "draws dates groups"]:
        assert self.undated is not None
        return self.undated.nowcast(self.dated_totals(0))

    def totals(self, horizon: int, first: int = 0) -> Int[np.ndarray, "draws dates groups"]:
        """From the date numbered `first` to `horizon` steps past now."""
        dated = self.dated_totals(horizon, first)
        if self.undated is None:
            return dated
        parts = [self._undated_so_far[:, first:]]
        if horizon:
            means = self.forecaster.expected(horizon, calm=False)
            parts.append(self.undated.forecast(dated[:, -horizon:], means[:, -horizon:]))
        return dated + np.concatenate(parts, axis=1)

    def parts_and_wholes(self, horizon: int) -> tuple[Int[np.ndarray, "draws dates groups"], ...]:
        """The totals, and those of the series that they are a part of."""
        if not self.spec.is_part:
            raise FitError("A share needs the series that this one is a part of. Pass its fit as whole=.")
        parts = self.totals(horizon)
        return parts, self.prediction.whole(range(parts.shape[1]))

    def expected(self, horizon: int, calm: bool = False) -> Float[np.ndarray, "draws dates groups"]:
        """The mean total, up to `horizon` steps past now. If `calm`, as if no date were a holiday."""
        values = self.dated_expected(horizon, calm)
        return values if self.undated is None else values * (1 + self.undated.ratio(values.shape[1]))

    def dated_expected(self, horizon: int, calm: bool = False) -> Float[np.ndarray, "draws dates groups"]:
        """As `expected`, of the cases that have a reference date."""
        values = self.forecaster.expected(check_horizon(horizon), calm)
        if horizon:
            self.check_forecast(values[:, -horizon:])
        return values

    def dated_totals(self, horizon: int, first: int = 0) -> Int[np.ndarray, "draws dates groups"]:
        """As `totals`, of the cases that have a reference date."""
        spec, recent = self.spec, self.recent
        known = spec.data.so_far[first : spec.dates - recent.shape[1]]
        parts = [np.broadcast_to(known.astype(np.int64), (len(recent), *known.shape))]
        parts.append(recent[:, first - spec.dates :])
        if check_horizon(horizon):
            parts.append(self.forecaster.totals(horizon))
            self.check_forecast(parts[-1])
        return np.concatenate(parts, axis=1)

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

    @cached_property
    def checks(self) -> list[Check]:
        """The measures by which the method of fitting is judged."""
        return run_checks(self.prediction, self.settings.method, self.sample)

    @cached_property
    def degrees_of_freedom(self) -> dict[str, float]:
        """Of each block; NaN if the draws lie where the model has no curvature to measure."""
        with serial_blas, np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            return degrees_of_freedom(self.prediction)
        return dict.fromkeys(self.sample.draws, np.nan)

    @property
    def problems(self) -> list[str]:
        """Advice on each check that failed."""
        return [check.advice for check in self.checks if not check.ok]


def fit(
    spec: Specification,
    members: Sequence[Member],
    settings: FitOptions,
    progress: bool | None = False,
    start: Start | None = None,
) -> Posterior:
    """Of a model, or of the ensemble that it leads."""
    settings = with_own_seed(spec, settings)
    judged: list[Posterior] = []  # the latest alone, whose checks need not be made again

    def judge(sample: Sample) -> float:
        judged[:] = [Posterior(spec, settings, sample)]
        return shortfall(judged[0].checks)

    with head_start(members, spec.data, settings.seed) as begun:
        sample = run(spec, settings, progress, judge, start)
        is_judged = judged and judged[0].sample is sample
        return (judged[0] if is_judged else Posterior(spec, settings, sample)).finished(members, begun)


def with_own_seed(spec: Specification, settings: FitOptions) -> FitOptions:
    """The next that no other series has, or the same random numbers would tie their draws together."""
    taken = {seed for each in spec.definition.others.values() for seed in each.seeds}
    return settings._replace(seed=next(seed for seed in itertools.count(settings.seed) if seed not in taken))
