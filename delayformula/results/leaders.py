"""A fit in the service of another model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Float, Int

from delayformula.data.triangle.cells import Cells, tabulate
from delayformula.errors import muted
from delayformula.inference.methods import FitOptions
from delayformula.language.design.lags import Lag
from delayformula.language.priors.book import Choices
from delayformula.model.definition import Definition
from delayformula.model.leading.alignment import Aligned
from delayformula.model.leading.leader import Cases, Relation
from delayformula.model.leading.transfer import Transfer
from delayformula.model.specification import specify
from delayformula.predict.ahead.following import observed
from delayformula.predict.answer import at_mode
from delayformula.predict.ensemble.members import Entry, each_changed, leaders_as_of
from delayformula.support.runtime import serial_blas

from .posterior import Posterior, fit

# The follower's totals, by a model that assumes little, for learning a lag before the user's model exists.
_PILOT = Definition((), "hazard", "gdm", Choices.of(None), None, None, {}, None, True, variant="steady")


@dataclass(frozen=True, eq=False)
class FittedLeader:
    """A `leading.leader.Leader`. One that is made for a past date is fitted when it is first needed."""

    definition: Definition
    members: tuple[Entry, ...]
    data: Cells
    settings: FitOptions
    relations: WeakKeyDictionary[Cells, dict[Lag, Relation]] = field(default_factory=WeakKeyDictionary)

    @classmethod
    def of(cls, posterior: Posterior) -> FittedLeader:
        leader = cls(posterior.spec.anchored, posterior.members, posterior.spec.data, posterior.settings)
        vars(leader)["posterior"] = posterior
        return leader

    @cached_property
    def posterior(self) -> Posterior:
        return fit(specify(self.definition, self.data), self.members, self.settings)

    @property
    def seeds(self) -> frozenset[int]:
        return frozenset([self.settings.seed]).union(
            *(each.seeds for each in self.definition.others.values())
        )

    def totals(self, horizon: int) -> Int[np.ndarray, "draws dates groups"]:
        with muted("This forecast goes"):  # the follower says so
            return self.posterior.totals(horizon)

    def underlying(self, horizon: int) -> Float[np.ndarray, "draws dates groups"]:
        with muted("This forecast goes"):
            return self.posterior.underlying(horizon)

    def relation(self, name: str, follower: Cells, lag: Lag) -> Relation:
        known = self.relations.setdefault(follower, {})
        if lag not in known:
            aligned = Aligned(name, self, follower)
            if len(shapes := lag.candidates(aligned.is_daily)) == 1:
                return Relation(Cases(shapes, np.ones(1), np.zeros(1)), np.ones(1), 0.0)
            pilot = at_mode(specify(_PILOT, follower), 0)
            with serial_blas:
                known[lag] = Transfer(observed(pilot.fitted, pilot.recent), aligned, lag).learn(
                    in_proportion=True
                )
        return known[lag]

    def as_of(self, follower: Cells, then: Cells, method: str, seed: int) -> FittedLeader:
        """It keeps as many dates before the follower's first as it has now."""
        calendar, reports, now = follower.calendar, self.data.reports, then.reports.now
        latest = calendar.last_day(calendar.index(now)) if calendar.whole_steps else now
        known = tabulate(reports.until(int(min(now + reports.now - follower.reports.now, latest))))
        earlier = min(
            reports.calendar.index(calendar.first_day(follower.first)) - self.data.first, follower.dates
        )
        first = reports.calendar.index(calendar.first_day(then.first)) - max(earlier, 0)
        known = known.last(known.latest + 1 - int(first))
        change, settings = (
            leaders_as_of(self.data, known, method, seed),
            self.settings.changed(method=method, seed=seed),
        )
        return FittedLeader(change(self.definition), each_changed(self.members, change), known, settings)

    def __reduce__(self) -> tuple[Any, ...]:
        """A specification holds functions, so it is built again."""
        fitted = vars(self).get("posterior")
        rest = fitted and {each.name: getattr(fitted, each.name) for each in fields(fitted)} | {
            "spec": fitted.spec.texts
        }
        return _unpickled, (self.definition, self.members, self.data, self.settings, type(fitted), rest)


def _unpickled(
    definition: Definition,
    members: tuple[Entry, ...],
    data: Cells,
    settings: FitOptions,
    kind: type[Posterior],
    fitted: Mapping[str, Any] | None,
) -> FittedLeader:
    leader = FittedLeader(definition, members, data, settings)
    if fitted:
        spec = specify(replace(definition, formulas=fitted["spec"], missing_dates=False), data)
        vars(leader)["posterior"] = kind(**{**fitted, "spec": replace(spec, definition=definition)})
    return leader


def every_leader(lead: Definition, members: Sequence[Entry]) -> list[FittedLeader]:
    """Of a model and its ensemble, each once."""
    models = filter(None, [lead, *(each.definition for each in members)])
    found = dict.fromkeys(leader for model in models for leader in model.others.values())
    return cast(list[FittedLeader], list(found))
