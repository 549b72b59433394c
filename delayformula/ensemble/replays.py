"""Make an ensemble's nowcast again for past dates, and judge it by what is known now."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from ..errors import DelayFormulaError
from ..model.specification import specify
from ..progress import progress_bar
from ..triangle.cells import Cells, tabulate
from .answer import Answer, Shares, answer
from .members import Member, rough_totals
from .record import Record

_REPLAYS = 8
_SPACING = 3  # steps; it meets every weekday
_LEAST_HISTORY = 6  # dates
_SETTLED = 0.1  # of a count's changes; with less than this still to come, it can judge a nowcast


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


def replay(members: Sequence[Member], data: Cells, step: int, seed: int) -> tuple[Cells, Answer]:
    """What was known on a past date, and the answer to it. Every model is fitted at its mode."""
    calendar, lead = data.calendar, members[0].definition
    assert lead is not None
    reports = replace(data.reports, start=int(calendar.first_day(data.first)))
    known = tabulate(reports.until(int(calendar.cut_off(data.first + step, reports.now))))
    spec = specify(lead, known)
    return known, answer(members, spec, rough_totals(spec, seed), seed)


def _judged(
    members: Sequence[Member],
    known: Cells,
    then: Answer,
    data: Cells,
    outcomes: Float[np.ndarray, "dates groups"],
) -> Float[np.ndarray, "5 counts"]:
    """Of the counts that were open then and are settled now: whether each interval held, and three errors."""
    dates = np.arange(known.dates)[-then.totals.shape[1] :, None]
    groups = [data.groups.index(group) for group in known.groups]
    to_come = np.r_[1, _to_come(data)]  # from before the first report
    before, since = to_come[known.reached()[dates[:, 0]] + 1], to_come[data.reached()[dates, groups] + 1]
    is_judged = (before > _SETTLED) & (since <= _SETTLED * before)
    outcome = outcomes[dates, groups]
    low, lower, median, upper, high = np.quantile(then.totals, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    rules = [then.medians[i] for i, member in enumerate(members) if member.definition is None]
    guesses = median, known.so_far[dates[:, 0]], rules[0] if rules else np.nan * median
    held = (low <= outcome) & (outcome <= high), (lower <= outcome) & (outcome <= upper)
    return np.array([*held, *(np.abs(guess - outcome) for guess in guesses)])[:, is_judged]


def record_of(
    members: Sequence[Member],
    data: Cells,
    recent: Int[np.ndarray, "draws recent groups"],
    shares: Shares,
    seed: int,
) -> Record:
    """`recent` and `shares` are today's answer. Its median stands for a count that has all but settled."""
    outcomes = np.concatenate([data.so_far[: -recent.shape[1]], np.median(recent, axis=0).round()])
    steps = replay_steps(data)
    found: dict[str, np.ndarray] = {}
    with progress_bar(len(steps), "Replaying the past", None) as advance:
        for step in steps:
            try:
                judged = _judged(members, *replay(members, data, step, seed), data, outcomes)
            except (DelayFormulaError, np.linalg.LinAlgError):  # too little was known then to fit
                continue
            found |= {data.calendar.text(data.first + step): judged} if judged.size else {}
            advance()
    judged = np.concatenate([np.zeros((5, 0)), *found.values()], axis=1)
    # Past corrections are compared on the same counts. Where they had no answer, the count stood as it was.
    has_rule = np.isfinite(judged[4]).any()
    judged[4] = np.where(np.isnan(judged[4]), judged[3], judged[4])
    held95, held50, error, of_so_far, of_rule = (judged.sum(1) / max(judged.shape[1], 1)).tolist()
    of_models = sum(w for w, each in zip(shares.weights, members, strict=True) if each.definition is not None)
    return Record(
        *(tuple(found), judged.shape[1], held95, held50, error, of_so_far, of_rule if has_rule else None),
        *(of_models, shares.spread, shares.correlation),
    )
