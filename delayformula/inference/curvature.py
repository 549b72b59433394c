"""From the rows' curvature by their predictors to the curvature by the coefficients.

Weights are added up by pairs of keys before any product, so the cost hardly depends on the number of cells.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from delayformula.language.design.linear import Linear, Placed, Table, reduced, summed_by_key
from delayformula.model.likelihood.bands import RowCurvature

from .arrow import Arrow


def _running_sum(table: Table, steps: Float[np.ndarray, "groups delays #dates 1"]) -> Table:
    common, own, _ = table.spread()
    return Table((common * steps).cumsum(1), (own * steps).cumsum(1), None)


def _seen_by_bands(linear: Linear, curvature: RowCurvature) -> dict[str, list[Placed]]:
    tables: dict[str, list[Placed]] = {slot: [] for slot in linear.offsets}
    for each in linear.placed():
        if each.slot in curvature.steps:
            dates = max(table.keys().shape[1] for table in linear.tables[each.slot])
            steps = curvature.steps[each.slot].reshape(-1, *linear.shape)[:, :dates]
            each = each._replace(table=_running_sum(each.table, steps.transpose(2, 0, 1)[..., None]))
        tables[each.slot].append(each)
    return tables


def _between(
    weight: Float[np.ndarray, "width dates groups"],
    keys: Sequence[Int[np.ndarray, "#width #dates"]],
    counts: Sequence[int],
) -> Callable[[np.ndarray], np.ndarray]:
    """Each group's matrix of weights between two tables' keys, as a function that multiplies by it."""
    (left, right), (height, width), groups = np.broadcast_arrays(*keys), counts, weight.shape[-1]
    if height == width and np.array_equal(left, right):
        diagonal = summed_by_key(weight, left, height)[..., None]
        return lambda rows: diagonal * rows
    if height * width < 20 * left.size:
        dense = summed_by_key(weight, left * width + right, height * width).reshape(groups, height, width)
        return lambda rows: dense @ rows
    from scipy.sparse import csr_array  # slow to import, and only tables with many keys need it

    places = tuple(
        (key.reshape(-1, 1) + count * np.arange(groups)).ravel()
        for key, count in ((left, height), (right, width))
    )
    sparse = csr_array((reduced(weight, left.shape).ravel(), places), (groups * height, groups * width))
    return lambda rows: (
        sparse @ np.broadcast_to(rows, (groups, *rows.shape[1:])).reshape(groups * width, -1)
    ).reshape(groups, height, -1)


def _add_pair(
    half: Arrow, weight: Float[np.ndarray, "width dates groups"], *pair: tuple[Placed, int]
) -> None:
    """One band between two tables, each with its lag. `half` is yet to be added to its mirror image."""
    ordered = sorted(pair, key=lambda each: -each[0].table.common.shape[-1] - each[0].table.own.shape[-1])
    (wide, _), (narrow, _) = ordered
    (common, own), (other_common, other_own) = wide.table.rows(), narrow.table.rows()
    if not own.size + other_own.size and len(common) == len(other_common) == 1:
        weight = weight @ np.ones((weight.shape[-1], 1))  # every group has the same design
    keys = [(key := each.table.keys())[np.maximum(np.arange(len(key)) - lag, 0)] for each, lag in ordered]
    times = _between(weight, keys, (common.shape[1], other_common.shape[1]))
    if other_common.size:
        product = times(other_common)
        if len(common) == 1:
            half.common[wide.common, narrow.common] += common[0].T @ product.sum(0)
        else:
            half.common[wide.common, narrow.common] += np.tensordot(common, product, ((0, 1), (0, 1)))
        if own.size:
            half.cross[:, wide.own, narrow.common] += own.mT @ product
    if other_own.size:
        product = times(other_own)
        half.cross[:, narrow.own, wide.common] += product.mT @ common
        half.own[:, wide.own, narrow.own] += own.mT @ product


def _directions(
    linear: Linear, curvature: RowCurvature
) -> tuple[Float[np.ndarray, "groups vectors common"], Float[np.ndarray, "groups vectors own"]]:
    """The directions by the coefficients, on the dates that have any."""
    shaped = {
        slot: each.reshape(*each.shape[:2], *linear.shape) for slot, each in curvature.directions.items()
    }
    dates = np.flatnonzero(np.any([each.any((0, 1, 3)) for each in shaped.values()], axis=0))
    rank, groups = next(iter(shaped.values())).shape[1], linear.shape[1]
    found = [np.zeros((groups, len(dates), rank, size)) for size in linear.sizes]
    shaped = {slot: np.ascontiguousarray(each[:, :, dates].T) for slot, each in shaped.items()}
    for slot, table, *places in linear.placed():
        if slot in shaped:
            key = table.keys().T
            key = key[dates] if len(key) > 1 else key
            vectors = shaped[slot] if key.shape[1] > 1 else shaped[slot].sum(-1, keepdims=True)
            for whole, rows, place in zip(found, table.rows(), places, strict=True):
                whole[..., place] = vectors @ rows[:, key]
    common, own = (whole.reshape(groups, len(dates) * rank, whole.shape[-1]) for whole in found)
    return common, own


def by_coefficients(linear: Linear, curvature: RowCurvature) -> Arrow:
    """Xᵀ W X, for the design X and the rows' curvature W."""
    half, tables = Arrow.zeros(*linear.sizes, linear.shape[1]), _seen_by_bands(linear, curvature)
    for first, second, weight in curvature.bands:
        weight = weight.reshape(-1, *linear.shape)
        pairs = itertools.product(enumerate(tables[first.slot]), enumerate(tables[second.slot]))
        for (i, one), (j, other) in pairs:
            if first != second or i < j:
                _add_pair(half, weight, (one, first.lag), (other, second.lag))
            elif i == j:
                _add_pair(half, weight / 2, (one, first.lag), (other, second.lag))
    common, own = _directions(linear, curvature)
    flat, signed = common.reshape(common.shape[0] * common.shape[1], common.shape[2]), curvature.sign * own.mT
    return Arrow(
        half.common + half.common.T + curvature.sign * (flat.T @ flat),
        half.cross + signed @ common,
        half.own + half.own.mT + signed @ own,
    )


def of_weights(linear: Linear, weights: Float[np.ndarray, "dates groups"]) -> Arrow:
    """The same for a single predictor, with one weight for each row."""
    half = Arrow.zeros(*linear.sizes, linear.shape[1])
    for one, other in itertools.combinations_with_replacement(linear.placed(), 2):
        _add_pair(half, weights[None] / (1 + (one is other)), (one, 0), (other, 0))
    return Arrow(half.common + half.common.T, half.cross, half.own + half.own.mT)
