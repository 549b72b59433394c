"""Blocks as NumPyro sample sites, in the plain non-centred form, and direct draws from their priors."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ..runtime import double_precision
from .block import Block, Draws
from .layout import Layout
from .priors import Prior


def _site(prior: Prior, shape: tuple[int, ...]) -> Array:
    return jnp.asarray(numpyro.sample(prior.name, prior.distribution.expand(shape).to_event(len(shape))))


def _sample_block(block: Block) -> Array:
    """The coefficients, (levels, size)."""
    if block.structure is None:
        return block.priors[0].coefficient(_site(block.priors[0], block.shape))
    hyper = jnp.stack([_site(prior, block.hyper_shape[:1]) for prior in block.priors], axis=-1)
    noise = numpyro.sample(f"{block.name}.z", dist.Normal().expand(block.shape).to_event(2))
    return numpyro.deterministic(block.name, block.structure.precision(hyper).colour(noise))


def sample_predictors(layout: Layout) -> dict[str, Any]:
    """Sample every block, and give each slot as (delays, rows)."""
    return layout.linear.predictors(layout.join([_sample_block(piece.block) for piece in layout.pieces]))


def draw_from(prior: Prior, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Independent values of the given shape."""
    with double_precision():
        batch = prior.distribution.batch_shape
        distribution = (
            prior.distribution.expand(shape[len(shape) - len(batch) :]) if batch else prior.distribution
        )
        return np.asarray(
            distribution.sample(jax.random.key(rng.integers(2**31)), shape[: len(shape) - len(batch)]), float
        )


def prior_draws(block: Block, count: int, rng: np.random.Generator) -> Draws:
    """Draws of a block from its prior."""
    if block.structure is None:
        values = draw_from(block.priors[0], (count, *block.shape), rng)
        return Draws(block.priors[0].coefficient(values), np.zeros((count, 1, 0)))
    hyper = np.stack(
        [draw_from(prior, (count, block.hyper_shape[0]), rng) for prior in block.priors], axis=-1
    )
    return Draws(block.structure.precision(hyper).colour(rng.standard_normal((count, *block.shape))), hyper)
