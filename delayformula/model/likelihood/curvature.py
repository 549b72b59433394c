"""Minus the Hessian of each row's log likelihood by its predictors, made positive semidefinite.

The link's own curvature has mean zero, and is left out, as in Gauss and Newton's method.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from .bands import Place, RowCurvature, bands, pool_dispersion, pooled
from .chain import Chain
from .definition import Likelihood
from .factors import Score
from .families.family import Curvature, Expansion, Slopes
from .gradient import by_predictors
from .links import Predictors
from .rows import Rows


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


def row_curvature(
    likelihood: Likelihood,
    chain: Chain,
    expansion: Expansion,
    predictors: Predictors,
    rows: Rows,
    groups: int,
) -> tuple[RowCurvature, Float[np.ndarray, " rows"]]:
    """The curvature of every date of some groups; and each row's by its log mean alone."""
    _, gradient, curvature, others = expansion
    assert gradient is not None and curvature is not None
    total, cells, directions, sign, of_means = curvature
    of_total, of_cells = total.net(directions.total, sign), cells.net(directions.cells, sign)
    stand_in, alone = pool_dispersion(of_cells, Score(*(by[:, 0] for by in gradient.cells)), groups)
    # An outlier's curvature can be negative. It must still be no less than what the remainder takes from it.
    of_mean, of_hazard = (
        np.maximum(own.location, own.location - net.location)
        for own, net in ((total, of_total), (cells, of_cells))
    )

    found = bands(
        {Place("theta"): 1.0},
        pooled(of_total.dispersion, gradient.total.dispersion[0], groups)[None],
    )
    # A family's own slot moves with the location of its total, or of its cells, as φ does.
    with_total: dict[Place, np.ndarray | float] = {
        Place(name): move for name, move in chain.by_mean().items()
    }
    with_cells: dict[Place, np.ndarray | float] = {Place("phi"): stand_in}
    shrunk, own_directions = _within(curvature, of_mean, of_hazard), {}
    for slot, (score, information) in others.items():
        assert information is not None
        move, left = pool_dispersion(information, score, groups)
        by_delay = slot in likelihood.family.reads_by_delay
        (with_cells if by_delay else with_total)[Place(slot)] = move
        own_directions[slot] = (shrunk[1:] if by_delay else shrunk[:1]) * move[:, None]
        found += bands({Place(slot): 1.0}, left)
    if likelihood.family.has_total:
        found += bands(with_total, of_mean[None])
        moves: dict[Place, np.ndarray | float] = {
            Place("psi", lag): move for lag, move in enumerate(chain.by_lag)
        }
        moves |= {Place("delay"): sum(chain.by_lag), Place("cell"): 1.0, **with_cells}
        moves |= {Place(slot): move for slot, move in chain.by_baseline().items()}
        found += bands({place: move for place, move in moves.items() if place.slot in predictors}, of_hazard)
    by_mean = np.maximum(of_total.location, 0)
    if of_means is not None:
        found += bands({Place(name): move for name, move in chain.by_log_means().items()}, of_means)
        by_mean = of_means.sum(0)
    if "phi" in predictors:
        found += bands({Place("phi"): 1.0}, alone)
    for factor in likelihood.factors:
        found += factor.curvature(predictors, rows, groups)
    slopes = Slopes(Score(shrunk[0], 0 * shrunk[0]), Score(shrunk[1:], shrunk[1:] * stand_in[:, None]))
    steps = {} if chain.steps is None else {"psi": chain.steps}
    return RowCurvature(
        found, steps, by_predictors(chain, slopes, predictors) | own_directions, sign
    ), by_mean
