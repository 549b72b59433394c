"""Gaussians whose precision is an arrow: groups are linked only through what they have in common.

Time and memory grow linearly with the number of groups. Vectors hold the common coefficients,
then each group's own, as in `terms.layout`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..runtime import in_threads

_BATCH_NUMBERS = 250_000


class Arrow(NamedTuple):
    """A symmetric matrix with no entries between the coefficients of different groups."""

    common: Any  # (common, common)
    cross: Any  # (groups, own, common)
    own: Any  # (groups, own, own)

    def split(self, vector: Any) -> tuple[Any, Any]:
        """The common part, (..., common), and the groups' parts, (..., groups, own)."""
        common = len(self.common)
        return vector[..., :common], vector[..., common:].reshape(*vector.shape[:-1], *self.own.shape[:2])

    def times(self, vector: np.ndarray) -> np.ndarray:
        common, own = self.split(vector)
        first = self.common @ common + np.tensordot(own, self.cross, 2)
        return np.concatenate([first, (self.cross @ common + (self.own @ own[..., None])[..., 0]).ravel()])

    def plus_diagonal(self, diagonal: Any) -> Arrow:
        common, own = self.split(diagonal)
        return Arrow(
            self.common + common * np.eye(len(common)),
            self.cross,
            self.own + own[..., None] * np.eye(own.shape[-1]),
        )

    def scaled(self, scales: np.ndarray) -> Arrow:
        """Multiplied by a diagonal matrix on both sides."""
        common, own = self.split(scales)
        return Arrow(
            self.common * common * common[:, None],
            self.cross * common * own[..., None],
            self.own * own[:, None] * own[..., None],
        )

    def add_blocks(self, index: np.ndarray, matrices: np.ndarray) -> None:
        """Add a matrix, in place, among the coefficients in each row of `index`."""
        if index[0, 0] < len(self.common):
            self.common[index[:, :, None], index[:, None]] += matrices
        else:
            group, own = np.divmod(index - len(self.common), self.own.shape[1])
            self.own[group[:, :1, None], own[:, :, None], own[:, None]] += matrices

    def select(self, common: np.ndarray, own: np.ndarray) -> Arrow:
        """The rows and columns of some common coefficients, and of the same own ones in every group."""
        return Arrow(
            self.common[np.ix_(common, common)], self.cross[:, own][..., common], self.own[:, own][..., own]
        )


def group_batches(cross: np.ndarray) -> list[slice]:
    """Runs of groups that are worth a thread each. They do not depend on the cores, so nor do the sums."""
    step = max(_BATCH_NUMBERS // max(cross[0].size, 1), 1)
    return [slice(start, start + step) for start in range(0, len(cross), step)]


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """The inverse of the lower Cholesky factor."""
    if not matrix.size:
        return matrix
    for jitter in (0, 1e-12, 1e-9, 1e-6):  # rounding can lose a weak prior beside a huge count
        factor, failed = lapack.dpotrf(
            matrix + np.diag(jitter * matrix.diagonal()) if jitter else matrix, lower=True
        )
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
    raise np.linalg.LinAlgError("The precision matrix is not positive definite.")


class Root(NamedTuple):
    """A square root of the covariance, which turns standard normal noise into draws.

    ``common = common_rootᵀ u`` and ``own = own_rootᵀ (v − link common)``.
    """

    common: Any
    link: Any
    own: Any

    @classmethod
    def of(cls, precision: Arrow) -> Root:
        own, link = np.empty(precision.own.shape), np.empty(precision.cross.shape)

        def eliminate(some: slice) -> np.ndarray:
            own[some] = [_inverse_root(matrix) for matrix in precision.own[some]]
            np.matmul(own[some], precision.cross[some], out=link[some])
            flat = link[some].reshape(len(own[some]) * own.shape[1], link.shape[2])
            return np.asarray(flat.T @ flat)

        explained = sum(in_threads(eliminate, group_batches(link)))
        return cls(_inverse_root(precision.common - explained), link, own)

    def colour(self, noise: Any) -> Any:
        """Centred draws, from noise of shape (draws, size)."""
        xp = noise.__array_namespace__()
        common, own = Arrow(*self).split(noise)
        common = common @ self.common
        own = self.own.mT @ (xp.moveaxis(own, 0, -1) - self.link @ common.T)
        return xp.concatenate([common, own.reshape(-1, len(noise)).T], axis=1)

    def whiten(self, vector: Any) -> Any:
        """The transpose of `colour`, for one vector."""
        xp = vector.__array_namespace__()
        common, own = Arrow(*self).split(vector)
        own = (self.own @ own[..., None])[..., 0]
        return xp.concatenate([self.common @ (common - xp.tensordot(own, self.link, 2)), own.ravel()])

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The covariance times a vector."""
        return np.asarray(self.colour(self.whiten(vector)[None])[0])


class Marginals:
    """Parts of the covariance."""

    def __init__(self, root: Root) -> None:
        self._root = root
        self._through_common = np.empty(root.link.shape)

        def own_variances(some: slice) -> np.ndarray:
            own = root.own[some]
            through = np.matmul(own.mT, root.link[some] @ root.common.T, out=self._through_common[some])
            return np.asarray(np.einsum("gij,gij->gj", own, own) + np.vecdot(through, through))

        own = np.concatenate(in_threads(own_variances, group_batches(root.link)))
        self.variances = np.concatenate([(root.common**2).sum(0), own.ravel()])

    def blocks(self, index: np.ndarray) -> np.ndarray:
        """The covariance among the coefficients in each row of `index`."""
        root = self._root
        if index[0, 0] < len(root.common):
            factors = root.common.T[index]
        else:
            group, own = np.divmod(index - len(root.common), root.own.shape[1])
            factors = np.concatenate([root.own.mT[group, own], self._through_common[group, own]], axis=-1)
        return np.asarray(factors @ factors.mT)
