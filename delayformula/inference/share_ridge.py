"""Follow the curved ridge between a total's level and the share of it that is ever reported.

The counts fix their product, and the log of a share bends in its logit. Taking that bend off the level is a
shear, so it changes no volume.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, log_expit

from delayformula.language.design.layout import Layout
from delayformula.model.likelihood.links import Mean

Points = Float[np.ndarray, "*points size"]


def _levels(layout: Layout, slot: str) -> np.ndarray | None:
    """The coefficients that carry a slot's level: its intercept, or one for each group."""
    is_in = layout.linear.of_slot(slot) if slot in layout.linear.offsets else np.zeros(layout.size, bool)
    plain = (piece for piece in layout.pieces if piece.structure is None and not piece.block.design.variables)
    return next(
        (
            piece.index[:, 0]
            for piece in plain
            if is_in[piece.index].all() and not piece.block.priors[0].is_fixed
        ),
        None,
    )


class ShareRidge(NamedTuple):
    """Each level lies beside its share's logit."""

    levels: Int[np.ndarray, " levels"]
    logits: Int[np.ndarray, " levels"]
    centre: Float[np.ndarray, " levels"]  # of the logits, where the shear is the identity to first order

    @classmethod
    def of(cls, layout: Layout, mean: Mean) -> ShareRidge | None:
        """None unless one share serves every level, or each has its own."""
        if mean.level in mean.logits or not mean.logits:
            return None
        levels, logits = _levels(layout, mean.level), _levels(layout, mean.logits[0])
        if levels is None or logits is None or len(logits) not in (1, len(levels)):
            return None
        is_free = all(piece.block.priors[0].is_direct for piece in layout.pieces if levels[0] in piece.index)
        return cls(levels, np.broadcast_to(logits, levels.shape), np.zeros(len(levels))) if is_free else None

    def at(self, point: Float[np.ndarray, " size"]) -> ShareRidge:
        return self._replace(centre=point[self.logits])

    def bends(self, points: Points) -> Float[np.ndarray, "*points levels"]:
        """By how much the log share exceeds its tangent."""
        logits = points[..., self.logits]
        return log_expit(logits) - log_expit(self.centre) - expit(-self.centre) * (logits - self.centre)

    def __call__(self, points: Points) -> tuple[Float[np.ndarray, " points"], Callable[[Points], None]]:
        """Change the points in place. Gives the log Jacobian, and what changes a gradient back, in place."""
        slopes = expit(-points[..., self.logits]) - expit(-self.centre)
        points[..., self.levels] -= self.bends(points)

        def pull_back(gradient: Points) -> None:
            np.subtract.at(gradient.T, self.logits, (gradient[..., self.levels] * slopes).T)

        return np.zeros(points.shape[:-1]), pull_back
