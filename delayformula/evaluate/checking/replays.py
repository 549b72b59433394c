"""Nowcast the feed's recent past again, with only what was known on each date."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...errors import DelayFormulaError
from ...inference.laplace import sketch
from ...model.prediction import Prediction
from ...model.specification import Specification, specify
from ...triangle.account import cumulative_share
from ...triangle.cells import Cells, tabulate
from .corrections import Corrections

REPLAYS = 7
_DRAWS = 200
_LEAST_HISTORY = 6  # dates
HALF_LIVES = {"recent corrections": 1.5, "past corrections": 6.0}  # steps; three times as many for days


class Candidates(NamedTuple):
    """What each candidate said of the latest rows, on one date."""

    step: int  # from the first reference date
    so_far: Float[np.ndarray, "dates groups"]
    draws: Float[np.ndarray, "draws dates groups"]  # the model's, which are joint
    corrections: Float[np.ndarray, "kinds draws dates groups"] | None  # evenly spaced quantiles


def corrections_of(data: Cells) -> list[Corrections]:
    is_daily = data.step == "day"
    return [
        Corrections(data.changes, life * (3 if is_daily else 1), is_daily) for life in HALF_LIVES.values()
    ]


def candidates(
    data: Cells, recent: Float[np.ndarray, "draws recent groups"], corrections: list[Corrections]
) -> Candidates:
    """On the last date of `data`, given the model's draws of its latest totals."""
    step, so_far = data.dates - 1, data.so_far[-data.max_delay :]
    draws = np.repeat(so_far[None], len(recent), 0)
    shared = min(recent.shape[1], len(so_far))
    draws[:, -shared:] = recent[:, -shared:]
    found = [each.quantiles(step, (np.arange(len(draws)) + 0.5) / len(draws)) for each in corrections]
    known = [quantiles for quantiles in found if quantiles is not None]
    return Candidates(step, so_far, draws, np.array(known) if len(known) == len(found) else None)


def replay_steps(data: Cells) -> list[int]:
    """Far enough back that most of the outcome is in, and spread over several delays' worth of dates."""
    most_in = min(int(np.argmax(cumulative_share(data.reports) >= 0.75)), data.max_delay)
    spacing = min(
        max(most_in // 2, 2 if data.step == "day" else 1), 5
    )  # never 7, so that the weekdays differ
    steps = data.dates - 1 - max(most_in, 1) - spacing * np.arange(REPLAYS)
    return sorted(steps[steps >= max(_LEAST_HISTORY - 1, min(most_in, data.dates // 2))].tolist())


def replays(
    spec: Specification, seed: int, corrections: list[Corrections], progress: Callable[[], object]
) -> Iterator[Candidates]:
    """In order of date, so that each fit starts from an earlier one, and never from a later."""
    data, earlier = spec.data, None
    calendar = data.calendar
    reports = replace(data.reports, start=int(calendar.first_day(data.first)))
    for step in replay_steps(data):
        try:
            known = tabulate(reports.until(int(calendar.first_day(data.first + step + 1)) - 1))
            then = specify(spec.definition, known)
            draws, earlier = sketch(then, _DRAWS, seed, earlier)
        except (DelayFormulaError, np.linalg.LinAlgError):  # too little was known then to fit
            earlier = None
            continue
        if known.groups == data.groups:
            yield candidates(known, Prediction(then, draws, 1, seed).totals(), corrections)
        progress()
