"""The model as a plain NumPyro program."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from delayformula.errors import FitError
from delayformula.language.design.block import Draws
from delayformula.language.design.sites import predictors_of, sample_blocks

from .likelihood.jax_density import log_prob
from .likelihood.jax_maths import JAX, is_double
from .likelihood.links import Predictors, log_mean
from .prediction import Prediction
from .specification import Specification


def _replicate(spec: Specification, blocks: Mapping[str, Draws], offset: jax.Array) -> jax.Array:
    """A whole triangle, (dates, groups, delays), drawn in NumPy as every other replicate is."""
    kind = jnp.zeros((), int).dtype

    def draw(blocks: Mapping[str, Draws], offset: np.ndarray, seed: np.ndarray) -> np.ndarray:
        blocks, offset = jax.tree.map(lambda leaf: np.asarray(leaf, float)[None], (blocks, offset))
        counts = Prediction(spec, blocks, 1, int(seed), offset).triangles()[0]
        return counts.clip(max=np.iinfo(kind).max).astype(kind)

    result = jax.ShapeDtypeStruct((spec.dates, spec.groups, spec.delays + 1), kind)
    seed = jax.random.bits(numpyro.prng_key(), dtype=jnp.uint32)
    return jax.pure_callback(
        draw, result, *jax.lax.stop_gradient((blocks, offset)), seed, vmap_method="sequential"
    )


def _as_rows(offset: jax.Array, shape: tuple[int, int]) -> jax.Array:
    values = jnp.asarray(offset, float)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim not in (0, 2) or any(n not in (1, m) for n, m in zip(values.shape, shape, strict=False)):
        raise FitError(
            f"offset has shape {jnp.shape(offset)}. Give it a value for each date, {shape[:1]}, "
            f"or for each date and group, {shape}."
        )
    return jnp.broadcast_to(values, shape)


def numpyro_model(spec: Specification) -> Callable[..., None]:
    """Priors, then predictors, then the likelihood of each row."""
    incomplete, shape = np.flatnonzero(spec.rows.incomplete), (spec.dates, spec.groups)
    needs_double = spec.has_poisson_total and not spec.likelihood.family.is_poisson

    @jax.jit  # or NumPyro's untraced first calls would compile it one operation at a time
    def log_likelihood(predictors: Predictors) -> jax.Array:
        return log_prob(spec.likelihood, predictors, spec.rows, incomplete if len(incomplete) else None)

    def model(offset: jax.Array | None = None) -> None:
        blocks = sample_blocks(spec.layout)
        predictors = predictors_of(spec.layout, blocks)
        added = (
            jnp.zeros(shape) if offset is None else numpyro.deterministic("offset", _as_rows(offset, shape))
        )
        predictors["y"] += added.ravel()
        mean = jnp.exp(log_mean(spec.likelihood.link, predictors, JAX))
        numpyro.deterministic("expected", mean.reshape(shape))
        # Predictive masks every density, and gives a key.
        if numpyro.get_mask() is False and numpyro.prng_key() is not None:
            numpyro.deterministic("counts", _replicate(spec, blocks, added))
            return
        if needs_double and not is_double(mean):
            raise FitError(
                "theta ~ Inf needs numpyro.enable_x64(). Call that first, or use family='poisson'."
            )
        by_row = log_likelihood(predictors)
        with numpyro.plate("row", len(by_row)):
            numpyro.factor("counts", by_row)

    return model
