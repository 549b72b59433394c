"""The *skew*: what averaging over the Gaussian approximation adds to the gradient at its centre.

It moves the centre from the posterior's mode to its mean, and corrects the dispersions for the degrees
of freedom that the curves take from them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..design.arrow import Arrow
from .objective import Objective, Vector

MOST_MISFIT = 1.0  # ordinary fits are below 0.4, and a wall gives tens
_WIDEST_DISPERSION = 0.6  # sd of its log


class Skew(NamedTuple):
    """A measurement."""

    gradient: Vector  # the average
    offsets: Float[np.ndarray, "points size"]  # where it was read
    misfit: float
    is_whole: bool = True  # whether the misfit is of the whole approximation, with nothing narrowed


@np.errstate(all="ignore")
def read_at(
    objective: Objective, centre: Vector, curvature: Arrow, spread: Float[np.ndarray, "pairs size"]
) -> Skew:
    """The mean gradient at ±`spread`, and the *misfit* there.

    That is the sd of the objective's departure from a quadratic, over the root of the number of coefficients.
    """
    offsets = np.concatenate([spread, -spread])
    values, gradient = objective.average(centre + offsets)
    bends = np.tile([offset @ curvature.times(offset) / 2 for offset in spread], 2)
    misfit = np.std(values - offsets @ gradient + bends) / np.sqrt(len(centre))
    return Skew(gradient, offsets, float(np.fmin(misfit, 1e9)))  # NaN counts as the worst


def measure_skew(
    objective: Objective, centre: Vector, curvature: Arrow, spread: Float[np.ndarray, "pairs size"]
) -> Skew:
    """`spread` holds centred draws of the approximation.

    An unsure dispersion has a likelihood with one steep side. Averaging over that would push it to where
    it is less sure still, without end, so its spread is narrowed. If the points still meet a wall, all
    are drawn in until they do not.
    """
    scales = np.ones(len(centre))
    for slot, coefficients in objective.dispersions.items():
        widest = np.sqrt((objective.layout.linear.moves(spread, slot) ** 2).mean(0).max())
        scales[coefficients] = _WIDEST_DISPERSION / max(widest, _WIDEST_DISPERSION)
    skew = first = read_at(objective, centre, curvature, scales * spread)
    for share in (0.5, 0.25, 0.1, 0):
        if skew.misfit <= MOST_MISFIT:
            break
        skew = read_at(objective, centre, curvature, share * scales * spread)
    return skew._replace(misfit=first.misfit, is_whole=bool(scales.min() == 1))
