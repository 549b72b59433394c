"""What a family must provide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.support.arrays import Array

from ..factors import Information, Score
from ..maths import Maths, tiny
from ..remainder.density import Remainder
from ..rows import Rows


class Parameters(NamedTuple):
    """A row's distribution."""

    log_mean: Float[Array, "*#rows"]
    dispersion: Float[Array, "*#rows"]
    log_stay: Float[Array, "delays *#rows"]  # log(1 − hazard)
    delay_dispersion: Float[Array, "delays *#rows"] | None

    def broadcast_to(self, shape: tuple[int, ...]) -> Parameters:
        """With rows of this shape in every array."""
        return Parameters._make(
            None if field is None else np.broadcast_to(field, field.shape[: -len(shape)] + shape)
            for field in self
        )


class Slopes(NamedTuple):
    """Derivatives by a row's log mean and log θ, and by its cells' logit hazards and log φ."""

    total: Score  # each (rank, rows)
    cells: Score  # each (delays, rank, rows)


class Curvature(NamedTuple):
    """Minus a row's Hessian: one small block for each factor, and `sign` times some outer products."""

    total: Information  # each (rows,)
    cells: Information  # each (delays, rows)
    directions: Slopes
    sign: int
    of_means: Float[np.ndarray, "delays+1 rows"] | None = None  # by each cell's log mean, under the log link


class Expansion(NamedTuple):
    """Each row's log likelihood, less `rows.constant`, with the derivatives that were asked for."""

    value: Float[np.ndarray, " rows"]
    gradient: Slopes | None = None  # of rank 1
    curvature: Curvature | None = None


def log_hazard(log_stay: Float[Array, "*shape"], maths: Maths) -> Float[Array, "*shape"]:
    return maths.log(tiny(log_stay) - maths.xp.expm1(log_stay))


def in_rows(
    values: Float[np.ndarray, "*shape some"], index: np.ndarray, rows: int
) -> Float[np.ndarray, "*shape rows"]:
    """Values for some rows, among zeros for the others."""
    full = np.zeros((*values.shape[:-1], rows))
    full[..., index] = values
    return full


class Family(ABC):
    """How totals and their split over delays are distributed.

    `if_complete` and `remainder` define the likelihood, for NumPy or JAX. `expand` is the fast route to it.
    """

    title: str
    equations: tuple[str, ...]  # in the notation of `model.equations`
    has_total = True  # whether a row's total is one negative binomial
    has_delay_dispersion = False
    is_poisson = False  # whether its θ is always infinite
    link: str | None = None  # if it takes no other

    @abstractmethod
    def if_complete(self, p: Parameters, rows: Rows, maths: Maths) -> Float[Array, "*rows"]:
        """The log probability if nothing more is to come, less `rows.constant`."""

    @abstractmethod
    def remainder(self, p: Parameters, rows: Rows, maths: Maths) -> Remainder:
        """The distribution of what is still to come."""

    @abstractmethod
    def expand(self, p: Parameters, rows: Rows, order: int) -> Expansion:
        """The log likelihood with the remainder summed out, and `order` derivatives."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, p: Parameters) -> np.ndarray:
        """Whole rows, (delays + 1, *rows). The last cell holds every longer delay."""

    @abstractmethod
    def cell_cumulative(self, counts: np.ndarray, trials: np.ndarray, p: Parameters) -> np.ndarray:
        """The chance of no more than these counts, (delays, rows), given that `trials` cases were left."""

    def sample_unseen(self, rng: np.random.Generator, p: Parameters, rows: Rows) -> np.ndarray | int:
        """Cases still to come that the remainder leaves out."""
        return 0
