"""The working model: the likelihood, and every prior without hyperparameters, as one quadratic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..design.arrow import Arrow
from ..design.layout import Layout, Piece
from ..design.structures import Precision
from .gaussian import Root

HELD = 1e12  # the precision of a coefficient that must not move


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
