"""What the families in closed form have in common, and those that split a negative-binomial total."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from delayformula.support.arrays import Array

from .. import cumulative, factors, gammas
from ..factors import Information, Score, log_ratios, negative_binomial, sample_negative_binomial
from ..maths import NUMPY, Maths
from ..remainder import drawing
from ..remainder.density import Remainder
from ..remainder.moments import Moments, moments
from ..rows import Rows
from .family import Curvature, Expansion, Family, Parameters, Slopes, in_rows

TOTAL = "y_tg ∼ NegativeBinomial ( λ_tg , θ_tg )"


class Part(NamedTuple):
    """Some factors of each row: their log probability, and its derivatives given the row's remainder."""

    value: Float[np.ndarray, " rows"]
    score: Score | None = None
    information: Information | None = None
    missing: Score | None = None  # the score's covariance with each function of the remainder


class ClosedForm(Family, ABC):
    """`if_complete` and `remainder` define its likelihood, for NumPy or JAX. `expand` is the fast route."""

    has_delay_dispersion = False

    @abstractmethod
    def if_complete(self, p: Parameters, rows: Rows, maths: Maths) -> Float[Array, "*rows"]:
        """The log probability if nothing more is to come, less `rows.constant`."""

    @abstractmethod
    def remainder(self, p: Parameters, rows: Rows, maths: Maths) -> Remainder:
        """The distribution of what is still to come."""

    def log_prob(
        self, p: Parameters, rows: Rows, summed: Int[Array, " some"] | None
    ) -> Float[Array, " rows"]:
        from ..jax_density import closed_form  # JAX is slow to import

        return closed_form(self, p, rows, summed)

    def sample_remainder(
        self, rng: np.random.Generator, p: Parameters, row: Rows
    ) -> Float[np.ndarray, " draws"]:
        return drawing.draw(self.remainder(p, row, NUMPY), rng.random((2, len(p.log_mean))))


def summed_out(family: ClosedForm, p: Parameters, rows: Rows, order: int) -> tuple[np.ndarray, Moments]:
    """The incomplete rows, and their remainders' moments."""
    index = np.flatnonzero(rows.incomplete)
    some = p.map(lambda field: field.take(index, -1))
    return index, moments(family.remainder(some, rows.take(index), NUMPY), order)


def count_with_remainder(
    count: Float[np.ndarray, " rows"],
    log_mean: Float[np.ndarray, " rows"],
    size: Float[np.ndarray, " rows"],
    index: np.ndarray,
    rest: Moments,
    order: int,
) -> Part:
    """The negative binomial that the remainder adds to, in the rows of `index`."""
    logs, gamma = log_ratios(log_mean, size, NUMPY), gammas.rising(size, count, order)
    value = gamma[0] + size * logs[1] + count * logs[0] + in_rows(rest.log_total, index, len(count))
    if not order:
        return Part(value)
    remainder, digamma = (
        in_rows(moment, index, len(count)) for moment in (rest.remainder, rest.digamma[0, 0])
    )
    gamma[1] += digamma[0]
    if order > 1:
        gamma[2][index] += rest.trigamma[0, 0]
    by_mean = remainder[1:] * np.exp(logs[1])
    missing = Score(by_mean, size * digamma[1:] - by_mean)
    return Part(value, *factors.negative_binomial_slopes(count + remainder[0], logs, size, gamma), missing)


def together(total: Part, cells: Part) -> Expansion:
    """A row's total, and its cells given that."""
    gradient = curvature = None
    if total.score and cells.score:
        gradient = Slopes(*(Score(*(by[..., None, :] for by in each)) for each in (total.score, cells.score)))
    if total.information and cells.information and total.missing and cells.missing:
        curvature = Curvature(total.information, cells.information, Slopes(total.missing, cells.missing), -1)
    return Expansion(total.value + cells.value, gradient, curvature)


class Split(ClosedForm):
    """A subclass says how the total is split."""

    @abstractmethod
    def cells(self, p: Parameters, rows: Rows, maths: Maths) -> Float[Array, " delays *rows"]:
        """Each cell's log probability given the total so far, without its factorials."""

    @abstractmethod
    def expand_cells(self, p: Parameters, rows: Rows, index: np.ndarray, rest: Moments, order: int) -> Part:
        """The same with derivatives, given the moments of the rows in `index`."""

    @abstractmethod
    def sample_hazards(self, rng: np.random.Generator, p: Parameters) -> Float[np.ndarray, " delays *rows"]:
        """The hazards of one realisation."""

    def if_complete(self, p: Parameters, rows: Rows, maths: Maths) -> Float[Array, "*rows"]:
        total = negative_binomial(rows.so_far, p.log_mean, p.dispersion, maths)
        return total + self.cells(p, rows, maths).sum(0)

    def expand(self, p: Parameters, rows: Rows, order: int) -> Expansion:
        index, rest = summed_out(self, p, rows, order)
        total = count_with_remainder(rows.so_far, p.log_mean, p.dispersion, index, rest, order)
        return together(total, self.expand_cells(p, rows, index, rest, order))

    def new_totals(self, rng: np.random.Generator, p: Parameters) -> Int[np.ndarray, "*rows"]:
        return sample_negative_binomial(rng, np.exp(p.log_mean), p.dispersion)

    def total_cumulative(
        self, totals: Float[np.ndarray, " rows"], p: Parameters
    ) -> Float[np.ndarray, " rows"]:
        return cumulative.negative_binomial(totals, np.exp(p.log_mean), p.dispersion)

    def split(self, rng: np.random.Generator, totals: np.ndarray, p: Parameters) -> np.ndarray:
        left, cells = totals, []
        for hazard in self.sample_hazards(rng, p):
            cells.append(rng.binomial(left, hazard))
            left = left - cells[-1]
        return np.stack([*cells, left])
