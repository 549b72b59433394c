"""Coordinates for the first delays under the survivor link, where they bring few reports.

The baseline is a start plus positive steps. If the start is unsure and a later share is sure, the two trade
off along a curved ridge. But the counts speak of each delay's *hazard* separately. So each early step is
replaced by the log of its cumulative hazard, which anchors the curve at every delay that the data fix.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import log_ndtr, ndtri_exp

from ..pilot import Pilot
from .priors import Points

# judged: sd of the curve, in probits; if the data leave it vaguer, the priors' own coordinates serve
_FIXED = 0.35
# judged: times that sd; a start that is no less sure moves the whole curve, which bends nothing
_LOOSER = 1.5
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2  # derived: of the normal density


def _log_mills(curve: np.ndarray, log_unreported: np.ndarray) -> np.ndarray:
    """Of the rate at which the log share unreported falls along the curve."""
    return -curve * curve / 2 - _LOG_ROOT_TWO_PI - log_unreported


def _from_here_on(values: np.ndarray) -> np.ndarray:
    return values[..., ::-1].cumsum(-1)[..., ::-1]


class EarlyDelays:
    """At `centre` it is the identity to first order, so the working model holds on both sides of it."""

    def __init__(
        self,
        index: Int[np.ndarray, "curves delays"],
        is_early: Bool[np.ndarray, "curves delays-1"],
        centre: Float[np.ndarray, "curves delays"],
    ) -> None:
        self._index, self._is_early, self._centre = index, is_early, centre
        slopes = np.exp(centre)
        slopes[:, 0] = 1
        curve = np.concatenate([centre[:, :1], slopes[:, 1:]], axis=1).cumsum(1)
        unreported = log_ndtr(-curve)
        hazards = -np.diff(unreported)
        falls = np.exp(_log_mills(curve, unreported))[..., None] * np.tri(index.shape[1]) * slopes[:, None]
        self._log_hazards, self._jacobian = np.log(hazards), np.diff(falls, axis=1) / hazards[..., None]

    @classmethod
    def of(cls, pilot: Pilot) -> EarlyDelays | None:
        """None unless some curve has early delays, and is far surer at the end of them than at its start."""
        if (index := pilot.objective.ridge.index) is None:
            return None
        is_early, slopes = pilot.objective.ridge.early(pilot.point)[index[:, 1:]], np.exp(pilot.point[index])
        slopes = np.concatenate([np.ones((len(index), 1)), slopes[:, 1:] * is_early], axis=1)
        covariances = pilot.marginals.blocks(index)
        sds = np.sqrt(np.vecdot(slopes, (covariances @ slopes[..., None])[..., 0]))
        chosen = is_early[:, 0] & (sds < _FIXED) & (np.sqrt(covariances[:, 0, 0]) > _LOOSER * sds)
        if not chosen.any():
            return None
        steps = is_early[chosen].sum(1).max()
        return cls(
            index[chosen, : steps + 1], is_early[chosen, :steps], pilot.point[index[chosen, : steps + 1]]
        )

    def __call__(self, points: Points) -> tuple[Float[np.ndarray, " points"], Callable[[Points], None]]:
        """Change the points in place. Gives the log Jacobian, and what changes a gradient back, in place."""
        straight, is_early = points[:, self._index], self._is_early
        start = straight[..., :1]
        changes = (self._jacobian @ (straight - self._centre)[..., None])[..., 0]
        log_hazards = self._log_hazards + changes * is_early
        hazards = np.exp(log_hazards)
        unreported = np.concatenate([log_ndtr(-start), -hazards], axis=-1).cumsum(-1)
        curve = -ndtri_exp(unreported)
        steps, log_mills = curve[..., 1:] - curve[..., :-1], _log_mills(curve, unreported)
        log_steps, mills = np.log(steps), np.exp(log_mills)
        points[:, self._index[:, 1:]] = np.where(is_early, log_steps, straight[..., 1:])

        def pull_back(gradient: Points) -> None:
            slopes = gradient[:, self._index]
            by_step = (slopes[..., 1:] - 1) * is_early / steps
            by_curve = np.zeros(curve.shape)
            by_curve[..., 1:] = by_step + (curve - mills)[..., 1:] * is_early
            by_curve[..., :-1] -= by_step
            by_fall = _from_here_on(by_curve / mills)
            by_log_hazard = (by_fall[..., 1:] * hazards + 1) * is_early
            slopes[..., 0] += by_fall[..., 0] * mills[..., 0]
            slopes[..., 1:] *= ~is_early
            gradient[:, self._index] = slopes + (by_log_hazard[..., None, :] @ self._jacobian)[..., 0, :]

        return ((log_hazards - log_mills[..., 1:] - log_steps) * is_early).sum((1, 2)), pull_back
