"""The Generalized-Dirichlet-Multinomial: negative-binomial totals, split by a chain of beta-binomials."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from delayformula.support.arrays import Array

from .. import cumulative, factors
from ..factors import Score, log_ratios
from ..maths import NUMPY, Maths, tiny
from ..remainder.density import Remainder
from ..remainder.moments import Moments
from ..rows import Rows
from .family import Parameters, in_rows
from .split import TOTAL, Part, Split


def _shapes(
    p: Parameters, maths: Maths
) -> tuple[Float[Array, " delays *rows"], Float[Array, " delays *rows"]]:
    """α = νφ and β = (1 − ν)φ."""
    assert p.delay_dispersion is not None
    floor = tiny(p.log_stay)
    hazard, stay = -maths.xp.expm1(p.log_stay), maths.xp.exp(p.log_stay)
    return floor + hazard * p.delay_dispersion, floor + stay * p.delay_dispersion


class Gdm(Split):
    """Each cell is beta-binomial, out of what the earlier cells left."""

    title = "Generalized-Dirichlet-Multinomial"
    equations = (
        TOTAL,
        "z_tgd | y_tg ∼ BetaBinomial ( y_tg − Σ_j<d z_tgj , ν_tgd φ_tgd , ( 1 − ν_tgd ) φ_tgd )",
    )
    has_delay_dispersion = True

    def cells(self, p: Parameters, rows: Rows, maths: Maths) -> Float[Array, " delays *rows"]:
        return factors.beta_binomial(rows.counts, rows.later, *_shapes(p, maths), maths)

    def remainder(self, p: Parameters, rows: Rows, maths: Maths) -> Remainder:
        alpha, beta = _shapes(p, maths)
        delays = rows.later + beta, (rows.counts + alpha) * rows.observed
        log_ratio = log_ratios(p.log_mean, p.dispersion, maths)[0]
        return Remainder.of(log_ratio, rows.so_far + p.dispersion, rows.late, delays)

    def expand_cells(self, p: Parameters, rows: Rows, index: np.ndarray, rest: Moments, order: int) -> Part:
        alpha, beta = _shapes(p, NUMPY)
        shapes, count = np.stack([alpha, beta, alpha + beta]), len(rows.so_far)
        gamma = factors.beta_binomial_gammas(shapes, rows.counts, rows.later, order)
        value = (gamma[0][0] + gamma[0][1] - gamma[0][2]).sum(0)
        if not order:
            return Part(value)
        observed = rows.observed[:, index]
        digamma = rest.digamma[:, 1:] * observed[:, None]
        gamma[1][1:, :, index] += digamma[:, :, 0]
        if order < 2:
            return Part(value, *factors.beta_binomial_slopes(shapes, gamma))
        gamma[2][1:, :, index] += rest.trigamma[:, 1:] * observed
        alpha, beta, both = shapes[:, :, None, index]
        start, end = digamma[:, :, 1:]
        missing = Score(
            in_rows(-alpha * beta / both * start, index, count),
            in_rows(beta * start - both * end, index, count),
        )
        return Part(value, *factors.beta_binomial_slopes(shapes, gamma), missing)

    def cell_cumulative(self, counts: np.ndarray, trials: np.ndarray, p: Parameters) -> np.ndarray:
        return cumulative.beta_binomial(counts, trials, *_shapes(p, NUMPY))

    def sample_hazards(self, rng: np.random.Generator, p: Parameters) -> Float[np.ndarray, " delays *rows"]:
        return np.where(p.log_stay < 0, rng.beta(*_shapes(p, NUMPY)), 0)
