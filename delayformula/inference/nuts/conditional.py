"""A Gaussian's draw at given noise, as its precision's diagonal changes; and the derivatives of that."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

from ..arrow import Arrow
from .priors import Points

Factors = Float[np.ndarray, "*sets n n"]


def _inverse_factors(matrices: Factors) -> Factors:
    """Of the lower Cholesky factors. A matrix that has none gives NaN."""
    n = matrices.shape[-1]
    flat = matrices.reshape(-1, n, n)
    found = np.zeros(flat.shape)
    if len(flat) > 4 * n:  # many small ones go row by row, to save on calls
        try:
            factors = np.linalg.cholesky(flat)
        except np.linalg.LinAlgError:
            pass
        else:
            inverse = 1 / factors.diagonal(0, 1, 2)
            factors *= -inverse[..., None]
            np.einsum("sii->si", found)[...] = inverse
            for i in range(1, n):
                np.matmul(factors[:, i : i + 1, :i], found[:, :i, :i], out=found[:, i : i + 1, :i])
            return found.reshape(matrices.shape)
    for matrix, own in zip(flat, found, strict=True):
        upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        own[...] = np.nan if failed else lapack.dtrtri(upper, overwrite_c=True)[0].T
    return found.reshape(matrices.shape)


def _with_diagonal(matrices: Factors, diagonal: np.ndarray) -> Factors:
    total = np.empty((*diagonal.shape, diagonal.shape[-1]))
    total[...] = matrices
    total.reshape(*diagonal.shape[:-1], -1)[..., :: diagonal.shape[-1] + 1] += diagonal
    return total


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _middle(noise: np.ndarray, by_noise: np.ndarray, lower: np.ndarray) -> Factors:
    """With R the inverse factor, the slope by the precision is −Rᵀ M R, and this is M.

    It is the lower triangle of noise × slopeᵀ with its diagonal halved. The Jacobian adds half the identity.
    """
    middle = noise[..., None] * by_noise[..., None, :]
    middle.reshape(*noise.shape[:-1], -1)[..., :: len(lower) + 1] += 1
    middle *= lower
    return middle


class Conditional:
    """x = P⁻¹ b + L⁻ᵀ u, where L Lᵀ = P is a fixed arrow plus a diagonal. The arrow has own coefficients."""

    def __init__(self, curvature: Arrow) -> None:
        self._curvature, (self._groups, self._own, self._common) = curvature, curvature.cross.shape
        self._lower = [np.tri(n) - np.eye(n) / 2 for n in (self._common, self._own)]

    def __call__(
        self, diagonal: Points, linear: Points, noise: Points
    ) -> tuple[Points, Float[np.ndarray, " points"], Callable[[Points], tuple[Points, Points, Points]]]:
        """The draw and its log Jacobian; and the slopes by the arguments, given that by the draw."""
        points, shared = len(noise), self._common
        shape = points, self._groups, self._own
        own = _inverse_factors(_with_diagonal(self._curvature.own, diagonal[:, shared:].reshape(shape)))
        log_jacobian = np.log(own.diagonal(0, 2, 3)).sum((1, 2))
        if shared:
            links = own @ self._curvature.cross
            link = links.reshape(points, -1, shared)
            common = _inverse_factors(
                _with_diagonal(self._curvature.common, diagonal[:, :shared]) - link.mT @ link
            )
            log_jacobian += np.log(common.diagonal(0, 1, 2)).sum(1)

        def whiten(vector: Points) -> Points:
            of_own = _times(own, vector[:, shared:].reshape(shape)).reshape(points, -1)
            if not shared:
                return of_own
            return np.concatenate(
                [_times(common, vector[:, :shared] - _times(link.mT, of_own)), of_own], axis=1
            )

        def colour(vector: Points) -> Points:
            if not shared:
                return _times(own.mT, vector.reshape(shape)).reshape(points, -1)
            of_common = _times(common.mT, vector[:, :shared])
            of_own = _times(own.mT, (vector[:, shared:] - _times(link, of_common)).reshape(shape))
            return np.concatenate([of_common, of_own.reshape(points, -1)], axis=1)

        mean = colour(whiten(linear))

        def pull_back(by_draw: Points) -> tuple[Points, Points, Points]:
            by_noise = whiten(by_draw)
            by_linear = colour(by_noise)
            own_noise, by_own = noise[:, shared:].reshape(shape), by_noise[:, shared:].reshape(shape)
            fall = np.einsum("...ij,...ij->...j", own, _middle(own_noise, by_own, self._lower[1]) @ own)
            fall = fall.reshape(points, -1)
            if shared:
                middle = common.mT @ (
                    _middle(noise[:, :shared], by_noise[:, :shared], self._lower[0]) @ common
                )
                through = (own.mT @ links).reshape(link.shape)
                fall += np.vecdot(through @ middle, through)
                from_common = _times(through, _times(common.mT, noise[:, :shared]))
                fall -= from_common * _times(own.mT, by_own).reshape(points, -1)
                fall = np.concatenate([middle.diagonal(0, 1, 2), fall], axis=1)
            return -fall - by_linear * mean, by_linear, by_noise

        return mean + colour(noise), log_jacobian, pull_back
