"""Make an ensemble's nowcast and forecast again for past dates, and judge it by what is known now."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from delayformula.data.triangle.cells import Cells, tabulate
from delayformula.data.triangle.groups import Group
from delayformula.errors import DataWarning, DelayFormulaError, FitError, warn
from delayformula.model.specification import specify
from delayformula.support.progress import progress_bar

from .ahead.forecast import usual_horizon
from .answer import Answer, at_mode
from .ensemble.corrections import flat_baseline
from .ensemble.members import PastCorrections, each_changed, leaders_as_of, refuse_absent
from .ensemble.record import ForecastRecord, Record

_REPLAYS = 8  # judged: dates; each costs a fit of every member
_SPACING = 3  # judged: steps; it meets every weekday
_LEAST_HISTORY = 6  # judged: dates
_LEVELS = (
    0.025,
    0.25,
    0.5,
    0.75,
    0.975,
)  # derived: the limits of the intervals that are judged, and the median
_SETTLED = 0.1  # judged: of a count's changes; with less than this still to come, it can judge a nowcast


def _to_come(data: Cells) -> Float[np.ndarray, " delays"]:
    """The share of a count's changes, after its first report, that come later than each delay."""
    moved = np.abs(data.changes[..., 1:])
    by_delay = np.nansum(moved, axis=(0, 1)) / np.maximum((~np.isnan(moved)).sum((0, 1)), 1)
    return np.r_[by_delay[::-1].cumsum()[::-1], 0] / max(by_delay.sum(), 1e-9)


