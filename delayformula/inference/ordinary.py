"""A negative binomial regression that describes only the ordinary stretches of a history.

A hidden Markov chain says whether each week is ordinary, in an outbreak, or in a lull. Each count weighs as
much as its chance of being ordinary, and the two are found in turn, as in the EM algorithm.
docs/method/algorithms.md has the method.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import gammaln, softmax

from delayformula.data.triangle.calendar import Calendar
from delayformula.language.design.block import Draws
from delayformula.language.design.interpolation import Cubic
from delayformula.language.design.layout import Layout

from .curvature import of_weights
from .gaussian import Marginals, Quadratic, Root, condition
from .hyper import Hyper
from .sites import Sites

Table = Float[np.ndarray, "dates groups"]
_STATES = np.array([0.9, 0.08, 0.02])  # judged: the shares of ordinary weeks, of outbreaks and of lulls
_STRETCH = 56  # judged: days, for which a state lasts on average
_SHIFTS = np.array([2.5, 4, 7, 15, 40.0])[:, None, None]  # judged: how many sds from ordinary a stretch is
_LOG_THETAS = np.linspace(-2, 10, 13)  # judged: from very erratic to as steady as Poisson
_FINE = np.linspace(_LOG_THETAS[0], _LOG_THETAS[-1], 241)  # derived: the same, twenty times as fine
_REFINE = Cubic(_LOG_THETAS, np.eye(len(_LOG_THETAS)), "not-a-knot")(_FINE)
_OF_ALL, _OF_EACH = (3.5, 2.5), 1.0  # judged: the prior of the groups' typical log θ; their sd around it
_MEMORIES = np.array([7, 14, 28, 56, 112.0])  # judged: days, over which ordinary swings may fade
_EVIDENT = 3.0  # judged: standard errors, by which a correlation must show
_LEAST_WORTH = 0.3  # judged: of a count, as evidence of an outbreak, which rises faster than a swing does
_ROUGH, _WARY, _ROUNDS = 5, 9, 14  # judged: the rounds in which the start ends, swings begin, and all ends


class Swings(NamedTuple):
    """How the variation beyond counting is correlated."""

    lasting: float = 0.0  # the share of it that is carried from step to step
    decay: float = 0.0  # of that share, each step
    shared: float = 0.0  # the correlation of two groups


class Ordinary(NamedTuple):
    """Draws of the regression."""

    draws: dict[str, Draws]
    theta: Float[np.ndarray, "draws groups"]
    swings: Swings
    weights: Table  # each count's chance of being ordinary, or 0 if it is unknown


def _chances(
    counts: Table, is_known: np.ndarray, mean: Table, theta: np.ndarray, worth: np.ndarray, calendar: Calendar
) -> Table:
    """That each count is ordinary, by the forward and backward recursions, which run side by side."""
    (dates, groups), week = counts.shape, calendar.week
    spread = _SHIFTS * np.sqrt(1 / mean + 1 / theta)
    ratios = np.zeros((-(-dates // week) * week, groups, len(_STATES)))
    for state, log_factor in enumerate((np.log1p(spread), -spread.clip(max=10)), 1):
        each = counts * log_factor - (counts + theta) * np.log1p(np.expm1(log_factor) * mean / (theta + mean))
        top = each.max(0)
        ratios[:dates, :, state] = is_known * worth * (top + np.log(np.exp(each - top).mean(0)))
    evidence = softmax(ratios.reshape(-1, week, *ratios.shape[1:]).sum(1), axis=-1) + 1e-100
    stay = np.exp(-week * calendar.days / _STRETCH)
    both = np.stack([evidence, evidence[::-1]], 1)  # the chain is the same backwards
    before, belief, fresh = np.empty_like(both), _STATES, (1 - stay) * _STATES
    for i, seen in enumerate(both):
        before[i] = belief
        belief = belief * seen
        belief = belief * (stay / belief.sum(-1, keepdims=True)) + fresh
    joint = before[:, 0] * before[::-1, 1] * evidence / _STATES
    return is_known * np.repeat(joint[..., 0] / joint.sum(-1), week, axis=0)[:dates]


def _dispersions(counts: Table, mean: Table, weights: Table) -> Float[np.ndarray, "groups points"]:
    """Each group's posterior of log θ, on the fine grid. Groups with few cases lean on the others."""
    values, at = np.unique(counts, return_inverse=True)
    likelihood = []
    for theta in np.exp(_LOG_THETAS):
        rising = (gammaln(values + theta) - gammaln(theta) - values * np.log(theta))[at.reshape(counts.shape)]
        likelihood.append((weights * (rising - (counts + theta) * np.log1p(mean / theta))).sum(0))
    fall = np.sqrt(np.max(likelihood, axis=0) - likelihood + 100)  # which is smoother than the fall itself
    own = softmax(-((_REFINE @ fall).T ** 2), axis=1)
    around = softmax(-(((_FINE[:, None] - _FINE) / _OF_EACH) ** 2) / 2, axis=0)  # (own, typical)
    each = np.log(own @ around + 1e-100)
    others = each.sum(0) - each - ((_FINE - _OF_ALL[0]) / _OF_ALL[1]) ** 2 / 2
    found = own * (softmax(others, axis=1) @ around.T) + 1e-300
    return np.asarray(found / found.sum(1, keepdims=True))


