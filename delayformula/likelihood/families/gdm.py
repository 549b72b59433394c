"""The Generalized-Dirichlet-Multinomial."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..remainder import Remainder
from ..rows import Rows
from ..special import log_rising, tiny
from .multinomial import Family, Parameters, negative_binomial


class Gdm(Family):
    """Negative-binomial totals, split by a chain of beta-binomials."""

    has_delay_dispersion = True

    def split(self, p: Parameters, rows: Rows) -> tuple[Array, Remainder]:
        total, log_ratio = negative_binomial(rows.so_far, p.log_mean, p.dispersion)
        floor = tiny(p.log_stay)
        alpha = floor - jnp.expm1(p.log_stay) * p.delay_dispersion
        beta = floor + jnp.exp(p.log_stay) * p.delay_dispersion
        cells = beta_binomial_kernel(rows.counts, rows.later, alpha, beta)
        delays = rows.later + beta, (rows.counts + alpha) * rows.observed
        return total + cells.sum(0), Remainder.of(log_ratio, rows.so_far + p.dispersion, rows.late, delays)

    def sample_hazards(self, rng: np.random.Generator, p: Parameters) -> np.ndarray:
        hazard = -np.expm1(p.log_stay)
        shapes = (np.maximum(share * p.delay_dispersion, 1e-100) for share in (hazard, np.exp(p.log_stay)))
        return np.where(hazard > 0, rng.beta(*shapes), 0)


def beta_binomial_kernel(successes: Array, failures: Array, alpha: Array, beta: Array) -> Array:
    """The beta-binomial's log probability without its binomial coefficient."""
    shapes, counts = (jnp.stack([a, b, a + b]) for a, b in ((alpha, beta), (successes, failures)))
    rising = log_rising(shapes, counts)  # one call, since each costs a third of a second to compile
    return rising[0] + rising[1] - rising[2]
