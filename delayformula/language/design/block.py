"""What every term comes down to: blocks of coefficients that enter a predictor linearly."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from delayformula.errors import DataError, listing
from delayformula.support.runtime import generator

from ..formula.expression import Expression
from ..formula.source import Span
from ..priors.book import PriorBook
from ..priors.prior import Prior
from .frame import Frame, Grouping, Tile
from .structures import Structure

MOST_COEFFICIENTS = 500_000  # judged: a limit
LONGEST_MEMORY = 7  # judged: steps, of an autoregression
Graph: TypeAlias = Mapping[str, Iterable[str]] | pd.DataFrame  # lists of neighbours, or zeros and ones
Level = tuple[float, float]  # the centre and spread of the prior for a predictor's overall level

# Given the last few raw coefficients, hyperparameters, the variables' values and a generator:
# what is added to the curve beyond the data, such as a random walk's further steps.
Continuation = Callable[[np.ndarray, np.ndarray, np.ndarray, np.random.Generator], np.ndarray]
# derived: one more than before. The first edition built the fits from before format 11. It centred every
# basis by a constraint and no number at all, and gave each pooled term an overall curve of its own.
EDITION = 2
PARAMETRIC_SLOTS = "psi_location", "psi_shape"  # the log of a typical delay, and the log of a shape
DISTRIBUTIONS = {  # judged: the two parameters' names, and a usual value of the second
    "lognormal": (("meanlog", "sdlog"), 0.7),
    "gamma": (("mean", "shape"), 2.0),
    "weibull": (("scale", "shape"), 1.5),
}


@dataclass(frozen=True, eq=False)
class Design:
    """Columns as a function of variables: a raw basis, times a matrix that was learned with it."""

    variables: tuple[Expression, ...]
    basis: Callable[..., np.ndarray]
    transform: np.ndarray  # (raw columns, coefficients)
    labels: tuple[str, ...] | None = None  # of the coefficients, where each has a meaning
    knots: np.ndarray | None = None
    continuation: Continuation | None = None
    unit: float | None = None  # if given, the last variable multiplies the curve, and is measured in this
    centre: np.ndarray | float = 0.0  # taken from the raw columns

    @property
    def along(self) -> tuple[Expression, ...]:
        """The variables of the curve itself."""
        return self.variables if self.unit is None else self.variables[:-1]

    def multiplier(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        """At each point, or at all."""
        return np.ones(1) if self.unit is None else columns[-1] / self.unit

    def matrix(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        """One row for each point."""
        raw = self.basis(*columns[: len(self.along)]) - self.centre
        return np.asarray(raw @ self.transform * self.multiplier(columns)[:, None])


def constant(value: float = 1.0) -> Design:
    """A single column that is the same everywhere."""
    return Design((), lambda: np.full((1, 1), value), np.eye(1), ("Intercept",))


class Draws(NamedTuple):
    """Draws of one block."""

    coefficients: Float[np.ndarray, "draws levels size"]
    hyper: Float[np.ndarray, "draws _sets hyperparameters"]  # one set, or one for each level


Values = Callable[[Tile], Float[np.ndarray, "#delays #dates #groups draws"]]


class Centring(NamedTuple):
    """A fixed effect as it is fitted, with every number measured from its mean. See `design.centring`."""

    design: Design
    prior: Prior
    rank: int  # it takes only from blocks of lower rank
    takes: Mapping[
        str, np.ndarray
    ]  # by block: what one unit of each of its coefficients takes from each there


@dataclass(frozen=True, eq=False)
class Block:
    """Coefficients for one design, repeated for each level of a grouping.

    With a structure they are jointly Gaussian, and `priors` are those of its hyperparameters,
    which each level has to itself unless `shared`. Without one, `priors` has one entry, for every
    coefficient independently.
    """

    name: str
    design: Design
    priors: tuple[Prior, ...]
    structure: Structure | None = None
    grouping: Grouping | None = None
    shared: bool = True
    slot: str | None = None  # the predictor that it enters, if not its formula's own
    centring: Centring | None = None
    has_local_scales: bool = False  # if so, each coefficient is held as a level, with an sd to itself

    def as_fitted(self) -> Block:
        """In the coordinates in which its prior is independent of every other block's."""
        if self.centring is None:
            return self
        return replace(self, design=self.centring.design, priors=(self.centring.prior,), centring=None)

    @property
    def size(self) -> tuple[int, int]:
        """Its grouping's levels, and its design's columns."""
        return len(self.grouping.levels) if self.grouping else 1, self.design.transform.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        """As its coefficients are held: levels, and the number in each."""
        return (math.prod(self.size), 1) if self.has_local_scales else self.size

    def by_level(self, draws: Draws) -> Draws:
        """With a row for each level of its grouping."""
        if not self.has_local_scales:
            return draws
        return Draws._make(each.reshape(len(each), -1, self.size[1]) for each in np.broadcast_arrays(*draws))

    @property
    def hyper_shape(self) -> tuple[int, int]:
        """Sets of hyperparameters, and the number in each."""
        return 1 if self.shared else self.shape[0], 0 if self.structure is None else len(self.priors)

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """Of its design and its groups."""
        return self.design.variables + (self.grouping.factors if self.grouping else ())

    @property
    def names(self) -> set[str]:
        """The variables that it depends on."""
        return {name for expression in self.expressions for name in expression.names}

    def curves(self, draws: Draws, columns: Sequence[np.ndarray], seed: int) -> np.ndarray:
        """Each level's curve at some points: (draws, levels, points)."""
        draws = self.by_level(draws)
        curves = draws.coefficients @ self.design.matrix(columns).T
        if self.design.continuation is not None:
            raw = draws.coefficients @ self.design.transform[-LONGEST_MEMORY:].T
            further = self.design.continuation(raw, draws.hyper, columns[0], generator(seed, self.name))
            curves = curves + further * self.design.multiplier(columns)
        return np.asarray(curves)

    def predict(self, draws: Draws, frame: Frame, seed: int) -> Values:
        """The block's values on any frame. Levels that the data did not have are drawn from its prior."""
        draws, points = self.by_level(draws), frame.points(self.design.variables)
        level, new = self.grouping.locate(frame) if self.grouping else (np.zeros((1, 1, 1), int), [])
        if new:
            fresh = [self._new_level(draws, label, seed) for label in new]
            coefficients, hyper = (np.concatenate(parts, 1) for parts in zip(draws, *fresh, strict=True))
            draws = Draws(coefficients, draws.hyper if self.shared else hyper)
        if self.design.continuation is None and draws.coefficients.shape[1] * len(points.weights) > 2000:
            # Too many to hold, so each tile works out its own.
            matrix, by_level = self.design.matrix(points.columns), np.moveaxis(draws.coefficients, 0, -1)
            return lambda tile: (matrix[tile.of(points.at)][..., None, :] @ by_level[tile.of(level)])[
                ..., 0, :
            ]
        curves = np.ascontiguousarray(np.moveaxis(self.curves(draws, points.columns, seed), 0, -1))
        return lambda tile: curves[tile.of(level), tile.of(points.at)]

    def _new_level(self, draws: Draws, label: tuple[object, ...], seed: int) -> Draws:
        if self.structure is None:
            raise DataError(
                f"{self.name} was not fitted to the level {listing(label)}. "
                "Pool the term, or forecast less far."
            )
        rng = generator(seed, self.name, label)
        count = len(draws.hyper)
        hyper = draws.hyper[np.arange(count), rng.integers(draws.hyper.shape[1], size=count)][:, None]
        noise = rng.standard_normal((count, 1, self.size[1]))
        return Draws(
            hyper * noise if self.has_local_scales else self.structure.precision(hyper).colour(noise), hyper
        )


