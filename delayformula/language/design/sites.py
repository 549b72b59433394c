"""Blocks as NumPyro sample sites, in the plain non-centred form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ..priors.prior import Prior
from .block import Block, Draws
from .centring import taken_from, takers_first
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
    found = {block.name: _sample_block(block) for block in layout.blocks if not block.centring}
    centred, fitted = takers_first([block for block in layout.blocks if block.centring]), dict[str, Array]()
    for block in centred:  # the site is R's coefficient, whose prior is centred on what the slopes leave
        prior, taken = block.as_fitted().priors[0], taken_from(block, centred, fitted)
        if not isinstance(taken, float):
            prior = replace(prior, law=dist.Normal(prior.distribution.loc - taken, prior.distribution.scale))
        values = _site(prior, block.shape)
        found[block.name], fitted[block.name] = Draws(values, jnp.zeros((1, 0))), values + taken
    return found


def predictors_of(layout: Layout, blocks: Mapping[str, Draws]) -> dict[str, Array]:
    """Each slot as (delays, rows)."""
    return layout.linear.predictors(layout.join({name: each.coefficients for name, each in blocks.items()}))
