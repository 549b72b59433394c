"""What integrating the coefficients out does to the slope by log θ.

At the joint mode, a curve with a coefficient for every date passes through large counts, and θ
grows without limit. The integral has no such peak. Since 1/θ acts as the variance of white noise
on the log mean, each row lowers the slope by log θ by half its *leverage*: the posterior variance of
its score by the log mean, over θ.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from .gaussian import Marginals
from .objective import Objective, Vector


class Leverage:
    """The rows' leverages at one point, given their curvature by the log mean."""

    def __init__(
        self,
        objective: Objective,
        point: Vector,
        by_mean: Float[np.ndarray, "dates groups"],
        marginals: Marginals,
    ) -> None:
        self._linear, mean = objective.layout.linear, objective.spec.likelihood.mean
        self._variances = self._weights = np.zeros(by_mean.shape)
        # Where θ is each cell's and not the row's, no curve can take its place.
        for placed in self._linear.placed() if objective.spec.likelihood.family.has_total else ():
            if placed.slot == "y":
                self._variances = marginals.of_rows(placed).T
                y = (self._linear.moves(point[None], "y") + self._linear.offsets["y"])[0, 0]
                move = mean.slopes(dict.fromkeys(mean.slots, y))["y"]  # below 1, for a share
                by_mean = by_mean * move**2
                # On the latest dates the delay is as unsure as the mean, and the score less so than either.
                bounded = by_mean / np.maximum(by_mean * self._variances, 1)
                log_theta = self._linear.moves(point[None], "theta") + self._linear.offsets["theta"]
                self._weights = by_mean * bounded * np.exp(-log_theta[0, 0]) / move

    def slope(self, offsets: Float[np.ndarray, "points size"] | None = None) -> Vector:
        """What they add to the gradient; or as much of it as averaging over `offsets` captures."""
        variances = self._variances if offsets is None else (self._linear.moves(offsets, "y") ** 2).mean(0)
        return self._linear.pull_back({"theta": -self._weights * variances / 2})