class Role(Enum):
    """What a term stands for. The underlying curve is the trend and the level."""

    TREND = "trend"  # it follows time, so a forecaster stands in for it after now
    LEVEL = "level"  # groups, covariates, offsets and dated steps, which are known on any date
    CALENDAR = "calendar"  # weekdays, holidays and the lengths of months
    NOISE = "noise"  # an effect that each date has to itself
    FORECASTER = "forecaster"
    STAGE = "stage"


class Action(NamedTuple):
    """What a forecaster or a stage does, once the model has been fitted."""

    name: str
    options: Mapping[str, Any]
    plug_in: object = None  # the user's class, made with those options


@dataclass(frozen=True, eq=False)
class Term:
    """One term of a formula, built on data."""

    label: str
    span: Span
    blocks: tuple[Block, ...]
    meaning: str
    provides: tuple[str, ...] = ()  # two terms that provide the same thing duplicate each other
    is_curve: bool = False  # whether its effect is a function of its variables, or a set of coefficients
    offset: Expression | None = None
    includes: str | None = None  # a term that is part of this one, as s(t) is of s(t, by=region)
    borrowed: tuple[Block, ...] = ()  # the blocks of that part, if another term holds them
    dimension: str | None = (
        None  # if its effect is a weight for each raw column: what those are, such as "lag"
    )
    positions: Sequence[int] = ()  # along that dimension
    role: Role | None = None  # if it does not say, `terms.roles` tells by its variables
    action: Action | None = None

    @property
    def expressions(self) -> list[Expression]:
        """Of its offset, designs and groupings."""
        return [*filter(None, [self.offset]), *(each for block in self.blocks for each in block.expressions)]

    @property
    def size(self) -> int:
        """How many coefficients it has."""
        return sum(math.prod(block.shape) for block in self.blocks)


class Anchor(NamedTuple):
    """What is known of the delay before the data are seen."""

    probabilities: Float[np.ndarray, " delays"]
    doubt: float


@dataclass(frozen=True)
class Context:
    """What a term may use while it is built."""

    formula: str  # the predictor's name, which begins each prior's name
    frame: Frame
    priors: PriorBook
    effect_size: float = 1.0  # a large but plausible effect, on the predictor's scale
    periods: Mapping[str, float] = field(default_factory=dict)
    graphs: Mapping[str, Graph] = field(default_factory=dict)
    link: str | None = None  # set for the delay formula only
    max_delay: int = 0
    anchor: Anchor | None = None
    edition: int = EDITION
    has_parameter_formulas: bool = False  # which then hold the coefficients of a parametric baseline

    @property
    def centres_numbers(self) -> bool:
        """Whether numbers are measured from their means, as they are where a baseline is the intercept."""
        return self.link is not None and self.edition > 1

    @property
    def has_baseline(self) -> bool:
        """Whether psi(d) is sure to be among the terms."""
        return self.link in ("survivor", "hazard")

    def refuse_large(self, span: Span, coefficients: int) -> None:
        """Called before anything of that size is made."""
        if coefficients > MOST_COEFFICIENTS:
            raise span.error(
                f"This needs {coefficients:,} coefficients, and a model may have {MOST_COEFFICIENTS:,}. "
                "Use fewer groups, knots or dates."
            )
