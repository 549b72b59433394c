"""The hyperparameters' posterior in the working model, with the coefficients integrated out.

Dividing a block's posterior by its prior leaves what the data and all other blocks say about it:
its *cavity*. From the cavity, the marginal likelihood at any other value of the block's
hyperparameters costs almost nothing. So each hyperparameter gets its whole conditional density on
a grid, skewed as it is, instead of a mode and a curvature.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from delayformula.language.design.block import Draws
from delayformula.language.design.interpolation import Cubic
from delayformula.language.design.layout import Piece
from delayformula.language.design.structures import Precision

from .gaussian import Marginals

_GRID = np.linspace(-4.5, 4.5, 15)  # judged
_FINE = np.linspace(_GRID[0], _GRID[-1], 141)  # derived: the same grid, ten times as fine
_REFINE = Cubic(_GRID, np.eye(len(_GRID)), "not-a-knot")(_FINE)
_FASTEST = 0.8  # judged: as a share of the way to the median
_WIDEST = 1.5  # judged


def skewed(shape: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A rising map of the whole line, with a centre, a slope and a bend to the left; and two derivatives."""
    centre, slope, bend = shape
    left = np.logaddexp(0, -normal)
    share = -np.expm1(-left)
    return (
        centre + slope * normal - bend * left**2,
        slope + 2 * bend * left * share,
        -2 * bend * share * (share + left * (1 - share)),
    )


class Cavity(NamedTuple):
    """``linear · x − ½ xᵀ curvature x`` for each level; diagonal unless the prior is coupled."""

    curvature: np.ndarray
    linear: np.ndarray

    @classmethod
    def diagonal(cls, mean: np.ndarray, variance: np.ndarray, prior_precision: np.ndarray) -> Cavity:
        linear = mean / variance
        # A slope with no curvature would make an ever larger scale look ever better.
        least = np.abs(linear) / (100 * (np.abs(mean) + np.sqrt(variance)))
        return cls(np.maximum(1 / variance - prior_precision, least), linear)

    def log_evidence(self, precision: Precision) -> np.ndarray:
        """The cavity's integral against each candidate prior: (candidates, levels)."""
        if precision.coupling is None:
            total = precision.diagonal + self.curvature
            return np.asarray((np.log(precision.diagonal / total) + self.linear**2 / total).sum(-1) / 2)
        # With the linear term as a last row, one Cholesky factor gives the determinant and the square.
        levels, size = self.linear.shape
        bordered = np.full((levels, size + 1, size + 1), 1e150)
        bordered[:, -1, :-1], values = self.linear, []
        for diagonal, coupling in zip(precision.diagonal, precision.coupling, strict=True):
            np.add(
                self.curvature,
                Precision(diagonal, precision.directions, coupling).dense(),
                out=bordered[:, :-1, :-1],
            )
            try:
                factor = np.linalg.cholesky(bordered)
            except np.linalg.LinAlgError:  # rounding, far out on the grid
                values.append(np.full(levels, -np.inf))
            else:
                values.append(
                    (factor[:, -1, :-1] ** 2).sum(1) / 2 - np.log(factor.diagonal(0, 1, 2)[:, :-1]).sum(1)
                )
        return np.asarray(np.array(values) + precision.log_determinant() / 2)


