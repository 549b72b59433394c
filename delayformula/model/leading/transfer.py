"""A transfer function from a leader's totals to a follower's, as a Gaussian process on their logs.

    log follower = power × log(lagged leader) + a ratio that drifts + noise

The drift is integrated out exactly, so every lag, power and speed of drift on a grid is weighed at the cost
of a few factorisations. The errors of the follower's own nowcast enter with the covariance of its draws.
`benchmarks/leading.py` scores these priors beside others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import log_softmax, logsumexp, softmax

from delayformula.language.design.lags import Lag
from delayformula.support.runtime import generator

from .alignment import Aligned, Series
from .leader import Cases, Relation

FEW = 3.0  # judged: cases, added before a log is taken
FEWEST = 0.05  # judged: cases of a lagged leader, so that its log is finite
_LONGEST = 400  # judged: dates
_DRIFTS = 0.005 * 2.0 ** np.arange(8)  # judged: the speeds of drift that are weighed
_POWERS = np.array([0.6, 0.8, 1.0, 1.2])  # judged: and the powers
_ANY_LEVEL = 25.0  # judged: the prior variance of the log ratio
_NEGLIGIBLE = 1e-5  # judged: a probability


class Assumptions(NamedTuple):
    """Each is judged. Drifts are sds of a week's change in the log; where data are not daily, of a step's."""

    drift: float = 0.06  # the prior's median, for the ratio of two series that are related
    drift_alone: float = 0.2  # and for an epidemic curve by itself
    drift_spread: float = 0.75  # the sd of the log of either
    persistence: float = 0.7  # the correlation of the drift's slope from one week to the next
    roughness: float = 0.3  # a random walk, as a share of the drift
    power_spread: float = 0.25
    weekdays: float = 0.1  # the sd of a weekly pattern that the leader has and the follower lacks
    start: float = 0.3  # the sd of the log lagged leader at its first date, before which it is unknown
    nowcast: float = 0.5  # of the full update, since a nowcast has used the series' own trend already


ASSUMED = Assumptions()


class Observed(NamedTuple):
    """The follower's totals, as working responses: their logs, made linear where counts are few."""

    logs: Series  # less the effects of weekdays, holidays and covariates
    means: Float[np.ndarray, "dates groups"]  # around which that was done
    noise: Float[np.ndarray, " groups"]  # the variance of a log total, beyond that of counting
    week: int

    @classmethod
    def of(
        cls, totals: Series, means: np.ndarray, effects: np.ndarray, noise: np.ndarray, week: int
    ) -> Observed:
        means = np.maximum(means, FEWEST)
        misses = np.log((totals + FEW) / (means + FEW)) * (1 + FEW / means) + 0.5 / (means + FEW)
        return cls(np.log(means) - effects + misses, means, noise, week)


class Smoothed(NamedTuple):
    """Draws given the leader, on the dates that the two series share, and then the forecast's."""

    log_means: Series  # of the follower, less the same effects as `Observed.logs`
    log_ratio: Series  # of those to the lagged leader, less any weekly pattern that only the leader has
    errors: Series  # of the follower's `logs`; on the shared dates only


