"""Blocks' draws that no fit of ours made: from their priors, or from the user's own NumPyro run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from delayformula.errors import FitError, listing
from delayformula.support.arrays import Array
from delayformula.support.runtime import generator

from ..priors.prior import Prior
from .block import Block, Draws
from .centring import as_fitted, as_in_r, taken_from, takers_first

Samples = Mapping[str, Array]


def prior_draws(block: Block, count: int, rng: np.random.Generator) -> Draws:
    """Draws of a block from its prior."""
    if block.structure is None:
        values = block.priors[0].sample(rng, (count, *block.shape))
        return Draws(block.priors[0].coefficient(values), np.zeros((count, 1, 0)))
    hyper = np.stack([prior.sample(rng, (count, block.hyper_shape[0])) for prior in block.priors], axis=-1)
    return Draws(block.structure.precision(hyper).colour(rng.standard_normal((count, *block.shape))), hyper)


def joint_draws(
    blocks: Sequence[Block],
    count: int,
    seed: int,
    start: Mapping[str, Draws],
    values: Mapping[str, np.ndarray],
) -> dict[str, Draws]:
    """Every block, from `start` or else its prior, given some `values` by the name of a prior or block."""
    centred = as_fitted(blocks, {name: each.coefficients for name, each in start.items()}) if start else {}
    fitted, hypers = dict[str, np.ndarray](), {}
    for block in takers_first(blocks):
        rng = generator(seed, "prior", block.name)
        own = (
            Draws(centred[block.name], start[block.name].hyper)
            if start
            else prior_draws(block.as_fitted(), count, rng)
        )
        coefficients, hyper = own.coefficients, own.hyper.copy()
        if block.structure is not None and values.keys() & {prior.name for prior in block.priors}:
            for i, prior in enumerate(block.priors):
                hyper[..., i] = values[prior.name].ravel() if prior.name in values else hyper[..., i]
            coefficients = block.structure.precision(hyper).colour(rng.standard_normal((count, *block.shape)))
        if (given := values.get(block.name)) is not None:
            given = given if block.structure is not None else block.priors[0].coefficient(given)
            coefficients = 0 * coefficients + given.reshape(block.shape) + taken_from(block, blocks, fitted)
        fitted[block.name], hypers[block.name] = coefficients, hyper
    found = as_in_r(blocks, fitted)
    return {block.name: Draws(found[block.name], hypers[block.name]) for block in blocks}


def site_shapes(blocks: Sequence[Block], samples: Samples) -> dict[str, tuple[int, ...]]:
    """One draw's shape at each site that is needed. A block's coefficients stand in for their noise."""
    shapes: dict[str, tuple[int, ...]] = {}
    for block in blocks:
        own = block.shape if block.structure is None else block.hyper_shape[:1]
        shapes |= {prior.name: own for prior in block.priors if not prior.is_fixed}
        if block.structure is not None:
            is_kept = block.name in samples and f"{block.name}.z" not in samples
            shapes[block.name if is_kept else f"{block.name}.z"] = block.shape
    return shapes


def checked(
    samples: Samples, shapes: Mapping[str, tuple[int, ...]]
) -> tuple[dict[str, np.ndarray], tuple[int, ...]]:
    """Those sites, with the chains one after another; and the shape that came before each site's own."""
    if not isinstance(samples, Mapping):
        raise FitError(f"Expected a dict of samples by site, not {type(samples).__name__}.")
    if missing := [name for name in shapes if name not in samples]:
        raise FitError(
            f"The samples have no site {listing(map(repr, missing))}. Pass all of this model's: "
            "mcmc.get_samples(), or guide.sample_posterior(key, params, sample_shape=(1000,))."
        )
    found = {name: np.asarray(samples[name], float) for name in shapes}
    first = next(iter(shapes))
    leading = found[first].shape[: max(found[first].ndim - len(shapes[first]), 0)]
    for name, values in found.items():
        if len(leading) not in (1, 2) or not values.size or values.shape != leading + shapes[name]:
            raise FitError(
                f"The samples of {name!r} have shape {values.shape}. It must be the same draws, or chains "
                f"and draws, as every site has, and then {shapes[name]}. Sample this model on these data."
            )
        if not np.isfinite(values).all():
            raise FitError(f"The samples of {name!r} are not all finite, so that run failed. Run it again.")
    return {name: values.reshape(-1, *shapes[name]) for name, values in found.items()}, leading


def block_draws(block: Block, sites: Mapping[str, np.ndarray]) -> Draws:
    """From what `checked` gives."""
    count = len(next(iter(sites.values())))

    def values(prior: Prior, shape: tuple[int, ...]) -> np.ndarray:
        if prior.is_fixed:
            return np.full((count, *shape), prior.bounds.low)
        found = sites[prior.name]
        if found.min() < prior.bounds.low or found.max() > prior.bounds.high:
            raise FitError(
                f"Some samples of {prior.name!r} lie outside its range. "
                "Pass the values themselves, not the unconstrained ones."
            )
        return found

    if block.structure is None:
        prior = block.priors[0]
        return Draws(prior.coefficient(values(prior, block.shape)), np.zeros((count, 1, 0)))
    hyper = np.stack([values(prior, block.hyper_shape[:1]) for prior in block.priors], axis=-1)
    if block.name in sites:
        return Draws(sites[block.name], hyper)
    return Draws(block.structure.precision(hyper).colour(sites[f"{block.name}.z"]), hyper)
