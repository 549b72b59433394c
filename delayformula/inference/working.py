"""The working model: the likelihood, and every prior without hyperparameters, as one quadratic."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..design.arrow import Arrow
from ..design.layout import Layout
from ..design.structures import Precision
from .gaussian import Root


class Quadratic(NamedTuple):
    """``linear · x − ½ xᵀ curvature x``."""

    curvature: Arrow
    linear: Float[np.ndarray, " size"]


def condition(
    layout: Layout, quadratic: Quadratic, precisions: Mapping[str, Precision]
) -> tuple[Float[np.ndarray, " size"], Root]:
    """The Gaussian posterior of the working model, given each structured block's prior precision."""
    diagonal = np.zeros(layout.size)
    structured = [
        (piece.index, precisions[piece.block.name]) for piece in layout.pieces if piece.structure is not None
    ]
    for index, precision in structured:
        diagonal[index] = precision.diagonal
    arrow = quadratic.curvature.plus_diagonal(diagonal)
    for index, precision in structured:
        if precision.coupling is not None:
            arrow.add_blocks(index, precision.directions @ precision.coupling @ precision.directions.T)
    root = Root.of(arrow)
    return root.solve(quadratic.linear), root
