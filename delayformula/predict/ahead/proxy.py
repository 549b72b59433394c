"""The season that a proxy lends, so far as it would have foretold a feed's own past."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .seasons import between_weeks, known_mean, steadied_logs, trial_length

_FLOOR = 0.05  # judged: of a proxy's mean, added before a log is taken


class Lent(NamedTuple):
    """What the time of year adds to the log, beside the latest week."""

    past: Float[np.ndarray, "weeks groups"]  # the latest first
    ahead: Float[np.ndarray, "leads groups"]
    explained: float  # the share of the variance of past changes


def _usual_course(
    proxy: Float[np.ndarray, "weeks groups"], year: float, ago: Int[np.ndarray, " some"]
) -> Float[np.ndarray, "some groups"]:
    """A proxy's mean course through some weeks in a row, over the other years, and without its trend.

    Each group's is half its own and half that of all. One that has no proxy takes that of all.
    """
    if np.nanmin(proxy) >= 0:
        proxy = np.log(proxy / (known_mean(proxy) + 1e-300) + _FLOOR)
    steps = proxy[:-1] - proxy[1:]
    of_all = np.where(np.isfinite(steps).any(1), known_mean(steps.T), np.nan)[:, None]
    steps = np.where(np.isnan(steps), of_all, (steps + of_all) / 2)
    steps = np.where(np.isfinite(steps).any(0), steps - known_mean(steps), 0)
    shifts = year * np.arange(-ago.max() // year, (len(steps) - ago.min()) // year + 1)
    usual = known_mean(between_weeks(steps, shifts[shifts != 0, None] + ago))
    return usual - usual.cumsum(0)


def lent(
    weekly: Float[np.ndarray, "weeks groups"],
    proxy: Float[np.ndarray, "older groups"] | None,
    year: float,
    leads: Float[np.ndarray, " leads"],
) -> Lent:
    """Both series have the latest week first, and NaN where nothing is known. `year` is in weeks too.

    The proxy's weight is the slope of the feed's past changes on its usual ones, with busy weeks counting
    most. James and Stein's rule shrinks that, to nothing if chance could explain it.
    """
    if proxy is None or np.isfinite(proxy).any(1).sum() < max(year // 1, 3):
        return Lent(np.zeros(weekly.shape), np.zeros((len(leads), weekly.shape[1])), 0.0)
    trial, now = trial_length(year), int(year) + 1
    course = _usual_course(proxy, year, np.arange(-now, len(weekly)))
    course -= course[now]
    past, logs = course[now:], steadied_logs(weekly)
    changes, foretold = logs[:-trial] - logs[trial:], past[:-trial] - past[trial:]
    is_tried = np.isfinite(changes)
    roots = np.exp((logs[:-trial] + logs[trial:] - 2 * known_mean(logs)) / 4)[is_tried]
    changes, foretold = roots * changes[is_tried], roots * foretold[is_tried]
    slope = foretold @ changes / (foretold @ foretold + 1e-300)
    explained = slope * (foretold @ changes) / (changes @ changes + 1e-300)
    spare = is_tried.any(1).sum() / (2 * trial) - 1  # trials that overlap count for less
    trust = 1 - (1 - explained) / (explained * spare) if explained * spare > 1 - explained else 0.0
    course *= slope * trust
    return Lent(course[now:], between_weeks(course, now - leads % year), trust * explained)
