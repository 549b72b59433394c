"""The density that NUTS samples: the model's own, seen through the transport.

Everything that depends on the data is an array in this tree, so fits of the same shape share one
compiled program.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpyro.distributions import Distribution

from ..design.linear import Linear, Table
from ..design.structures import Precision, Structure
from ..likelihood.definition import Likelihood
from ..likelihood.jax_density import log_prob, log_prob_of_empty
from ..likelihood.rows import Rows
from ..model.specification import Specification
from ..priors.bounds import Bounds, to_coefficient
from ..priors.numpyro_priors import by_name, free_log_density
from ..priors.prior import Prior
from .hyper import skewed
from .pilot import Pilot
from .transport import Transport, make_transport

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Law:
    """A prior's distribution, by name where it can be.

    NumPyro flattens its own in an order that varies between processes, which would defeat the cache.
    """

    parts: tuple[Array, ...] | Distribution
    name: str | None = field(metadata=_STATIC)

    @classmethod
    def of(cls, prior: Prior) -> _Law:
        standard = prior.standard
        return (
            cls(tuple(np.asarray(each, float) for each in standard.arguments), standard.name)
            if standard
            else cls(prior.distribution, None)
        )

    @property
    def distribution(self) -> Distribution:
        return self.parts if self.name is None else by_name(self.name, self.parts)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Part:
    """One block. Without a structure, its one distribution is for the coefficients themselves."""

    index: Int[Array, "levels size"]
    laws: tuple[_Law, ...]
    structure: Structure | None
    # Of the map from standard values to the free hyperparameters.
    shape: Float[Array, "3 sets hyperparameters"]
    bounds: tuple[Bounds, ...] = field(metadata=_STATIC)
    link: str | None = field(metadata=_STATIC)  # None if the free value is the coefficient


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """A position holds the transport's noise, then the standardised hyperparameters."""

    parts: tuple[_Part, ...]
    order: Int[Array, " size"]  # from the parts' coefficients, one after another, to the vector
    transport: Transport
    linear: Linear
    rows: Rows
    weights: Float[Array, " rows"]  # 0 for a row that is only padding
    incomplete: Int[Array, " some"]
    sparse: tuple[Int[Array, " rows"], Int[Array, " empty"]] | None  # `rows` among all; and the rest
    likelihood: Likelihood = field(metadata=_STATIC)

    @property
    def size(self) -> int:
        return len(self.order) + sum(part.shape[0].size for part in self.parts)

    def _join(self, arrays: list[Array]) -> Array:
        return jnp.concatenate([array.ravel() for array in arrays])[self.order]

    def evaluate(self, position: Array) -> tuple[Array, tuple[Array, list[Array]]]:
        """The log density; and the free coefficients and each part's hyperparameters there."""
        total, start, hypers, diagonals = jnp.zeros(()), len(self.order), [], []
        precisions: list[Precision | None] = []
        for part in self.parts:
            if part.structure is None:
                hypers.append(part.shape[0])
                precisions.append(None)
                diagonals.append(jnp.zeros(part.index.shape))
                continue
            standard = position[start : start + part.shape[0].size].reshape(part.shape[0].shape)
            free, slope = skewed(part.shape, standard)
            start += standard.size
            values, densities = zip(
                *map(free_log_density, (law.distribution for law in part.laws), part.bounds, free.T),
                strict=True,
            )
            total += jnp.stack(densities).sum() + jnp.log(slope).sum()
            hypers.append(jnp.stack(values, axis=-1))
            precisions.append(found := part.structure.precision(hypers[-1]))
            diagonals.append(jnp.broadcast_to(found.full_diagonal(), part.index.shape))

        free, log_jacobian = self.transport(position[: len(self.order)], self._join(diagonals))
        coefficients = []
        for part, precision in zip(self.parts, precisions, strict=True):
            own = free[part.index]
            if precision is None:
                value, density = free_log_density(part.laws[0].distribution, part.bounds[0], own)
                own = own if part.link is None else to_coefficient(part.link, value)
            else:
                density = precision.log_density(own)
            total += density.sum()
            coefficients.append(own)

        vector = self._join(coefficients) if any(part.link for part in self.parts) else free
        predictors = self.linear.predictors(vector)
        if self.sparse is not None:
            predictors, of_empty = (
                {name: each[:, rows] for name, each in predictors.items()} for rows in self.sparse
            )
            total += log_prob_of_empty(self.likelihood, of_empty).sum()
        by_row = log_prob(self.likelihood, predictors, self.rows, self.incomplete)
        return total + log_jacobian + by_row @ self.weights, (free, hypers)


def sizes_of(spec: Specification) -> dict[str, int]:
    """The lengths that change from one date to the next.

    Padding to their maxima lets fits share a program.
    """
    sizes = {block.name: block.shape[1] for block in spec.blocks}
    return sizes | {" dates": spec.dates, " incomplete": max(int(spec.rows.incomplete.sum()), 1)}


def _padded(linear: Linear, dates: np.ndarray) -> Linear:
    """On these dates, and with no keys, since their number changes from one date to the next."""

    def pad(table: Table) -> Table:
        common, own, _ = table.spread()
        return Table(common[:, :, dates], own[:, :, dates], None) if common.shape[2] > 1 else table

    tables = {slot: tuple(map(pad, tables)) for slot, tables in linear.tables.items()}
    return Linear(tables, {slot: offset[:, dates] for slot, offset in linear.offsets.items()})


def make_target(spec: Specification, pilot: Pilot, sizes: Mapping[str, int] | None) -> Target:
    """The target, with its dates padded to `sizes`. The pilot's layout has padded the blocks already."""
    layout, is_shared, sizes = pilot.layout, sizes is not None, sizes or sizes_of(spec)
    hypers = {hyper.piece: hyper for hyper in pilot.hypers}
    parts = []
    for piece in layout.pieces:
        priors, hyper = piece.block.priors, hypers.get(piece)
        shape = hyper.from_normal() if hyper else np.zeros((3, 1, 0))
        link = None if hyper or priors[0].is_direct else priors[0].link
        laws, bounds = zip(*((_Law.of(prior), prior.bounds) for prior in priors), strict=True)
        parts.append(_Part(piece.index, laws, piece.structure, shape, bounds, link))

    dates = np.minimum(np.arange(sizes[" dates"]), spec.dates - 1)
    linear = _padded(layout.linear, dates) if is_shared else layout.linear
    rows = spec.rows.take((dates[:, None] * spec.groups + np.arange(spec.groups)).ravel())
    weights = (np.arange(len(rows.so_far)) < len(spec.rows.so_far)).astype(float)
    is_empty, sparse = (rows.so_far == 0) & (rows.incomplete == 0), None
    if (
        not is_shared
        and spec.likelihood.family.has_total
        and rows.undated is None
        and 0.2 < is_empty.mean() < 1
    ):
        sparse = np.flatnonzero(~is_empty), np.flatnonzero(is_empty)
        rows, weights = rows.take(sparse[0]), weights[sparse[0]]
    return Target(
        parts=tuple(parts),
        order=np.argsort(np.concatenate([piece.index.ravel() for piece in layout.pieces])),
        transport=make_transport(pilot),
        linear=linear,
        rows=rows,
        weights=weights,
        incomplete=np.sort(np.argsort(-rows.incomplete * weights, kind="stable")[: sizes[" incomplete"]]),
        sparse=sparse,
        likelihood=spec.likelihood,
    )
