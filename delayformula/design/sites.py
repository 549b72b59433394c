"""Blocks as NumPyro sample sites, in the plain non-centred form."""

from __future__ import annotations

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ..priors.prior import Prior
from .block import Block
from .layout import Layout


def _site(prior: Prior, shape: tuple[int, ...]) -> Array:
    if prior.is_fixed:
        return jnp.asarray(numpyro.deterministic(prior.name, jnp.full(shape, prior.bounds.low)))
    return jnp.asarray(numpyro.sample(prior.name, prior.distribution.expand(shape).to_event(len(shape))))


def _sample_block(block: Block) -> Array:
    """The coefficients, (levels, size)."""
    if block.structure is None:
        return block.priors[0].coefficient(_site(block.priors[0], block.shape))
    hyper = jnp.stack([_site(prior, block.hyper_shape[:1]) for prior in block.priors], axis=-1)
    noise = numpyro.sample(f"{block.name}.z", dist.Normal().expand(block.shape).to_event(2))
    return numpyro.deterministic(block.name, block.structure.precision(hyper).colour(noise))


def sample_predictors(layout: Layout) -> dict[str, Array]:
    """Sample every block, and give each slot as (delays, rows)."""
    return layout.linear.predictors(layout.join([_sample_block(piece.block) for piece in layout.pieces]))
