"""Blocks as NumPyro sample sites, in the plain non-centred form."""

from __future__ import annotations

from collections.abc import Mapping

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ..priors.prior import Prior
from .block import Block, Draws
from .layout import Layout


def _site(prior: Prior, shape: tuple[int, ...]) -> Array:
    if prior.is_fixed:
        return jnp.asarray(numpyro.deterministic(prior.name, jnp.full(shape, prior.bounds.low)))
    return jnp.asarray(numpyro.sample(prior.name, prior.distribution.expand(shape).to_event(len(shape))))


def _sample_block(block: Block) -> Draws:
    """One draw, so its arrays have no axis for the draws."""
    if block.structure is None:
        return Draws(block.priors[0].coefficient(_site(block.priors[0], block.shape)), jnp.zeros((1, 0)))
    hyper = jnp.stack([_site(prior, block.hyper_shape[:1]) for prior in block.priors], axis=-1)
    noise = numpyro.sample(f"{block.name}.z", dist.Normal().expand(block.shape).to_event(2))
    return Draws(numpyro.deterministic(block.name, block.structure.precision(hyper).colour(noise)), hyper)


def sample_blocks(layout: Layout) -> dict[str, Draws]:
    """Every block, by name."""
    return {piece.block.name: _sample_block(piece.block) for piece in layout.pieces}


def predictors_of(layout: Layout, blocks: Mapping[str, Draws]) -> dict[str, Array]:
    """Each slot as (delays, rows)."""
    parts = [blocks[piece.block.name].coefficients for piece in layout.pieces]
    return layout.linear.predictors(layout.join(parts))
