"""Follow the curved ridge that the survivor link has when the first delays bring few reports.

The baseline is a start plus exponentials. If the start is unsure and a later share is sure, the two must
trade off along a curve, and a straight step soon leaves it. Taking the exponentials' bend off the start
keeps to the ridge. That is a shear, so it changes no volume.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from delayformula.language.design.layout import Layout
from delayformula.model.likelihood.links import Mean

from .gaussian import Root
from .share_ridge import ShareRidge

_WELL_FILLED = -1.0  # judged: the probit of the share reported; from here on, the counts fix the curve
_UNSURE = 0.2  # judged: the sd of a log step; with less, the ridge is all but straight


class Ridge:
    """With any other baseline, or priors that bound it, steps stay straight."""

    def __init__(self, layout: Layout, link: str, mean: Mean | None = None) -> None:
        self.of_share = mean and ShareRidge.of(layout, mean)
        free = [piece for piece in layout.pieces if piece.block.slot == "psi" and piece.structure is None]
        is_bent = link == "survivor" and len(free) == 2 and all(p.block.priors[0].is_direct for p in free)
        self._places = [piece.index for piece in free] if is_bent else None
        # Each curve's start, and then its log steps.
        self.index = np.concatenate(self._places, axis=1) if self._places else None

    def early(self, point: Float[np.ndarray, " size"]) -> Bool[np.ndarray, " size"]:
        """The steps that run along the ridge."""
        found = np.zeros(len(point), bool)
        if self._places is not None:
            start, steps = self._places
            sizes = np.exp(point[steps])
            found[steps] = point[start] + sizes.cumsum(1) - sizes < _WELL_FILLED
        return found

    def moved(
        self, point: Float[np.ndarray, " size"], offsets: Float[np.ndarray, "*points size"]
    ) -> Float[np.ndarray, "*points size"]:
        """Where some offsets from a point lead."""
        points = point + offsets
        if self.of_share:
            self.of_share.at(point)(points)
        if self._places is not None:
            start, steps = self._places
            changes = offsets[..., steps] * self.early(point)[steps]
            bends = np.exp(point[steps]) * (np.expm1(np.minimum(changes, 30)) - changes)
            points[..., start] -= bends.sum(-1, keepdims=True)
        return points

    def drawn_in(
        self,
        point: Float[np.ndarray, " size"],
        root: Root,
        offsets: Float[np.ndarray, "points size"],
        share: float,
    ) -> Float[np.ndarray, "points size"]:
        """Offsets from a Gaussian, with only a share of their movement along the ridge where it is unsure."""
        if share == 1 or not (early := self.early(point)).any():
            return offsets
        units = np.zeros((early.sum(), len(point)))
        units[:, early] = np.eye(len(units))
        covariances = root.solve(units)
        is_unsure = np.vecdot(covariances, units) > _UNSURE**2
        units, covariances = units[is_unsure], covariances[is_unsure]
        return offsets - (1 - share) * offsets @ units.T @ np.linalg.solve(covariances @ units.T, covariances)
