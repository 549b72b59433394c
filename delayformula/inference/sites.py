"""Priors that are far from normal, by expectation propagation (Minka 2001).

The likelihood is nearly quadratic in a coefficient itself, and not in its log. So a prior with a bound, a
corner or a heavy tail is not expanded at a point. A Gaussian *site* stands for it. The site gives the
posterior the mean and variance that it would have under the prior itself, which are found by quadrature.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from delayformula.language.design.layout import Layout, Piece
from delayformula.language.priors.prior import Prior

from .arrow import Arrow
from .gaussian import HELD, Quadratic, Root
from .objective import Vector

_NORMAL = np.linspace(-7, 7, 57)[:, None, None]  # judged
_PIECES = 4  # judged: into which each interval of the first grid is cut
_DAMPING = 0.6  # judged: of a spline's slope after now, each step
_WEAKEST = 0.05  # judged: of the posterior's precision; a heavy tail can ask for less than none


def _spread(prior: Prior, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The median of its coefficient, and an sd that a heavy tail does not decide."""
    draws = prior.coefficient(prior.sample(np.random.default_rng(0), (201, *shape)))
    low, median, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
    return median, (high - low) / 2


class _Tilted(NamedTuple):
    """Each coefficient's posterior under its own prior and what all else says of it, on a grid of its own."""

    free: Float[np.ndarray, "points levels size"]
    values: Float[np.ndarray, "points levels size"]
    weights: Float[np.ndarray, "points levels size"]

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, prior: Prior, spread: np.ndarray, precision: np.ndarray, linear: np.ndarray) -> _Tilted:
        """The grid is dense where the prior is, where the cavity is, and all the way to any bound."""
        bounds, centre = prior.bounds, prior.bounds.free(prior.value(spread[0]))
        places = [spread[0] + spread[1] * np.sinh(_NORMAL), linear / precision + _NORMAL / np.sqrt(precision)]
        free = [bounds.free(prior.value(each)) for each in places]
        coarse = np.sort(np.concatenate([*free, centre + 3 * _NORMAL]), axis=0)
        fine = (
            coarse[:-1, None]
            + np.diff(coarse, axis=0)[:, None] * np.arange(0.5, _PIECES)[:, None, None] / _PIECES
        )
        points, widths = fine.reshape(-1, *centre.shape), np.diff(coarse, axis=0).repeat(_PIECES, axis=0)
        values = prior.coefficient(bounds.constrain(points)[0])
        logs = (
            prior.expansion(points)[0] - precision * (values - linear / precision) ** 2 / 2 + np.log(widths)
        )
        logs = np.where(np.isfinite(logs), logs, -np.inf)
        weights = np.exp(logs - logs.max(0))
        return cls(points, np.where(weights > 0, values, 0), weights / weights.sum(0))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean = (self.weights * self.values).sum(0)
        return mean, (self.weights * (self.values - mean) ** 2).sum(0)

    def quantiles(self, levels: Float[np.ndarray, "draws levels size"]) -> np.ndarray:
        """Of the free values."""
        found, cumulative = np.empty(levels.shape), self.weights.cumsum(0) - self.weights / 2
        for i, j in np.ndindex(levels.shape[1:]):
            found[:, i, j] = np.interp(levels[:, i, j], cumulative[:, i, j], self.free[:, i, j])
        return found


