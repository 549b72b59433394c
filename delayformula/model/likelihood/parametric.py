"""A baseline delay from a distribution of two parameters.

A case happens at any time in its step, so a delay of x steps is recorded as the whole number below x or
above it, and the nearer is the likelier. The result is truncated at `max_delay`.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import gammainc, gammaln, ndtr

from delayformula.language.design.block import PARAMETRIC_SLOTS
from delayformula.support.arrays import Array

from .maths import NUMPY, Maths

_FLOOR = 1e-12  # judged: no delay is impossible


# Of u, the log delay less the location; each up to a constant.
_LOG_DENSITIES: dict[str, Callable[[Array, Array, ModuleType], Array]] = {
    "lognormal": lambda u, shape, xp: -((u / shape) ** 2) / 2,
    "gamma": lambda u, shape, xp: shape * (u - xp.exp(u)),
    "weibull": lambda u, shape, xp: shape * u - xp.exp(xp.minimum(shape * u, 60)),
}

# Their slopes by the location and by the log of the shape, given their values.
_SCORES: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]] = {
    "lognormal": lambda u, shape, value: (u / shape**2, -2 * value),
    "gamma": lambda u, shape, value: (shape * (u - 1) - value, value),
    "weibull": lambda u, shape, value: (shape * (shape * u - value - 1), shape * u * (1 + value - shape * u)),
}


class Law(NamedTuple):
    """A distribution before it is rounded or truncated, given its shape. Its location is a scale."""

    cumulative: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the log delay less the location
    log_moment: Callable[[int, np.ndarray], np.ndarray]  # where the location is 0


LAWS = {
    "lognormal": Law(lambda u, shape: ndtr(u / shape), lambda n, shape: (n * shape) ** 2 / 2),
    "gamma": Law(
        lambda u, shape: gammainc(shape, shape * np.exp(u)),
        lambda n, shape: gammaln(shape + n) - gammaln(shape) - n * np.log(shape),
    ),
    "weibull": Law(
        lambda u, shape: -np.expm1(-np.exp(np.minimum(shape * u, 60))),
        lambda n, shape: gammaln(1 + n / shape),
    ),
}


@functools.cache
def _rule(max_delay: int) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, "cells nodes"]]:
    """Log delays, and the weight of each in each cell. Near zero, where a density may soar, they crowd."""
    ends = np.r_[-45, -22, -11, -6, -3.5, -2, -1.2, -0.55, np.log(np.arange(1, max_delay + 2))]
    points, weights = np.polynomial.legendre.leggauss(8)
    panels = [((a + b + (b - a) * points) / 2, (b - a) * weights) for a, b in itertools.pairwise(ends)]
    logs, widths = np.concatenate(panels, axis=1)
    return logs, widths * np.maximum(1 - np.abs(np.exp(logs) - np.arange(max_delay + 1)[:, None]), 0)


class Parametric(NamedTuple):
    """A named distribution, on a triangle's delays."""

    name: str
    link: str
    delays: int  # that are modelled one by one
    max_delay: int

    def probabilities(
        self, location: Float[Array, "*#rows"], log_shape: Float[Array, "*#rows"], maths: Maths
    ) -> Float[Array, " cells *rows"]:
        """Of each whole delay up to `max_delay`."""
        xp, (logs, weights) = maths.xp, _rule(self.max_delay)
        density = _LOG_DENSITIES[self.name](
            logs.copy() - location[..., None], xp.exp(log_shape)[..., None], xp
        )
        masses = xp.moveaxis(xp.exp(density - density.max(-1, keepdims=True)) @ weights.T.copy(), -1, 0)
        return masses / masses.sum(0)

    def curve(
        self, location: Float[Array, "*#rows"], log_shape: Float[Array, "*#rows"], maths: Maths
    ) -> Float[Array, " delays *rows"]:
        """The baseline on the link's scale."""
        return self._on_link(
            *self._tails(self.probabilities(location, log_shape, maths) + _FLOOR, maths), maths
        )

    def _tails(self, shares: Array, maths: Maths) -> tuple[Array, Array]:
        """At each modelled delay, and at all those after it."""
        return shares[: self.delays], maths.cumulative_sum(shares[::-1])[::-1][1 : self.delays + 1]

    def _on_link(self, own: Array, later: Array, maths: Maths) -> Float[Array, " delays *rows"]:
        xp = maths.xp
        if self.link == "log":
            return maths.log(xp.concatenate([own, later[-1:]]) * (self.delays + 1))
        if self.link == "hazard":
            return maths.log(own / later)
        so_far = maths.cumulative_sum(own)  # the smaller tail is the more exact
        return xp.where(so_far < later, 1, -1) * maths.ndtri(xp.minimum(so_far, later))

    def with_slopes(
        self, predictors: Mapping[str, Float[np.ndarray, "1 rows"]]
    ) -> tuple[Float[np.ndarray, "delays rows"], dict[str, Float[np.ndarray, "delays rows"]]]:
        """The curve, and its slope by each slot. Rows that are alike share the work."""
        pairs, row = np.unique(
            predictors[PARAMETRIC_SLOTS[0]][0] + 1j * predictors[PARAMETRIC_SLOTS[1]][0], return_inverse=True
        )
        (logs, weights), shape = _rule(self.max_delay), np.exp(pairs.imag)[:, None]
        u = logs - pairs.real[:, None]
        log_density = _LOG_DENSITIES[self.name](u, shape, np)
        density = np.exp(log_density - log_density.max(-1, keepdims=True))
        masses, *changes = (
            weights @ (density * by).T for by in (1, *_SCORES[self.name](u, shape, log_density))
        )
        shares = masses / (total := masses.sum(0))
        own, later = self._tails(shares + _FLOOR, NUMPY)
        curve, slopes = self._on_link(own, later, NUMPY), {}
        for slot, change in zip(PARAMETRIC_SLOTS, changes, strict=True):
            by_own, by_later = self._tails((change - shares * change.sum(0)) / total, NUMPY)
            if self.link == "log":
                slope = np.concatenate([by_own / own, by_later[-1:] / later[-1:]])
            elif self.link == "hazard":
                slope = by_own / own - by_later / later
            else:
                slope = (
                    np.where(curve < 0, by_own.cumsum(0), -by_later)
                    * np.exp(curve**2 / 2)
                    * np.sqrt(2 * np.pi)
                )
            slopes[slot] = slope[:, row]
        return curve[:, row], slopes
