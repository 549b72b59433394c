"""Shorten Newton's steps in the directions in which they have been seen to overshoot.

The working model's curvature leaves out the link's own, and that of the skew. Near a wall the true curvature
can be ten times as large, and the steps then swing to and fro for ever. The change in the gradient over a
step measures it, as in L-BFGS (Nocedal 1980).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .arrow import Arrow
from .objective import Vector

_REMEMBERED = 4  # judged
_STEEPER = 3.0  # judged: times the working model's curvature; below this, halving the pace is enough


class Secants(NamedTuple):
    """The latest point and gradient; and some steps, each with the fall in the gradient that it brought."""

    last: tuple[Vector, Vector] | None = None
    pairs: tuple[tuple[Vector, Vector], ...] = ()

    def after(self, point: Vector, gradient: Vector) -> Secants:
        pairs = (
            self.pairs
            if self.last is None
            else (*self.pairs, (point - self.last[0], self.last[1] - gradient))
        )
        return Secants((point, gradient), pairs[-_REMEMBERED:])

    def step(
        self,
        slope: Vector,
        curvature: Arrow,
        of_priors: Callable[[Vector], Vector],
        solve: Callable[[Vector], Vector],
    ) -> Vector:
        """Newton's, for a slope that includes the priors'. `of_priors` multiplies by their precision."""
        used = []
        for step, fall in reversed(self.pairs):
            pull = of_priors(step)
            if step @ (fall := fall + pull) > _STEEPER * step @ (curvature.times(step) + pull):
                used.append((step, fall, share := step @ slope / (step @ fall)))
                slope = slope - share * fall
        found = solve(slope)
        for step, fall, share in reversed(used):
            found = found + (share - fall @ found / (step @ fall)) * step
        return found
