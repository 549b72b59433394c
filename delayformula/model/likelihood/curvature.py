"""Minus the Hessian of each row's log likelihood by its predictors, made positive semidefinite.

The link's own curvature has mean zero, and is left out, as in Gauss and Newton's method.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .chain import Chain
from .definition import Likelihood
from .factors import Information, Score
from .families.family import Curvature, Expansion, Slopes
from .gradient import by_predictors
from .links import Predictors
from .processes.process import Process
from .processes.registry import processes_of
from .rows import Rows


def _net(information: Information, directions: Score, sign: int) -> Information:
    """Each factor's own block, with its part of the outer products."""
    location, dispersion = directions
    pairs = (location, location), (location, dispersion), (dispersion, dispersion)
    return Information._make(
        own + sign * np.einsum("...kr,...kr->...r", *pair)
        for own, pair in zip(information, pairs, strict=True)
    )


def _over_dates(values: Float[np.ndarray, "*shape rows"], groups: int) -> Float[np.ndarray, "*shape groups"]:
    dates = values.shape[-1] // groups
    return np.ones(dates) @ values.reshape(*values.shape[:-1], dates, groups)


def _pooled(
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
    return stand_in, _pooled(net.dispersion - stand_in**2 * location, left, groups)


def _within(
    curvature: Curvature, total: Float[np.ndarray, " rows"], cells: Float[np.ndarray, "delays rows"]
) -> Float[np.ndarray, "delays+1 rank rows"]:
    """The locations' directions, shrunk where they would take away more than the diagonal has."""
    directions = np.concatenate(
        [curvature.directions.total.location[None], curvature.directions.cells.location]
    )
    if curvature.sign > 0:
        return directions
    index = np.flatnonzero(directions[0].any(0))
    some, diagonal = directions[..., index].T, np.concatenate([total[None], cells])[:, index].T + 1e-200
    shares, vectors = np.linalg.eigh((some / diagonal[:, None]) @ some.mT)
    directions[..., index] = (vectors.mT @ some / np.sqrt(np.maximum(shares, 1))[..., None]).T
    return directions


def bands(moves: Mapping[Place, np.ndarray | float], weight: Float[np.ndarray, "width rows"]) -> list[Band]:
    """The curvature of a location that moves with some predictors, for each pair of them."""
    weighted = {place: weight * move for place, move in moves.items()}
    pairs = itertools.combinations_with_replacement(moves, 2)
    return [Band(first, second, weighted[first] * moves[second]) for first, second in pairs]


def _of_process(process: Process, predictors: Predictors, rows: Rows, groups: int) -> list[Band]:
    _, score, information = process.expand(predictors, rows, 2)
    assert score is not None and information is not None
    stand_in, alone = pool_dispersion(information, score, groups)
    location, dispersion = Place(process.location), Place(process.dispersion)
    together = bands({location: 1.0, dispersion: stand_in}, np.maximum(information.location, 0))
    return together + bands({dispersion: 1.0}, alone)


def row_curvature(
    likelihood: Likelihood,
    chain: Chain,
    expansion: Expansion,
    predictors: Predictors,
    rows: Rows,
    groups: int,
) -> tuple[RowCurvature, Float[np.ndarray, " rows"]]:
    """The curvature of every date of some groups; and each row's by its log mean alone."""
    _, gradient, curvature = expansion
    assert gradient is not None and curvature is not None
    total, cells, directions, sign, of_means = curvature
    of_total, of_cells = _net(total, directions.total, sign), _net(cells, directions.cells, sign)
    stand_in, alone = pool_dispersion(of_cells, Score(*(by[:, 0] for by in gradient.cells)), groups)
    # An outlier's curvature can be negative. It must still be no less than what the remainder takes from it.
    of_mean, of_hazard = (
        np.maximum(own.location, own.location - net.location)
        for own, net in ((total, of_total), (cells, of_cells))
    )

    found = bands(
        {Place("theta"): 1.0},
        _pooled(of_total.dispersion, gradient.total.dispersion[0], groups)[None],
    )
    if likelihood.family.has_total:
        found += bands({Place(name): move for name, move in chain.by_mean().items()}, of_mean[None])
        moves: dict[Place, np.ndarray | float] = {
            Place("psi", lag): move for lag, move in enumerate(chain.by_lag)
        }
        moves |= {Place("delay"): sum(chain.by_lag), Place("cell"): 1.0, Place("phi"): stand_in}
        moves |= {Place(slot): move for slot, move in chain.by_baseline().items()}
        found += bands({place: move for place, move in moves.items() if place.slot in predictors}, of_hazard)
    by_mean = np.maximum(of_total.location, 0)
    if of_means is not None:
        found += bands({Place(name): move for name, move in chain.by_log_means().items()}, of_means)
        by_mean = of_means.sum(0)
    if "phi" in predictors:
        found += bands({Place("phi"): 1.0}, alone)
    for process in processes_of(predictors):
        found += _of_process(process, predictors, rows, groups)
    shrunk = _within(curvature, of_mean, of_hazard)
    slopes = Slopes(Score(shrunk[0], 0 * shrunk[0]), Score(shrunk[1:], shrunk[1:] * stand_in[:, None]))
    steps = {} if chain.steps is None else {"psi": chain.steps}
    return RowCurvature(found, steps, by_predictors(chain, slopes, predictors), sign), by_mean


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
