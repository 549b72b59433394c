"""The member named *past corrections*, and the flat baseline of forecasts, which is built on it.

Each count changes as earlier counts did after the same delay. It is the chain ladder, with the spread of the
ladder's own errors on those earlier counts. It knows nothing of the epidemic, so it errs in other ways than a
model does; and it knows that some feeds hardly change.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from delayformula.data.triangle.cells import Cells

HALF_LIFE = 6  # judged: steps, or twice as many days, after which a report or an error counts half
_LEAST_ROWS = 3  # judged: earlier rows, to learn an error from
_MOST_TO_COME = 3  # judged: times the count so far; a date that lacks more says too little


def _ladder(data: Cells, half_life: float) -> Float[np.ndarray, "2 delays"]:
    """By each delay, what a count of one has grown to; and how many changes, up or down, that has taken."""
    changes, delays = np.nan_to_num(data.changes), np.arange(data.max_delay + 1)
    is_seen = ~np.isnan(data.changes)
    age = data.dates - 1 - np.add.outer(np.arange(data.dates), delays)
    is_single = is_seen & np.roll(is_seen, 1, -1) & (delays > 0)  # a cell after a gap holds several
    weights = 0.5 ** (age.clip(0) / half_life)[:, None] * is_single
    before = (weights * (changes.cumsum(-1) - changes + 0.5)).sum((0, 1)) + 1e-9
    net, gross = ((weights * each).sum((0, 1)) / before for each in (changes, np.abs(changes)))
    factors = np.maximum(1 + net, 0.01)
    return np.stack([factors.cumprod(), (factors.cumprod() / factors * gross).cumsum()])


def past_corrections(
    data: Cells, recent: int, levels: Float[np.ndarray, " levels"], half_life: float = HALF_LIFE
) -> Float[np.ndarray, "levels recent groups"]:
    """Quantiles of the latest totals; NaN for a row that is unseen, or has too few like it to go by."""
    half_life *= 2 if data.step == "day" else 1
    grown, moved = _ladder(data, half_life)
    running, reached, first = np.nancumsum(data.changes, -1), data.reached(), data.dates - recent
    found = np.full((len(levels), *reached[first:].shape), np.nan)
    for delay in np.intersect1d(reached[first:], range(data.max_delay)):
        size = (running[..., delay] + 0.5) / grown[delay]
        done, due = (size * (moved[end] - moved[delay]) + 1e-9 for end in (reached, -1))
        is_guide = ~np.isnan(data.changes[..., delay]) & (reached > delay) & (done > due / 2)
        if is_guide.sum() < _LEAST_ROWS:
            continue
        # Each guide's error, as a share of the changes that were expected of it.
        errors = ((running[..., -1] + 0.5 - size * grown[reached]) / done)[is_guide]
        order = errors.argsort()
        recency = 0.5 ** ((data.dates - np.nonzero(is_guide)[0][order]) / half_life)
        errors, scales = errors[order], done[is_guide][order]
        for date, group in np.argwhere(reached[first:] == delay):
            row = first + date, group
            weights = (
                recency * np.minimum(scales / due[row], due[row] / scales) + 1e-300
            )  # like sizes count most
            shares = np.interp(levels, (weights.cumsum() - weights / 2) / weights.sum(), errors)
            found[:, date, group] = size[row] * grown[-1] - 0.5 + due[row] * shares
    return found.clip(0)


def flat_baseline(
    data: Cells, horizon: int, levels: Float[np.ndarray, " levels"]
) -> Float[np.ndarray, "levels horizon groups"]:
    """The mean of the last week, scaled up by past corrections and held.

    As in the hubs' baselines, its spread is that of its own past errors, taken with both signs.
    """
    week, totals, recent = data.calendar.week, data.so_far, min(data.max_delay, data.dates)
    corrected = past_corrections(data, recent, np.array([0.5]))[0]
    totals[-recent:] = np.where(np.isnan(corrected), totals[-recent:], corrected)
    is_enough = totals.sum(1) <= _MOST_TO_COME * (data.so_far.sum(1) + 1)
    totals = totals[: np.flatnonzero(is_enough).max(initial=0) + 1]
    means = np.lib.stride_tricks.sliding_window_view(totals, min(week, len(totals)), 0).mean(-1)
    found = np.zeros((len(levels), horizon, totals.shape[1])) + means[-1]
    for i, lead in enumerate(range(data.dates - len(totals) + 1, data.dates - len(totals) + 1 + horizon)):
        if seen := min(lead, len(means) // 2):  # beyond that, errors grow as a random walk's do
            errors = (totals[seen - len(means) :] - means[:-seen]) * np.sqrt(lead / seen)
            found[:, i] += np.quantile(np.r_[errors, -errors], levels, axis=0)
    return found.clip(0)
