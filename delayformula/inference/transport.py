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

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float, Int

from ..design.arrow import Arrow
from .gaussian import Marginals, Root
from .hyper import Cavity
from .pilot import Pilot

_CORE = 20  # leading coefficients of each structured block


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Transport:
    """Noise holds the core coefficients, then the rough ones, each part laid out as an `Arrow`'s vector."""

    core: Int[Array, " core"]  # positions in the vector of coefficients
    rough: Int[Array, " rough"]
    order: Int[Array, " size"]  # the inverse of those two together
    curvature: Arrow  # among the core
    linear: Float[Array, " core"]
    common_by_rough: Float[Array, "core_common rough"]
    own_by_rough: tuple[
        Float[Array, "groups core_own rough_common"], Float[Array, "groups core_own rough_own"]
    ]
    cavity: Cavity  # of the rough
    correlation: Root
    spread: Float[Array, " rough"]  # the sds that `correlation` gives

    def __call__(
        self, noise: Float[Array, " size"], prior_precision: Float[Array, " size"]
    ) -> tuple[Float[Array, " size"], Float[Array, ""]]:
        """Free coefficients, and the log Jacobian up to a constant, given the prior precision's diagonal."""
        linear, rough, log_jacobian = self.linear, noise[:0], jnp.zeros(())
        if len(self.rough):
            precision = self.cavity.curvature + prior_precision[self.rough]
            standard = self.correlation.colour(noise[None, len(self.core) :])[0] / self.spread
            rough = self.cavity.linear / precision + standard / jnp.sqrt(precision)
            common, own = Arrow(*self.correlation).split(rough)
            pull = self.own_by_rough[0] @ common + (self.own_by_rough[1] @ own[..., None])[..., 0]
            linear = linear - jnp.concatenate([self.common_by_rough @ rough, pull.ravel()])
            log_jacobian = -jnp.log(precision).sum() / 2
        core, log_determinant = _draw(
            self.curvature, prior_precision[self.core], linear, noise[: len(self.core)]
        )
        return jnp.concatenate([core, rough])[self.order], log_jacobian - log_determinant


def _inverse_factor(matrix: Array) -> Array:
    return solve_triangular(
        jnp.linalg.cholesky(matrix, symmetrize_input=False), np.eye(len(matrix)), lower=True
    )


def _root(precision: Arrow) -> Root:
    # One group at a time. A batched LAPACK call waits on XLA's thread pool from inside that pool,
    # which deadlocks when parallel chains fill it.
    own = jax.lax.map(_inverse_factor, precision.own)
    link = own @ precision.cross
    return Root(_inverse_factor(precision.common - jnp.tensordot(link, link, ((0, 1), (0, 1)))), link, own)


@jax.custom_vjp
def _draw(curvature: Arrow, diagonal: Array, linear: Array, noise: Array) -> tuple[Array, Array]:
    """A Gaussian's draw at this noise, and the log determinant of its precision's Cholesky factor L.

    The derivatives are written by hand, because JAX's own triple the cost. The curvature is a constant.
    """
    return _draw_forward(curvature, diagonal, linear, noise)[0]


def _draw_forward(
    curvature: Arrow, diagonal: Array, linear: Array, noise: Array
) -> tuple[tuple[Array, Array], tuple[Root, Array, Array]]:
    root = _root(curvature.plus_diagonal(diagonal))
    mean, deviation = root.colour(jnp.stack([root.whiten(linear), noise]))
    log_determinant = -jnp.log(root.common.diagonal()).sum() - jnp.log(root.own.diagonal(0, 1, 2)).sum()
    return (mean + deviation, log_determinant), (root, mean, noise)


def _draw_backward(
    saved: tuple[Root, Array, Array], cotangents: tuple[Array, Array]
) -> tuple[None, Array, Array, Array]:
    (root, mean, noise), (by_draw, by_determinant) = saved, cotangents
    by_noise = root.whiten(by_draw)
    by_linear = root.colour(by_noise[None])[0]
    (common_u, own_u) = Arrow(*root).split(noise)
    (common_w, own_w) = Arrow(*root).split(by_noise)

    # With R = L⁻¹, the slope in the precision's diagonal is diag(Rᵀ M R), where M is half the identity
    # from the determinant, less the lower triangle of u wᵀ with its diagonal halved.
    def through(rows: Array, u: Array, w: Array) -> Array:
        identity = np.eye(u.shape[-1])
        lower = np.tri(len(identity)) - identity / 2
        middle = by_determinant * identity / 2 - u[..., None] * w[..., None, :] * lower
        return (rows * (middle @ rows)).sum(-2)

    own_columns = (root.link.mT @ root.own).transpose(1, 0, 2).reshape(len(root.common), own_u.size)
    common_rows = jnp.concatenate([root.common, -root.common @ own_columns], axis=1)
    from_common = (common_u @ common_rows[:, len(common_u) :]).reshape(own_u.shape)
    own = through(root.own, own_u, own_w) - from_common * (own_w[..., None] * root.own).sum(1)
    by_diagonal = through(common_rows, common_u, common_w)
    by_diagonal += jnp.concatenate([jnp.zeros_like(common_u), own.ravel()])
    return None, by_diagonal - by_linear * mean, by_linear, by_noise


_draw.defvjp(_draw_forward, _draw_backward)


def make_transport(pilot: Pilot) -> Transport:
    """Cut the pilot's working model into its core and rough parts."""
    layout, curvature = pilot.layout, pilot.quadratic.curvature
    is_rough = np.zeros(layout.size, bool)
    prior_precision = np.zeros(layout.size)
    for hyper in pilot.hypers:
        is_rough[hyper.piece.index[:, _CORE:]] = True
        prior_precision[hyper.piece.index] = hyper.precision().full_diagonal()
    core = np.flatnonzero(~is_rough)
    rough = np.flatnonzero(is_rough)
    common, own = curvature.split(is_rough)
    core_common, core_own, rough_common, rough_own = map(np.flatnonzero, (~common, ~own[0], common, own[0]))
    from_groups = curvature.cross[:, rough_own][..., core_common].reshape(
        layout.groups * len(rough_own), len(core_common)
    )
    correlation = Root.of(curvature.plus_diagonal(prior_precision).select(rough_common, rough_own))
    return Transport(
        core=core,
        rough=rough,
        order=np.argsort(np.concatenate([core, rough])),
        curvature=curvature.select(core_common, core_own),
        linear=pilot.quadratic.linear[core],
        common_by_rough=np.concatenate(
            [curvature.common[np.ix_(core_common, rough_common)], from_groups.T], axis=1
        ),
        own_by_rough=(
            curvature.cross[:, core_own][..., rough_common],
            curvature.own[:, core_own][..., rough_own],
        ),
        cavity=Cavity.diagonal(pilot.mean[rough], pilot.marginals.variances[rough], prior_precision[rough]),
        correlation=correlation,
        spread=np.sqrt(Marginals(correlation).variances),
    )
