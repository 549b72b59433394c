"""The shape of a model's curvature: groups are linked only through what they have in common.

Time and memory therefore grow linearly with the number of groups.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from delayformula.support.arrays import Array


def _plus_diagonal(
    matrix: Float[Array, "*sets n n"], diagonal: Float[Array, "*sets n"]
) -> Float[Array, "*sets n n"]:
    if not isinstance(diagonal, np.ndarray):  # JAX's arrays cannot be changed in place
        return matrix + diagonal[..., None] * np.eye(diagonal.shape[-1])
    total = matrix.copy()
    np.einsum("...ii->...i", total)[...] += diagonal
    return total


class Arrow(NamedTuple):
    """A symmetric matrix with no entries between the coefficients of different groups."""

    common: Float[Array, "common common"]
    cross: Float[Array, "groups own common"]
    own: Float[Array, "groups own own"]

    @classmethod
    def zeros(cls, common: int, own: int, groups: int) -> Arrow:
        return cls(np.zeros((common, common)), np.zeros((groups, own, common)), np.zeros((groups, own, own)))

    def split(
        self, vector: Float[Array, "*points size"]
    ) -> tuple[Float[Array, "*points common"], Float[Array, "*points groups own"]]:
        """The common part, and the groups' parts."""
        common = len(self.common)
        return vector[..., :common], vector[..., common:].reshape(*vector.shape[:-1], *self.own.shape[:2])

    def times(self, vector: Float[np.ndarray, " size"]) -> Float[np.ndarray, " size"]:
        common, own = self.split(vector)
        first = self.common @ common + np.tensordot(own, self.cross, 2)
        return np.concatenate([first, (self.cross @ common + (self.own @ own[..., None])[..., 0]).ravel()])

    def diagonal(self) -> Float[np.ndarray, " size"]:
        return np.concatenate([self.common.diagonal(), self.own.diagonal(0, 1, 2).ravel()])

    def plus_diagonal(self, diagonal: Float[Array, " size"]) -> Arrow:
        common, own = self.split(diagonal)
        return Arrow(_plus_diagonal(self.common, common), self.cross, _plus_diagonal(self.own, own))

    def add_blocks(
        self, index: Int[np.ndarray, "levels n"], matrices: Float[np.ndarray, "#levels n n"]
    ) -> None:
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
