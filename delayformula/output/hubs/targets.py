"""Draws of a hub's target, read off whole paths: counts, their sums, their change, peak and share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.data.reading.dates import DateLike, reader_for
from delayformula.data.triangle.cells import Cells
from delayformula.errors import DataError
from delayformula.results.chances import populations
from delayformula.results.posterior import Posterior
from delayformula.results.quantities import parts_and_wholes
from delayformula.results.thresholds import ByGroup

from .config import SHARES, ModelTask
from .places import Places

Thresholds = Mapping[int, Sequence[float]]
_PER = 100_000  # judged: people
_EXAMPLE = "{0: (0.3, 1.7), 1: (0.5, 3), 2: (0.7, 4), 3: (1, 5)}"


class Rules(NamedTuple):
    """What a hub says of its targets outside ``tasks.json``. `Fit.hub_table` describes each."""

    since: DateLike | None = None
    until: DateLike | None = None
    thresholds: Thresholds | None = None
    least_change: float = 10
    population: ByGroup | str | None = None


def _step(data: Cells, date: DateLike, what: str) -> int:
    return int(data.calendar.index(reader_for(data.calendar).one(date, what))) - data.first


def _season(data: Cells, task: ModelTask, rules: Rules) -> range:
    """The hub's own, if the round lies in it or shortly before."""
    listed = [_step(data, date, "Each of the hub's peak weeks") for date in task.season]
    if listed and not 2 * min(listed) - max(listed) <= _step(data, task.round_date, "round_date") <= max(
        listed
    ):
        if task.kind == "peak week":
            raise DataError(
                f"The hub's peak weeks run from {min(task.season)} to {max(task.season)}, which is not the "
                f"season of the round on {task.round_date}. Give that season's tasks.json."
            )
        listed = []
    if task.kind != "peak week" and rules.since is not None and rules.until is not None:
        listed = [_step(data, rules.since, "since"), _step(data, rules.until, "until")]
    elif rules.since is not None or rules.until is not None or not listed:
        remedy = "The hub lists its weeks, so remove since= and until=." * (task.kind == "peak week")
        raise DataError(
            f"A peak needs a season. {remedy or 'Give its first and last dates in since= and until=.'}"
        )
    return range(min(listed), max(listed) + 1)


def span(data: Cells, task: ModelTask, horizons: Mapping[int, int], rules: Rules) -> range:
    """The dates that a target depends on, numbered as in the triangle. `horizons` are the hub's, by date."""
    if task.kind.startswith("peak"):
        dates = _season(data, task, rules)
    elif task.kind == "cumulative":
        if rules.since is None:
            raise DataError(
                "A cumulative target needs the date from which the hub counts. Give it in since=."
            )
        dates = range(min(_step(data, rules.since, "since"), max(horizons)), max(horizons) + 1)
    else:
        last = max(horizons)
        dates = range(last - horizons[last] - 1 if task.kind == "change" else min(horizons), last + 1)
    if dates.start < 0 and (len(data.older) < -dates.start or np.isnan(data.older[dates.start :]).any()):
        raise DataError(
            f"The target depends on totals from {data.calendar.text(data.first + dates.start)}, and the data "
            f"begin on {data.calendar.text(data.first)}. Read them from an earlier start, or give history=."
        )
    return dates


def check_thresholds(task: ModelTask, rules: Rules) -> Thresholds:
    """Those of a category of change, with as many for each horizon as the hub's categories need."""
    count, given = len(task.categories) // 2, rules.thresholds
    if not isinstance(given, Mapping) or not given:
        raise DataError(
            "tasks.json does not say where the categories of change begin. Give thresholds=, by horizon, as "
            f"the hub's instructions state them for each {_PER:,} people, such as {_EXAMPLE}."
        )
    for horizon, limits in given.items():
        found = np.ravel(limits)
        is_sound = found.dtype.kind in "if" and len(found) == count and (np.diff(found, prepend=0) > 0).all()
        if horizon not in task.columns["horizon"].allowed or not is_sound:
            raise DataError(
                f"thresholds needs {count} rising numbers above 0 for each of the hub's horizons, "
                f"not {limits!r} for {horizon!r}. Correct it."
            )
    return given


def _paths(posterior: Posterior, dates: range, where: Places) -> Float[np.ndarray, "draws places dates"]:
    data = posterior.spec.data
    first = int(np.clip(dates.start, 0, data.dates - 1))
    totals = posterior.totals(max(dates.stop - data.dates, 0), first)
    older = data.older[len(data.older) + min(dates.start, 0) :]
    totals = np.concatenate([np.broadcast_to(older, (len(totals), *older.shape)), totals], axis=1)
    totals = totals[:, max(dates.start - first, 0) :][:, : len(dates)]
    return np.stack([totals[..., groups].sum(-1) for _, groups in where], axis=1)


def _shares(posterior: Posterior, dates: range, where: Places) -> Float[np.ndarray, "draws places dates"]:
    """0 where the whole is."""
    data = posterior.spec.data
    if dates.start < 0:
        raise DataError(
            f"The hub asks for shares from before {data.calendar.text(data.first)}. Start earlier."
        )
    parts, wholes = (
        np.stack([each[:, dates.start : dates.stop, groups].sum(-1) for _, groups in where], axis=1)
        for each in parts_and_wholes(posterior, max(dates.stop - data.dates, 0))
    )
    return parts / np.maximum(wholes, 1)


def draws_of(
    posterior: Posterior, task: ModelTask, horizons: Mapping[int, int], where: Places, rules: Rules
) -> Float[np.ndarray, "draws places times"]:
    """A category or a week is given by its place among `task.categories`."""
    data = posterior.spec.data
    dates = span(data, task, horizons, rules)
    at = np.array(list(horizons), int) - dates.start
    if task.kind in SHARES:
        return SHARES[task.kind] * _shares(posterior, dates, where)[..., at]
    paths = _paths(posterior, dates, where)
    if task.kind == "peak":
        return paths.max(-1, keepdims=True)
    if task.kind == "peak week":
        listed = paths[..., [_step(data, date, "") - dates.start for date in task.categories]]
        return (listed + np.random.default_rng(0).random(listed.shape) / 2).argmax(-1, keepdims=True)  # ties
    if task.kind == "cumulative":
        return np.where(at >= 0, paths.cumsum(-1)[..., at.clip(0)], 0)
    if task.kind == "count":
        return paths[..., at]
    people = populations(posterior, rules.population)
    change = paths[..., at] - paths[..., :1]
    rates = np.abs(change) * _PER / np.array([people[groups].sum() for _, groups in where])[:, None]
    thresholds = check_thresholds(task, rules)
    limits = np.array([np.ravel(thresholds[horizon]) for horizon in horizons.values()])
    sizes = (rates[..., None] >= limits).sum(-1) * (np.abs(change) >= rules.least_change)
    return limits.shape[1] + np.sign(change) * sizes
