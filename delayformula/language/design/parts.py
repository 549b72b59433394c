"""Split a basis into parts with simple priors, in coordinates that the data inform separately."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import null_space

from ..priors.book import PriorBook
from ..priors.prior import Prior
from .block import Continuation
from .structures import Penalties, Structure

# Given the book, the prefix of the priors' names, and a plausible size for the curve.
MakePriors = Callable[[PriorBook, str, float], tuple[Prior, ...]]


class Penalised(Protocol):
    """A basis. In place of a penalty, a built-in one may have a method `split_into_parts`."""

    penalty: np.ndarray


class Part(NamedTuple):
    """Some directions of a basis, from the smoothest to the roughest, and their prior."""

    transform: np.ndarray
    structure: Structure | None  # None for directions that no penalty reaches
    priors: MakePriors | None = None
    continuation: Continuation | None = None
    has_local_scales: bool = False  # as for a `Block`


def _oriented(transform: np.ndarray) -> np.ndarray:
    """Fix the signs that an eigendecomposition leaves open."""
    first_large = (np.abs(transform) > np.abs(transform).max(0) / np.pi).argmax(0)
    return np.asarray(transform * np.sign(transform[first_large, np.arange(transform.shape[1])]))


def leading(sizes: np.ndarray, count: int) -> np.ndarray:
    """The positions of the largest, with any that tie with the last: no choice among those is right."""
    order = np.argsort(-sizes, kind="stable")
    return order[sizes[order] >= sizes[order[count - 1]] - 1e-9 * np.abs(sizes).max()]


def canonical(vectors: np.ndarray) -> np.ndarray:
    """Orthonormal vectors with the same span as these, whichever of its bases LAPACK returned."""
    probes = np.cos(
        np.outer(np.arange(1, len(vectors) + 1), np.sqrt(np.pi + np.arange(vectors.shape[1]))) ** 2
    )
    rotation, triangle = np.linalg.qr(vectors.T @ probes)
    return np.asarray(vectors @ rotation * np.sign(triangle.diagonal()))


def split_penalty(
    matrix: np.ndarray, weights: np.ndarray, penalty: np.ndarray, rank: int | None = None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Centre a basis on the data, and whiten it by its penalty.

    Returns the penalised directions, rotated so that their columns are orthogonal on the data; the
    unpenalised ones, each with unit variance on the data; and the root mean square of the curve
    that standard normal coefficients give in the penalised directions.
    """
    means = weights @ matrix
    centring = (
        null_space(means[None]) if np.abs(means).max() > 1e-10 * np.abs(matrix).max() else np.eye(len(means))
    )
    values, vectors = np.linalg.eigh(centring.T @ penalty @ centring)
    free = int((values <= 1e-12 * np.abs(penalty).max()).sum()) if rank is None else len(values) - rank
    parts = []
    for directions in (centring @ vectors[:, free:] / np.sqrt(values[free:]), centring @ vectors[:, :free]):
        columns = np.sqrt(weights)[:, None] * (matrix @ directions)
        _, sizes, rotation = np.linalg.svd(columns, full_matrices=len(columns) < columns.shape[1])
        parts.append((_oriented(directions @ rotation.T) if directions.size else directions, sizes))
    (penalised, sizes), (unpenalised, spreads) = parts
    seen = np.flatnonzero(spreads > 1e-10 * np.abs(matrix).max())
    return penalised, unpenalised[:, seen] / spreads[seen], float(np.linalg.norm(sizes))


def independent(size: int) -> Penalties:
    """Coefficients with one standard deviation."""
    return Penalties(np.ones((1, size)))


def has_constant(matrix: np.ndarray) -> bool:
    """Whether a basis can draw a level line. Only then can a constraint centre it without losing a shape."""
    scaled = matrix / (np.abs(matrix).max(0) + 1e-300)
    return bool(np.abs(scaled @ np.linalg.lstsq(scaled, np.ones(len(matrix)), 1e-7)[0] - 1).max() < 1e-8)


def parts_of(basis: Penalised, matrix: np.ndarray, weights: np.ndarray) -> list[Part]:
    """The parts of any basis. Its `sd` is the curve's root mean square, unless the basis says otherwise."""
    if hasattr(basis, "split_into_parts"):
        return list(basis.split_into_parts(matrix, weights))
    penalised, unpenalised, size = split_penalty(matrix, weights, np.asarray(basis.penalty, float))

    def priors(book: PriorBook, prefix: str, plausible: float) -> tuple[Prior, ...]:
        return (book.scale(f"{prefix}sd", plausible, article=size),)

    parts = [Part(penalised / size, independent(penalised.shape[1]), priors)] if size > 0 else []
    return [*parts, Part(unpenalised, None)]
