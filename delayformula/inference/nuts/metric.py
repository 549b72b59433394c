"""A correction to the transport, learned from the draws of the warm-up and their gradients.

Under a standard normal the gradient is minus the position. The correction brings the two as close as it can,
as nutpie does (Seyboldt, Carlson and Carpenter 2025). That takes far fewer draws than matching moments would.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from .funnels import Funnels, Roles
from .priors import Points

Vector = Float[np.ndarray, " size"]
# The points, the log Jacobian, and the way back for a gradient, which adds that of the log Jacobian.
Mapped = tuple[Points, Float[np.ndarray, " points"] | float, Callable[[Points], Points]]

_SKEWS = np.linspace(-0.7, 0.7, 15)  # judged: those that are tried
_SHRINKAGE = 0.1  # judged: of a covariance towards the identity
_LEAST_STRETCH = 1.5  # judged: of a variance
_MOST_DIRECTIONS = 30  # judged
_MOST_SEARCHED = 160  # judged: dimensions


class Layer(Protocol):
    """An invertible map, from nearer the sampler to nearer the density."""

    def __call__(self, points: Points) -> Mapped: ...

    def inverse(self, points: Points) -> Points: ...


def _undone(layer: Layer, draws: Points, slopes: Points) -> tuple[Points, Points]:
    """Draws and their gradients, as they are before the layer."""
    before = layer.inverse(draws)
    return before, layer(before)[2](slopes)


def _moments(draws: Points, slopes: Points) -> tuple[Vector, Vector]:
    """The mean and sd that the draws and the gradients agree on. For a Gaussian they are exact."""
    scales = ((draws.var(0) + 1e-3) / (slopes.var(0) + 1e-3)) ** 0.25
    return draws.mean(0) + scales**2 * slopes.mean(0), scales


class Skews(NamedTuple):
    """Each coordinate's own map, whose slope goes from 1 − skew on the left to 1 + skew on the right."""

    centre: Vector
    spread: Vector
    skew: Vector | float
    mean: Vector | float = 0.0  # these two come first, and leave the points standardised
    scale: Vector | float = 1.0

    @classmethod
    def of(cls, draws: Points, slopes: Points) -> Skews:
        centre, spread, misfits = np.median(draws, axis=0), draws.std(0) + 1e-9, []
        for skew in _SKEWS:
            before = _undone(cls(centre, spread, skew), draws, slopes)
            misfits.append(np.log(before[0].var(0) * before[1].var(0) + 1e-300) + 8 * skew**2 / len(draws))
        best = cls(centre, spread, _SKEWS[np.argmin(misfits, axis=0)])
        return cls(*best[:3], *_moments(*_undone(best, draws, slopes)))

    def __call__(self, points: Points) -> Mapped:
        points = self.mean + self.scale * points
        square = 1 + points * points
        root = np.sqrt(square)
        lean = self.skew / root
        slope = 1 + lean * points
        return (
            self.centre + self.spread * (points + self.skew * (root - 1)),
            np.log(slope).sum(1),
            lambda slopes: self.scale * (slopes * self.spread * slope + lean / (square * slope)),
        )

    def inverse(self, points: Points) -> Points:
        shifted, flat = (points - self.centre) / self.spread + self.skew, 1 - self.skew**2
        return ((shifted - self.skew * np.sqrt(shifted**2 + flat)) / flat - self.mean) / self.scale


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T


class Affine(NamedTuple):
    """Stretch a few directions, and then scale and shift each coordinate."""

    mean: Vector
    scales: Vector
    directions: Float[np.ndarray, "size rank"]
    stretches: Float[np.ndarray, " rank"]

    @classmethod
    def of(cls, draws: Points, slopes: Points) -> Affine:
        (mean, scales), (count, size) = _moments(draws, slopes), draws.shape
        draws, slopes = (draws - draws.mean(0)) / scales, (slopes - slopes.mean(0)) * scales
        basis = np.eye(min(size, _MOST_SEARCHED))
        if size > _MOST_SEARCHED:  # look where the gradient is least that of a standard normal
            excess = draws + slopes
            vectors = np.linalg.eigh(excess @ excess.T)[1][:, -_MOST_SEARCHED // 2 :]
            basis = np.linalg.qr(np.concatenate([excess.T @ vectors, draws.T @ vectors], axis=1))[0]
        shrinkage = _SHRINKAGE * (1 + size / count) * np.eye(basis.shape[1])
        spread, steepness = (each.T @ each / count + shrinkage for each in (draws @ basis, slopes @ basis))
        root, inverse = _power(steepness, 0.5), _power(steepness, -0.5)
        values, vectors = np.linalg.eigh(inverse @ _power(root @ spread @ root, 0.5) @ inverse)
        strength = np.abs(np.log(values))
        kept = np.argsort(-strength)[: min((strength > np.log(_LEAST_STRETCH)).sum(), _MOST_DIRECTIONS)]
        return cls(mean, scales, basis @ vectors[:, kept], np.sqrt(values[kept]))

    def _stretched(self, points: Points, power: int = 1) -> Points:
        if not len(self.stretches):
            return points
        return points + (points @ self.directions * (self.stretches**power - 1)) @ self.directions.T

    def __call__(self, points: Points) -> Mapped:
        moved = self.mean + self.scales * self._stretched(points)
        return moved, 0.0, lambda slopes: self._stretched(slopes * self.scales)

    def inverse(self, points: Points) -> Points:
        return self._stretched((points - self.mean) / self.scales, -1)


class Metric(NamedTuple):
    """From the sampler's standard coordinates to the density's positions."""

    layers: tuple[Layer, ...] = ()

    @classmethod
    def of(cls, draws: Points, slopes: Points, roles: Roles) -> Metric:
        limit = 6 * np.quantile(np.abs(slopes), 0.9, axis=0)  # a wall must not decide everything
        slopes, layers = slopes.clip(-limit, limit), list[Layer]()
        for learn in (Skews.of, partial(Funnels.of, roles=roles), Affine.of):
            if (layer := learn(draws, slopes)) is not None:
                layers.insert(0, layer)
                draws, slopes = _undone(layer, draws, slopes)
        return cls(tuple(layers))

    def __call__(self, points: Points) -> Mapped:
        log_jacobian, ways_back = np.zeros(len(points)), []
        for layer in self.layers:
            points, more, way_back = layer(points)
            log_jacobian += more
            ways_back.append(way_back)

        def pull_back(slopes: Points) -> Points:
            for way_back in reversed(ways_back):
                slopes = way_back(slopes)
            return slopes

        return points, log_jacobian, pull_back

    def inverse(self, points: Points) -> Points:
        for layer in reversed(self.layers):
            points = layer.inverse(points)
        return points