class Transfer:
    """Between one follower and one leader."""

    def __init__(self, observed: Observed, leader: Aligned, lag: Lag, assumed: Assumptions = ASSUMED) -> None:
        stop = observed.logs.shape[1]
        self.dates = range(max(leader.begins, stop - _LONGEST, 0), stop)
        self._logs, self._week = observed.logs[:, self.dates.start :], observed.week
        self._leader, self._lag, self._assumed = leader, lag, assumed
        weeks = (np.array(self.dates) - leader.begins)[:, None] / observed.week
        unknown = assumed.start * np.exp(-weeks / 1.5)
        self._variances = (1 / observed.means + observed.noise)[self.dates.start :] + unknown**2

    def _kernel(self, steps: int) -> Float[np.ndarray, "steps steps"]:
        """Of the log ratio, for a drift of 1."""
        assumed, t = self._assumed, np.arange(steps)
        slopes = assumed.persistence ** (np.abs(t[:, None] - t) / self._week) / self._week**2
        return (slopes + np.eye(steps) * assumed.roughness**2 / self._week).cumsum(0).cumsum(1)

    def _fixed(self, steps: int) -> Float[np.ndarray, "steps effects"]:
        """A square root of the covariance of the level and the weekdays."""
        weekdays = np.eye(self._week)[np.arange(steps) % self._week] - 1 / self._week
        return np.c_[np.full(steps, np.sqrt(_ANY_LEVEL)), self._assumed.weekdays * weekdays]

    def _errors(self, group: int) -> Float[np.ndarray, "dates dates"]:
        """The covariance of the nowcast's."""
        centred = self._logs[..., group] - self._logs[..., group].mean(0)
        return np.asarray(centred.T @ centred / len(centred))

    def _lagged(self, dates: range, shapes: np.ndarray, draws: np.ndarray | None) -> Series:
        return np.log(self._leader.lagged(dates, self._lag.spread(shapes), draws) + FEWEST)

    def learn(self, in_proportion: bool = False) -> Relation:
        """The posterior on the grid; and its evidence, against the same process with no leader."""
        assumed, steps = self._assumed, len(self.dates)
        shapes, powers = self._lag.candidates(self._leader.is_daily), np.ones(1) if in_proportion else _POWERS
        columns = np.concatenate([self._logs.mean(0)[None], self._lagged(self.dates, shapes, None)])
        columns -= columns.mean(1, keepdims=True)
        kernel, fixed = self._kernel(steps), self._fixed(steps)
        alone, gains = np.zeros(len(_DRIFTS)), np.zeros((len(_DRIFTS), len(powers), len(shapes)))
        for group in range(columns.shape[2]):
            rest = fixed @ fixed.T + self._errors(group) + np.diag(self._variances[:, group])
            for i, drift in enumerate(_DRIFTS):
                root = np.linalg.cholesky(rest + drift**2 * kernel)
                white = solve_triangular(root, columns[..., group].T, lower=True, check_finite=False)
                own, led = white[:, 0], white[:, 1:]
                alone[i] -= own @ own / 2 + np.log(root.diagonal()).sum()
                gains[i] += np.outer(powers, own @ led) - np.outer(powers**2, (led**2).sum(0)) / 2

        def prior(values: np.ndarray, centre: float, spread: float) -> np.ndarray:
            return np.asarray(log_softmax(-(((values - centre) / spread) ** 2) / 2))

        related, unrelated = (
            alone + prior(np.log(_DRIFTS), np.log(centre), assumed.drift_spread)
            for centre in (assumed.drift, assumed.drift_alone)
        )
        joint = gains + related[:, None, None] + prior(powers, 1, assumed.power_spread)[:, None]
        probabilities = softmax(joint)
        drift, power, shape = kept = np.nonzero(probabilities >= min(_NEGLIGIBLE, probabilities.max()))
        evidence = logsumexp(joint) - np.log(len(shapes)) - logsumexp(unrelated)
        return Relation(
            Cases(shapes[shape], powers[power], _DRIFTS[drift]), probabilities[kept], float(evidence)
        )

    def smooth(self, relation: Relation, horizon: int, seed: int) -> Smoothed:
        """Each draw has its own lag, and its own draws of both series. It is Matheron's rule."""
        (count, seen, groups), steps = self._logs.shape, len(self.dates) + horizon
        cases = relation.drawn(count)
        lagged = self._lagged(
            range(self.dates.start, self.dates.stop + horizon), cases.shapes, np.arange(count)
        )
        kernel, fixed = self._kernel(steps), self._fixed(steps)

        def normals(purpose: str, size: int) -> Series:  # the horizon changes no draw
            rng = generator(seed, "transfer", self._leader.name, purpose)
            return rng.standard_normal((size, count, groups)).transpose(1, 0, 2)

        means = cases.drift[:, None, None] * (np.linalg.cholesky(kernel) @ normals("drift", steps))
        weekly = fixed[:, 1:] @ normals("weekdays", self._week)
        means += cases.power[:, None, None] * lagged + weekly
        means += (self._logs - means[:, :seen]).mean(1, keepdims=True)
        misses = self._logs - means[:, :seen] - np.sqrt(self._variances) * normals("noise", seen)
        errors = np.empty_like(misses)
        for group in range(groups):
            of_nowcast = self._errors(group)
            for drift in np.unique(cases.drift):
                some, covariance = cases.drift == drift, (drift**2 * kernel + fixed @ fixed.T)[:seen]
                whole = covariance[:, :seen] + of_nowcast + np.diag(self._variances[:, group])
                pulls = cho_solve(cho_factor(whole), misses[some, :, group].T).T
                means[some, :, group] += pulls @ covariance
                weekly[some, :, group] += pulls @ fixed[:seen, 1:] @ fixed[:, 1:].T
                errors[some, :, group] = pulls @ of_nowcast
        return Smoothed(means, means - lagged - weekly, errors)
