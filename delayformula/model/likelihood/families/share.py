"""A part of a whole: its total is beta-binomial, out of the whole's, and is split as any other is.

The beta's first shape is θ, so a small share varies as a negative-binomial total with that dispersion would.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, gammaln

from delayformula.support.arrays import Array

from .. import cumulative, factors, gammas, links
from ..factors import Information, Score, log_ratios
from ..maths import NUMPY, Maths
from ..remainder import grid
from ..remainder.density import Remainder
from ..remainder.moments import moments_at
from ..rows import Rows
from .family import Expansion, Family, Given, Parameters, in_rows
from .split import Part, Split, together

EMPTY = 0.1  # judged: added to a whole, which may be 0, before its log is taken
MEAN = links.Mean(logs=("whole",), logits=("y",))
_FURTHEST = 25.0  # derived: beyond this logit, a share of a billion cases is all of them or none


def share_shapes(logit: Array, dispersion: Array, maths: Maths) -> Float[Array, "3 *rows"]:
    """Of the beta distribution, and their sum."""
    xp = maths.xp
    logit = xp.clip(logit, -_FURTHEST, _FURTHEST) + 0 * dispersion
    logs = -links.softplus(xp.stack([-logit, logit]), maths)
    both = links.log_dispersion(xp.log(dispersion) - logs[0], maths)
    return xp.exp(both + xp.concatenate([logs, 0 * logs[:1]]))


class Share(Family):
    """Its definition is `total_log_prob`. The rest is the same in closed form."""

    reads = "whole", "y"
    notation = "N is the whole's total."

    def __init__(self, cells: Split) -> None:
        self.cells, self.title = cells, f"{cells.title} share"
        self.has_delay_dispersion, self.is_poisson = cells.has_delay_dispersion, cells.is_poisson
        total = "y_tg ∼ BetaBinomial ( N_tg , θ_tg , θ_tg ( 1 − π_tg ) / π_tg )"
        self.equations = total, *cells.equations[1:]

    def largest(self, p: Given, maths: Maths) -> Array:
        return maths.xp.round(maths.xp.exp(p["whole"]) - EMPTY)

    def total_log_prob(self, total: Array, p: Given) -> Array:
        from ..jax_maths import JAX  # JAX is slow to import
        from .autodiff import beta_binomial

        whole = JAX.xp.maximum(self.largest(p, JAX), total)
        return beta_binomial(total, whole, *share_shapes(p["y"], p["theta"], JAX)[:2])

    def cell_log_prob(self, count: Array, left: Array, p: Given) -> Array:
        return self.cells.cell_log_prob(count, left, p)

    def whole_and_shapes(
        self, p: Parameters
    ) -> tuple[Float[np.ndarray, "*rows"], Float[np.ndarray, "3 *rows"]]:
        return self.largest(p.others, NUMPY), share_shapes(p.others["y"], p.dispersion, NUMPY)

    def bounded_remainder(self, p: Parameters, rows: Rows) -> tuple[Remainder, np.ndarray, grid.Profile]:
        """The factors that it shares with a negative binomial's; its upper limit; and a rough profile."""
        whole, (alpha, beta, _) = self.whole_and_shapes(p)
        row, most = self.cells.remainder(p._replace(dispersion=alpha), rows, NUMPY), whole - rows.so_far
        row = row._replace(log_ratio=row.log_ratio - log_ratios(p.log_mean, alpha, NUMPY)[0])

        def profile(
            r: np.ndarray,
        ) -> np.ndarray:  # by the midpoint rule, since a step needs no gamma function
            middle = np.maximum((r[1:] + r[:-1] - 1) / 2, 0)
            room = np.maximum(most - middle, 1)
            steps = row.step(middle, NUMPY) + np.log(room / (room - 1 + beta))
            return np.concatenate([0 * r[:1], NUMPY.cumulative_sum(steps * (r[1:] - r[:-1]))])

        return row, np.maximum(most, 0), profile

    def expand(self, p: Parameters, rows: Rows, order: int) -> Expansion:
        whole, shapes = self.whole_and_shapes(p)
        others, count = np.maximum(whole - rows.so_far, 0), len(rows.so_far)
        gamma = factors.beta_binomial_gammas(shapes, rows.so_far, others, order)
        value = (
            gamma[0][0] + gamma[0][1] - gamma[0][2] + gammaln(rows.so_far + others + 1) - gammaln(others + 1)
        )

        index = np.flatnonzero(rows.incomplete)
        row, most, profile = self.bounded_remainder(
            p.map(lambda field: field.take(index, -1)), rows.take(index)
        )
        r, log_weights = grid.nodes(profile, most, NUMPY)
        first = np.argsort(log_weights < grid.NEGLIGIBLE / 2, axis=0, kind="stable")  # those with any weight
        r, log_weights = (np.take_along_axis(each, first, 0) for each in (r, log_weights))
        # Each case still to come is one fewer of the whole's others.
        fewer, *slopes = gammas.rising(most + shapes[1, index], -r, order)
        log_weights += fewer + gammaln(most + 1) - gammaln(most - r + 1)
        rest, kinds = moments_at(row, r, log_weights, order)
        value[index] += rest.log_total
        cells = self.cells.expand_cells(p, rows, index, rest, order)
        if not order:
            return together(Part(value), cells)

        digamma = np.stack([rest.digamma[0, 0], (kinds * slopes[0]).sum(1)])
        gamma[1][:2, index] += digamma[:, 0]
        if order > 1:
            gamma[2][:2, index] += np.stack([rest.trigamma[0, 0], (kinds[0] * slopes[1]).sum(0)])
        score, information = factors.beta_binomial_slopes(shapes, gamma)
        (alpha, beta, both), (first, second) = shapes[:, None], in_rows(digamma[:, 1:], index, count)
        missing = Score(alpha * beta / both * (first - second), alpha * first + beta * second)
        # Those are by the logit and the log of the shapes' sum. The log mean raises one and lowers the other.
        slope = shapes[2] / shapes[1]
        score, missing = (
            Score(slope * by.location - by.dispersion, by.dispersion) for by in (score, missing)
        )
        if information is not None:
            location, cross, dispersion = information
            by_mean = slope**2 * location - 2 * slope * cross + dispersion
            information = Information(by_mean, slope * cross - dispersion, dispersion)
        return together(Part(value, score, information, missing), cells)

    def sample_remainder(
        self, rng: np.random.Generator, p: Parameters, row: Rows
    ) -> Float[np.ndarray, " draws"]:
        _, most, profile = self.bounded_remainder(p, row)
        return grid.draw(profile, most, rng.random((2, len(most))), NUMPY)

    def new_totals(self, rng: np.random.Generator, p: Parameters) -> Int[np.ndarray, "*rows"]:
        whole, (alpha, beta, _) = self.whole_and_shapes(p)
        return np.asarray(rng.binomial(whole.astype(np.int64), rng.beta(alpha, beta)))

    def split(self, rng: np.random.Generator, totals: np.ndarray, p: Parameters) -> np.ndarray:
        return self.cells.split(rng, totals, p)

    def variance(self, mean: np.ndarray, p: Parameters) -> Float[np.ndarray, "*rows"]:
        whole, shapes = self.whole_and_shapes(p)
        return mean * expit(-p.others["y"]) * (1 + whole / (shapes[2] + 1))

    def total_cumulative(
        self, totals: Float[np.ndarray, " rows"], p: Parameters
    ) -> Float[np.ndarray, " rows"]:
        whole, (alpha, beta, _) = self.whole_and_shapes(p)
        return cumulative.beta_binomial(totals, whole, alpha, beta)

    def cell_cumulative(self, counts: np.ndarray, trials: np.ndarray, p: Parameters) -> np.ndarray:
        return self.cells.cell_cumulative(counts, trials, p)
