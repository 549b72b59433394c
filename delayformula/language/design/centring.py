"""Fixed effects in two coordinates: as R gives them, and as they are fitted.

In R the intercept is the level where every number is zero. A prior on that is a prior on the slopes too, if
zero lies far from the data. So the default priors are on the level where the numbers are at their means,
as in brms. A layout holds those coordinates, and draws hold R's. The one is a shear of the other.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from delayformula.support.arrays import Array

from .block import Block, Centring

Coefficients = Mapping[str, Array]  # by block, each ending in (levels, size)


def takers_first(blocks: Sequence[Block]) -> list[Block]:
    """So that all that is taken from a block is known before the block is reached."""
    return sorted(blocks, key=lambda block: -block.centring.rank if block.centring else 0)


def taken_from(block: Block, blocks: Sequence[Block], fitted: Coefficients) -> Array | float:
    """By how much its coefficients as fitted exceed R's, given the fitted ones of the blocks that take."""
    total: Array | float = 0.0
    for other in blocks if block.centring else ():
        centring: Centring | None = other.centring
        if centring and block.name in centring.takes:
            leading = fitted[other.name].shape[:-2]
            taken = fitted[other.name].reshape(*leading, -1) @ centring.takes[block.name].T
            total = total + taken.reshape(*leading, *block.shape)
    return total


def as_in_r(blocks: Sequence[Block], fitted: Coefficients) -> dict[str, Array]:
    """From the coefficients as they are fitted."""
    centred = [block for block in blocks if block.centring]
    return {**fitted, **{b.name: fitted[b.name] - taken_from(b, centred, fitted) for b in centred}}


def as_fitted(blocks: Sequence[Block], coefficients: Coefficients) -> dict[str, Array]:
    """The inverse of `as_in_r`."""
    found, centred = dict(coefficients), takers_first([block for block in blocks if block.centring])
    for block in centred:
        found[block.name] = found[block.name] + taken_from(block, centred, found)
    return found
