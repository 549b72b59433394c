"""From the Gaussian that stands for a prior to that prior's own range and shape."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from ..pilot import Pilot
from .metric import Skews
from .priors import Points

_NUDGE = 1e-5  # judged: the step of a numerical derivative
# judged: the map matches the posterior's quantiles at so many sds either side, and at the median
_SCORE = 1.6


class WithinBounds:
    """Each coefficient that has a site is mapped by itself, and the other coefficients follow it."""

    def __init__(self, pilot: Pilot) -> None:
        self._followers, self._parts, variances = pilot.followers(), [], pilot.marginals.variances
        for piece in pilot.sites.pieces:
            scores = np.array([-_SCORE, 0, _SCORE])[:, None, None] + 0 * piece.index
            low, centre, high = pilot.sites.free_at(piece, pilot.mean, variances, scores).reshape(3, -1)
            spread, at = (high - low) / (2 * _SCORE), piece.index.ravel()
            skew = (high + low - 2 * centre) / (2 * spread * (np.hypot(1, _SCORE) - 1))
            sd = np.sqrt(variances[at])
            self._parts.append(
                (piece, at, Skews(centre, spread, skew.clip(-0.7, 0.7), -pilot.mean[at] / sd, 1 / sd))
            )

    @classmethod
    def of(cls, pilot: Pilot) -> WithinBounds | None:
        return cls(pilot) if pilot.sites.pieces else None

    def __call__(self, points: Points) -> tuple[Float[np.ndarray, " points"], Callable[[Points], None]]:
        """As `EarlyDelays`. The log Jacobian includes these priors, as densities of the free values."""
        moves, total, saved = np.zeros(points.shape), np.zeros(len(points)), []
        for piece, at, skews in self._parts:
            prior, (free, log_jacobian, way_back) = piece.block.priors[0], skews(points[:, at])
            density, slope, _ = prior.expansion(free.reshape(-1, *piece.index.shape))
            nudged = free + _NUDGE * np.array([-1, 0, 1])[:, None, None]
            below, value, above = prior.coefficient(prior.bounds.constrain(nudged)[0])
            moves[:, at], points[:, at] = value - points[:, at], value
            total += log_jacobian + density.sum((1, 2))
            saved.append((at, way_back, slope.reshape(free.shape), (above - below) / (2 * _NUDGE)))
        points += self._followers(moves)

        def pull_back(gradient: Points) -> None:
            by_move = self._followers.pull_back(gradient)
            for at, way_back, of_prior, by_free in saved:
                gradient[:, at] = (
                    way_back((gradient[:, at] + by_move[:, at]) * by_free + of_prior) - by_move[:, at]
                )

        return total, pull_back
