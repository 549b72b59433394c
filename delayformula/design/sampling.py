"""Draws from a block's prior."""

from __future__ import annotations

import numpy as np

from .block import Block, Draws


def prior_draws(block: Block, count: int, rng: np.random.Generator) -> Draws:
    """Draws of a block from its prior."""
    if block.structure is None:
        values = block.priors[0].sample(rng, (count, *block.shape))
        return Draws(block.priors[0].coefficient(values), np.zeros((count, 1, 0)))
    hyper = np.stack([prior.sample(rng, (count, block.hyper_shape[0])) for prior in block.priors], axis=-1)
    return Draws(block.structure.precision(hyper).colour(rng.standard_normal((count, *block.shape))), hyper)
