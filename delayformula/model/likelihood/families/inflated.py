"""Any family, with a chance that a whole row is zero whatever its mean."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, log_expit

from delayformula.support.arrays import Array

from ..factors import Information, Score
from ..links import softplus
from ..maths import NUMPY, Maths
from ..rows import Rows
from .family import Curvature, Expansion, Family, Parameters, Slopes

SLOT = "zi"


def _mixed(logit: Array, usual: Array, rows: Rows, maths: Maths) -> Array:
    """A row's log probability, from what it would be without the extra zeros."""
    return maths.xp.where(rows.so_far == 0, maths.xp.logaddexp(logit, usual), usual) - softplus(logit, maths)


def _scaled(slopes: Slopes, by: np.ndarray) -> Slopes:
    return Slopes(*(Score(by * location, by * dispersion) for location, dispersion in slopes))


def _weighted(information: Information, by: np.ndarray) -> Information:
    return Information._make(by * each for each in information)


class ZeroInflated(Family):
    """Its mean is that of the other rows, as in brms and glmmTMB. Its process allows for the zeros."""

    def __init__(self, usual: Family) -> None:
        self.usual, self.title, self.sides = usual, f"Zero-inflated {usual.title}", usual.sides
        self.has_delay_dispersion, self.is_poisson = usual.has_delay_dispersion, usual.is_poisson
        self.equations, self.notation = usual.equations, usual.notation

    @property
    def reads(self) -> tuple[str, ...]:
        return *self.usual.reads, SLOT

    def log_prob(
        self, p: Parameters, rows: Rows, summed: Int[Array, " some"] | None
    ) -> Float[Array, " rows"]:
        from ..jax_maths import JAX  # JAX is slow to import

        return _mixed(p.others[SLOT], self.usual.log_prob(p, rows, summed), rows, JAX)

    def expand(self, p: Parameters, rows: Rows, order: int) -> Expansion:
        """Each derivative is the usual one times the chance that the row is a usual one.

        The doubt about that takes from the curvature (Louis 1982).
        """
        logit, (usual, gradient, curvature, others) = p.others[SLOT], self.usual.expand(p, rows, order)
        value = _mixed(logit, usual, rows, NUMPY)
        if gradient is None:
            return Expansion(value)
        weight, chance = np.where(rows.so_far == 0, expit(usual - logit), 1), expit(logit)
        doubt, by_mean = weight * (1 - weight), gradient.total.location[0]
        others = {
            slot: (Score(*(weight * by for by in score)), own and _weighted(own, weight))
            for slot, (score, own) in others.items()
        }
        information = None
        if curvature is not None:
            total = _weighted(curvature.total, weight)
            total = total._replace(location=total.location - doubt * by_mean**2)
            directions = _scaled(curvature.directions, np.sqrt(weight))
            location = total.net(directions.total, curvature.sign).location
            information = Information(
                *np.atleast_2d(location, doubt * by_mean, chance * (1 - chance) - doubt)
            )
            curvature = Curvature(total, _weighted(curvature.cells, weight), directions, curvature.sign)
        own = Score(*np.atleast_2d(weight * by_mean, 1 - weight - chance)), information
        return Expansion(value, _scaled(gradient, weight), curvature, others | {SLOT: own})

    def sample_remainder(
        self, rng: np.random.Generator, p: Parameters, row: Rows
    ) -> Float[np.ndarray, " draws"]:
        rest = self.usual.sample_remainder(rng, p, row)
        if row.so_far.any():
            return rest
        rows = row._replace(others={}).map(
            lambda field: np.broadcast_to(field, (*field.shape[:-1], len(rest)))
        )
        return rest * (rng.random(len(rest)) < expit(self.usual.expand(p, rows, 0).value - p.others[SLOT]))

    def new_totals(self, rng: np.random.Generator, p: Parameters) -> Int[np.ndarray, "*rows"]:
        totals = self.usual.new_totals(rng, p)
        return totals * (rng.random(totals.shape) >= expit(p.others[SLOT]))

    def split(self, rng: np.random.Generator, totals: np.ndarray, p: Parameters) -> np.ndarray:
        return self.usual.split(rng, totals, p)

    def variance(self, mean: np.ndarray, p: Parameters) -> Float[np.ndarray, "*rows"]:
        kept = np.exp(log_expit(-p.others[SLOT]))
        return kept * self.usual.variance(mean / kept, p) + mean**2 * (1 - kept) / kept

    def total_cumulative(
        self, totals: Float[np.ndarray, " rows"], p: Parameters
    ) -> Float[np.ndarray, " rows"]:
        chance = expit(p.others[SLOT])
        return chance * (totals >= 0) + (1 - chance) * self.usual.total_cumulative(totals, p)

    def cell_cumulative(self, counts: np.ndarray, trials: np.ndarray, p: Parameters) -> np.ndarray:
        return self.usual.cell_cumulative(counts, trials, p)
