"""The chain rule, from a row's log mean and logit hazards back to its predictors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from . import links
from .definition import Likelihood
from .links import Predictors
from .maths import NUMPY, tiny


def _earlier(values: Float[np.ndarray, "delays rows"], lag: int) -> Float[np.ndarray, "delays rows"]:
    """Each delay gets the value of `lag` delays before it."""
    return np.concatenate([np.zeros_like(values[:lag]), values[: len(values) - lag]]) if lag else values


def _backlog(is_open: Float[np.ndarray, "delays rows"] | None) -> Iterator[np.ndarray | float]:
    """For lags 0, 1, ...: whether what was due that many delays before arrives in each cell."""
    if is_open is None:
        yield 1.0
        return
    arrives, lag = is_open, 0
    while arrives.any():
        yield arrives
        lag += 1
        arrives = arrives * _earlier(1 - is_open, lag)


class Chain:
    """A link evaluated at some predictors, with what its derivatives need.

    The *curve* is psi plus the delay terms, after the survivor link has added up psi's steps. A logit
    hazard depends on the curve at its own delay and at a few before it: `by_lag` has those slopes.
    """

    def __init__(
        self, likelihood: Likelihood, predictors: Predictors, is_open: Float[np.ndarray, "delays rows"] | None
    ) -> None:
        # How the curve moves with a parametric baseline's slots.
        self._of_baseline: dict[str, np.ndarray] = {}
        if likelihood.baseline is not None:
            curve, self._of_baseline = likelihood.baseline.with_slopes(predictors)
            predictors = {**predictors, "curve": curve}
        link = self._link = likelihood.link
        self._mean = likelihood.mean
        self.predictors, self._is_open = predictors, is_open
        self._due = links.LINKS[link](predictors, NUMPY)
        stay = self._due if is_open is None else NUMPY.carry_over(self._due, is_open)
        self.log_stay = links.shifted(link, stay, predictors, NUMPY)
        self._by_stay = 1 / (np.expm1(stay) - tiny(stay))  # of the logit hazard
        self.steps = None  # how the curve moves with psi, if it is a running sum
        if link == "survivor" and "psi" in predictors:
            self.steps = np.exp(predictors["psi"])
            self.steps[0] = 1
        self.by_lag = [] if link == "log" else self._by_lag()

    def _by_lag(self) -> list[Float[np.ndarray, "delays rows"]]:
        if self._link == "hazard":
            own = np.expm1(self._due)
            return [
                self._by_stay * (arrives * _earlier(own, lag))
                for lag, arrives in enumerate(_backlog(self._is_open))
            ]
        curve = links.row_curve(self._link, self.predictors, NUMPY)
        log_mills = np.minimum(-0.5 * curve * curve - NUMPY.cumulative_sum(self._due), 50)
        mills = np.exp(log_mills) / np.sqrt(2 * np.pi)
        if curve.max() > 1e3:  # there, the exponent above is the difference of two huge numbers
            mills = np.where(curve > 1e3, curve, mills)
        arrivals = [0.0, *_backlog(self._is_open), 0.0]
        return [
            self._by_stay * ((arrivals[lag] - arrivals[lag + 1]) * _earlier(mills, lag))
            for lag in range(min(len(arrivals) - 1, len(curve)))
        ]

    def by_baseline(self) -> dict[str, Float[np.ndarray, "delays rows"]]:
        """How each logit hazard moves with the slots of a parametric baseline."""
        return {
            slot: np.sum([weight * _earlier(slope, lag) for lag, weight in enumerate(self.by_lag)], axis=0)
            for slot, slope in self._of_baseline.items()
        }

    def by_mean(self) -> dict[str, np.ndarray | float]:
        """How the log mean moves with the slots that have one value for each row."""
        return self._mean.slopes(self.predictors)

    def by_log_means(self) -> dict[str, np.ndarray | float]:
        """Under the log link and with no closed cell, how each cell's log mean moves with the slots."""
        added = {name: 1.0 for name in ("psi", "delay", "cell") if name in self.predictors}
        return {**self.by_mean(), **added, **self._of_baseline}

    def pull_back(
        self, by_mean: Float[np.ndarray, "rank rows"], by_hazard: Float[np.ndarray, "delays rank rows"]
    ) -> dict[str, Float[np.ndarray, "_width rank rows"]]:
        """Slopes by the predictors, from slopes by the log mean and the logit hazards."""
        found = {name: by_mean[None] * weight for name, weight in self.by_mean().items()}
        if self._link == "log":
            by_curve = found["cell"] = self._by_cell_means(by_mean, by_hazard)
        else:
            found["cell"], by_curve = by_hazard, np.zeros(by_hazard.shape)
            for lag, weight in enumerate(self.by_lag):
                by_curve[: len(by_curve) - lag] += by_hazard[lag:] * weight[lag:, None]
        later = NUMPY.cumulative_sum(by_curve[::-1])[::-1]
        found |= {"delay": later[:1], "psi": by_curve if self.steps is None else later * self.steps[:, None]}
        found |= {
            slot: (by_curve * slope[:, None]).sum(0, keepdims=True)
            for slot, slope in self._of_baseline.items()
        }
        return {name: slope for name, slope in found.items() if name in self.predictors}

    def _by_cell_means(
        self, by_mean: Float[np.ndarray, "rank rows"], by_hazard: Float[np.ndarray, "delays rank rows"]
    ) -> Float[np.ndarray, "delays+1 rank rows"]:
        """Under the log link, each log stay is a difference of the logs of two sums of later means."""
        by_due = np.zeros(by_hazard.shape)
        for lag, arrives in enumerate(_backlog(self._is_open)):
            by_due[: len(by_due) - lag] += by_hazard[lag:] * (self._by_stay * arrives)[lag:, None]
        by_log_sum = -np.diff(by_due, axis=0, prepend=by_mean[None], append=0 * by_mean[None])
        means = links.cell_means(self.predictors, NUMPY)[:, None]
        return means * np.cumsum(by_log_sum / means[::-1].cumsum(0)[::-1], axis=0)
