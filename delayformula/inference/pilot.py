"""Find the Gaussian that approximates the posterior. Both methods of fitting start from it."""

from __future__ import annotations

import copy

import numpy as np

from ..design.layout import Layout
from ..design.structures import Precision
from ..errors import FitError
from ..model.specification import Specification
from .arrow import Arrow, Marginals, Root
from .hyper import Hyper
from .leverage import Leverage
from .working import Objective, Quadratic, condition

_LONGEST_STEP = 3.0  # in any predictor
_NEAR = 2.5  # posterior sds; from further away, the working model cannot be trusted with the hyperparameters
_HYPER_UPDATES = 3  # for each Newton step
MOST_MISFIT = 1.0  # ordinary fits are below 0.4, and a wall gives tens


class Pilot:
    """Newton steps for the coefficients, alternating with updates of the hyperparameters."""

    mean: np.ndarray  # of the working model's posterior, at the hyperparameters' centre
    root: Root
    marginals: Marginals
    _leverage: Leverage

    def __init__(self, spec: Specification, layout: Layout) -> None:
        self.layout, self._objective = layout, Objective(spec, layout)
        self.hypers = [Hyper(piece) for piece in layout.pieces if piece.structure is not None]
        self.distance = np.inf  # how far the last answer lay from the point that it was found at, in sds
        self._free = self._objective.start()
        self._offsets = np.zeros((1, layout.size))
        self._drift = np.inf  # how far the predictors have moved since the curvature was computed
        self._damping, self._reach = 0.5, layout.linear.reach()
        self._pace, self._direction = 1.0, np.zeros(layout.size)
        self._values, self._gradient = np.zeros(0), np.zeros(layout.size)
        self._tilt = np.zeros(layout.size)  # a slope added to the objective: see `leverage`
        # A placeholder, so that programs can be compiled for these shapes before the first step is taken.
        common, own = len(layout.common_features), len(layout.own_features)
        self._curvature = Arrow(
            np.eye(common),
            np.zeros((layout.groups, own, common)),
            np.tile(np.eye(own), (layout.groups, 1, 1)),
        )
        self.quadratic = Quadratic(self._curvature, self._free)
        self._solve()

    def branch(self) -> Pilot:
        """A pilot that can go on from here without changing this one."""
        other = copy.copy(self)
        other.hypers = [hyper.branch() for hyper in self.hypers]
        return other

    def _precisions(self) -> dict[str, Precision]:
        return {hyper.piece.block.name: hyper.precision() for hyper in self.hypers}

    def _evaluate(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            values, gradient = self._objective.average(free + self._offsets)
            return np.where(np.isfinite(values.sum() + gradient.sum()), values, -np.inf), gradient

    def _height(self, free: np.ndarray, values: np.ndarray) -> float:
        """What a step must not lower, given the objective's values at `free`."""
        priors = sum(hyper.precision().log_density(free[hyper.piece.index]).sum() for hyper in self.hypers)
        return float(values.mean() + priors + self._tilt @ free)

    def _solve(self) -> None:
        self.mean, self.root = condition(self.layout, self.quadratic, self._precisions())
        self.marginals = Marginals(self.root)

    def _gap(self) -> float:
        return float(np.abs((self.mean - self._free) / np.sqrt(self.marginals.variances)).max())

    def _propose(self, tolerance: float) -> None:
        """Solve the working model at the current point, and measure how far its answer lies."""
        # The curvature is the dearest part, and a stale one only slows the steps.
        if self._drift > min(tolerance, 0.4):
            self._curvature, self._leverage = self._objective.curvature(self._free)
            self._drift = 0.0
        self.quadratic = Quadratic(self._curvature, self._gradient + self._curvature.times(self._free))
        self._solve()
        self._tilt = self._objective.tilt(self._free, self._leverage.beyond(self._offsets, self.root))
        self.quadratic = Quadratic(self._curvature, self.quadratic.linear + self._tilt)
        self.mean = self.root.solve(self.quadratic.linear)
        self.distance, moved = self._gap(), 0.0
        for _ in range(_HYPER_UPDATES):
            if self.distance > _NEAR or not self.hypers:
                break
            moved = max(hyper.update(self.mean, self.marginals) for hyper in self.hypers)
            self._solve()
            self.distance = self._gap()
            if moved < tolerance / 2:
                break
        self.distance = max(self.distance, moved)

    def _advance(self) -> bool:
        """Step towards the working model's answer, as far as improves the real one."""
        step = self.mean - self._free
        before = self._height(self._free, self._values)
        if self.distance > 1:
            # Far away the curvature misleads. Adding each slope's size to it keeps every step modest.
            slope = self._gradient + self._tilt
            for hyper in self.hypers:
                slope[hyper.piece.index] -= hyper.precision().times(self._free[hyper.piece.index])
            damped = self._curvature.plus_diagonal(self._damping * np.abs(slope) * self._reach)
            step, _ = condition(self.layout, Quadratic(damped, slope), self._precisions())
        else:
            # Near the answer, the hyperparameters and a changing curvature can make the steps swing.
            direction = step / np.sqrt(self.marginals.variances)
            self._pace = (
                max(self._pace / 2, 0.25) if direction @ self._direction < 0 else min(self._pace * 1.5, 1)
            )
            step, self._direction = self._pace * step, direction
        with np.errstate(all="ignore"):
            here, there = (self._objective.predictors(self._free + share * step) for share in (0, 0.01))
        changes = [100 * (there[name] - here[name]) for name in here]
        length = min(1, _LONGEST_STEP / (1e-9 + max(np.abs(change).max() for change in changes)))
        for attempt in range(8):
            free = self._free + length * step
            values, gradient = self._evaluate(free)
            if self._height(free, values) > before - 0.01:
                self._free, self._values, self._gradient = free, values, gradient
                self._drift += (
                    np.inf if attempt else length * max(np.sqrt((change**2).mean()) for change in changes)
                )
                self._damping = self._damping * 0.7 if length == 1 else min(self._damping * 3, 2)
                return True
            length /= 3
        was_stale, self._drift = self._drift > 0, np.inf
        return was_stale

    def iterate(self, tolerance: float, most: int = 80) -> None:
        """Step until nothing would move by more than `tolerance` posterior sds."""
        if not len(self._values):
            self._values, self._gradient = self._evaluate(self._free)
            if not np.isfinite(self._values).all():
                raise FitError(
                    "The data are impossible under the priors' typical values. "
                    "Check any priors and offsets that you set."
                )
        self._propose(tolerance)
        for _ in range(most):
            if self.distance < tolerance or not self._advance():
                return
            self._propose(tolerance)

    def aim_at_mean(self, noise: np.ndarray) -> float:
        """From now on, average the gradient over the approximation, at `noise` and its negative.

        The steps then find the posterior's mean instead of its mode. That corrects for skew, and
        for the degrees of freedom that the curves take from the dispersions.

        Returns the *misfit*: the sd of the log posterior's departure from a quadratic at those
        points, over the square root of the number of coefficients. If it is large, the points have
        met a wall, and are drawn in until they do not.
        """
        self._pace, self._direction = 1.0, 0 * self._direction
        offsets, misfits = self.root.colour(noise), []
        for share in (1, 0.5, 0.25, 0.1, 0):
            self._offsets = share * np.concatenate([offsets, -offsets])
            self._values, self._gradient = self._evaluate(self._free)
            with np.errstate(all="ignore"):
                quadratic = [
                    (self._gradient - self._curvature.times(offset) / 2) @ offset for offset in self._offsets
                ]
                misfit = np.std(self._values - quadratic) / np.sqrt(self.layout.size)
            misfits.append(np.fmin(misfit, 1e9))  # NaN counts as the worst
            if misfits[-1] <= MOST_MISFIT:
                break
        return float(misfits[0])
