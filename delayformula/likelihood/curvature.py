"""Minus the Hessian of each row's log likelihood, by its predictors.

Second derivatives come from differences of the exact gradient. A program for them would take longer
to compile than most fits take to run.
"""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from ..runtime import compiled
from . import links, remainder
from .batches import BATCH, Arrays, in_batches, slopes, with_delay_slots
from .families.independent import IndependentCells
from .families.registry import Likelihood
from .rows import Rows
from .special import log, tiny

_NUDGE = 1e-5
_NEGLIGIBLE = 1e-7  # as a share of a remainder's probability


def curvatures(likelihood: Likelihood, predictors: Arrays, rows: Rows) -> np.ndarray:
    """(rows, n, n), with the slots stacked in the order of their names."""
    if isinstance(likelihood.family, IndependentCells):
        return _by_brute_force(likelihood, predictors, rows)
    # Gauss-Newton in the hazards: the link's own curvature has mean zero, and is left out.
    filled = with_delay_slots(predictors)
    natural = _natural_curvature(likelihood, filled, rows)
    delays = len(rows.counts)
    arguments = filled, rows.is_open
    moving = in_batches(partial(_hazard_slopes, likelihood.link), arguments, np.arange(len(natural)), BATCH)
    parts = {"y": (0, 1.0), "theta": (delays + 1, 1.0), "cell": (1, 1.0), "phi": (delays + 2, 1.0)}
    if "reporting" in predictors:
        parts["reporting"] = 0, expit(-predictors["reporting"]).reshape(-1, 1, 1)

    def by_predictors(matrices: np.ndarray) -> np.ndarray:
        blocks = []
        for name, values in sorted(predictors.items()):
            if name in moving:
                blocks.append(
                    np.ascontiguousarray(moving[name].transpose(2, 0, 1)) @ matrices[:, 1 : delays + 1]
                )
            else:
                blocks.append(matrices[:, parts[name][0] :][:, : len(values)] * parts[name][1])
        return np.concatenate(blocks, axis=1)

    return by_predictors(np.ascontiguousarray(by_predictors(natural).mT))


def _by_brute_force(likelihood: Likelihood, predictors: Arrays, rows: Rows) -> np.ndarray:
    names, count = sorted(predictors), len(rows.so_far)
    at = np.concatenate([predictors[name] for name in names])
    moved = at[:, None] + _NUDGE * np.eye(len(at), len(at) + 1)[..., None]  # the last is not moved
    parts = np.split(moved.reshape(len(at), -1), np.cumsum([len(predictors[name]) for name in names])[:-1])
    _, nearby = slopes(likelihood, dict(zip(names, parts, strict=True)), rows)
    gradients = np.concatenate([nearby[name] for name in names]).reshape(len(at), -1, count).T
    hessians = gradients[:, -1:] - gradients[:, :-1]
    return np.asarray((hessians + hessians.mT) / (2 * _NUDGE))


@compiled("link")
def _hazard_slopes(link: str, predictors: links.Predictors, is_open: Array | None) -> dict[str, Array]:
    """How each logit hazard moves with the baseline and the other delay terms: (predictors, delays, rows)."""

    def logit_hazards(moving: links.Predictors) -> Array:
        stay = links.log_stay(link, moving, is_open)
        return log(tiny(stay) - jnp.expm1(stay)) - stay

    moving = {name: predictors[name] for name in ("delay", "psi")}
    _, change = jax.linearize(logit_hazards, moving)

    def along(name: str, unit: Array) -> Array:
        return change(
            {key: unit[:, None] + 0 * values if key == name else 0 * values for key, values in moving.items()}
        )

    return {name: jax.vmap(partial(along, name))(jnp.eye(len(values))) for name, values in moving.items()}


@compiled("likelihood")
def _remainders(likelihood: Likelihood, predictors: links.Predictors, rows: Rows) -> tuple[Array, Array]:
    points, terms = remainder.quadrature(
        likelihood.family.split(likelihood.parameters(predictors, rows.is_open), rows)[1]
    )
    return points, jax.nn.softmax(terms, axis=0)


def _natural_curvature(likelihood: Likelihood, predictors: Arrays, rows: Rows) -> np.ndarray:
    """By the log mean and logit hazards, then by their log dispersions, with Louis's identity.

    Given the remainder, the total and each cell are separate factors with one location and one
    dispersion, so two differences give the whole Hessian. Not knowing the remainder takes away the
    covariance of the gradient.
    """
    count = len(rows.so_far)
    incomplete = np.flatnonzero(rows.incomplete)
    points, weights = np.zeros((2, remainder.POINTS, count))
    weights[0] = 1
    if len(incomplete):
        points[:, incomplete], weights[:, incomplete] = in_batches(
            partial(_remainders, likelihood), (predictors, rows), incomplete, BATCH
        )
    row, point = np.nonzero(weights.T > _NEGLIGIBLE)
    starts = np.searchsorted(row, np.arange(count))
    weights = weights[point, row]
    weights /= np.add.reduceat(weights, starts)[row]

    # A slot that was filled with zeros has one column, which clipping repeats.
    at = {name: values.take(row, axis=1, mode="clip") for name, values in predictors.items()}
    nudges = (), ("y", "cell"), ("theta", "phi")
    moved = {
        name: np.concatenate([values + _NUDGE * (name in nudge) for nudge in nudges], axis=1)
        for name, values in at.items()
    }
    _, found = slopes(likelihood, moved, rows.take(row).completed(points[point, row]))
    stacked = np.concatenate([found.get(name, 0 * found["cell"]) for name in ("y", "cell", "theta", "phi")])
    gradient, *nearby = np.split(stacked, 3, axis=1)
    mean, by_location, by_dispersion = (
        np.add.reduceat(values * weights, starts, axis=1).T
        for values in (gradient, *((gradient - other) / _NUDGE for other in nearby))
    )

    result, location, dispersion = (
        np.zeros((count, len(stacked), len(stacked))),
        *np.split(np.arange(len(stacked)), 2),
    )
    scores = np.zeros((count, remainder.POINTS, len(stacked)))
    scores[row, point] = (gradient.T - mean[row]) * np.sqrt(weights)[:, None]
    result[incomplete] = -scores[incomplete].mT @ scores[incomplete]
    result[:, location, location] += by_location[:, location]
    result[:, dispersion, dispersion] += by_dispersion[:, dispersion]
    result[:, location, dispersion] += by_location[:, dispersion]
    result[:, dispersion, location] += by_location[:, dispersion]
    return result
