"""A family: how a total, and its split over the delays, are distributed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType, ModuleType
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from delayformula.support.arrays import Array

from ..factors import Information, Score
from ..maths import Maths, tiny
from ..rows import Rows


class Parameters(NamedTuple):
    """A row's distribution."""

    log_mean: Float[Array, "*#rows"]
    dispersion: Float[Array, "*#rows"]
    log_stay: Float[Array, "delays *#rows"]  # log(1 − hazard)
    delay_dispersion: Float[Array, "delays *#rows"] | None
    others: Mapping[str, Array]  # the predictors that only this family reads

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> Parameters:
        """With the same change made to every array."""
        own = (None if field is None else change(field) for field in self[:-1])
        return Parameters._make([*own, {name: change(field) for name, field in self.others.items()}])

    def broadcast_to(self, shape: tuple[int, ...]) -> Parameters:
        """With rows of this shape in every array."""
        return self.map(lambda field: np.broadcast_to(field, field.shape[: -len(shape)] + shape))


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
    # For each of a family's own slots, beside the location of the total or of the cells: (width, rows).
    others: Mapping[str, tuple[Score, Information | None]] = MappingProxyType({})


def log_hazard(log_stay: Float[Array, "*shape"], maths: Maths) -> Float[Array, "*shape"]:
    return maths.log(tiny(log_stay) - maths.xp.expm1(log_stay))


def in_rows(
    values: Float[np.ndarray, "*shape some"], index: np.ndarray, rows: int
) -> Float[np.ndarray, "*shape rows"]:
    """Values for some rows, among zeros for the others."""
    full = np.zeros((*values.shape[:-1], rows))
    full[..., index] = values
    return full


class LeftSide(Protocol):
    """What the likelihood needs of a `Side`."""

    name: str
    by_delay: bool


Given = Mapping[str, Array]


def _autodiff() -> ModuleType:
    from . import autodiff  # JAX is slow to import

    return autodiff


class Family:
    """How a total, and its split over the delays, are distributed. As it stands, it is the GDM.

    A subclass replaces a log density and its sampler: the total's, the cells', or both. They are written in
    JAX, work element by element, and are given only whole counts, as floats. The library sums out what is not
    yet reported, and JAX supplies the derivatives.

    Attributes
    ----------
    title : str
        What the printed model calls it. By default, the name of the class.
    sides : tuple of Side
        Any left sides of its own. Their predictors join `p` by name: the cells' if they are `by_delay`, and
        otherwise the total's.
    """

    sides: tuple[LeftSide, ...] = ()
    equations: tuple[str, ...] = ()  # in the notation of `model.equations`
    notation = ""  # a sentence on their letters
    has_total = True  # whether a row's total is drawn first, and then split
    has_delay_dispersion = True
    is_poisson = False  # whether its θ is always infinite
    link: str | None = None  # if it takes no other

    def __init_subclass__(cls) -> None:
        cls.title = vars(cls).get("title", cls.__name__)

    title = "Family"

    def total_log_prob(self, total: Array, p: Given) -> Array:
        """The log probability of each total, whose mean must be ``p["mean"]``.

        ``p["theta"]`` is a dispersion that the formula for theta gives. Larger should be steadier.

        Returns
        -------
        Array
            In the shape to which the arguments broadcast.
        """
        return _autodiff().negative_binomial(total, p["mean"], p["theta"])

    def sample_total(self, key: Array, p: Given) -> Array:
        """Draw totals from that distribution, with a JAX key.

        Returns
        -------
        Array
            In the shape of ``p["mean"]``.
        """
        return _autodiff().sample_negative_binomial(key, p["mean"], p["theta"])

    def cell_log_prob(self, count: Array, left: Array, p: Given) -> Array:
        """The log probability that `count` of the cases that are `left` come at one delay.

        The mean share must be ``p["hazard"]``. ``p["stay"]`` is one less that, and ``p["phi"]`` a dispersion.

        Returns
        -------
        Array
            In the shape to which the arguments broadcast.
        """
        return _autodiff().beta_binomial(count, left, p["hazard"] * p["phi"], p["stay"] * p["phi"])

    def sample_cell(self, key: Array, left: Array, p: Given) -> Array:
        """Draw counts from that distribution, with a JAX key.

        Returns
        -------
        Array
            In the shape of `left`.
        """
        return _autodiff().sample_beta_binomial(key, left, p["hazard"] * p["phi"], p["stay"] * p["phi"])

    # All the rest follows from those four. A built-in family replaces it with closed forms, for speed.

    @property
    def reads(self) -> tuple[str, ...]:
        """The slots that its total needs, beside the mean and θ."""
        return tuple(side.name for side in self.sides if not side.by_delay)

    @property
    def reads_by_delay(self) -> tuple[str, ...]:
        """And those that its cells need, beside the hazard and φ."""
        return tuple(side.name for side in self.sides if side.by_delay)

    def largest(self, p: Given, maths: Maths) -> Array | float:
        """That a total can be."""
        return np.inf

    def log_prob(
        self, p: Parameters, rows: Rows, summed: Int[Array, " some"] | None
    ) -> Float[Array, " rows"]:
        """In JAX, less `rows.constant`. `summed` indexes every incomplete row, or is None."""
        return _autodiff().log_prob(self, p, rows, summed)

    def expand(self, p: Parameters, rows: Rows, order: int) -> Expansion:
        """The same in NumPy, with `order` derivatives."""
        return _autodiff().expand(self, p, rows, order)

    def sample_remainder(
        self, rng: np.random.Generator, p: Parameters, row: Rows
    ) -> Float[np.ndarray, " draws"]:
        """The cases still to come in one row. Its parameters have draws in place of rows."""
        return _autodiff().sample_remainder(self, rng, p, row)

    def new_totals(self, rng: np.random.Generator, p: Parameters) -> Int[np.ndarray, "*rows"]:
        """Of which nothing has been reported."""
        return _autodiff().new_totals(self, rng, p)

    def split(self, rng: np.random.Generator, totals: np.ndarray, p: Parameters) -> np.ndarray:
        """Over the delays, (delays + 1, *rows). The last cell holds every longer delay."""
        return _autodiff().split(self, rng, totals, p)

    def sample(self, rng: np.random.Generator, p: Parameters) -> np.ndarray:
        """Whole rows."""
        return self.split(rng, self.new_totals(rng, p), p)

    def variance(self, mean: np.ndarray, p: Parameters) -> Float[np.ndarray, "*rows"]:
        """Of a total, roughly. It only weighs the rows when a trend follows their totals."""
        return mean + mean**2 / p.dispersion

    def total_cumulative(
        self, totals: Float[np.ndarray, " rows"], p: Parameters
    ) -> Float[np.ndarray, " rows"]:
        """The chance of no more than these."""
        return _autodiff().total_cumulative(self, totals, p)

    def cell_cumulative(self, counts: np.ndarray, trials: np.ndarray, p: Parameters) -> np.ndarray:
        """The chance of no more than these counts, (delays, rows), given that `trials` cases were left."""
        return _autodiff().cell_cumulative(self, counts, trials, p)
