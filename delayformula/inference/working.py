"""The working model: the likelihood, and every prior without hyperparameters, as one quadratic."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..design.layout import Layout
from ..design.sampling import draw_from
from ..design.structures import Precision
from ..likelihood import batches
from ..likelihood.curvature import curvatures
from ..likelihood.families.independent import IndependentCells
from ..model.specification import Specification
from ..runtime import in_threads
from .arrow import Arrow, Root
from .densities import expansion
from .leverage import Leverage

_ROWS_AT_ONCE = 65_536
_HESSIAN_NUMBERS = 10_000_000


class Quadratic(NamedTuple):
    """``linear · x − ½ xᵀ curvature x``."""

    curvature: Arrow
    linear: np.ndarray


def _nearest_semidefinite(matrix: np.ndarray) -> np.ndarray:
    """Drop the directions of negative curvature, judged on a common scale."""
    scale = np.sqrt(np.abs(matrix.diagonal()) + 1)
    scaled = matrix / scale / scale[:, None]
    if not lapack.dpotrf(scaled + 1e-12 * np.eye(len(scale)))[1]:
        return matrix
    values, vectors = np.linalg.eigh(scaled)
    negative = vectors[:, values < 0] * scale[:, None]
    return np.asarray(matrix - (negative * values[values < 0]) @ negative.T)


class Objective:
    """The log posterior of the free coefficients, less the priors that have hyperparameters."""

    def __init__(self, spec: Specification, layout: Layout) -> None:
        self.spec, self.layout = spec, layout
        self._plain = [
            (piece.block.priors[0], piece.index) for piece in layout.pieces if piece.structure is None
        ]

    def start(self) -> np.ndarray:
        """Flat curves, and typical values for everything else."""
        free = np.zeros(self.layout.size)
        for prior, index in self._plain:
            typical = np.asarray(prior.typical, float)
            if not ((prior.bounds.low < typical) & (typical < prior.bounds.high)).all():
                typical = np.median(draw_from(prior, (101, *index.shape), np.random.default_rng(0)), axis=0)
            free[index] = prior.bounds.free(typical)
        return free

    def _priors(self, free: np.ndarray) -> np.ndarray:
        """The log density, slope and curvature for each coefficient, stacked."""
        result = np.zeros((3, *free.shape))
        for prior, index in self._plain:
            result[:, ..., index] = expansion(prior, free[..., index])
        return result

    def _bends(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The first two derivatives of the coefficients by their free values, if they ever differ."""
        if all(prior.is_direct for prior, _ in self._plain):
            return None
        below, at, above = (self.layout.coefficients(free + step) for step in (-1e-4, 0, 1e-4))
        return (above - below) / 2e-4, (above - 2 * at + below) / 1e-8

    def predictors(self, free: np.ndarray) -> batches.Arrays:
        return self.layout.linear.predictors(self.layout.coefficients(free))

    def average(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value at each of some points, (points, size), and the mean gradient."""
        spec, (priors, gradients, _) = self.spec, self._priors(points)
        values = priors.sum(1)
        gradient = gradients.sum(0)
        rows = len(spec.rows.so_far)
        step = max(_ROWS_AT_ONCE // rows, 1)
        for start in range(0, len(points), step):
            some = points[start : start + step]
            by_row, slopes = batches.slopes(spec.likelihood, self.predictors(some), spec.rows)
            values[start : start + step] += by_row.reshape(len(some), rows).sum(1)
            slopes = {name: slope.reshape(-1, len(some), rows) for name, slope in slopes.items()}
            if (bends := self._bends(some)) is None:
                gradient += self.layout.linear.pull_back(
                    {name: slope.sum(1) for name, slope in slopes.items()}
                )
            else:
                for i, factor in enumerate(bends[0]):
                    gradient += factor * self.layout.linear.pull_back(
                        {name: slope[:, i] for name, slope in slopes.items()}
                    )
        return values, gradient / len(points)

    def tilt(self, free: np.ndarray, leverages: np.ndarray) -> np.ndarray:
        """What leverages of shape (dates, groups) add to the gradient."""
        linear = self.layout.linear
        if isinstance(self.spec.likelihood.family, IndependentCells):  # θ is then each cell's, not the row's
            return np.zeros(len(free))
        slopes = {name: np.zeros(offset.shape) for name, offset in linear.offsets.items()}
        gradient = linear.pull_back(slopes | {"theta": -leverages / 2})
        return gradient if (bends := self._bends(free)) is None else gradient * bends[0]

    def curvature(self, free: np.ndarray) -> tuple[Arrow, Leverage]:
        """Minus the Hessian, made positive semidefinite; and what the leverages need of it."""
        spec, layout = self.spec, self.layout
        predictors = self.predictors(free)
        common, own = layout.common_features, layout.own_features
        summed = np.zeros((layout.linear.own.shape[1],) * 2)
        cross = np.empty((spec.groups, len(own), len(common)))
        owns = np.empty((spec.groups, len(own), len(own)))
        scores = np.empty((spec.groups, spec.dates, len(summed)))

        def place(part: tuple[int, np.ndarray]) -> np.ndarray:
            matrix, scores[part[0]] = self._by_features(*part)
            cross[part[0]], owns[part[0]] = (matrix[own].take(columns, axis=1) for columns in (common, own))
            return matrix

        step = max(_HESSIAN_NUMBERS // (spec.dates * sum(map(len, predictors.values())) ** 2), 1)
        for start in range(0, spec.groups, step):
            groups = np.arange(start, min(start + step, spec.groups))
            index = (groups[:, None] + spec.groups * np.arange(spec.dates)).ravel()
            some = {name: values[:, index] for name, values in predictors.items()}
            hessians = curvatures(spec.likelihood, some, spec.rows.take(index))
            parts = zip(groups.tolist(), np.split(hessians, len(groups)), strict=True)
            summed += sum(in_threads(place, parts))
        curvature = Arrow(summed[np.ix_(common, common)], cross, owns)
        scores *= np.exp(-predictors["theta"] / 2).reshape(spec.dates, -1).T[..., None]
        leverage = Leverage(scores.take(common, axis=-1), scores.take(own, axis=-1))
        diagonal = self._priors(free)[2]
        if (bends := self._bends(free)) is not None:
            _, slopes = batches.slopes(spec.likelihood, predictors, spec.rows)
            curvature = curvature.scaled(bends[0])
            by_common, by_own = curvature.split(bends[0])
            leverage = Leverage(leverage.common * by_common, leverage.own * by_own[:, None])
            diagonal = diagonal - layout.linear.pull_back(slopes) * bends[1]
        for _, index in self._plain:
            diagonal[index] = np.maximum(np.abs(diagonal[index]), 1e-6)  # a heavy tail curves the wrong way
        return curvature.plus_diagonal(diagonal), leverage

    def _by_features(self, group: int, hessians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One group's curvature by its features, from its rows' curvatures by their predictors.

        Also each row's curvature between its log mean, which is the last predictor, and the features.
        """
        linear = self.layout.linear
        slots, start = [], 0
        for name, span in linear.spans().items():
            features = linear.features[name]
            width = len(linear.offsets[name])
            features = features[group % len(features)].transpose(1, 0, 2)
            slots.append(
                (
                    span,
                    slice(start, start + width),
                    np.broadcast_to(features, (len(features), width, features.shape[2])),
                )
            )
            start += width
        scores = np.concatenate(
            [(hessians[:, -1:, cells] @ features)[:, 0] for _, cells, features in slots], 1
        )
        matrix = np.empty((linear.own.shape[1],) * 2)
        slots.sort(key=lambda slot: len(slot[2]))
        for i, (span, cells, features) in enumerate(slots):
            for other_span, other_cells, other in slots[i:]:
                product = hessians[:, cells, other_cells] @ other
                if len(features) == 1:  # the same on every date, so the dates can be summed first
                    product = product.sum(0, keepdims=True)
                block = np.tensordot(features, product, ([0, 1], [0, 1]))
                matrix[span, other_span], matrix[other_span, span] = block, block.T
        return _nearest_semidefinite(matrix), scores


def condition(
    layout: Layout, quadratic: Quadratic, precisions: Mapping[str, Precision]
) -> tuple[np.ndarray, Root]:
    """The Gaussian posterior of the working model, given each structured block's prior precision."""
    diagonal = np.zeros(layout.size)
    structured = [
        (piece.index, precisions[piece.block.name]) for piece in layout.pieces if piece.structure is not None
    ]
    for index, precision in structured:
        diagonal[index] = precision.diagonal
    arrow = quadratic.curvature.plus_diagonal(diagonal)
    for index, precision in structured:
        if precision.coupling is not None:
            arrow.add_blocks(index, precision.directions @ precision.coupling @ precision.directions.T)
    root = Root.of(arrow)
    return root.solve(quadratic.linear), root
