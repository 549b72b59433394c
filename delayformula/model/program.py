"""The model as a plain NumPyro program."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from ..design.sites import sample_predictors
from ..likelihood.jax_density import log_prob
from ..likelihood.jax_maths import JAX
from ..likelihood.links import Predictors, log_mean
from .specification import Specification


def numpyro_model(spec: Specification) -> Callable[[], None]:
    """A callable with no arguments: priors, then predictors, then the likelihood of each row."""
    incomplete = np.flatnonzero(spec.rows.incomplete)

    @jax.jit  # or NumPyro's untraced first calls would compile it one operation at a time
    def log_likelihood(predictors: Predictors) -> jax.Array:
        return log_prob(spec.likelihood, predictors, spec.rows, incomplete if len(incomplete) else None)

    def model() -> None:
        predictors = sample_predictors(spec.layout)
        mean = jnp.exp(log_mean(spec.likelihood.link, predictors, JAX))
        numpyro.deterministic("expected", mean.reshape(spec.dates, spec.groups))
        by_row = log_likelihood(predictors)
        with numpyro.plate("row", len(by_row)):
            numpyro.factor("counts", by_row)

    return model
