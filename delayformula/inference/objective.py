"""The log posterior of the coefficients, with its gradient and curvature."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.language.design.layout import Layout
from delayformula.language.design.linear import Linear
from delayformula.model.likelihood.curvature import row_curvature
from delayformula.model.likelihood.gradient import expand, slopes, slopes_of
from delayformula.model.likelihood.rows import Rows
from delayformula.model.specification import Specification
from delayformula.support.runtime import in_threads, runs

from .arrow import Arrow
from .curvature import by_coefficients
from .ridge import Ridge
from .steepness import Steepness

Vector = Float[np.ndarray, " size"]
_CELLS_AT_ONCE = 64_000  # judged: enough to hide Python's own costs, and few enough for the processor's cache


class _Run(NamedTuple):
    """Some groups, which are worked on together."""

    groups: slice
    linear: Linear
    rows: Rows
    positions: np.ndarray  # of their coefficients, the common ones included


class Expansion(NamedTuple):
    """The objective at a point."""

    value: float
    gradient: Vector
    curvature: Arrow  # minus the Hessian, made positive semidefinite
    by_mean: Float[np.ndarray, "dates groups"]  # each row's part of that, by its log mean
    by_steepness: Vector  # the gradient of the log of the link's steepness


class Objective:
    """It leaves out the priors that have hyperparameters, and those that `Sites` stand for."""

    def __init__(self, spec: Specification, layout: Layout) -> None:
        self.spec, self.layout, self.ridge = (
            spec,
            layout,
            Ridge(layout, spec.likelihood.link, spec.likelihood.mean),
        )
        self.steepness = Steepness(layout, spec.likelihood)
        plain = [(piece.block.priors[0], piece.index) for piece in layout.pieces if piece.structure is None]
        self._plain = [(prior, index) for prior, index in plain if prior.is_near_normal]
        # For each slot of a log dispersion, which coefficients it has.
        self.dispersions = {
            slot: layout.linear.of_slot(slot)
            for slot in layout.linear.offsets
            if slot.endswith(("theta", "phi"))
        }
        chances = [layout.linear.of_slot(slot) for slot in spec.added_slots]
        # The coefficients by which the log likelihood can level off.
        self.levelling = np.any([*self.dispersions.values(), *chances], axis=0)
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
        point = np.zeros(self.layout.size)
        for piece in self.layout.pieces:
            if piece.structure is None:
                prior, shape = piece.block.priors[0], piece.index.shape
                typical = np.asarray(prior.typical, float)
                if not ((prior.bounds.low < typical) & (typical < prior.bounds.high)).all():
                    typical = np.median(prior.sample(np.random.default_rng(0), (101, *shape)), axis=0)
                point[piece.index] = prior.coefficient(typical)
        return point

    def _priors(self, points: Float[np.ndarray, "*points size"]) -> Float[np.ndarray, "3 *points size"]:
        """The log density, slope and curvature for each coefficient."""
        result = np.zeros((3, *points.shape))
        for prior, index in self._plain:
            result[:, ..., index] = prior.expansion(points[..., index])
        return result

    def predictors(self, point: Vector) -> dict[str, np.ndarray]:
        return self.layout.linear.predictors(point)

    def likelihood(
        self, points: Float[np.ndarray, "points size"], summed: bool = False
    ) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, "#points size"]]:
        """Its log and its gradient at each point. The sum of the gradients is quicker to find."""

        @np.errstate(all="ignore")
        def work(part: tuple[_Run, slice]) -> tuple[np.ndarray, np.ndarray]:
            run, some = part
            count = some.stop - some.start
            rows = run.rows.map(lambda field: np.tile(field, count)) if count > 1 else run.rows
            predictors = run.linear.predictors(points[some, run.positions])
            values, found = slopes(self.spec.likelihood, predictors, rows)
            apart = {slot: slope.reshape(len(slope), count, -1) for slot, slope in found.items()}
            if summed:
                apart = {slot: slope.sum(1, keepdims=True) for slot, slope in apart.items()}
            each = (
                {slot: slope[:, i] for slot, slope in apart.items()} for i in range(1 if summed else count)
            )
            return values.reshape(count, -1).sum(1), np.array([run.linear.pull_back(one) for one in each])

        at_once = _CELLS_AT_ONCE / self._runs[0].rows.counts.size
        parts = [(run, some) for run in self._runs for some in runs(len(points), at_once)]
        values, gradients = np.zeros(len(points)), np.zeros((1 if summed else len(points), self.layout.size))
        for (run, some), (value, slope) in zip(parts, in_threads(work, parts), strict=True):
            values[some] += value
            gradients[slice(1) if summed else some, run.positions] += slope
        return values, gradients

    def average(
        self, points: Float[np.ndarray, "points size"]
    ) -> tuple[Float[np.ndarray, " points"], Vector]:
        """The value at each point, and the mean gradient."""
        (priors, slopes, _), (values, (gradient,)) = (
            self._priors(points),
            self.likelihood(points, summed=True),
        )
        return values + priors.sum(1), (gradient + slopes.sum(0)) / len(points)

    def at_each(
        self, points: Float[np.ndarray, "points size"]
    ) -> tuple[Float[np.ndarray, " points"], np.ndarray]:
        """The value and the gradient at each point."""
        (priors, slopes, _), (values, gradients) = self._priors(points), self.likelihood(points)
        return values + priors.sum(1), gradients + slopes

    def expansion(self, point: Vector) -> Expansion:
        """To second order."""
        spec, (priors, gradient, diagonal) = self.spec, self._priors(point)
        curvature = Arrow.zeros(*self.layout.linear.sizes, spec.groups)
        by_mean, value = np.empty((spec.dates, spec.groups)), priors.sum()

        @np.errstate(all="ignore")
        def work(run: _Run) -> tuple[float, Vector, np.ndarray, float, Vector]:
            predictors = run.linear.predictors(point[run.positions])
            expanded = (*expand(spec.likelihood, predictors, run.rows, 2), predictors, run.rows)
            values, by_slot = slopes_of(spec.likelihood, *expanded)
            if not np.isfinite(values.sum() + sum(each.sum() for each in by_slot.values())):
                return -np.inf, (zeros := 0 * point[run.positions]), 0 * curvature.common, 0.0, zeros
            rows, own = row_curvature(spec.likelihood, *expanded, run.linear.shape[1])
            common, curvature.cross[run.groups], curvature.own[run.groups] = by_coefficients(run.linear, rows)
            by_mean[:, run.groups] = own.reshape(spec.dates, -1)
            squares, steeper = self.steepness.of_rows(expanded[0], rows, run.rows)
            return values.sum(), run.linear.pull_back(by_slot), common, squares, run.linear.pull_back(steeper)

        by_steepness, squares = np.zeros(len(point)), 1e-300
        for run, (more, slope, common, weight, steeper) in zip(
            self._runs, in_threads(work, self._runs), strict=True
        ):
            value, squares = value + more, squares + weight
            gradient[run.positions] += slope
            by_steepness[run.positions] += steeper
            curvature.common[:] += common
        for prior, index in self._plain:
            # A heavy tail curves the wrong way. The others are normal, and a floor would need their unit.
            if prior.link != "identity":
                diagonal[index] = np.maximum(np.abs(diagonal[index]), 1e-6)
        return Expansion(value, gradient, curvature.plus_diagonal(diagonal), by_mean, by_steepness / squares)
