"""Intervals, and the maps between them and the real line."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from delayformula.support.arrays import Array, namespace


class Bounds(NamedTuple):
    """An interval, and the usual smooth map onto it from the real line."""

    low: float = -np.inf
    high: float = np.inf
    knee: float = 0.0  # if above 0, the map onto positive numbers is a softplus, which is straight beyond it

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    def constrain(self, free: Array) -> tuple[Array, Array]:
        """The value, and the log of the map's slope.

        A fixed value keeps its free number, which moves nothing and is standard normal. So no method of
        fitting needs to know of it.
        """
        if self.is_point:
            return self.low + 0 * free, -(free**2 + np.log(2 * np.pi)) / 2
        xp, has_low, has_high = namespace(free), self.low > -np.inf, self.high < np.inf
        if self.knee:
            return self.knee * xp.logaddexp(0, free), np.log(self.knee) - xp.logaddexp(0, -free)
        if has_low and has_high:
            below = xp.logaddexp(0, -free)
            above = xp.logaddexp(0, free)
            width = self.high - self.low
            return self.low + width * xp.exp(-below), np.log(width) - below - above
        if has_low or has_high:
            return (self.low + xp.exp(free) if has_low else self.high - xp.exp(free)), free
        return free, 0 * free

    def free(self, value: np.ndarray) -> np.ndarray:
        """The inverse of `constrain`; 0 for a value outside the interval."""
        with np.errstate(all="ignore"):
            above = np.log(value - self.low)
            below = np.log(self.high - value)
            options = {
                (True, True): above - below,
                (True, False): above,
                (False, True): below,
                (False, False): value,
            }
            free = options[bool(np.isfinite(self.low)), bool(np.isfinite(self.high))]
            if self.knee:
                free = value / self.knee + np.log(-np.expm1(-value / self.knee))
        return np.where(np.isfinite(free), free, 0.0)


REAL = Bounds()
POSITIVE = Bounds(0)
SHARE = Bounds(0, 1)
CORRELATION = Bounds(-1, 1)
DOMAINS = {"identity": REAL, "log": POSITIVE, "logit": SHARE}  # of the values, under each of a prior's links


def to_coefficient(link: str, value: Array) -> Array:
    """Apply one of a `Prior`'s links."""
    if link == "identity":
        return value
    xp = namespace(value)
    return xp.log(value) if link == "log" else xp.log(value) - xp.log1p(-value)
