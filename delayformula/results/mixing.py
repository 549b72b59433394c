"""The rank-normalised R-hat and effective sample sizes of Vehtari et al. (2021), as in ArviZ.

They are computed here because every fit by NUTS needs them, and ArviZ is slow to import.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from delayformula.support.runtime import runs

Chains = Float[np.ndarray, "values chains draws"]
_AT_ONCE = 100_000  # judged: numbers, which the processor's cache can hold


def _normal_scores(draws: Chains, order: np.ndarray) -> Chains:
    scores = np.empty(order.shape, np.float32)
    np.put_along_axis(scores, order, ndtri((np.arange(order.shape[1]) + 5 / 8) / (order.shape[1] + 1 / 4)), 1)
    return scores.reshape(draws.shape)


def _variances(draws: Chains) -> tuple[np.ndarray, np.ndarray]:
    """Within the chains, and of them all together."""
    within = draws.var(-1, ddof=1).mean(-1)
    return within, within * (1 - 1 / draws.shape[-1]) + draws.mean(-1).var(-1, ddof=1)


def _r_hat(draws: Chains) -> np.ndarray:
    within, together = _variances(draws)
    return np.sqrt(together / within)


def effective_size(draws: Chains) -> Float[np.ndarray, " values"]:
    """By Geyer's initial monotone sequence, from two chains or more."""
    from scipy import fft  # a fit by Laplace need not wait for it

    _, chains, length = draws.shape
    within, together = _variances(draws)
    padded = fft.next_fast_len(2 * length, real=True)
    waves = fft.rfft(draws - draws.mean(-1, keepdims=True), padded)
    covariances = fft.irfft((waves.real**2 + waves.imag**2).mean(1), padded)[:, :length] / length
    correlations = 1 - (within[:, None] - covariances) / together[:, None]
    correlations[:, 0] = 1
    pairs = correlations[:, :-1:2] + correlations[:, 1::2]
    time = 2 * (pairs[:, 0] + np.minimum.accumulate(pairs[:, 1:].clip(0), axis=1).sum(1)) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


@np.errstate(all="ignore")
def mixing(draws: Float[np.ndarray, "chains draws values"]) -> Float[np.ndarray, "3 values"]:
    """R-hat, bulk ESS and tail ESS."""
    half, parts = draws.shape[1] // 2, []
    for some in runs(draws.shape[-1], _AT_ONCE / draws[..., 0].size):
        split = np.moveaxis(np.concatenate([draws[:, :half, some], draws[:, -half:, some]]), -1, 0).copy()
        flat = split.reshape(len(split), -1)
        order, last = flat.argsort(1), flat.shape[1] - 1
        places = order[:, [int(0.05 * last), last // 2, (last + 1) // 2, int(0.95 * last)]]
        low, below, above, high = np.take_along_axis(flat, places, 1).T[..., None]
        scores, folded = _normal_scores(split, order), np.abs(flat - (below + above) / 2)
        r_hat = np.maximum(_r_hat(scores), _r_hat(_normal_scores(split, folded.argsort(1))))
        tails = [(flat <= end).reshape(split.shape).astype(np.float32) for end in (low, high)]
        bulk, *of_tails = np.nan_to_num(list(map(effective_size, [scores, *tails])))
        parts.append([np.where(np.isnan(r_hat), np.inf, r_hat), bulk, np.minimum(*of_tails)])
    return np.concatenate(parts, axis=1, dtype=float)