class Hyper:
    """One structured block's hyperparameters, on the whole real line: (sets, number)."""

    def __init__(self, piece: Piece, start: Draws | None = None) -> None:
        assert piece.structure is not None
        self.piece, self._structure, self._priors = piece, piece.structure, piece.block.priors
        values = [prior.typical for prior in self._priors] if start is None else np.median(start.hyper, 0).T
        typical = [
            prior.bounds.free(np.asarray(v, float)) for prior, v in zip(self._priors, values, strict=True)
        ]
        self.centre = np.array(np.broadcast_to(np.stack(typical, -1), piece.block.hyper_shape))
        self.width = np.full(self.centre.shape, 0.7)
        self._pace = np.full(self.centre.shape, 2 * _FASTEST)  # signed as the last move was
        self._points = self.centre + np.multiply.outer(_FINE, self.width)
        self._cumulative = np.multiply.outer(ndtr(_FINE), np.ones_like(self.centre))
        self._at_centre = self.centre.tobytes(), self.precision(self.centre)  # the one last asked for

    def branch(self) -> Hyper:
        """A copy that can be updated without changing this one."""
        other = copy.copy(self)
        vars(other).update({name: a.copy() for name, a in vars(self).items() if isinstance(a, np.ndarray)})
        return other

    def values(self, free: np.ndarray) -> np.ndarray:
        """On their own scales."""
        return np.stack(
            [prior.bounds.constrain(free[..., i])[0] for i, prior in enumerate(self._priors)], axis=-1
        )

    def precision(self, free: np.ndarray | None = None) -> Precision:
        """The block's prior precision, by default at the centre."""
        if free is not None:
            return self._structure.precision(self.values(free))
        if (centre := self.centre.tobytes()) != self._at_centre[0]:
            self._at_centre = centre, self.precision(self.centre)
        return self._at_centre[1]

    def _cavity(self, mean: np.ndarray, marginals: Marginals) -> Cavity:
        index, precision = self.piece.index, self.precision()
        if precision.coupling is None:
            return Cavity.diagonal(mean[index], marginals.variances[index], precision.diagonal)
        inverse = np.linalg.inv(marginals.blocks(index))
        return Cavity(inverse - precision.dense(), (inverse @ mean[index][..., None])[..., 0])

    def update(self, mean: np.ndarray, marginals: Marginals, boldness: float = 1) -> float:
        """Move each hyperparameter towards its conditional median; less far, if `boldness` is below 1.

        Returns the longest move, in its own sds.
        """
        cavity, longest = self._cavity(mean, marginals), 0.0
        for i, prior in enumerate(self._priors):
            candidates = np.repeat(self.centre[None], len(_GRID), axis=0)
            candidates[..., i] += np.outer(_GRID, self.width[:, i])
            with np.errstate(all="ignore"):
                evidence = cavity.log_evidence(self.precision(candidates))
            if self.piece.block.shared:
                evidence = evidence.sum(1, keepdims=True)
            density = np.nan_to_num(
                evidence + prior.expansion(candidates[..., i])[0], nan=-1e300, neginf=-1e300
            )
            # Interpolating the square root of the fall stays smooth where the density drops off a cliff.
            fall = np.sqrt(np.minimum(density.max(0) - density, 1e4) + 4)
            weights = np.exp(-(np.maximum(_REFINE @ fall, 1) ** 2))
            weights /= weights.sum(0)
            self._points[..., i] = self.centre[:, i] + np.outer(_FINE, self.width[:, i])
            self._cumulative[..., i] = weights.cumsum(0) - weights / 2
            low, median, high = self._quantile(np.array([0.1, 0.5, 0.9])[:, None], i)
            move = median - self.centre[:, i]
            spread = (high - low) / 2.56
            # One that swings to and fro slows down, since the working model follows it with a lag.
            pace = self._pace[:, i]
            pace = np.where(move * pace < 0, np.abs(pace) / 2, np.abs(pace) * 1.15).clip(0.05, _FASTEST)
            self.centre[:, i] += pace * np.clip(move, -boldness, boldness)
            self._pace[:, i] = np.copysign(pace, move)
            longest = max(
                longest, np.abs(move / spread).max(), np.abs(np.log(spread / self.width[:, i])).max() / 10
            )
            self.width[:, i] = np.clip(np.maximum(spread, np.abs(move) / 2), self.width[:, i] / 4, _WIDEST)
        return float(longest)

    def _quantile(self, levels: np.ndarray, i: int) -> np.ndarray:
        """For levels of shape (n, sets or 1)."""
        cumulative = self._cumulative[..., i]
        points = self._points[..., i]
        above = (cumulative[:, None] < levels).sum(0).clip(1, len(_FINE) - 1)
        low, high, start = (
            np.take_along_axis(a, at, 0)
            for a, at in ((cumulative, above - 1), (cumulative, above), (points, above - 1))
        )
        return np.asarray(
            start + (points[1] - points[0]) * ((levels - low) / (high - low + 1e-300)).clip(0, 1)
        )

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A Latin hypercube from the conditional densities: (count, sets, number)."""
        strata = np.broadcast_to(np.arange(count)[:, None, None], (count, *self.centre.shape))
        levels = (rng.permuted(strata, axis=0) + rng.random(strata.shape)) / count
        return np.stack([self._quantile(levels[..., i], i) for i in range(len(self._priors))], axis=-1)

    def from_normal(self) -> np.ndarray:
        """How to turn standard normal values into these: (3, sets, number), as `skewed` takes them.

        It is fitted to the conditional quantiles. A scale that may be nothing has a long tail to the left.
        """
        normal = np.linspace(-2.3, 2.3, 11)
        quantiles = np.stack(
            [self._quantile(ndtr(normal)[:, None], i) for i in range(len(self._priors))], axis=-1
        )
        columns = np.stack([skewed(unit, normal)[0] for unit in np.eye(3)], axis=1)
        fitted = np.tensordot(np.linalg.pinv(columns), quantiles, 1)
        is_sound = (fitted[1] > self.width / 5) & (fitted[2] > 0)
        return np.where(is_sound, fitted, [self.centre, self.width, 0 * self.width])
