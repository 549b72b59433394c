"""A curvature by the predictors, as weights between pairs of them, and how a dispersion's is steadied."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .factors import Information, Score


def _over_dates(values: Float[np.ndarray, "*shape rows"], groups: int) -> Float[np.ndarray, "*shape groups"]:
    dates = values.shape[-1] // groups
    return np.ones(dates) @ values.reshape(*values.shape[:-1], dates, groups)


def pooled(
    values: Float[np.ndarray, "*shape rows"], scores: Float[np.ndarray, "*shape rows"], groups: int
) -> Float[np.ndarray, "*shape rows"]:
    """Values that are never negative, and whose sum over the dates is as large as that of `values`.

    Where that sum passes through zero, a share of the squared scores, which have the same mean, stands in.
    """
    sizes = np.abs(values)
    total = np.maximum(np.abs(_over_dates(values, groups)), _over_dates(scores**2, groups) / 4)
    return sizes * np.tile(total / (_over_dates(sizes, groups) + 1e-300), sizes.shape[-1] // groups)


def pool_dispersion(
    net: Information, score: Score, groups: int
) -> tuple[Float[np.ndarray, "delays rows"], Float[np.ndarray, "delays rows"]]:
    """How far a dispersion stands in for its location, and the curvature that is left to it alone.

    One count says little of a dispersion, and its own block is as often indefinite as not. Summed over
    the dates, the noise cancels.
    """
    location = np.maximum(net.location, 0)
    stand_in = np.clip(_over_dates(net.cross, groups) / (_over_dates(location, groups) + 1e-300), -1, 1)
    stand_in = np.tile(stand_in, location.shape[-1] // groups)
    left = score.dispersion - stand_in * score.location
    return stand_in, pooled(net.dispersion - stand_in**2 * location, left, groups)


def bands(moves: Mapping[Place, np.ndarray | float], weight: Float[np.ndarray, "width rows"]) -> list[Band]:
    """The curvature of a location that moves with some predictors, for each pair of them."""
    weighted = {place: weight * move for place, move in moves.items()}
    pairs = itertools.combinations_with_replacement(moves, 2)
    return [Band(first, second, weighted[first] * moves[second]) for first, second in pairs]


class Place(NamedTuple):
    """A slot's value, `lag` delays before the cell."""

    slot: str
    lag: int = 0


class Band(NamedTuple):
    """The curvature between two places, in each cell. Its mirror image is implied."""

    first: Place
    second: Place
    weight: Float[np.ndarray, "width rows"]


class RowCurvature(NamedTuple):
    """Bands, plus `sign` times the outer product of each direction with itself."""

    bands: Sequence[Band]
    steps: Mapping[str, Float[np.ndarray, "delays rows"]]  # bands see these slots' running sums, so weighted
    directions: Mapping[str, Float[np.ndarray, "_width rank rows"]]
    sign: int
