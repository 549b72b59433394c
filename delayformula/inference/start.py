"""The centre of an earlier fit's draws, as a place to start from."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from delayformula.language.design.block import Draws
from delayformula.language.design.layout import Layout
from delayformula.model.specification import Specification

from .objective import Vector

Start = Mapping[str, Draws]  # of some blocks


def carried_over(before: Specification, draws: Mapping[str, Draws], after: Specification) -> Start:
    """The draws of the blocks that two models of the same data have in common."""
    old = {block.name: block for block in before.blocks}
    return {
        block.name: draws[block.name]
        for block in after.blocks
        if (twin := old.get(block.name))
        and (twin.shape, twin.hyper_shape) == (block.shape, block.hyper_shape)
        and np.array_equal(twin.design.transform, block.design.transform)
    }


def mean_point(layout: Layout, start: Start, otherwise: Vector) -> Vector:
    """The mean of the coefficients, for the blocks that have draws."""
    means = {name: draws.coefficients.mean(0) for name, draws in start.items()}
    return layout.join({name: each[0] for name, each in layout.split(otherwise[None]).items()} | means)
