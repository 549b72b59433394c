"""The spread of lags from a leading series to the one that follows. Lags are in the leader's steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import gammainc

_LONGEST_DAYS, _LONGEST_STEPS = 28, 4  # judged: the longest mean lag that is learned
_MEANS = 57  # judged: that are tried
_SPREADS = (0.2, 0.3, 0.45, 0.65, 0.9)  # judged: sds that are tried, as shares of the mean
_REACH = 4  # judged: sds above the mean, beyond which a lag counts for nothing
Shapes = Float[np.ndarray, "shapes 2"]  # the mean and sd of a gamma distribution
LAGGED = "lagged leader"  # the variable behind lagged()


class Lag(NamedTuple):
    """What a formula says of the lag. Whatever is None is learned."""

    mean: float | None = None
    sd: float | None = None
    weights: tuple[float, ...] | None = None  # from lag 0, in place of a gamma distribution
    trust: float | None = None  # of follow()

    def candidates(self, is_daily: bool) -> Shapes:
        """They are equally likely at first."""
        if self.weights is not None:
            return np.zeros((1, 2))
        longest = _LONGEST_DAYS if is_daily else _LONGEST_STEPS
        means = np.linspace(0, longest, _MEANS) if self.mean is None else [self.mean]
        return np.array(
            [(m, sd) for m in means for sd in (m * np.array(_SPREADS) if self.sd is None else [self.sd])]
        )

    def spread(self, shapes: Shapes) -> Float[np.ndarray, "shapes lags"]:
        """A case happens at any time in its step, so a time between two lags is shared between them."""
        if self.weights is not None:
            return np.tile(self.weights, (len(shapes), 1))
        distinct, which = np.unique(shapes, axis=0, return_inverse=True)
        mean, sd = distinct.T[..., None]
        longest = np.ceil(mean + _REACH * sd)
        lags = np.arange(-1, longest.max() + 2).clip(0)
        shape = (np.maximum(mean, 1e-6) / np.maximum(sd, 1e-3)) ** 2 + 1e-3
        scaled = lags * shape / np.maximum(mean, 1e-6)
        shortfall = lags * gammainc(shape, scaled) - mean * gammainc(shape + 1, scaled)  # E max(lag − L, 0)
        weights = np.diff(shortfall, 2).clip(0) * (lags[1:-1] <= longest)
        return np.asarray(weights / weights.sum(1, keepdims=True))[which.ravel()]
