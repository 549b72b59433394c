"""A change of variables that makes the posterior nearly standard normal, for any hyperparameters.

Standard normal noise is mapped through the working model's Gaussian posterior *given the current
hyperparameters*. That is non-centred where the data say little and centred where they say much,
and it untangles terms that overlap. The map comes with its Jacobian, so a poor pilot costs speed
and never correctness.

The *core* coefficients go through an exact Cholesky factor at every step. The *rough* ones, beyond
the first few of a long block, would make that slow. They keep the pilot's correlations, and only
their means and sds follow the hyperparameters.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from .arrow import Arrow, Marginals, Root
from .hyper import Cavity
from .pilot import Pilot

_CORE = 20  # leading coefficients of each structured block


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Transport:
    """Noise holds the core coefficients, then the rough ones, each part laid out as an `Arrow`'s vector."""

    core: Any  # positions in the vector of coefficients
    rough: Any
    order: Any  # the inverse of those two together
    curvature: Arrow  # among the core
    linear: Any
    common_by_rough: Any  # (core common, rough)
    own_by_rough: tuple[Any, Any]  # (groups, core own, rough common) and (groups, core own, rough own)
    cavity: Cavity  # of the rough
    correlation: Root
    spread: Any  # the sds that `correlation` gives

    def __call__(self, noise: Array, prior_precision: Array) -> tuple[Array, Array]:
        """Free coefficients, and the log Jacobian up to a constant, given the prior precision's diagonal."""
        linear, rough, log_jacobian = self.linear, noise[:0], 0.0
        if len(self.rough):
            precision = self.cavity.curvature + prior_precision[self.rough]
            standard = self.correlation.colour(noise[None, len(self.core) :])[0] / self.spread
            rough = self.cavity.linear / precision + standard / jnp.sqrt(precision)
            common, own = Arrow(*self.correlation).split(rough)
            pull = self.own_by_rough[0] @ common + (self.own_by_rough[1] @ own[..., None])[..., 0]
            linear = linear - jnp.concatenate([self.common_by_rough @ rough, pull.ravel()])
            log_jacobian = -jnp.log(precision).sum() / 2
        arrow = self.curvature.plus_diagonal(prior_precision[self.core])
        core, log_determinant = _draw(arrow, linear, noise[: len(self.core)])
        return jnp.concatenate([core, rough])[self.order], log_jacobian - log_determinant


def _draw(precision: Arrow, linear: Array, noise: Array) -> tuple[Array, Array]:
    """The Gaussian's draw at this noise, and the log determinant of its precision's Cholesky factor."""
    (common_linear, own_linear), (common_noise, own_noise) = precision.split(linear), precision.split(noise)

    def eliminate(group: tuple[Array, Array]) -> tuple[Array, Array]:
        factor = jnp.linalg.cholesky(group[0], symmetrize_input=False)
        return factor, solve_triangular(factor, group[1], lower=True)

    # One group at a time. A batched LAPACK call waits on XLA's thread pool from inside that pool,
    # which deadlocks when parallel chains fill it.
    right = jnp.concatenate([precision.cross, own_linear[..., None]], axis=-1)
    own_factor, solved = jax.lax.map(eliminate, (precision.own, right))
    flat = solved.reshape(-1, solved.shape[-1])
    product = flat.T @ flat
    factor = jnp.linalg.cholesky(precision.common - product[:-1, :-1], symmetrize_input=False)
    common = solve_triangular(factor, common_linear - product[-1, :-1], lower=True) + common_noise
    common = solve_triangular(factor, common, lower=True, trans=1)
    own = solved[..., -1] - solved[..., :-1] @ common + own_noise
    own = jax.lax.map(lambda group: solve_triangular(*group, lower=True, trans=1), (own_factor, own))
    diagonals = jnp.concatenate([factor.diagonal(), own_factor.diagonal(0, 1, 2).ravel()])
    return jnp.concatenate([common, own.ravel()]), jnp.log(diagonals).sum()


def make_transport(pilot: Pilot) -> Transport:
    """Cut the pilot's working model into its core and rough parts."""
    layout, curvature = pilot.layout, pilot.quadratic.curvature
    is_rough, prior_precision = np.zeros(layout.size, bool), np.zeros(layout.size)
    for hyper in pilot.hypers:
        is_rough[hyper.piece.index[:, _CORE:]] = True
        prior_precision[hyper.piece.index] = hyper.precision().full_diagonal()
    core, rough = np.flatnonzero(~is_rough), np.flatnonzero(is_rough)
    common, own = curvature.split(is_rough)
    core_common, core_own, rough_common, rough_own = map(np.flatnonzero, (~common, ~own[0], common, own[0]))
    from_groups = curvature.cross[:, rough_own][..., core_common].reshape(layout.groups * len(rough_own), len(core_common))
    correlation = Root.of(curvature.plus_diagonal(prior_precision).select(rough_common, rough_own))
    return Transport(
        core=core,
        rough=rough,
        order=np.argsort(np.concatenate([core, rough])),
        curvature=curvature.select(core_common, core_own),
        linear=pilot.quadratic.linear[core],
        common_by_rough=np.concatenate([curvature.common[np.ix_(core_common, rough_common)], from_groups.T], axis=1),
        own_by_rough=(curvature.cross[:, core_own][..., rough_common], curvature.own[:, core_own][..., rough_own]),
        cavity=Cavity.diagonal(pilot.mean[rough], pilot.marginals.variances[rough], prior_precision[rough]),
        correlation=correlation,
        spread=np.sqrt(Marginals(correlation).variances),
    )
