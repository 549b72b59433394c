"""The model as a plain NumPyro program."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from delayformula.errors import FitError, check_choice
from delayformula.language.design.block import Draws
from delayformula.language.design.sites import predictors_of, sample_blocks

from .likelihood.jax_density import log_prob
from .likelihood.jax_maths import JAX, is_double
from .likelihood.links import Predictors
from .prediction import Prediction
from .specification import Specification

_HALF = 2**30  # derived: both halves of any count that is drawn then fit in 32 bits


def _replicate(
    spec: Specification, blocks: Mapping[str, Draws], offsets: Mapping[str, jax.Array]
) -> jax.Array:
    """A whole triangle, (dates, groups, delays), drawn in NumPy as every other replicate is."""
    kind, spec = jnp.zeros((), int).dtype, spec.with_slots(offsets)

    def draw(blocks: Mapping[str, Draws], offsets: Mapping[str, np.ndarray], seed: np.ndarray) -> np.ndarray:
        blocks, offsets = jax.tree.map(lambda leaf: np.asarray(leaf, float)[None], (blocks, offsets))
        counts = Prediction(spec, blocks, 1, int(seed), offsets).triangles()[0]
        # In two halves, since the thread that calls back may not have the caller's precision.
        return np.array(np.divmod(counts.clip(max=np.iinfo(kind).max), _HALF), np.int32)

    result = jax.ShapeDtypeStruct((2, spec.dates, spec.groups, spec.delays + 1), np.int32)
    seed = jax.random.bits(numpyro.prng_key(), dtype=jnp.uint32)
    given = jax.lax.stop_gradient((blocks, offsets))
    high, low = jax.pure_callback(draw, result, *given, seed, vmap_method="sequential").astype(kind)
    return high * _HALF + low


def _offset(spec: Specification, left: str, given: jax.Array) -> tuple[str, jax.Array]:
    """Its slot, and its values as (dates, groups, width). They are a site, so that a `Fit` can keep them."""
    roles = {"y": "y"} | {spec.name(role): role for role in spec.terms}
    check_choice("left side", left, roles, FitError)
    role, values = roles[left], jnp.asarray(given, float)
    most = spec.dates, spec.groups, spec.fitted_frame(role).shape[0]
    shapes = [most[:size] for size in range(1, 3 + spec.sides[role].by_delay)]
    if values.ndim > len(shapes) or any(n not in (1, m) for n, m in zip(values.shape, most, strict=False)):
        raise FitError(
            f"The offset has shape {values.shape}. For {left}, give it a value for each date, each date and "
            f"group{', or each of those and delay' * (len(shapes) > 2)}: {' or '.join(map(str, shapes))}."
        )
    slot = "cell" if role == "delay" and values.ndim == 3 else spec.sides[role].slot
    site, shape = spec.offset_sites[slot]
    values = values.reshape(values.shape + (1,) * (len(shape) - values.ndim))
    return slot, numpyro.deterministic(site, jnp.broadcast_to(values, shape)).reshape(*most[:2], -1)


def numpyro_model(spec: Specification) -> Callable[..., None]:
    """Priors, then predictors, then the likelihood of each row."""
    incomplete, shape = np.flatnonzero(spec.rows.incomplete), (spec.dates, spec.groups)
    needs_double = spec.has_poisson_total and not spec.likelihood.family.is_poisson

    @jax.jit  # or NumPyro's untraced first calls would compile it one operation at a time
    def log_likelihood(predictors: Predictors) -> jax.Array:
        return log_prob(spec.likelihood, predictors, spec.rows, incomplete if len(incomplete) else None)

    def model(offset: jax.Array | Mapping[str, jax.Array] | None = None) -> None:
        blocks = sample_blocks(spec.layout)
        predictors = predictors_of(spec.layout, blocks)
        given = offset if isinstance(offset, Mapping) else {} if offset is None else {"y": offset}
        offsets = dict(_offset(spec, left, values) for left, values in given.items())
        for slot, values in offsets.items():
            predictors[slot] = predictors.get(slot, 0) + values.reshape(-1, values.shape[-1]).T
        mean = jnp.exp(spec.likelihood.log_mean(predictors, JAX))
        numpyro.deterministic("expected", mean.reshape(shape))
        # Predictive masks every density, and gives a key.
        if numpyro.get_mask() is False and numpyro.prng_key() is not None:
            numpyro.deterministic("counts", _replicate(spec, blocks, offsets))
            return
        if needs_double and not is_double(mean):
            raise FitError(
                "theta ~ Inf needs numpyro.enable_x64(). Call that first, or use family='poisson'."
            )
        by_row = log_likelihood(predictors)
        with numpyro.plate("row", len(by_row)):
            numpyro.factor("counts", by_row)

    return model
