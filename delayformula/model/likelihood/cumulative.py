"""The distribution functions of the counts that a row's probability is a product of."""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, betaincinv, betaln, gammaln, ndtr

from delayformula.support.runtime import runs

_MOST_SUMMED = 200  # judged: terms; beyond these, both tails are long enough for quadrature
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)  # judged


def negative_binomial(count: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The chance of no more than `count`."""
    return np.where(count < 0, 0, betainc(size, np.maximum(count, 0) + 1, size / (size + mean)))


def binomial(count: np.ndarray, trials: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """The chance of no more than `count`."""
    inside = betainc(np.maximum(trials - count, 1), np.maximum(count, 0) + 1, 1 - chance)
    return np.where(count < 0, 0, np.where(count >= trials, 1, inside))


def _summed(count: np.ndarray, trials: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    lengths = (count + 1).astype(int)
    cell = np.repeat(np.arange(len(count)), lengths)
    k = np.arange(len(cell)) - (lengths.cumsum() - lengths)[cell]
    rest = trials[cell] - k
    logs = betaln(k + alpha[cell], rest + beta[cell]) - gammaln(k + 1) - gammaln(rest + 1)
    return np.bincount(cell, np.exp(logs + (gammaln(trials + 1) - betaln(alpha, beta))[cell]), len(count))


def _integrated(count: np.ndarray, trials: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The count is that low if the beta lies below the next order statistic. The narrower is integrated."""
    order, own = np.stack([count + 1, trials - count]), np.stack([alpha, beta])
    is_swapped = alpha + beta > trials
    narrow, wide = np.where(is_swapped, own, order), np.where(is_swapped, order, own)
    below = _WEIGHTS @ betainc(*wide, betaincinv(*narrow, ndtr(_NODES)[:, None])) / _WEIGHTS.sum()
    return np.where(is_swapped, 1 - below, below)


def beta_binomial(count: np.ndarray, trials: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The chance of no more than `count`. A short tail is summed."""
    shape = np.broadcast_shapes(count.shape, trials.shape, alpha.shape, beta.shape)
    count, trials, alpha, beta = (
        np.broadcast_to(each, shape).ravel() for each in (count, trials, alpha, beta)
    )
    found, above = (count >= trials).astype(float), trials - count - 1
    is_inside = (count >= 0) & (count < trials)
    is_low = is_inside & (count <= _MOST_SUMMED)
    is_high = is_inside & ~is_low & (above <= _MOST_SUMMED)
    for some in runs(len(count), 20_000):
        low, high, middle = (
            some.start + np.flatnonzero(each[some])
            for each in (is_low, is_high, is_inside & ~is_low & ~is_high)
        )
        found[low] = _summed(count[low], trials[low], alpha[low], beta[low])
        found[high] = 1 - _summed(above[high], trials[high], beta[high], alpha[high])
        found[middle] = _integrated(count[middle], trials[middle], alpha[middle], beta[middle])
    return found.clip(0, 1).reshape(shape)
