"""A part of a known whole is beta-binomial. The likelihood takes it for negative binomial, which is wider."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln, softmax

from .factors import beta_binomial, negative_binomial
from .maths import NUMPY

EMPTY = 0.1  # added to a whole, which may be 0
Counts = Int[np.ndarray, "draws *rows"]
Values = Float[np.ndarray, "draws *rows"]


def _shapes(whole: Counts, mean: Values, dispersion: Values) -> tuple[Values, Values]:
    """Of the beta distribution. A small share then varies as a total with that dispersion would."""
    size, share = dispersion.clip(1e-3, 1e7), (mean / (whole + EMPTY)).clip(1e-12, 1 - 1e-9)
    return size, size * (1 / share - 1)


def sample_parts(rng: np.random.Generator, whole: Counts, mean: Values, dispersion: Values) -> Counts:
    """Of which nothing has been reported."""
    return np.asarray(rng.binomial(whole, rng.beta(*_shapes(whole, mean, dispersion))))


def as_parts(totals: Counts, whole: Counts, mean: Values, dispersion: Values) -> Counts:
    """Draws that were made under the negative binomial, corrected by importance weights.

    Each keeps its rank among its row's shares, so the draws stay joint.
    """
    (a, b), rest = _shapes(whole, mean, dispersion), np.maximum(whole - totals, 0)
    mean, count = np.maximum(mean, 1e-300), len(totals)
    wanted = gammaln(whole + 1) - gammaln(rest + 1) + beta_binomial(totals, rest, a, b, NUMPY)
    made = negative_binomial(totals, np.log(mean), a, NUMPY)  # both lack the part's own factorial
    weights = softmax(np.where(totals <= whole, (wanted - made).clip(-1e6), -1e9), axis=0)
    weights = np.minimum(weights, count**-0.5)  # as Ionides (2008) truncates them
    shares = totals / np.maximum(whole, 1)
    for row in np.ndindex(totals.shape[1:]):
        order = np.argsort(shares[:, *row], kind="stable")
        cumulative = weights[order, *row].cumsum()
        chosen = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
        shares[order, *row] = shares[order[chosen], *row]
    return np.maximum((shares * whole).round(), totals.min(0)).astype(np.int64)
