"""The log posterior of the coefficients, with its gradient and curvature."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..design.arrow import Arrow
from ..design.curvature import by_coefficients
from ..design.layout import Layout
from ..design.linear import Linear
from ..likelihood.curvature import row_curvature
from ..likelihood.gradient import slopes
from ..likelihood.rows import Rows
from ..model.specification import Specification
from ..runtime import in_threads, runs
from .ridge import Ridge

Vector = Float[np.ndarray, " size"]
_CELLS_AT_ONCE = 64_000  # enough to hide Python's own costs, and few enough for the processor's cache


class _Run(NamedTuple):
    """Some groups, which are worked on together."""

    groups: slice
    linear: Linear
    rows: Rows
    positions: np.ndarray  # of their coefficients, the common ones included


class Objective:
    """It leaves out the priors that have hyperparameters. A point is a vector of *free* coefficients."""

    def __init__(self, spec: Specification, layout: Layout) -> None:
        self.spec, self.layout, self.ridge = spec, layout, Ridge(layout, spec.likelihood.link)
        self._plain = [
            (piece.block.priors[0], piece.index) for piece in layout.pieces if piece.structure is None
        ]
        # For each slot of a log dispersion, which coefficients it has.
        self.dispersions = {
            slot: layout.linear.of_slot(slot)
            for slot in layout.linear.offsets
            if slot.endswith(("theta", "phi"))
        }
        common, own = layout.linear.split(np.arange(layout.size))
        rows = np.arange(spec.dates * spec.groups).reshape(spec.dates, spec.groups)
        self._runs = [
            _Run(
                some,
                layout.linear.of_groups(some),
                spec.rows.take(rows[:, some].ravel()),
                np.r_[common, own[some].ravel()],
            )
            for some in runs(spec.groups, _CELLS_AT_ONCE / (spec.dates * (spec.delays + 2)))
        ]

    def start(self) -> Vector:
        """Flat curves, and typical values for everything else."""
        free = np.zeros(self.layout.size)
        for prior, index in self._plain:
            typical = np.asarray(prior.typical, float)
            if not ((prior.bounds.low < typical) & (typical < prior.bounds.high)).all():
                typical = np.median(prior.sample(np.random.default_rng(0), (101, *index.shape)), axis=0)
            free[index] = prior.bounds.free(typical)
        return free

    def _priors(self, free: Float[np.ndarray, "*points size"]) -> Float[np.ndarray, "3 *points size"]:
        """The log density, slope and curvature for each coefficient."""
        result = np.zeros((3, *free.shape))
        for prior, index in self._plain:
            result[:, ..., index] = prior.expansion(free[..., index])
        return result

    def bends(self, free: Float[np.ndarray, "*points size"]) -> Float[np.ndarray, "2 *points size"] | None:
        """The first two derivatives of the coefficients by their free values, if they ever differ."""
        if all(prior.is_direct for prior, _ in self._plain):
            return None
        below, at, above = (self.layout.coefficients(free + step) for step in (-1e-4, 0, 1e-4))
        return np.stack([(above - below) / 2e-4, (above - 2 * at + below) / 1e-8])

    def predictors(self, free: Vector) -> dict[str, np.ndarray]:
        return self.layout.linear.predictors(self.layout.coefficients(free))

    def likelihood(
        self,
        coefficients: Float[np.ndarray, "points size"],
        scales: Float[np.ndarray, "points size"] | None = None,
    ) -> tuple[Float[np.ndarray, " points"], Vector]:
        """Its log at each point, and the sum of its gradients, each times its `scales`."""

        @np.errstate(all="ignore")
        def work(part: tuple[_Run, slice]) -> tuple[np.ndarray, np.ndarray]:
            run, some = part
            count = some.stop - some.start
            rows = run.rows.map(lambda field: np.tile(field, count)) if count > 1 else run.rows
            values, found = slopes(
                self.spec.likelihood, run.linear.predictors(coefficients[some, run.positions]), rows
            )
            summed = {slot: slope.reshape(len(slope), count, -1).sum(1) for slot, slope in found.items()}
            scale = 1 if scales is None else scales[some.start, run.positions]
            return values.reshape(count, -1).sum(1), scale * run.linear.pull_back(summed)

        at_once = _CELLS_AT_ONCE / self._runs[0].rows.counts.size if scales is None else 1
        parts = [(run, some) for run in self._runs for some in runs(len(coefficients), at_once)]
        values, gradient = np.zeros(len(coefficients)), np.zeros(self.layout.size)
        for (run, some), (value, slope) in zip(parts, in_threads(work, parts), strict=True):
            values[some] += value
            gradient[run.positions] += slope
        return values, gradient

    def average(
        self, points: Float[np.ndarray, "points size"]
    ) -> tuple[Float[np.ndarray, " points"], Vector]:
        """The value at each point, and the mean gradient."""
        (priors, slopes, _), bends = self._priors(points), self.bends(points)
        values, gradient = self.likelihood(
            self.layout.coefficients(points), None if bends is None else bends[0]
        )
        return values + priors.sum(1), (gradient + slopes.sum(0)) / len(points)

    def curvature(self, free: Vector) -> tuple[Arrow, Float[np.ndarray, "dates groups"]]:
        """Minus the Hessian, made positive semidefinite; and each row's part of it, by its log mean."""
        spec, coefficients = self.spec, self.layout.coefficients(free)
        curvature = Arrow.zeros(*self.layout.linear.sizes, spec.groups)
        by_mean = np.empty((spec.dates, spec.groups))

        @np.errstate(over="ignore", under="ignore")
        def work(run: _Run) -> np.ndarray:
            predictors = run.linear.predictors(coefficients[run.positions])
            rows, own = row_curvature(spec.likelihood, predictors, run.rows, run.linear.shape[1])
            common, curvature.cross[run.groups], curvature.own[run.groups] = by_coefficients(run.linear, rows)
            by_mean[:, run.groups] = own.reshape(spec.dates, -1)
            return common

        curvature.common[:] = sum(in_threads(work, self._runs))
        diagonal = self._priors(free)[2]
        if (bends := self.bends(free)) is not None:
            diagonal = diagonal - self.likelihood(coefficients[None])[1] * bends[1]
            curvature = curvature.scaled(bends[0])
        for _, index in self._plain:
            diagonal[index] = np.maximum(np.abs(diagonal[index]), 1e-6)  # a heavy tail curves the wrong way
        return curvature.plus_diagonal(diagonal), by_mean
