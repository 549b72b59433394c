"""Whether more cases have come than an ordinary year would have brought by now."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import betainc

from delayformula.errors import FitError
from delayformula.model.delays import reported_by_now
from delayformula.predict.answer import Answer

from .baseline import Baseline

FALSE_ALARMS = 0.01  # judged: with weekly data, about one in two years
_SURE = 0.9  # judged: the chance of ending above the limit that is an alert, however little is in yet
Table = Float[np.ndarray, "dates series"]
Sums = Callable[[np.ndarray], np.ndarray]  # from (..., dates, groups) to (..., dates, series)


def check_false_alarms(rate: object) -> float:
    if not (isinstance(rate, float) and 0 < rate < 0.5):
        raise FitError(f"false_alarms must be a share between 0 and 0.5, such as 0.01, not {rate!r}.")
    return rate


class _Counts(NamedTuple):
    """Negative binomials. A thousand draws give a variance well, but not a tail of one in ten thousand."""

    mean: Table
    extra: Table  # variance, beyond that of counting

    def above(self, counts: np.ndarray) -> Table:
        """The chance of more than so many."""
        mean = self.mean.clip(1e-12)
        extra = np.maximum(self.extra, 1e-8 * mean**2)
        return np.where(counts < 0, 1, betainc(counts.clip(0) + 1, mean**2 / extra, extra / (mean + extra)))

    def limit(self, chance: np.ndarray | float) -> Table:
        """The least count that is passed with at most that chance."""
        low = np.full(self.mean.shape, -1.0)
        high = np.ceil(self.mean + np.sqrt((self.mean + self.extra) / chance))  # by Chebyshev's inequality
        while (high - low > 1).any():
            middle = (low + high) // 2
            is_enough = self.above(middle) <= chance
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return high

    def limits(self, rate: float) -> Table:
        """Those of which some series passes its own, on a date, with at most that chance.

        A series of small counts cannot use all of its share of the chance, so the others get what it leaves.
        """
        series = self.mean.shape[1]
        low, high = (np.full((len(self.mean), 1), each) for each in (1 - (1 - rate) ** (1 / series), rate))
        for _ in range(8 * (series > 1)):
            middle = np.sqrt(low * high)
            is_within = 1 - (1 - self.above(self.limit(middle))).prod(1, keepdims=True) <= rate
            low, high = np.where(is_within, middle, low), np.where(is_within, high, middle)
        return self.limit(low)


class Alerts(NamedTuple):
    """Of the latest dates."""

    reported: Table
    nowcast: Table  # its median
    usual: Table  # the mean of an ordinary year
    limit: Table  # that an ordinary year's totals pass at the rate of false alarms
    probability: Table  # that the total will end above the limit
    p_value: Table  # the chance that an ordinary year would have had so many reported by now
    alert: Bool[np.ndarray, "dates series"]


def _seen(answer: Answer, first: int) -> tuple[Float[np.ndarray, "draws dates groups"], Table]:
    """As `reported_by_now`, but of the answer's total."""
    fitted, dates = answer.fitted, range(first, answer.spec.dates)
    shares, scatter = reported_by_now(fitted, dates)
    # A count so far still holds cases that will be withdrawn, and lacks any that have no date.
    kept = np.where(
        answer.spec.rows.incomplete.reshape(answer.spec.dates, -1)[first:], fitted.share_kept(dates), 1
    )
    return shares / (kept * fitted.ratio(dates)), scatter


def alerts(baseline: Baseline, first: int, sums: Sums, rate: float) -> Alerts:
    """For the sums of the dates from the one numbered `first`. All the series are watched together."""
    answer, rate = baseline.answer, check_false_alarms(rate)
    rates, (shares, scatter) = baseline.rates(0, first), _seen(answer, first)
    in_full, by_now = sums(rates), sums(rates * shares)
    so_far = _Counts(by_now.mean(0), by_now.var(0) + sums(((rates * shares) ** 2).mean(0) * scatter))
    reported, totals = sums(answer.spec.data.so_far[first:]), sums(answer.totals(0, first))
    limit = _Counts(in_full.mean(0), in_full.var(0)).limits(rate)
    probability = (totals > limit).mean(0)
    is_alert = (reported > so_far.limits(rate)) | (probability >= _SURE)
    return Alerts(
        reported,
        np.median(totals, 0),
        in_full.mean(0),
        limit,
        probability,
        so_far.above(reported - 1),
        is_alert,
    )
