"""Any prior's log density on the whole real line, with derivatives, for code that runs in NumPy."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from ..design.priors import Bounds, Prior
from ..runtime import compiled

_BATCH = 512  # one size, so that each kind of distribution is compiled once


def free_log_density(distribution: Any, bounds: Bounds, free: Array) -> tuple[Array, Array]:
    """The constrained value, and the log density of the free one."""
    value, log_slope = bounds.constrain(free)
    return value, distribution.log_prob(value) + log_slope


@compiled("bounds")
def _expansion(distribution: Any, bounds: Bounds, free: Array) -> tuple[Array, Array, Array]:
    def with_slope(free: Array) -> tuple[Array, Array]:
        return jax.jvp(
            lambda x: free_log_density(distribution, bounds, x)[1], (free,), (jnp.ones_like(free),)
        )

    (value, slope), (_, bend) = jax.jvp(with_slope, (free,), (jnp.ones_like(free),))
    return value, slope, -bend


def expansion(prior: Prior, free: np.ndarray) -> tuple[np.ndarray, ...]:
    """The log density at each free value, its slope, and minus its second derivative."""
    distribution = prior.distribution
    if type(distribution) is dist.Normal:  # the commonest, in many shapes, and not worth compiling for each
        scale = np.broadcast_to(np.asarray(distribution.scale, float), free.shape)
        z = (free - np.asarray(distribution.loc)) / scale
        return -(z**2) / 2 - np.log(scale * np.sqrt(2 * np.pi)), -z / scale, scale**-2
    if distribution.batch_shape:
        return tuple(_expansion(distribution, prior.bounds, free))
    batches = np.resize(free, (-(-free.size // _BATCH), _BATCH))
    parts = zip(*(_expansion(distribution, prior.bounds, batch) for batch in batches), strict=True)
    return tuple(np.concatenate(part)[: free.size].reshape(free.shape) for part in parts)
