"""The distributions that a row's probability is a product of, with their derivatives in closed form.

Each has a *location* (a log mean or a logit) and a log dispersion. `gamma` arguments are lists such as
`gammas.rising` gives: a value, then as many derivatives as are wanted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.support.arrays import Array

from . import gammas, links
from .maths import Maths

_AT_ONCE = 40_000  # judged: so that the arrays stay in the processor's cache
LARGEST_MEAN = 1e15  # derived: NumPy's samplers need counts that fit in 64 bits


class Score(NamedTuple):
    """The gradient of a log probability."""

    location: Float[np.ndarray, "*shape"]
    dispersion: Float[np.ndarray, "*shape"]


class Information(NamedTuple):
    """Minus its Hessian."""

    location: Float[np.ndarray, "*shape"]
    cross: Float[np.ndarray, "*shape"]
    dispersion: Float[np.ndarray, "*shape"]

    def net(self, directions: Score, sign: int) -> Information:
        """With `sign` times its part of some outer products, which lie along the last axis but one."""
        location, dispersion = directions
        pairs = (location, location), (location, dispersion), (dispersion, dispersion)
        return Information._make(
            own + sign * np.einsum("...kr,...kr->...r", *pair) for own, pair in zip(self, pairs, strict=True)
        )


def sample_negative_binomial(
    rng: np.random.Generator, mean: np.ndarray, dispersion: np.ndarray
) -> np.ndarray:
    """Negative-binomial counts with the given mean and size."""
    mean, dispersion = np.broadcast_arrays(mean, dispersion)
    return rng.poisson(np.minimum(rng.gamma(dispersion) * (mean / dispersion), LARGEST_MEAN))


def log_ratios(
    log_mean: Float[Array, "*#shape"], dispersion: Float[Array, "*#shape"], maths: Maths
) -> Float[Array, " 2 *shape"]:
    """The logs of q = mean / (mean + dispersion), and of 1 − q."""
    log_odds = log_mean - maths.log(dispersion)
    return -links.softplus(maths.xp.stack([-log_odds, log_odds]), maths)


def negative_binomial(count: Array, log_mean: Array, dispersion: Array, maths: Maths) -> Array:
    """The log probability without its factorial."""
    log_ratio, log_rest = log_ratios(log_mean, dispersion, maths)
    return maths.log_rising(dispersion, count) + dispersion * log_rest + count * log_ratio


def negative_binomial_slopes(
    count: Float[np.ndarray, "*shape"],
    logs: Float[np.ndarray, " 2 *shape"],
    size: Float[np.ndarray, "*#shape"],
    gamma: list[Float[np.ndarray, "*shape"]],
) -> tuple[Score, Information | None]:
    """`logs` are from `log_ratios`, and `gamma` rises from the size by the count."""
    ratio, rest = np.exp(logs)
    explicit = size * (gamma[1] + logs[1] + ratio)
    score = Score(count * rest - size * ratio, explicit - count * rest)
    if len(gamma) < 3:
        return score, None
    cross = size * ratio**2 - count * ratio * rest
    return score, Information((count + size) * ratio * rest, cross, -explicit - size**2 * gamma[2] - cross)


def beta_binomial(successes: Array, failures: Array, alpha: Array, beta: Array, maths: Maths) -> Array:
    """The log probability without its binomial coefficient."""
    shapes, counts = (maths.xp.stack([a, b, a + b]) for a, b in ((alpha, beta), (successes, failures)))
    rising = maths.log_rising(shapes, counts)  # one call, since each costs a third of a second to compile
    return rising[0] + rising[1] - rising[2]


def beta_binomial_gammas(
    shapes: Float[np.ndarray, " 3 *shape"],
    successes: Float[np.ndarray, "*shape"],
    failures: Float[np.ndarray, "*shape"],
    order: int,
) -> list[Float[np.ndarray, " 3 *shape"]]:
    """Rising from α, β and their sum. A count of zero gives zero, and in sparse data most counts are zero."""
    counts = np.stack([successes, failures, successes + failures])
    found, filled = np.zeros((order + 1, counts.size)), np.flatnonzero(counts != 0)
    for start in range(0, len(filled), _AT_ONCE):
        some = filled[start : start + _AT_ONCE]
        for whole, part in zip(
            found, gammas.rising(shapes.take(some), counts.take(some), order), strict=True
        ):
            whole[some] = part
    return list(found.reshape(-1, *counts.shape))


def beta_binomial_slopes(
    shapes: Float[np.ndarray, " 3 *shape"], gamma: list[Float[np.ndarray, " 3 *shape"]]
) -> tuple[Score, Information | None]:
    """`shapes` are α, β and their sum, and `gamma` rises from them by the successes, failures and trials."""
    alpha, beta, both = shapes
    slope, first = alpha * beta / both, gamma[1]
    score = Score(slope * (first[0] - first[1]), alpha * first[0] + beta * first[1] - both * first[2])
    if len(gamma) < 3:
        return score, None
    second = gamma[2]
    return score, Information(
        -(slope**2) * (second[0] + second[1]) - (beta - alpha) / both * score.location,
        -slope * (alpha * second[0] - beta * second[1]) - score.location,
        both**2 * second[2] - alpha**2 * second[0] - beta**2 * second[1] - score.dispersion,
    )