def _local_theta(counts: Table, is_known: np.ndarray, mean: Table) -> Float[np.ndarray, " groups"]:
    """From the differences of neighbouring dates, which no long outbreak can swell."""
    both, ratios = is_known[1:] & is_known[:-1], counts / mean
    weights = both / (1 / mean[1:] + 1 / mean[:-1])
    extra = (weights * np.diff(ratios, axis=0) ** 2 - both).sum(0) / (2 * weights.sum(0) + 1e-9)
    return np.asarray(1 / extra.clip(np.exp(-_LOG_THETAS[-1])))


def _swings(residuals: Table, beyond: Table, weights: Table, calendar: Calendar) -> Swings:
    """From the products of residuals. `beyond` is the share of each one's variance that is not counting."""
    loadings = np.sqrt(beyond) * weights
    terms, squares = residuals * loadings, loadings * np.sqrt(beyond)

    def slope(products: float, size: float) -> float:
        """Of the products on what a correlation of 1 would make them, if it is evident."""
        return min(products / size, 1.0) if products > _EVIDENT * np.sqrt(size) > 0 else 0.0

    shared = slope(*(max((each.sum(1) ** 2 - (each**2).sum(1)).sum() / 2, 0) for each in (terms, squares)))
    lags = np.arange(1, min(int(_MEMORIES[-1] / calendar.days) + 2, len(residuals)))
    products, sizes = (np.array([(each[k:] * each[:-k]).sum() for k in lags]) for each in (terms, squares))
    decays = np.exp(-calendar.days / _MEMORIES)
    shapes = decays[:, None] ** lags
    products, sizes = shapes @ products, shapes**2 @ sizes
    lasting = np.array([slope(*pair) for pair in zip(products, sizes, strict=True)])
    best = int(np.argmax(2 * lasting * products - lasting**2 * sizes))
    return Swings(float(lasting[best]), float(decays[best]), shared)


