"""Find the Gaussian that approximates the posterior. Both methods of fitting start from it."""

from __future__ import annotations

import numpy as np

from ..errors import FitError
from ..model.specification import Specification
from ..terms.layout import Layout
from ..terms.structures import Precision
from .arrow import Marginals, Root
from .hyper import Hyper
from .working import Objective, Quadratic, condition

_LONGEST_STEP = 3.0  # in any predictor
_HYPER_UPDATES = 3  # for each Newton step


class Pilot:
    """Newton steps for the coefficients, alternating with updates of the hyperparameters."""

    mean: np.ndarray  # of the working model's posterior, at the hyperparameters' centre
    root: Root
    marginals: Marginals
    quadratic: Quadratic

    def __init__(self, spec: Specification, layout: Layout) -> None:
        self.layout, self.objective = layout, Objective(spec, layout)
        self.hypers = [Hyper(piece) for piece in layout.pieces if piece.structure is not None]
        self.free = self.objective.start()
        self.distance = np.inf
        self._reach = layout.linear.reach()
        self._offsets = np.zeros((1, layout.size))
        self._values, self._gradient = self._evaluate(self.free)
        if not np.isfinite(self._values).all():
            raise FitError("The data are impossible under the priors' typical values. Check any priors and offsets that you set.")
        self._drift = np.inf  # how far the predictors have moved since the curvature was computed

    def precisions(self) -> dict[str, Precision]:
        """Each structured block's prior precision, at the hyperparameters' centre."""
        return {hyper.piece.block.name: hyper.precision() for hyper in self.hypers}

    def _evaluate(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            values, gradient = self.objective.average(free + self._offsets)
            return np.where(np.isfinite(values.sum() + gradient.sum()), values, -np.inf), gradient

    def _log_prior(self, free: np.ndarray) -> float:
        return float(sum(hyper.precision().log_density(free[hyper.piece.index]).sum() for hyper in self.hypers))

    def _solve(self) -> None:
        self.mean, self.root = condition(self.layout, self.quadratic, self.precisions())
        self.marginals = Marginals(self.root)

    def _propose(self, tolerance: float, hyper_updates: int) -> None:
        """Solve the working model at the current point, and measure how far its answer lies."""
        if self._drift > min(tolerance, 0.4):  # the curvature is the dearest part, and a stale one only slows the steps
            self._curvature, self._drift = self.objective.curvature(self.free), 0.0
        self.quadratic = Quadratic(self._curvature, self._gradient + self._curvature.times(self.free))
        self._solve()
        moved = 0.0
        for _ in range(hyper_updates if self.hypers else 0):
            moved = max(hyper.update(self.mean, self.marginals) for hyper in self.hypers)
            self._solve()
            if moved < 0.02:
                break
        self.distance = max(moved, np.abs((self.mean - self.free) / np.sqrt(self.marginals.variances)).max())

    def _advance(self) -> bool:
        """Step towards the working model's answer, as far as improves the real one."""
        step, before = self.mean - self.free, self._values.mean() + self._log_prior(self.free)
        if self.distance > 1:
            # Far away the curvature misleads. Adding each slope's size to it keeps every step modest.
            slope = self._gradient.copy()
            for hyper in self.hypers:
                slope[hyper.piece.index] -= hyper.precision().times(self.free[hyper.piece.index])
            damped = Quadratic(self._curvature.plus_diagonal(np.abs(slope) * self._reach / 2), slope)
            step, _ = condition(self.layout, damped, self.precisions())
        with np.errstate(all="ignore"):
            here, there = self.objective.predictors(self.free), self.objective.predictors(self.free + step / 100)
        changes = [100 * (there[name] - here[name]) for name in here]
        length = min(1, _LONGEST_STEP / (1e-9 + max(np.abs(change).max() for change in changes)))
        for attempt in range(8):
            free = self.free + length * step
            values, gradient = self._evaluate(free)
            if values.mean() + self._log_prior(free) > before - 0.01:
                self.free, self._values, self._gradient = free, values, gradient
                self._drift += np.inf if attempt else length * max(np.sqrt((change**2).mean()) for change in changes)
                return True
            length /= 3
        was_stale, self._drift = self._drift > 0, np.inf
        return was_stale

    def iterate(self, tolerance: float, most: int, hyper_updates: int = _HYPER_UPDATES) -> None:
        """Step until nothing would move by more than `tolerance` posterior sds."""
        self._propose(tolerance, hyper_updates)
        for _ in range(most):
            if self.distance < tolerance or not self._advance():
                return
            self._propose(tolerance, hyper_updates)

    def find_mode(self, tolerance: float) -> None:
        """The hyperparameters wait until the working model is worth believing."""
        self.iterate(3.0, 30, hyper_updates=0)
        self.iterate(tolerance, 40)

    def aim_at_mean(self, noise: np.ndarray) -> None:
        """From now on, average the gradient over the approximation, at `noise` and its negative.

        The steps then find the posterior's mean instead of its mode. That corrects for skew, and
        for the degrees of freedom that the curves take from the dispersions.
        """
        offsets = self.root.colour(noise)
        for _ in range(5):
            self._offsets = np.concatenate([offsets, -offsets])
            self._values, self._gradient = self._evaluate(self.free)
            if np.isfinite(self._values).all():
                return
            offsets = offsets / 2
        raise FitError("The posterior is too wide for the Laplace approximation. Use tighter priors, or method='nuts'.")

    def misfit(self) -> float:
        """How far the log posterior is from a quadratic at the averaged points: nats for each √coefficient."""
        quadratic = [(self._gradient - self._curvature.times(offset) / 2) @ offset for offset in self._offsets]
        return float(np.std(self._values - quadratic) / np.sqrt(self.layout.size))
