"""Independent cells."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import links
from ..remainder import Remainder
from ..rows import Rows
from .multinomial import Family, Parameters, log_hazard, negative_binomial, sample_negative_binomial


class IndependentCells(Family):
    """Each cell is its own negative binomial, and so is the sum of the delays not modelled."""

    @staticmethod
    def _log_means(p: Parameters) -> tuple[Array, Array]:
        unreported = p.log_mean + links.cumulative_sum(p.log_stay)
        return unreported - p.log_stay + log_hazard(p.log_stay), unreported[-1]

    def split(self, p: Parameters, rows: Rows) -> tuple[Array, Remainder]:
        means, last_mean = self._log_means(p)
        cells, _ = negative_binomial(rows.counts, means, p.dispersion)
        last, log_ratio = negative_binomial(rows.late, last_mean, p.dispersion)
        rest = Remainder.of(log_ratio, rows.late + p.dispersion, rows.late)
        return (rows.observed * cells).sum(0) + last, rest

    def unseen_means(self, p: Parameters, rows: Rows) -> Array:
        return jnp.exp(self._log_means(p)[0]) * (1 - rows.observed)

    def sample(self, rng: np.random.Generator, p: Parameters) -> np.ndarray:
        none = np.zeros_like(p.log_stay[:1])
        unreported = np.concatenate([none + 1, np.exp(p.log_stay.cumsum(0)), none])
        return sample_negative_binomial(
            rng, np.exp(p.log_mean) * np.abs(np.diff(unreported, axis=0)), p.dispersion
        )
