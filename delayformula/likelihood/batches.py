"""The likelihood and its gradient for any number of rows, from programs that are compiled once.

Rows go through in batches of a fixed size, so a program depends on the family, the link and the
number of delays, but not on the dates, the groups or the terms.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..runtime import compiled, in_threads
from . import remainder
from .families.multinomial import Parameters, sample_negative_binomial
from .families.registry import Likelihood
from .links import Predictors
from .rows import Rows

Arrays = dict[str, np.ndarray]
BATCH = 256


def in_batches(program: Callable[..., Any], arguments: Any, rows: np.ndarray, size: int) -> Any:
    """Apply a program to some rows of each array. An array with fewer rows than others is repeated."""
    arrays, tree = jax.tree.flatten(arguments)

    def run(start: int) -> Any:
        index = rows.take(np.arange(start, start + size), mode="clip")
        return program(*jax.tree.unflatten(tree, [a.take(index % a.shape[-1], axis=-1) for a in arrays]))

    results = in_threads(run, range(0, len(rows), size))
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., : len(rows)], *results)


def with_delay_slots(predictors: Arrays) -> Arrays:
    """Zeros for the delay's slots that a model lacks, so that models with and without share programs."""
    delays = len(predictors["cell" if "cell" in predictors else "psi"])
    return {"delay": np.zeros((1, 1)), "cell": np.zeros((delays, 1)), **predictors}


def _by_completeness(program: Callable[..., Any], predictors: Arrays, rows: Rows, size: int) -> Any:
    """Complete rows need no summing out, so they get a cheaper program."""
    incomplete = np.resize(rows.incomplete, predictors["y"].shape[-1]) > 0
    subsets = [(summed, np.flatnonzero(incomplete == summed)) for summed in (True, False)]
    subsets = [(summed, index) for summed, index in subsets if len(index)]
    results = [
        in_batches(partial(program, summed=summed), (predictors, rows), index, size)
        for summed, index in subsets
    ]
    if len(results) == 1:
        return results[0]
    order = np.argsort(np.concatenate([index for _, index in subsets]))
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1).take(order, axis=-1), *results)


@compiled("likelihood", "summed")
def _slopes(likelihood: Likelihood, predictors: Predictors, rows: Rows, summed: bool) -> tuple[Array, Any]:
    value, pull = jax.vjp(lambda p: likelihood.log_prob(p, rows, slice(None) if summed else None), predictors)
    return value, pull(jnp.ones_like(value))[0]


@compiled("likelihood")
def _parameters(likelihood: Likelihood, predictors: Predictors, is_open: Array | None) -> Parameters:
    return likelihood.parameters(predictors, is_open)


@compiled("likelihood")
def _to_come(likelihood: Likelihood, predictors: Predictors, rows: Rows, uniforms: Array) -> Any:
    parameters = likelihood.parameters(predictors, rows.is_open)
    rest = remainder.draw(likelihood.family.split(parameters, rows)[1], uniforms)
    return rest, likelihood.family.unseen_means(parameters, rows)


def slopes(likelihood: Likelihood, predictors: Arrays, rows: Rows) -> tuple[np.ndarray, Arrays]:
    """Each row's log likelihood, and its gradient by the predictors."""
    values, by_slot = _by_completeness(
        partial(_slopes, likelihood), with_delay_slots(predictors), rows, BATCH
    )
    return values, {name: by_slot[name] for name in predictors}


def parameters(likelihood: Likelihood, predictors: Arrays, is_open: np.ndarray | None) -> Parameters:
    """Each row's distribution."""
    rows = np.arange(predictors["y"].shape[-1])
    return in_batches(partial(_parameters, likelihood), (with_delay_slots(predictors), is_open), rows, 2048)


def draw_totals(
    likelihood: Likelihood, predictors: Arrays, rows: Rows, rng: np.random.Generator
) -> np.ndarray:
    """A total for each row, from its distribution given what has been reported."""
    count = predictors["y"].shape[-1]
    arguments = with_delay_slots(predictors), rows, rng.random((remainder.UNIFORMS, count))
    rest, unseen = in_batches(partial(_to_come, likelihood), arguments, np.arange(count), BATCH)
    if unseen is not None:
        rest = rest + sample_negative_binomial(rng, unseen, np.exp(predictors["theta"])).sum(0)
    so_far = np.resize(rows.so_far, count)
    incomplete = np.resize(rows.incomplete, count)
    return np.asarray(so_far + np.where(incomplete, rest, 0))
