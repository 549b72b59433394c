"""The likelihood and its derivatives for any number of rows, from programs that are compiled once.

Rows go through in batches of a fixed size, so a program depends on the family, the link, the slots
and the number of delays, but not on the dates, the groups or the terms.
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
from .families import Likelihood, Parameters, sample_negative_binomial
from .links import Predictors
from .rows import Rows

Arrays = dict[str, np.ndarray]
_BATCH = 256
_NUDGE = 1e-5


def _in_batches(program: Callable[..., Any], arguments: Any, rows: np.ndarray, size: int) -> Any:
    """Apply a program to some rows of each array. An array with fewer rows than others is repeated."""
    arrays, tree = jax.tree.flatten(arguments)

    def run(start: int) -> Any:
        index = rows.take(np.arange(start, start + size), mode="clip")
        return program(*tree.unflatten(array.take(index % array.shape[-1], axis=-1) for array in arrays))

    results = in_threads(run, range(0, len(rows), size))
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., : len(rows)], *results)


def _by_completeness(program: Callable[..., Any], predictors: Arrays, rows: Rows, size: int) -> Any:
    """Complete rows need no summing out, so they get a cheaper program."""
    incomplete = np.resize(rows.incomplete, predictors["y"].shape[-1]) > 0
    subsets = [(summed, np.flatnonzero(incomplete == summed)) for summed in (True, False)]
    subsets = [(summed, index) for summed, index in subsets if len(index)]
    results = [_in_batches(partial(program, summed=summed), (predictors, rows), index, size) for summed, index in subsets]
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
    return _by_completeness(partial(_slopes, likelihood), predictors, rows, _BATCH)  # type: ignore[no-any-return]


def curvatures(likelihood: Likelihood, predictors: Arrays, rows: Rows) -> tuple[Arrays, np.ndarray]:
    """The gradient, and minus the Hessian: (rows, n, n), with the slots stacked in the order of their names.

    It comes from differences of the exact gradient. That needs no second program, which would take
    longer to compile than most fits take to run.
    """
    names = sorted(predictors)
    value, gradient = slopes(likelihood, predictors, rows)
    at, slope = (np.concatenate([arrays[name] for name in names]) for arrays in (predictors, gradient))
    hessians = np.zeros((len(value), len(at), len(at)))
    # A predictor with no slope belongs to a cell that is unseen or has nothing left to report.
    row, direction = np.nonzero(np.abs(slope.T) > 1e-13)
    if len(row):
        moved = at.take(row, axis=1)
        moved[direction, np.arange(len(row))] += _NUDGE
        parts = np.split(moved, np.cumsum([len(predictors[name]) for name in names])[:-1])
        _, nearby = slopes(likelihood, dict(zip(names, parts, strict=True)), rows.take(row))
        hessians[row, direction] = (slope.take(row, axis=1) - np.concatenate([nearby[name] for name in names])).T
    return gradient, (hessians + hessians.mT) / (2 * _NUDGE)


def parameters(likelihood: Likelihood, predictors: Arrays, is_open: np.ndarray | None) -> Parameters:
    """Each row's distribution."""
    rows = np.arange(predictors["y"].shape[-1])
    return _in_batches(partial(_parameters, likelihood), (predictors, is_open), rows, 2048)  # type: ignore[no-any-return]


def draw_totals(likelihood: Likelihood, predictors: Arrays, rows: Rows, rng: np.random.Generator) -> np.ndarray:
    """A total for each row, from its distribution given what has been reported."""
    count = predictors["y"].shape[-1]
    arguments = predictors, rows, rng.random((remainder.UNIFORMS, count))
    rest, unseen = _in_batches(partial(_to_come, likelihood), arguments, np.arange(count), _BATCH)
    if unseen is not None:
        rest = rest + sample_negative_binomial(rng, unseen, np.exp(predictors["theta"])).sum(0)
    so_far, incomplete = np.resize(rows.so_far, count), np.resize(rows.incomplete, count)
    return np.asarray(so_far + np.where(incomplete, rest, 0))
