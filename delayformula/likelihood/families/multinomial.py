"""How totals and their split over delays are distributed.

A family gives the log probability of a row as if nothing more were to come, and the `Remainder`
that corrects it when more may. It also simulates rows, in NumPy.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import links
from ..remainder import Remainder
from ..rows import Rows
from ..special import log, log_rising, tiny

_LARGEST_MEAN = 1e15  # NumPy's samplers need counts that fit in 64 bits


class Parameters(NamedTuple):
    """A row's distribution. Rows run along the last axis."""

    log_mean: Any  # (rows,)
    dispersion: Any  # (rows,)
    log_stay: Any  # (delays, rows)
    delay_dispersion: Any  # (delays, rows), or None


def sample_negative_binomial(rng: np.random.Generator, mean: Any, dispersion: Any) -> np.ndarray:
    """Negative-binomial counts with the given mean and size."""
    mean, dispersion = np.broadcast_arrays(mean, dispersion)
    return rng.poisson(np.minimum(rng.gamma(dispersion) * (mean / dispersion), _LARGEST_MEAN))


def negative_binomial(count: Array, log_mean: Array, dispersion: Array) -> tuple[Array, Array]:
    """The log probability without its factorial, and the log of mean / (mean + dispersion)."""
    log_odds = log_mean - log(dispersion)
    log_ratio, log_rest = -links.softplus(jnp.stack([-log_odds, log_odds]))
    return log_rising(dispersion, count) + dispersion * log_rest + count * log_ratio, log_ratio


def log_hazard(log_stay: Array) -> Array:
    return log(tiny(log_stay) - jnp.expm1(log_stay))


class Family:
    """Negative-binomial totals, split multinomially. Other families change a part of that."""

    has_delay_dispersion = False

    def split(self, p: Parameters, rows: Rows) -> tuple[Array, Remainder]:
        """The log probability if the row is complete, less `rows.constant`, and its remainder."""
        total, log_ratio = negative_binomial(rows.so_far, p.log_mean, p.dispersion)
        cells = rows.counts * log_hazard(p.log_stay) + rows.later * p.log_stay
        log_ratio = log_ratio + (rows.observed * p.log_stay).sum(0)
        return total + cells.sum(0), Remainder.of(log_ratio, rows.so_far + p.dispersion, rows.late)

    def unseen_means(self, p: Parameters, rows: Rows) -> Array | None:
        """Means of independent cells still to come that the remainder leaves out."""
        return None

    def sample_hazards(self, rng: np.random.Generator, p: Parameters) -> np.ndarray:
        """The hazards of one realisation: (delays, ...)."""
        return -np.expm1(p.log_stay)

    def sample(self, rng: np.random.Generator, p: Parameters) -> np.ndarray:
        """Whole rows, (delays + 1, ...). The last cell holds every longer delay."""
        left = sample_negative_binomial(rng, np.exp(p.log_mean), p.dispersion)
        cells = []
        for hazard in self.sample_hazards(rng, p):
            cells.append(rng.binomial(left, hazard))
            left = left - cells[-1]
        return np.stack([*cells, left])