def replay_steps(data: Cells) -> list[int]:
    """The latest dates whose newest counts have settled, numbered from the first."""
    newest = data.dates - 1 - max(int(np.argmax(_to_come(data) <= _SETTLED)), 1)
    oldest = max(newest - _SPACING * (_REPLAYS - 1), _LEAST_HISTORY - 1, newest // 2)
    return np.unique(np.linspace(oldest, newest, _REPLAYS * (oldest <= newest)).round().astype(int)).tolist()


def replay(today: Answer, step: int) -> Answer:
    """The answer on a past date, with every model fitted at its mode."""
    data, calendar, seed = today.spec.data, today.spec.data.calendar, today.settings.seed
    reports = replace(data.reports, start=int(calendar.first_day(data.first)))
    known = tabulate(reports.until(int(calendar.cut_off(data.first + step, reports.now))))
    members = each_changed(today.members, leaders_as_of(data, known, "laplace", seed))
    assert members[0].definition is not None
    then = at_mode(specify(members[0].definition, known), seed)
    return replace(then, dynamics=today.dynamics).staged(members)


class Replay(NamedTuple):
    """What the answer of a past date said. It can be kept, and judged afresh on any later day."""

    step: int  # of its latest date
    groups: tuple[Group, ...]
    quantiles: Float[np.ndarray, "5 recent groups"]
    so_far: Float[np.ndarray, "recent groups"]
    reached: Int[np.ndarray, "recent groups"]
    corrected: Float[np.ndarray, "recent groups"]  # by past corrections alone; NaN if they had no answer
    forecast: Float[np.ndarray, "5 horizon groups"]
    flat: Float[np.ndarray, "horizon groups"]


def _said(then: Answer, today: Cells) -> Replay:
    known, pool, recent = then.spec.data, then.pool, then.recent.shape[1]
    assert pool is not None and pool.medians is not None
    rules = [
        pool.medians[i] for i, each in enumerate(pool.members) if isinstance(each.member, PastCorrections)
    ]
    forecast, usual = np.zeros((len(_LEVELS), 0, len(known.groups))), usual_horizon(known.step)
    for horizon in (usual, min(usual, today.latest - known.latest)):  # covariates may end today
        with suppress(DelayFormulaError, np.linalg.LinAlgError):
            forecast = np.quantile(then.origin().totals(horizon), _LEVELS, axis=0)
            break
    so_far, flat = known.so_far[-recent:], flat_baseline(known, usual, np.array([0.5]))[0]
    return Replay(
        *(
            known.latest,
            known.groups,
            np.quantile(then.recent, _LEVELS, axis=0),
            so_far,
            known.reached()[-recent:],
        ),
        *(rules[0] if rules else np.nan * so_far, forecast, flat[: forecast.shape[1]]),
    )


def _verdicts(quantiles: np.ndarray, outcome: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Whether the 95% and 50% intervals held; the error of the median; and those of other guesses."""
    low, lower, median, upper, high = quantiles
    held = (low <= outcome) & (outcome <= high), (lower <= outcome) & (outcome <= upper)
    return np.array([*held, *(np.abs(guess - outcome) for guess in (median, *others))])


def _judged_ahead(
    then: Replay, data: Cells, outcomes: Float[np.ndarray, "dates groups"]
) -> Float[np.ndarray, "5 counts"]:
    """Of the forecasts whose counts have settled: the verdicts beside a flat line's, and the lead."""
    flat = then.flat[: data.latest - then.step]
    leads, groups = np.arange(1, len(flat) + 1)[:, None], [data.groups.index(group) for group in then.groups]
    cells = then.step - data.first + leads, groups
    verdicts = _verdicts(then.forecast[:, : len(flat)], outcomes[cells], flat)
    return np.array([*verdicts, leads + 0 * flat])[
        :, np.r_[1, _to_come(data)][data.reached()[cells] + 1] <= _SETTLED
    ]


def _forecast_record(judged: Float[np.ndarray, "5 counts"], data: Cells) -> ForecastRecord:
    means = judged[:4].sum(1) / max(judged.shape[1], 1)
    return ForecastRecord(
        data.calendar.units(int(judged[4].max(initial=0))), judged.shape[1], *means.tolist()
    )


def _judged(
    then: Replay, data: Cells, outcomes: Float[np.ndarray, "dates groups"]
) -> Float[np.ndarray, "5 counts"]:
    """Of the counts that were open then and are settled now: whether each interval held, and three errors."""
    dates = then.step + 1 - data.first + np.arange(-len(then.so_far), 0)[:, None]
    cells = dates.clip(0), [data.groups.index(group) for group in then.groups]
    to_come = np.r_[1, _to_come(data)]  # from before the first report
    before, since = to_come[then.reached.clip(max=data.max_delay) + 1], to_come[data.reached()[cells] + 1]
    is_judged = (before > _SETTLED) & (since <= _SETTLED * before) & (dates >= 0)
    return _verdicts(then.quantiles, outcomes[cells], then.so_far, then.corrected)[:, is_judged]


def replays_of(today: Answer, kept: Sequence[Replay] = ()) -> list[Replay] | None:
    """If it is an ensemble's. One that was kept stands in for a date that is only just later."""
    if today.pool is None or today.pool.summary is None:
        return None
    try:
        refuse_absent(today.members)
    except FitError as reason:
        warn(f"The past cannot be replayed. {reason}", DataWarning)
        return None
    data, steps, found = today.spec.data, replay_steps(today.spec.data), []
    spare = {each.step - data.first: each for each in kept if {*each.groups} <= {*data.groups}}
    with progress_bar("Replaying the past", None) as shown:
        shown.expect(len(steps))
        for step in steps:
            if near := [each for each in spare if max(step - _SPACING, -1) < each <= step]:
                found.append(spare.pop(min(near)))
            else:
                with suppress(DelayFormulaError, np.linalg.LinAlgError):  # too little was known then
                    found.append(_said(replay(today, step), data))
            shown.advance()
    return sorted(found, key=lambda each: each.step)


def record_of(today: Answer, replays: Sequence[Replay] | None) -> Record | None:
    """Today's median stands for a count that has all but settled."""
    if replays is None or today.pool is None or (shares := today.pool.summary) is None:
        return None
    members, data, recent = today.members, today.spec.data, today.recent
    outcomes = np.concatenate([data.so_far[: -recent.shape[1]], np.median(recent, axis=0).round()])
    verdicts = {data.calendar.text(each.step): _judged(each, data, outcomes) for each in replays}
    found = {date: each for date, each in verdicts.items() if each.size}
    ahead = [np.zeros((5, 0)), *(_judged_ahead(each, data, outcomes) for each in replays)]
    judged = np.concatenate([np.zeros((5, 0)), *found.values()], axis=1)
    # Past corrections are compared on the same counts. Where they had no answer, the count stood as it was.
    has_rule = np.isfinite(judged[4]).any()
    judged[4] = np.where(np.isnan(judged[4]), judged[3], judged[4])
    held95, held50, error, of_so_far, of_rule = (judged.sum(1) / max(judged.shape[1], 1)).tolist()
    of_models = sum(
        w
        for w, each in zip(shares.weights, members, strict=True)
        if not isinstance(each.member, PastCorrections)
    )
    return Record(
        *(tuple(found), judged.shape[1], held95, held50, error, of_so_far, of_rule if has_rule else None),
        *(of_models, shares.spread, shares.correlation, _forecast_record(np.hstack(ahead), data)),
    )
