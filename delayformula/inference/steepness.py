"""What integrating the coefficients out does to the slope along the survivor link.

Far out in the probit's tail, a small shift of the curve is a large shift of the logit hazards. Terms that act
after the link can put the hazards back, so the joint mode slides down the tail, where the terms that shift
the curve can be ever smaller. The integral has no such slope. A steeper link is the same as a wider prior on
those terms, so the log evidence falls by their degrees of freedom times the log of its *steepness*.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from delayformula.language.design.layout import Layout
from delayformula.language.design.structures import Precision
from delayformula.model.likelihood.bands import Place, RowCurvature
from delayformula.model.likelihood.chain import Chain
from delayformula.model.likelihood.definition import Likelihood
from delayformula.model.likelihood.rows import Rows

from .gaussian import Marginals

_NUDGE = 1e-5  # judged: the step of a numerical derivative


class Steepness:
    """The root mean square slope of the logit hazards by the curve, weighted by their curvature."""

    def __init__(self, layout: Layout, likelihood: Likelihood) -> None:
        linear, self._layout, self._likelihood = layout.linear, layout, likelihood
        self._can_slide = likelihood.link == "survivor" and {"cell", "delay"} <= linear.offsets.keys()
        self._shifts = linear.of_slot("delay")  # the coefficients that shift the whole curve
        if self._can_slide and "psi" in linear.offsets:
            later = np.random.default_rng(0).random(linear.offsets["psi"].shape)
            later[0] = 0
            self._shifts |= linear.of_slot("psi") & (linear.pull_back({"psi": later}) == 0)

    def of_rows(
        self, chain: Chain, curvature: RowCurvature, rows: Rows
    ) -> tuple[float, dict[str, np.ndarray]]:
        """Some rows' weighted sum of squared slopes, and half of its gradient by their predictors."""
        cell = Place("cell")
        weights = next((band.weight for band in curvature.bands if band[:2] == (cell, cell)), None)
        if weights is None or not self._can_slide:
            return 0.0, {}
        shifted = {**chain.predictors, "delay": chain.predictors["delay"] + _NUDGE}
        slopes = sum(chain.by_lag)
        weighted = (weights * slopes)[:, None]
        here, there = (
            each.pull_back(0 * weighted[0], weighted)
            for each in (chain, Chain(self._likelihood, shifted, rows.is_open))
        )
        by_slot = {slot: (there[slot] - here[slot])[:, 0] / _NUDGE for slot in here.keys() - {"y", "cell"}}
        return float((weights * slopes**2).sum()), by_slot

    def cost(
        self,
        precisions: Mapping[str, Precision],
        marginals: Marginals,
        offsets: Float[np.ndarray, "points size"] | None,
    ) -> float:
        """Those degrees of freedom, less the share of them that averaging over `offsets` captures."""
        if not self._can_slide:
            return 0.0
        decided = np.ones(self._layout.size)
        for piece in self._layout.pieces:
            if piece.structure is not None and self._shifts[piece.index].any():
                decided[piece.index] -= marginals.by_prior(piece.index, precisions[piece.block.name])
        captured = 0 if offsets is None else (offsets**2 / marginals.variances)[:, self._shifts].mean()
        return float(decided[self._shifts].sum() * max(1 - captured, 0))
