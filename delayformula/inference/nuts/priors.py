"""Every prior of a model at several points at once, with gradients."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from delayformula.language.design.cells import Matrix
from delayformula.language.design.structures import Penalties, Precision
from delayformula.language.priors.bounds import POSITIVE
from delayformula.language.priors.prior import Prior
from delayformula.language.priors.standard import KINDS, Standard

from ..hyper import Hyper

_NUDGE = 1e-6  # judged: the step of a numerical derivative
Points = Float[np.ndarray, "points size"]


class Independent:
    """The priors of some free values. Those of one kind are worked out together."""

    def __init__(self, priors: Sequence[tuple[Prior, np.ndarray]]) -> None:
        self._parts: list[tuple[Prior | Standard, np.ndarray]] = []
        alike = defaultdict(list)
        for prior, index in priors:
            if (law := prior.standard) is None:
                self._parts.append((prior, index))
            else:
                arguments = (np.broadcast_to(each, index.shape).ravel() for each in law.arguments)
                alike[KINDS[law.name].expansion].append((law.name, index.ravel(), *arguments))
        for members in alike.values():
            names, *arrays = zip(*members, strict=True)
            index, *joined = map(np.concatenate, arrays)
            self._parts.append((Standard(names[0], *joined), index))

    def __call__(self, free: Points) -> tuple[Float[np.ndarray, " points"], Points]:
        values, gradient = np.zeros(free.shape), np.zeros(free.shape)
        for law, index in self._parts:
            values[:, index], gradient[:, index], _ = law.expansion(free.take(index, axis=1))
        return values.sum(1), gradient


class Precisions(NamedTuple):
    """The structured blocks' priors, at some values of their hyperparameters."""

    diagonal: Points  # zero where a coefficient has no structure
    scaled: Points  # the part of it that plain scales give
    inverse_squares: Float[np.ndarray, "points hyperparameters"]
    nudged: list[Precision]  # of each other block: at the point, then with each hyperparameter moved


class Structured:
    """Blocks whose hyperparameters are plain scales go together. The others are differenced one by one."""

    def __init__(self, hypers: Sequence[Hyper], size: int) -> None:
        ends = np.cumsum([0, *(hyper.centre.size for hyper in hypers)])
        self.count, self._others = int(ends[-1]), list[tuple[Hyper, np.ndarray]]()
        self.places = [
            end + np.arange(h.centre.size).reshape(h.centre.shape)
            for h, end in zip(hypers, ends, strict=False)
        ]
        entries = [np.zeros((3, 0))]
        for hyper, place in zip(hypers, self.places, strict=True):
            piece = hyper.piece
            if isinstance(piece.structure, Penalties) and all(
                p.bounds == POSITIVE for p in piece.block.priors
            ):
                parts = np.broadcast_arrays(piece.structure.weights, piece.index[:, None], place[..., None])
                entries.append(np.reshape(parts, (3, -1)))
            else:
                self._others.append((hyper, place))
        weights, *at = np.concatenate(entries, axis=1)
        matrix = sparse.csr_array((weights, np.array(at, int)), (size, self.count))
        self._weights = Matrix(matrix)
        self._is_scale, self._is_scaled = (1.0 * (matrix.sum(axis) > 0) for axis in (0, 1))

    def precisions(self, free: Float[np.ndarray, "points hyperparameters"]) -> Precisions:
        inverse_squares = np.exp(-2 * free * self._is_scale)
        scaled = self._weights(inverse_squares)
        diagonal, nudged = scaled.copy(), []
        for hyper, place in self._others:
            nudges = _NUDGE * np.eye(place.shape[1] + 1, place.shape[1], -1)[:, None, None]
            nudged.append(hyper.precision(free[:, place] + nudges))
            diagonal[:, hyper.piece.index] = nudged[-1].full_diagonal()[0]
        return Precisions(diagonal, scaled, inverse_squares, nudged)

    def log_density(
        self, found: Precisions, x: Points
    ) -> tuple[Float[np.ndarray, " points"], Points, Callable[[Points], np.ndarray]]:
        """With its gradient by `x`; and that by the hyperparameters, given any slope by the diagonal."""
        padded, by_x = found.scaled + (1 - self._is_scaled), -found.scaled * x
        value, of_others = (np.log(padded).sum(1) + np.vecdot(by_x, x)) / 2, []
        for (hyper, _), precision in zip(self._others, found.nudged, strict=True):
            own = x[:, hyper.piece.index]
            pulls = precision.times(own)
            of_others.append((precision.log_determinant() - np.vecdot(pulls, own)) / 2)
            value += of_others[-1][0].sum(-1)
            by_x[:, hyper.piece.index] = -pulls[0]

        def by_hyperparameters(by_diagonal: Points) -> np.ndarray:
            slope = (
                -2 * found.inverse_squares * self._weights.pull_back(by_diagonal + (1 / padded - x * x) / 2)
            )
            for (hyper, place), precision, own in zip(self._others, found.nudged, of_others, strict=True):
                total = own + np.vecdot(precision.full_diagonal(), by_diagonal[:, hyper.piece.index])
                total = total.sum(-1, keepdims=True) if len(place) == 1 else total
                slope[:, place] = (total[1:] - total[0]).transpose(1, 2, 0) / _NUDGE
            return slope

        return value, by_x, by_hyperparameters
