"""Gaussians whose precision is an `Arrow`, and the working model whose posterior is one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import lapack

from delayformula.language.design.layout import Layout, Piece
from delayformula.language.design.linear import Placed
from delayformula.language.design.structures import Precision
from delayformula.support.arrays import Array, namespace
from delayformula.support.runtime import in_threads, runs

from .arrow import Arrow

_BATCH_NUMBERS = 250_000  # judged for speed
HELD = 1e12  # judged: the precision of a coefficient that must not move


def group_batches(cross: np.ndarray) -> list[slice]:
    """Runs of groups that are worth a thread each."""
    return runs(len(cross), _BATCH_NUMBERS / max(cross[0].size, 1))


def _inverse_root(matrix: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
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


def _lower_times(
    lower: Float[np.ndarray, "*sets n n"],
    matrix: Float[np.ndarray, "*sets n m"],
    out: Float[np.ndarray, "*sets n m"],
) -> None:
    """A product that skips most of a triangular matrix's zeros."""
    for part in runs(lower.shape[-1], 64):
        np.matmul(lower[..., part, : part.stop], matrix[..., : part.stop, :], out=out[..., part, :])


class Root(NamedTuple):
    """A square root of the covariance, which turns standard normal noise into draws.

    ``common = common_rootᵀ u`` and ``own = own_rootᵀ (v − link common)``.
    """

    common: Float[Array, "common common"]
    link: Float[Array, "groups own common"]
    own: Float[Array, "groups own own"]

    @classmethod
    def of(cls, precision: Arrow) -> Root:
        own, link = np.empty_like(precision.own, order="C"), np.empty_like(precision.cross, order="C")

        def eliminate(some: slice) -> np.ndarray:
            own[some] = [_inverse_root(matrix) for matrix in precision.own[some]]
            _lower_times(own[some], precision.cross[some], link[some])
            flat = link[some].reshape(len(own[some]) * own.shape[1], link.shape[2])
            return np.asarray(flat.T @ flat)

        explained = sum(in_threads(eliminate, group_batches(link)))
        return cls(_inverse_root(precision.common - explained), link, own)

    def colour(self, noise: Float[Array, "draws size"]) -> Float[Array, "draws size"]:
        """Centred draws."""
        xp = namespace(noise)
        common, own = Arrow(*self).split(noise)
        common = common @ self.common
        own = self.own.mT @ (xp.moveaxis(own, 0, -1) - self.link @ common.T)
        return xp.concatenate([common, own.reshape(-1, len(noise)).T], axis=1)

    def whiten(self, vector: Float[Array, "*points size"]) -> Float[Array, "*points size"]:
        """The transpose of `colour`."""
        xp = namespace(vector)
        common, own = Arrow(*self).split(vector)
        own = (self.own @ own[..., None])[..., 0]
        common = (common - xp.tensordot(own, self.link, 2)) @ self.common.T
        return xp.concatenate([common, own.reshape(*common.shape[:-1], -1)], axis=-1)

    def solve(self, vectors: Float[Array, "*draws size"]) -> Float[np.ndarray, "*draws size"]:
        """The covariance times a vector, or times each of several."""
        return np.asarray(self.colour(np.atleast_2d(self.whiten(vectors)))).reshape(vectors.shape)


class Marginals:
    """Parts of the covariance."""

    def __init__(self, root: Root) -> None:
        self._root = root
        self._through_common = np.empty(root.link.shape)

        def own_variances(some: slice) -> np.ndarray:
            own = root.own[some]
            link = root.link[some].reshape(len(own) * own.shape[1], len(root.common))
            coloured = np.empty(link.shape)
            _lower_times(root.common, link.T, coloured.T)
            through = np.matmul(
                own.mT, coloured.reshape(root.link[some].shape), out=self._through_common[some]
            )
            return np.asarray(np.einsum("gij,gij->gj", own, own) + np.vecdot(through, through))

        own = np.concatenate(in_threads(own_variances, group_batches(root.link)))
        self.variances = np.concatenate([(root.common**2).sum(0), own.ravel()])

    def blocks(self, index: Int[np.ndarray, "levels n"]) -> Float[np.ndarray, "levels n n"]:
        """The covariance among the coefficients in each row of `index`."""
        root = self._root
        if index[0, 0] < len(root.common):
            factors = root.common.T[index]
        else:
            group, own = np.divmod(index - len(root.common), root.own.shape[1])
            factors = np.concatenate([root.own.mT[group, own], self._through_common[group, own]], axis=-1)
        return np.asarray(factors @ factors.mT)

    def by_prior(self, index: Int[np.ndarray, "levels n"], prior: Precision) -> Float[np.ndarray, "levels n"]:
        """The share of each coefficient that its prior decides. The rest is its degrees of freedom."""
        if prior.coupling is None:
            return np.asarray(prior.diagonal * self.variances[index])
        return np.asarray((prior.dense() * self.blocks(index)).sum(-1))

    def of_rows(self, placed: Placed) -> Float[np.ndarray, "groups keys"]:
        """The variance of each row of a table times its coefficients."""
        root, (common, own) = self._root, placed.table.rows()
        shared = common @ root.common.T[placed.common]

        def of(some: slice) -> np.ndarray:
            rows = own[some] if len(own) > 1 else own
            alone = rows @ root.own[some].mT[:, placed.own]
            through = (shared[some] if len(shared) > 1 else shared) - rows @ self._through_common[
                some, placed.own
            ]
            return np.vecdot(alone, alone) + np.vecdot(through, through)

        return np.concatenate(in_threads(of, group_batches(root.link)))


class Quadratic(NamedTuple):
    """``linear · x − ½ xᵀ curvature x``."""

    curvature: Arrow
    linear: Float[np.ndarray, " size"]


def with_priors(pieces: Sequence[Piece], curvature: Arrow, precisions: Mapping[str, Precision]) -> Arrow:
    """A new matrix, with the prior precisions of some blocks added."""
    diagonal = np.zeros(len(curvature.diagonal()))
    structured = [
        (piece.index, precisions[piece.block.name]) for piece in pieces if piece.block.name in precisions
    ]
    for index, precision in structured:
        diagonal[index] = precision.diagonal
    arrow = curvature.plus_diagonal(diagonal)
    for index, precision in structured:
        if precision.coupling is not None:
            arrow.add_blocks(index, precision.directions @ precision.coupling @ precision.directions.T)
    return arrow


def condition(
    layout: Layout, quadratic: Quadratic, precisions: Mapping[str, Precision]
) -> tuple[Float[np.ndarray, " size"], Root]:
    """The Gaussian posterior of the working model, given each structured block's prior precision."""
    root = Root.of(with_priors(layout.pieces, quadratic.curvature, precisions))
    return root.solve(quadratic.linear), root
