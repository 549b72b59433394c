"""Families in which each cell is its own negative binomial, and so is the sum of the delays not modelled."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from delayformula.support.arrays import Array

from .. import cumulative, factors, gammas
from ..factors import Information, Score, log_ratios, negative_binomial, sample_negative_binomial
from ..maths import NUMPY, Maths
from ..remainder.density import Remainder
from ..rows import Rows
from .family import Curvature, Expansion, Parameters, Slopes, log_hazard
from .split import ClosedForm, count_with_remainder, summed_out


def _log_means(p: Parameters, maths: Maths) -> tuple[Float[Array, " delays *rows"], Float[Array, "*rows"]]:
    """Of each modelled cell, and of the rest."""
    unreported = p.log_mean + maths.cumulative_sum(p.log_stay)
    return unreported - p.log_stay + log_hazard(p.log_stay, maths), unreported[-1]


def _by_hazards(
    p: Parameters, by_cells: Float[np.ndarray, "delays+1 rank rows"], by_theta: Float[np.ndarray, "rank rows"]
) -> Slopes:
    """The chain rule, from the cells' log means. A hazard raises its own, and lowers every later one."""
    onwards = by_cells[::-1].cumsum(0)[::-1]
    by_hazard = by_cells[:-1] * np.exp(p.log_stay)[:, None] + onwards[1:] * np.expm1(p.log_stay)[:, None]
    return Slopes(Score(onwards[0], by_theta), Score(by_hazard, 0 * by_hazard))


class Marginal(ClosedForm):
    """The cells' means are shares of one total."""

    title = "Marginal negative-binomial"
    equations: tuple[str, ...] = (
        "z_tgd ∼ NegativeBinomial ( p_tgd λ_tg , θ_tg )",
        "ν_tgd = p_tgd / ( 1 − Σ_j<d p_tgj )",
    )
    has_total = False

    def if_complete(self, p: Parameters, rows: Rows, maths: Maths) -> Float[Array, "*rows"]:
        means, last_mean = _log_means(p, maths)
        cells = negative_binomial(rows.counts, means, p.dispersion, maths)
        return (rows.observed * cells).sum(0) + negative_binomial(rows.late, last_mean, p.dispersion, maths)

    def remainder(self, p: Parameters, rows: Rows, maths: Maths) -> Remainder:
        log_ratio = log_ratios(_log_means(p, maths)[1], p.dispersion, maths)[0]
        return Remainder.of(log_ratio, rows.late + p.dispersion, rows.late)

    def expand(self, p: Parameters, rows: Rows, order: int) -> Expansion:
        (means, last_mean), size, seen = _log_means(p, NUMPY), p.dispersion, rows.observed
        last = count_with_remainder(rows.late, last_mean, size, *summed_out(self, p, rows, order), order)
        logs, gamma = log_ratios(means, size, NUMPY), gammas.rising(size + 0 * means, rows.counts, order)
        value = (seen * (gamma[0] + size * logs[1] + rows.counts * logs[0])).sum(0) + last.value
        if not last.score:
            return Expansion(value)
        score, information = factors.negative_binomial_slopes(rows.counts, logs, size, gamma)
        by_cells = np.concatenate([seen * score.location, last.score.location[None]])
        by_theta = (seen * score.dispersion).sum(0) + last.score.dispersion
        gradient = _by_hazards(p, by_cells[:, None], by_theta[None])
        if not (information and last.information and last.missing):
            return Expansion(value, gradient)
        # A negative binomial's mean and size are orthogonal, so the curvature between them is left out.
        known = np.maximum(last.information.location - (last.missing.location**2).sum(0), 0)
        of_means = np.concatenate([seen * information.location, known[None]])
        of_theta = (seen * information.dispersion).sum(0) + last.information.dispersion
        total = Information(0 * size, 0 * size, of_theta - (last.missing.dispersion**2).sum(0))
        cells = Information(0 * seen, 0 * seen, 0 * seen)
        if self.link == "log" and rows.is_open is None:  # each log mean is then linear in the predictors
            none = _by_hazards(p, 0 * of_means[:, None], 0 * size[None])
            return Expansion(value, gradient, Curvature(total, cells, none, 1, of_means))
        directions = _by_hazards(p, np.eye(len(of_means))[..., None] * np.sqrt(of_means), 0 * of_means)
        return Expansion(value, gradient, Curvature(total, cells, directions, 1))

    def cell_cumulative(self, counts: np.ndarray, trials: np.ndarray, p: Parameters) -> np.ndarray:
        return cumulative.negative_binomial(counts, np.exp(_log_means(p, NUMPY)[0]), p.dispersion)

    def sample_remainder(self, rng: np.random.Generator, p: Parameters, row: Rows) -> np.ndarray:
        rest, means = super().sample_remainder(rng, p, row), np.exp(_log_means(p, NUMPY)[0])
        return rest + sample_negative_binomial(rng, means * (1 - row.observed), p.dispersion).sum(0)

    def sample(self, rng: np.random.Generator, p: Parameters) -> np.ndarray:
        none = np.zeros_like(p.log_stay[:1])
        unreported = np.concatenate([none + 1, np.exp(p.log_stay.cumsum(0)), none])
        return sample_negative_binomial(
            rng, np.exp(p.log_mean) * np.abs(np.diff(unreported, axis=0)), p.dispersion
        )


class Direct(Marginal):
    """Each cell's log mean is the total's formula plus the delay's."""

    title = "Direct negative-binomial"
    equations = ("z_tgd ∼ NegativeBinomial ( μ_tgd λ_tg , θ_tg )",)
    link = "log"
