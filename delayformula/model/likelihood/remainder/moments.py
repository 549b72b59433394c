"""The remainder summed out in NumPy, with the expectations that give the derivatives in closed form.

A complete row's derivatives are linear in r, and in the digamma and trigamma functions of r + x and of
r + x + n. An incomplete row's gradient is their expectation. Its Hessian is their expectation plus the
covariance of the gradient (Louis 1982), which three functions of r all but span.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .. import gammas
from ..maths import NUMPY
from . import grid
from .density import Remainder
from .quadrature import HEAD, LOG_HEAD_WEIGHTS, nodes

RANK = 3  # judged: functions of the remainder that all but span its effect on the scores
_FACTORS_AT_ONCE = 2000  # judged: so that the arrays stay in the processor's cache
_FIRST = np.arange(HEAD + 1.0)[:, None]  # derived: the counts that are summed one by one


class Moments(NamedTuple):
    """How much more each quantity is than at r = 0; all are zero for a complete row.

    Along `kinds` lie the mean, and then, for second derivatives, the covariances with `RANK` orthonormal
    functions of r. Along an axis of length 2 lie r + x and r + x + n.
    """

    log_total: Float[np.ndarray, " rows"]  # log Σ_r exp(h(r) − h(0))
    remainder: Float[np.ndarray, "kinds rows"]
    digamma: Float[np.ndarray, "2 factors kinds rows"]
    trigamma: Float[np.ndarray, "2 factors rows"]  # the mean


def with_basis(
    weights: Float[np.ndarray, "points rows"], r: Float[np.ndarray, "points rows"]
) -> Float[np.ndarray, "kinds points rows"]:
    """The weights, and the weights times each function of r, made orthonormal by Gram and Schmidt."""
    basis = [np.ones_like(r)]
    for function in (r, np.log1p(r), 1 / (r + 0.5)):
        size = (weights * function**2).sum(0)
        for earlier in basis:
            function = function - (weights * function * earlier).sum(0) * earlier
        left = (weights * function**2).sum(0)
        basis.append(function * (left > 1e-22 * size) / np.sqrt(left + 1e-300))
    return weights * np.array(basis)


def _of_alike(
    row: Remainder,
    r: Float[np.ndarray, "nodes rows"],
    log_weights: Float[np.ndarray, "nodes rows"],
    order: int,
) -> Moments:
    """Up to r = 8 the gamma functions' recurrences are exact, and from there on Stirling's series is."""
    ends = np.stack([row.start, row.start + row.length])[:, :, None]
    inverse = 1 / (ends + _FIRST[:-1])
    head = np.tri(HEAD + 1, HEAD, -1) @ (np.log(inverse[1] / inverse[0]).sum(0) + row.log_ratio)
    far = np.concatenate([np.full_like(r[:1], HEAD), r])
    log_gamma, *slopes = gammas.of_large(ends + far, order)
    values = (log_gamma[0] - log_gamma[1]).sum(0) + far * row.log_ratio
    terms = np.concatenate([head + LOG_HEAD_WEIGHTS, values[1:] + (head[-1] - values[0]) + log_weights])
    top = terms.max(0)
    weights = np.exp(terms - top)
    total = weights.sum(0)

    points = np.concatenate([_FIRST + 0 * r[:1], r])
    kinds = with_basis(weights / total, points) if order > 1 else (weights / total)[None]
    beyond = kinds[:, ::-1].cumsum(1)[:, ::-1]
    on_head = beyond[:, 1 : HEAD + 1]
    on_far = np.concatenate([-beyond[:, HEAD + 1, None], kinds[:, HEAD + 1 :]], 1)
    digamma = trigamma = np.zeros(())
    if order > 0:
        digamma = np.einsum("efpr,kpr->efkr", inverse, on_head)
        digamma += np.einsum("efpr,kpr->efkr", slopes[0], on_far)
    if order > 1:
        trigamma = np.einsum("efpr,pr->efr", slopes[1], on_far[0]) - np.einsum(
            "efpr,pr->efr", inverse**2, on_head[0]
        )
    return Moments(top + np.log(total), (kinds * points).sum(1), digamma, trigamma)


def _at_counts(
    row: Remainder,
    r: Float[np.ndarray, "nodes rows"],
    log_weights: Float[np.ndarray, "nodes rows"],
    order: int,
) -> tuple[Moments, Float[np.ndarray, "kinds nodes rows"]]:
    """From nodes that may be small; and the weights with which any other function's moments are found."""
    log_gamma, *slopes = gammas.rising(np.stack([row.start, row.start + row.length])[:, :, None], r, order)
    terms = (log_gamma[0] - log_gamma[1]).sum(0) + r * row.log_ratio + log_weights
    weights = np.exp(terms - (top := terms.max(0)))
    total = weights.sum(0)
    kinds = with_basis(weights / total, r) if order > 1 else (weights / total)[None]
    digamma = np.einsum("efpr,kpr->efkr", slopes[0], kinds) if order > 0 else np.zeros(())
    trigamma = np.einsum("efpr,pr->efr", slopes[1], kinds[0]) if order > 1 else np.zeros(())
    return Moments(top + np.log(total), (kinds * r).sum(1), digamma, trigamma), kinds


def moments(row: Remainder, order: int) -> Moments:
    """What derivatives up to `order` need."""
    r, log_weights = nodes(row, NUMPY) if row.log_ratio.size else (row.start, row.start)
    return _gathered(
        row, order, lambda alike, some: _of_alike(alike, r.take(some, 1), log_weights.take(some, 1), order)
    )


def moments_at(
    row: Remainder,
    r: Float[np.ndarray, "nodes rows"],
    log_weights: Float[np.ndarray, "nodes rows"],
    order: int,
) -> tuple[Moments, Float[np.ndarray, "kinds nodes rows"]]:
    """The same from whole counts, whose weights may hold a further factor of the density."""
    kinds = np.zeros((1 + RANK * (order > 1), *r.shape))

    def of_alike(alike: Remainder, some: np.ndarray) -> Moments:
        used = (log_weights[:, some] > grid.NEGLIGIBLE / 2).any(
            1
        )  # a narrow window leaves most nodes with no weight
        at = np.flatnonzero(used)[:, None]
        found, kinds[:, at, some] = _at_counts(alike, r[at, some], log_weights[at, some], order)
        return found

    return _gathered(row, order, of_alike, _FACTORS_AT_ONCE // 4), kinds


def _gathered(
    row: Remainder,
    order: int,
    of_alike: Callable[[Remainder, np.ndarray], Moments],
    size: int = _FACTORS_AT_ONCE,
) -> Moments:
    """Rows with like numbers of observed delays go together."""
    factors, count = row.start.shape
    kinds = 1 + RANK * (order > 1)
    found = Moments(
        np.zeros(count),
        np.zeros((kinds, count)),
        np.zeros((2, factors, kinds, count)),
        np.zeros((2, factors, count)),
    )
    used = factors - (row.length[::-1] != 0).argmax(0)
    ordered, start = np.argsort(-used, kind="stable"), 0
    while start < count:
        most = used[ordered[start]]
        some = ordered[start : start + max(size // most, 1)]
        alike = Remainder(
            row.log_ratio[some], *(field[:most].take(some, 1) for field in (row.start, row.length))
        )
        part = of_alike(alike, some)
        found.log_total[some], found.remainder[:, some] = part.log_total, part.remainder
        found.digamma[:, :most, :, some], found.trigamma[:, :most, some] = part.digamma, part.trigamma
        start += len(some)
    return found
