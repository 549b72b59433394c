"""The Generalized-Dirichlet-Multinomial as a NumPyro distribution."""

from __future__ import annotations

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from numpyro.distributions import BetaBinomial, Distribution, constraints
from numpyro.distributions.util import validate_sample

from .factors import beta_binomial
from .jax_maths import JAX


class GeneralizedDirichletMultinomial(Distribution):
    """A total split into K + 1 counts by a chain of K beta-binomials.

    Count k is beta-binomial out of what the earlier counts left, and the last takes the rest.

    Parameters
    ----------
    concentration1, concentration0 : array_like, shape (..., K)
        The two shapes of each beta. For a mean hazard ν and dispersion φ they are νφ and (1 − ν)φ.
    total_count : array_like of int, shape (...)

    Examples
    --------
    >>> import jax, numpy as np
    >>> split = GeneralizedDirichletMultinomial(np.array([2.0, 3.0]), np.array([5.0, 1.0]), 20)
    >>> int(split.sample(jax.random.key(0)).sum())
    20
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
        "concentration1": constraints.independent(constraints.positive, 1),
        "concentration0": constraints.independent(constraints.positive, 1),
        "total_count": constraints.nonnegative_integer,
    }

    def __init__(
        self,
        concentration1: ArrayLike,
        concentration0: ArrayLike,
        total_count: ArrayLike = 1,
        *,
        validate_args: bool | None = None,
    ) -> None:
        shape = jnp.broadcast_shapes(jnp.shape(concentration1), jnp.shape(concentration0))
        if not shape:
            raise ValueError(
                "The concentrations need a last axis, with one entry for each count but the last."
            )
        batch = jnp.broadcast_shapes(shape[:-1], jnp.shape(total_count))
        self.concentration1 = jnp.broadcast_to(jnp.asarray(concentration1, float), batch + shape[-1:])
        self.concentration0 = jnp.broadcast_to(jnp.asarray(concentration0, float), batch + shape[-1:])
        self.total_count = jnp.broadcast_to(jnp.asarray(total_count), batch)
        super().__init__(batch_shape=batch, event_shape=(shape[-1] + 1,), validate_args=validate_args)

    @constraints.dependent_property(is_discrete=True, event_dim=1)
    def support(self) -> constraints.Constraint:
        return constraints.multinomial(self.total_count)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def take(left: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
            count = BetaBinomial(step[1], step[2], left).sample(step[0]).astype(left.dtype)
            return left - count, count

        total = jnp.broadcast_to(self.total_count, sample_shape + self.batch_shape).astype(int)
        shapes = (jnp.moveaxis(shape, -1, 0) for shape in (self.concentration1, self.concentration0))
        left, counts = jax.lax.scan(take, total, (jax.random.split(key, self.event_shape[0] - 1), *shapes))
        return jnp.moveaxis(jnp.concatenate([counts, left[None]]), 0, -1)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        counts = jnp.asarray(value, float)
        later = counts.sum(-1, keepdims=True) - counts.cumsum(-1)
        alpha, beta, _ = jnp.broadcast_arrays(self.concentration1, self.concentration0, later[..., :-1])
        counts, later = (
            jnp.broadcast_to(each, (*alpha.shape[:-1], each.shape[-1])) for each in (counts, later)
        )
        chain = beta_binomial(counts[..., :-1], later[..., :-1], alpha, beta, JAX)
        log_prob = gammaln(self.total_count + 1.0) - gammaln(counts + 1).sum(-1) + chain.sum(-1)
        possible = (counts.sum(-1) == self.total_count) & (counts >= 0).all(-1)
        return jnp.where(possible, log_prob, -jnp.inf)

    @property
    def mean(self) -> Array:
        stay = self.concentration0 / (self.concentration1 + self.concentration0)
        ones = jnp.ones_like(stay[..., :1])
        unreported = jnp.concatenate([ones, stay.cumprod(-1), 0 * ones], -1)
        return -self.total_count[..., None] * jnp.diff(unreported, axis=-1)
