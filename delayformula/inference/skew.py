"""The *skew*: what averaging over the Gaussian approximation adds to the objective.

It moves the centre from the posterior's mode to its mean, and corrects the dispersions for the degrees
of freedom that the curves take from them. It is dear to measure, so nearby it is taken to be a plane.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .arrow import Arrow
from .gaussian import Root
from .objective import Objective, Vector

MOST_MISFIT = 1.0  # judged: ordinary fits are below 0.4, and a wall gives tens
MOST_PULL = 10.0  # judged: sds; a judgement, which benchmarks/doubts.py sets beside NUTS
_WIDEST_DISPERSION = 0.6  # judged: sd of its log


class Average(NamedTuple):
    """The objective at some offsets from a point, which come in opposite pairs."""

    offsets: Float[np.ndarray, "points size"]
    values: Float[np.ndarray, " points"]
    gradient: Vector  # their mean
    gradients: Float[np.ndarray, "points size"] | None = None  # if they were asked for

    @classmethod
    def around(
        cls, point: Vector, objective: Objective, offsets: Float[np.ndarray, "points size"]
    ) -> Average:
        if objective.ridge.of_share:  # each gradient must be taken back through that ridge
            return cls.in_full(point, objective, offsets)
        with np.errstate(all="ignore"):
            return cls(offsets, *objective.average(objective.ridge.moved(point, offsets)))

    @classmethod
    @np.errstate(all="ignore")
    def in_full(
        cls, point: Vector, objective: Objective, offsets: Float[np.ndarray, "points size"]
    ) -> Average:
        values, gradients = objective.at_each(objective.ridge.moved(point, offsets))
        if of_share := objective.ridge.of_share:
            of_share.at(point)(point + offsets)[1](gradients)
        return cls(offsets, values, gradients.mean(0), gradients)

    @np.errstate(all="ignore")
    def pulls(self, curvature: Arrow, root: Root, variances: Vector) -> Vector:
        """How far the true density would move a typical draw, in each coefficient's sds.

        That is a Newton step on the gradient of the draw's log importance weight. The weights themselves
        vary too much to say anything in hundreds of dimensions, and do not say where the fault lies.
        """
        assert self.gradients is not None
        excess = self.gradients + [curvature.times(offset) for offset in self.offsets]
        moves = root.solve(np.nan_to_num(excess, nan=1e9))
        moves -= np.median(moves, axis=0)  # the gradients' own median would point where the data say nothing
        return np.fmin(np.median(np.abs(moves), axis=0) / np.sqrt(variances), 1e9)

    @np.errstate(all="ignore")
    def misfit(self, curvature: Arrow) -> float:
        """The sd of the values' departure from a quadratic, over the root of the number of coefficients."""
        bends = [offset @ curvature.times(offset) / 2 for offset in self.offsets[: len(self.offsets) // 2]]
        departures = self.values - self.offsets @ self.gradient + np.tile(bends, 2)
        return float(np.fmin(departures.std() / np.sqrt(len(self.gradient)), 1e9))  # NaN counts as the worst


class Skew(NamedTuple):
    """The average less the objective itself, at the point where it was measured."""

    point: Vector
    value: float
    slope: Vector
    offsets: Float[np.ndarray, "points size"] | None  # None while the mode is sought


def narrowed(
    objective: Objective, offsets: Float[np.ndarray, "points size"]
) -> Float[np.ndarray, "points size"]:
    """The offsets, with those of an unsure dispersion drawn in.

    Its likelihood has one steep side. Averaging over that would push it to where it is less sure still,
    and so on without end.
    """
    scales = np.ones(offsets.shape[1])
    for slot, coefficients in objective.dispersions.items():
        widest = np.sqrt((objective.layout.linear.moves(offsets, slot) ** 2).mean(0).max())
        scales[coefficients] = _WIDEST_DISPERSION / max(widest, _WIDEST_DISPERSION)
    return scales * offsets
