"""Negative-binomial totals, split multinomially."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from delayformula.support.arrays import Array

from .. import cumulative
from ..factors import Information, Score, log_ratios
from ..maths import NUMPY, Maths
from ..remainder.density import Remainder
from ..remainder.moments import Moments
from ..rows import Rows
from .family import Given, Parameters, in_rows, log_hazard
from .split import TOTAL, Part, Split


class Multinomial(Split):
    """Each cell is binomial, out of what the earlier cells left."""

    title = "Multinomial"
    equations = (TOTAL, "z_tgd | y_tg ∼ Binomial ( y_tg − Σ_j<d z_tgj , ν_tgd )")

    def cell_log_prob(self, count: Array, left: Array, p: Given) -> Array:
        from .autodiff import binomial  # JAX is slow to import

        return binomial(count, left, p["hazard"], p["stay"])

    def cells(self, p: Parameters, rows: Rows, maths: Maths) -> Float[Array, " delays *rows"]:
        return rows.counts * log_hazard(p.log_stay, maths) + rows.later * p.log_stay

    def remainder(self, p: Parameters, rows: Rows, maths: Maths) -> Remainder:
        log_ratio = log_ratios(p.log_mean, p.dispersion, maths)[0] + (rows.observed * p.log_stay).sum(0)
        return Remainder.of(log_ratio, rows.so_far + p.dispersion, rows.late)

    def expand_cells(self, p: Parameters, rows: Rows, index: np.ndarray, rest: Moments, order: int) -> Part:
        remainder = in_rows(rest.remainder, index, len(rows.so_far))
        hazard, stay = -np.expm1(p.log_stay) * rows.observed, np.exp(p.log_stay)
        later, none = rows.later + remainder[0], np.zeros(hazard.shape)
        missing = -hazard[:, None] * remainder[1:]
        return Part(
            self.cells(p, rows, NUMPY).sum(0),
            Score(rows.counts * stay - later * hazard, none),
            Information((rows.counts + later) * hazard * stay, none, none),
            Score(missing, 0 * missing),
        )

    def cell_cumulative(self, counts: np.ndarray, trials: np.ndarray, p: Parameters) -> np.ndarray:
        return cumulative.binomial(counts, trials, -np.expm1(p.log_stay))

    def sample_hazards(self, rng: np.random.Generator, p: Parameters) -> Float[np.ndarray, " delays *rows"]:
        return -np.expm1(p.log_stay)


class Poisson(Multinomial):
    """A Poisson total, split multinomially. So the cells are independent Poisson counts."""

    title, is_poisson = "Poisson", True
