"""A fitted model: its answer, with the checks of the computation and the record of its past."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from delayformula.inference.around import degrees_of_freedom
from delayformula.inference.methods import FitOptions, run
from delayformula.inference.sample import Sample
from delayformula.inference.start import Start
from delayformula.model.specification import Specification
from delayformula.predict.answer import Answer
from delayformula.predict.ensemble.members import Entry
from delayformula.predict.ensemble.pooling import head_start
from delayformula.predict.ensemble.record import Record
from delayformula.predict.replays import Replay, record_of, replays_of
from delayformula.support.runtime import serial_blas

from .convergence import Check, run_checks, shortfall
from .unusual.baseline import Asked, Baseline, fit_baseline


@dataclass(frozen=True, eq=False)
class Posterior(Answer):
    """What `Fit` wraps."""

    saved_record: Record | None = None

    @cached_property
    def record(self) -> Record | None:
        """An ensemble's. It costs several fits, so it is made when it is first asked for."""
        return self.saved_record or record_of(self, replays_of(self))

    def replayed(self, kept: Sequence[Replay]) -> list[Replay]:
        """Make the record now, with any replays that an earlier fit left. Gives those that it used."""
        replays = replays_of(self, kept)
        vars(self)["record"] = record_of(self, replays)
        return replays or []

    @property
    def known_record(self) -> Record | None:
        """The record, if it has been made."""
        return self.record if "record" in vars(self) else self.saved_record

    @cached_property
    def baseline(self) -> Callable[[Asked], Baseline]:
        """Each is fitted when it is first asked for."""
        return lru_cache(4)(partial(fit_baseline, self))

    @property
    def surprises(self) -> list[str]:
        """What a reader should know of what the stages did."""
        return [text for stage in self.stages for text in stage.cautions]

    @cached_property
    def checks(self) -> list[Check]:
        """The measures by which the method of fitting is judged."""
        return run_checks(self.fitted, self.settings.method, self.sample)

    @cached_property
    def degrees_of_freedom(self) -> dict[str, float]:
        """Of each block; NaN if the draws lie where the model has no curvature to measure."""
        with serial_blas, np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            return degrees_of_freedom(self.fitted)
        return dict.fromkeys(self.sample.draws, np.nan)

    @property
    def problems(self) -> list[str]:
        """Advice on each check that failed."""
        return [check.advice for check in self.checks if not check.ok]


def fit(
    spec: Specification,
    members: Sequence[Entry],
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
        return (judged[0] if is_judged else Posterior(spec, settings, sample)).staged(members, begun)


def with_own_seed(spec: Specification, settings: FitOptions) -> FitOptions:
    """The next that no other series has, or the same random numbers would tie their draws together."""
    taken = {seed for each in spec.definition.others.values() for seed in each.seeds}
    return settings._replace(seed=next(seed for seed in itertools.count(settings.seed) if seed not in taken))