class _Regression:
    """Iteratively weighted least squares, with the smoothness learned on the way."""

    root: Root
    marginals: Marginals

    def __init__(self, layout: Layout, mean: Table) -> None:
        self.layout, self.mean, (self._slot,) = layout, mean, layout.linear.offsets
        self.hypers = [Hyper(piece) for piece in layout.pieces if piece.structure is not None]
        self.point, self._curvature, self._linear = np.zeros((3, layout.size))
        self._sites = Sites.of(layout, self.point)
        for piece in layout.pieces:
            if piece.structure is None and (prior := piece.block.priors[0]).is_near_normal:
                _, self._linear[piece.index], self._curvature[piece.index] = prior.expansion(
                    self.point[piece.index]
                )

    def step(self, counts: Table, theta: np.ndarray, weights: Table) -> None:
        linear, mean = self.layout.linear, self.mean
        weights = weights / (1 / mean + 1 / theta)
        working = np.log(mean) + (counts / mean - 1).clip(max=5) - linear.offsets[self._slot][0]
        quadratic = Quadratic(
            of_weights(linear, weights).plus_diagonal(self._curvature),
            linear.pull_back({self._slot: weights * working}) + self._linear,
        )
        precisions = {hyper.piece.block.name: hyper.precision() for hyper in self.hypers}
        self.point, self.root = condition(self.layout, self._sites.added_to(quadratic), precisions)
        self.marginals = Marginals(self.root)
        fixed = self._curvature @ self.marginals.variances
        by_priors = (self.marginals.by_prior(h.piece.index, h.precision()).sum() for h in self.hypers)
        self.degrees_of_freedom = self.layout.size - fixed - sum(by_priors)
        self._sites, _ = self._sites.updated(self.point, self.marginals.variances)
        for hyper in self.hypers:
            hyper.update(self.point, self.marginals)
        self.mean = np.exp(linear.predictors(self.point)[self._slot].reshape(counts.shape).clip(-20, 30))

    def draws(self, count: int, rng: np.random.Generator, alike: float) -> dict[str, Draws]:
        """`alike` is the correlation of two groups' residuals. Their errors are as alike, and cancel less."""
        noise = rng.standard_normal((count, self.layout.size))
        common, own = self.layout.linear.split(noise)
        common *= np.sqrt(1 + (own.shape[1] - 1) * alike)
        own[:] = np.sqrt(1 - alike) * own + np.sqrt(alike) * rng.standard_normal(own[:, :1].shape)
        points = self.point + self.root.colour(noise)
        hyper = {h.piece.block.name: h.values(h.sample(count, rng)) for h in self.hypers}
        return self.layout.draws(points, hyper)


def fit_ordinary(
    layout: Layout,
    counts: Table,
    is_known: Bool[np.ndarray, "dates groups"],
    calendar: Calendar,
    count: int,
    rng: np.random.Generator,
) -> Ordinary:
    """`layout` has one slot, for the log mean. Gives `count` draws."""
    typical = (counts.sum(0) + 0.5) / (is_known.sum(0) + 1)
    regression = _Regression(layout, np.broadcast_to(typical, counts.shape))
    theta, weights, swings = np.full(counts.shape[1], 10.0), is_known.astype(float), Swings()
    worth = np.ones(counts.shape[1])  # of a count, in independent ones
    for turn in range(1, _ROUNDS + 1):
        regression.step(counts, theta, weights * worth)
        mean = regression.mean
        posterior = _dispersions(counts, mean, weights * worth)
        theta = np.exp(posterior @ _FINE)
        if turn < _WARY:  # a long outbreak must not pass for a wide spread, or for an ordinary swing
            theta = np.maximum(theta, _local_theta(counts, is_known, mean))
        residuals, beyond = (counts - mean) / np.sqrt(mean + mean**2 / theta), mean / (mean + theta)
        if turn >= _WARY:
            swings = _swings(residuals, beyond, weights, calendar)
            worth = 1 / (1 + 2 * beyond.mean(0) * swings.lasting * swings.decay / (1 - swings.decay))
        if turn < _ROUGH:  # a robust start, which leans to the lower counts
            weights = is_known / (1 + residuals**2 / 2) / (1 + (residuals > 0))
        else:
            weights = _chances(counts, is_known, mean, theta, worth.clip(_LEAST_WORTH), calendar)
    levels = rng.random((count, 1, counts.shape[1]))
    thetas = np.exp(_FINE[(posterior.cumsum(1).T[:-1] < levels).sum(1)])
    # Residuals are smaller than the errors of new counts, by the share of them that the curve has taken up.
    alike, used = swings.shared * beyond.mean(), regression.degrees_of_freedom
    used += min(used, layout.linear.sizes[0]) * (counts.shape[1] - 1) * alike
    taken = min(used / (weights * worth).sum(), 0.5)
    thetas = 1 / (1 / thetas + taken / (1 - taken) * (1 / thetas + 1 / mean.mean(0).clip(1)))
    return Ordinary(regression.draws(count, rng, alike), thetas, swings, weights)
