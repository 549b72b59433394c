"""What recurs in a series of totals and is no part of the epidemic: weekdays, Christmas and noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..triangle.calendar import Calendar

Series = Float[np.ndarray, "draws dates groups"]
_REMEMBERED = 56  # dates, for the weekdays and the noise
_HALF_LIFE = 21  # of their weights
_USUAL_NOISE = 0.01  # a variance of the log, which counts as one date of evidence
_ODDEST = 10  # times the usual noise; one odd date counts for no more
_CHRISTMAS = np.arange(-8, 1)  # days from 1 January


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


def christmas(calendar: Calendar, steps: Int[np.ndarray, " dates"]) -> Float[np.ndarray, " dates"]:
    """The share of each step that lies from 24 December to 1 January."""
    if not calendar.dated or calendar.step == "month":
        return np.zeros(len(steps))
    edges = calendar.first_day(np.r_[steps, steps[-1] + 1])
    first, last = edges[[0, -1]].astype("datetime64[D]").astype("datetime64[Y]")
    days = (np.arange(first, last + 2).astype("datetime64[D]").astype(np.int64)[:, None] + _CHRISTMAS).ravel()
    return np.diff(np.searchsorted(days, edges)) / np.diff(edges)


def christmas_effect(
    totals: Float[np.ndarray, " dates"], shares: Float[np.ndarray, " dates"], week: int
) -> tuple[float, float]:
    """An estimate of what Christmas adds to the log total, and its variance, from how it bent the curve."""
    bends, by_christmas = (
        each[2 * week :] - 2 * each[week:-week] + each[: -2 * week] for each in (np.log(totals + 1), shares)
    )
    is_seen = np.isfinite(bends)
    bends, by_christmas = bends[is_seen], by_christmas[is_seen]
    evidence = by_christmas @ by_christmas + 1e-9
    estimate = by_christmas @ bends / evidence
    left = bends - estimate * by_christmas
    # Neighbouring bends share their dates, so each counts for less than one.
    variance = (left @ left + 12 * _USUAL_NOISE) / max(len(bends), 1) * 2 * week**0.5
    return float(estimate), float(variance / evidence)


class Dip(NamedTuple):
    """Most feeds do not notice Christmas. In the others, what it adds to the log total is normal."""

    chance: float
    mean: float
    sd: float

    @property
    def typical(self) -> float:
        return self.chance * self.mean

    def densities(self, estimate: float, variance: float) -> Float[np.ndarray, " 2"]:
        """The logs of the joint chance of an estimate with no dip, and with one."""
        variances, misses = variance + np.array([0, self.sd**2]), estimate - np.array([0, self.mean])
        chances = np.array([1 - self.chance, self.chance])
        with np.errstate(divide="ignore"):
            return np.log(chances / np.sqrt(variances)) - misses**2 / variances / 2

    def given(self, estimate: float, variance: float) -> Dip:
        """The posterior."""
        densities, gain = self.densities(estimate, variance), self.sd**2 / (self.sd**2 + variance)
        chance = np.exp(densities[1] - np.logaddexp(*densities))
        return Dip(float(chance), self.mean + gain * (estimate - self.mean), (gain * variance) ** 0.5)

    def draws(self, count: int, rng: np.random.Generator) -> Float[np.ndarray, " draws"]:
        return (rng.random(count) < self.chance) * np.minimum(rng.normal(self.mean, self.sd, count), 0)
