"""How totals and their split over delays are distributed.

A family gives the log probability of a row as if nothing more were to come, and the `Remainder`
that corrects it when more may. It also simulates rows, in NumPy.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import links, remainder
from .remainder import Remainder
from .rows import Rows
from .special import log, log_rising, tiny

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


def _negative_binomial(count: Array, log_mean: Array, dispersion: Array) -> tuple[Array, Array]:
    """The log probability without its factorial, and the log of mean / (mean + dispersion)."""
    log_odds = log_mean - log(dispersion)
    log_ratio, log_rest = -links.softplus(jnp.stack([-log_odds, log_odds]))
    return log_rising(dispersion, count) + dispersion * log_rest + count * log_ratio, log_ratio


def _log_hazard(log_stay: Array) -> Array:
    return log(tiny(log_stay) - jnp.expm1(log_stay))


class Family:
    """Negative-binomial totals, split multinomially. Other families change a part of that."""

    has_delay_dispersion = False

    def split(self, p: Parameters, rows: Rows) -> tuple[Array, Remainder]:
        """The log probability if the row is complete, less `rows.constant`, and its remainder."""
        total, log_ratio = _negative_binomial(rows.so_far, p.log_mean, p.dispersion)
        cells = rows.counts * _log_hazard(p.log_stay) + rows.later * p.log_stay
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


class Gdm(Family):
    """Negative-binomial totals, split by a chain of beta-binomials."""

    has_delay_dispersion = True

    def split(self, p: Parameters, rows: Rows) -> tuple[Array, Remainder]:
        total, log_ratio = _negative_binomial(rows.so_far, p.log_mean, p.dispersion)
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


class IndependentCells(Family):
    """Each cell is its own negative binomial, and so is the sum of the delays not modelled."""

    @staticmethod
    def _log_means(p: Parameters) -> tuple[Array, Array]:
        unreported = p.log_mean + links.cumulative_sum(p.log_stay)
        return unreported - p.log_stay + _log_hazard(p.log_stay), unreported[-1]

    def split(self, p: Parameters, rows: Rows) -> tuple[Array, Remainder]:
        means, last_mean = self._log_means(p)
        cells, _ = _negative_binomial(rows.counts, means, p.dispersion)
        last, log_ratio = _negative_binomial(rows.late, last_mean, p.dispersion)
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


def beta_binomial_kernel(successes: Array, failures: Array, alpha: Array, beta: Array) -> Array:
    """The beta-binomial's log probability without its binomial coefficient."""
    shapes, counts = (jnp.stack([a, b, a + b]) for a, b in ((alpha, beta), (successes, failures)))
    rising = log_rising(shapes, counts)  # one call, since each costs a third of a second to compile
    return rising[0] + rising[1] - rising[2]


FAMILIES = {
    "gdm": Gdm(),
    "multinomial": Family(),
    "marginal": IndependentCells(),
    "direct": IndependentCells(),
}


@dataclass(frozen=True)
class Likelihood:
    """A family and a link, by name. Hashable, so that compiled programs are shared."""

    family_name: str
    link: str

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    def parameters(self, predictors: links.Predictors, is_open: Array | None) -> Parameters:
        """Each row's distribution."""
        return Parameters(
            log_mean=links.log_mean(self.link, predictors),
            dispersion=jnp.exp(predictors["theta"][0]),
            log_stay=links.log_stay(self.link, predictors, is_open),
            delay_dispersion=jnp.exp(predictors["phi"]) if "phi" in predictors else None,
        )

    def log_prob(self, predictors: links.Predictors, rows: Rows, summed: Any) -> Array:
        """The log likelihood of each row. `summed` indexes every incomplete row, or is None."""
        if_complete, rest = self.family.split(self.parameters(predictors, rows.is_open), rows)
        value = if_complete + rows.constant
        if summed is None:
            return value
        correction = remainder.log_total(jax.tree.map(lambda field: field[..., summed], rest))
        return value.at[summed].add(correction * jnp.asarray(rows.incomplete)[summed])
