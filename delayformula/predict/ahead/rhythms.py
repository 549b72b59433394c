"""What recurs in a series of totals and is no part of the epidemic: its weekdays and its noise."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

Series = Float[np.ndarray, "draws dates groups"]
Totals = Int[np.ndarray, "draws dates groups"]
_REMEMBERED = 56  # judged: dates, for the weekdays and the noise
_HALF_LIFE = 21  # judged: of their weights
_USUAL_NOISE = 0.01  # judged: a variance of the log, which counts as one date of evidence
_ODDEST = 10  # judged: times the usual noise; one odd date counts for no more


def _recency(dates: int) -> Float[np.ndarray, "dates 1"]:
    return 0.5 ** (np.arange(dates)[::-1, None] / _HALF_LIFE)


def noise(totals: Series) -> Float[np.ndarray, "draws groups"]:
    """The variance of a date's log total about its neighbours, beyond that of counting. It is 1/θ."""
    totals = totals[:, -_REMEMBERED:]
    before, middle, after = totals[:, :-2], totals[:, 1:-1], totals[:, 2:]
    mean = (before + middle + after) / 3 + 0.1
    excess = ((middle - np.sqrt((before + 0.25) * (after + 0.25)) + 0.25) ** 2 / 1.5 - mean) / mean**2
    recency, found = _recency(mean.shape[1]), np.full((len(totals), 1, 1), _USUAL_NOISE)
    for axes in ((1, 2), (1, 2), (1,)):  # of all groups, twice to settle the weights; then of each
        weights = recency * (found / (found + 1 / mean)) ** 2
        evidence = (weights * np.minimum(excess, _ODDEST * (found + 1 / mean))).sum(axes, keepdims=True)
        found = np.maximum((evidence + found) / (weights.sum(axes, keepdims=True) + 1), found / 100)
    return found[:, 0]


def weekdays(totals: Series) -> Float[np.ndarray, "draws 7 groups"]:
    """Factors for the seven days after the last, shrunk so far as they may be chance."""
    totals = totals[:, -_REMEMBERED:]
    draws, dates, groups = totals.shape
    cycle = np.ones((draws, 7, groups))
    if dates < 13:
        return cycle
    running = np.pad(totals.cumsum(1), [(0, 0), (1, 0), (0, 0)])
    seen, usual = totals[:, 3:-3], (running[:, 7:] - running[:, :-7]) / 7
    days = (np.arange(3, dates - 3) - dates) % 7
    by_day = np.eye(7)[days].T
    for pool in (lambda each: each.sum(2, keepdims=True), np.asarray):  # all groups; then each
        found, expected = pool(seen), pool(usual * cycle[:, days]) + 1e-9
        weights = _recency(dates - 6) * expected / (1 + 3 * _USUAL_NOISE * expected)
        misses, totals_of_weights = found / expected - 1, by_day @ weights
        effects = by_day @ (weights * misses) / totals_of_weights
        spare = max(1 - 7 / len(days), 0.1)
        within = (weights * (misses - effects[:, days]) ** 2).mean(1, keepdims=True) / spare
        between = (totals_of_weights * effects**2).mean(1, keepdims=True) + 1e-12
        cycle *= 1 + effects * (1 - np.maximum(within, 0.5) / between).clip(0)
    cycle = cycle.clip(1e-3)
    return cycle / cycle.mean(1, keepdims=True)