class Sites(NamedTuple):
    """``linear · x − ½ precision · x²``, where both are zero for a coefficient that has no site."""

    pieces: dict[Piece, np.ndarray]  # with the median and sd of each prior
    precision: Vector
    linear: Vector

    @classmethod
    def of(cls, layout: Layout, point: Vector, names: Collection[str] | None = None) -> Sites:
        """As wide as the priors, and centred on a first guess. `names` limits them to some blocks."""
        pieces, precision, point = {}, np.zeros(layout.size), point.copy()
        for piece in layout.pieces:
            prior = piece.block.priors[0]
            if (
                piece.structure is None
                and not prior.is_near_normal
                and (names is None or piece.block.name in names)
            ):
                pieces[piece] = np.array(_spread(prior, piece.index.shape))
                precision[piece.index] = 1 / (pieces[piece][1] ** 2 + 1 / HELD)
                if prior.is_fixed:
                    point[piece.index] = pieces[piece][0]
        return cls(pieces, precision, precision * point)

    @property
    def positions(self) -> np.ndarray:
        return np.concatenate([piece.index.ravel() for piece in self.pieces])

    def log_density(self, point: Vector) -> float:
        """Measured from its own top, since a fixed value's site is enormous."""
        top = self.linear / np.maximum(self.precision, 1e-300)
        return float(-self.precision @ (point - top) ** 2 / 2)

    def added_to(self, working: Quadratic) -> Quadratic:
        if not self.pieces:
            return working
        return Quadratic(working.curvature.plus_diagonal(self.precision), working.linear + self.linear)

    def _cavity(self, piece: Piece, mean: Vector, variances: Vector) -> tuple[np.ndarray, np.ndarray]:
        """Its precision and its linear term."""
        at = piece.index
        precision = np.maximum(1 / variances[at] - self.precision[at], 1e-6 / variances[at])
        return precision, mean[at] * (precision + self.precision[at]) - self.linear[at]

    def updated(self, mean: Vector, variances: Vector) -> tuple[Sites, float]:
        """Given the posterior that they lead to. With the longest move that was asked for, in its sds."""
        precision, linear, longest = self.precision.copy(), self.linear.copy(), 0.0
        for piece, spread in self.pieces.items():
            if not (prior := piece.block.priors[0]).is_fixed:
                cavity, at = self._cavity(piece, mean, variances), piece.index
                centre, variance = _Tilted.of(prior, spread, *cavity).moments()
                whole = np.maximum(1 / variance, cavity[0] / (1 - _WEAKEST))
                precision[at] += _DAMPING * (whole - cavity[0] - precision[at])
                linear[at] += _DAMPING * (whole * centre - cavity[1] - linear[at])
                moves = np.abs(centre - mean[at]) / np.sqrt(variance), np.abs(np.log(whole * variances[at]))
                longest = max(longest, 2 * np.max(moves))
        return self._replace(precision=precision, linear=linear), float(longest)

    def free_at(self, piece: Piece, mean: Vector, variances: Vector, scores: np.ndarray) -> np.ndarray:
        """The free values that have the same ranks as some standard normal scores."""
        if (prior := piece.block.priors[0]).is_fixed:
            return scores
        return _Tilted.of(prior, self.pieces[piece], *self._cavity(piece, mean, variances)).quantiles(
            ndtr(scores)
        )

    def quantiles(
        self, mean: Vector, variances: Vector, scores: Float[np.ndarray, "draws size"]
    ) -> np.ndarray:
        """The coefficients that have those ranks, and zero for those with no site."""
        found = np.zeros(scores.shape)
        for piece in self.pieces:
            prior, free = piece.block.priors[0], self.free_at(piece, mean, variances, scores[:, piece.index])
            found[:, piece.index] = prior.coefficient(prior.bounds.constrain(free)[0])
        return found


class Followers:
    """When the coefficients that have sites are moved, the others follow by their regression on them."""

    def __init__(self, precision: Arrow, sites: Sites) -> None:
        self._held = np.zeros(len(sites.linear))
        self._held[sites.positions] = HELD * (1 + precision.diagonal()[sites.positions])
        self._root, self._follows = Root.of(precision.plus_diagonal(self._held)), self._held == 0

    def __call__(self, moves: Float[np.ndarray, "draws size"]) -> Float[np.ndarray, "draws size"]:
        """The others' moves."""
        return self._root.solve(moves * self._held) * self._follows

    def pull_back(self, slopes: Float[np.ndarray, "draws size"]) -> Float[np.ndarray, "draws size"]:
        return self._root.solve(slopes * self._follows) * self._held
