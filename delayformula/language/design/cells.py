"""The predictors at chosen cells alone, for several points at once, and in few calls to NumPy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from .linear import Linear

_DENSE = 4000  # judged: entries; below this, SciPy's checks cost more than the zeros do
_SPARSE_COST = 5  # judged: of an entry, over that of a dense one
_MOST_COPIES, _MOST_ENTRIES = 4, 400_000  # judged: a limit
Cells = Int[np.ndarray, " cells"]  # positions in a slot's (width, rows) array, flattened


class Matrix:
    """A constant matrix, applied to each row of an array."""

    def __init__(self, matrix: sparse.sparray) -> None:
        is_small = matrix.shape[0] * matrix.shape[1] <= _DENSE + _SPARSE_COST * matrix.nnz
        self._dense = matrix.toarray() if is_small else None
        self._sparse, self._repeated = sparse.csr_array(matrix), dict[tuple[int, bool], sparse.csr_array]()

    @classmethod
    def picking(cls, index: np.ndarray, count: int, weights: np.ndarray | float = 1.0) -> Matrix:
        """Each output is one of `count` inputs, times its weight."""
        values = np.broadcast_to(weights, index.shape).astype(float)
        return cls(sparse.csr_array((values, (np.arange(len(index)), index)), (len(index), count)))

    def _times(self, x: np.ndarray, is_transposed: bool) -> np.ndarray:
        """SciPy is twice as quick with one long vector as with several, so each point has a copy."""
        if len(x) > _MOST_COPIES or (len(x) > 1 and len(x) * self._sparse.nnz > _MOST_ENTRIES):
            return x @ (self._sparse if is_transposed else self._sparse.T)
        if (matrix := self._repeated.get(key := (len(x), is_transposed))) is None:
            one = self._sparse.T if is_transposed else self._sparse
            matrix = self._repeated[key] = sparse.block_diag([one] * len(x), "csr")
        return (matrix @ x.ravel()).reshape(len(x), -1)

    def __call__(self, x: Float[np.ndarray, "points inputs"]) -> Float[np.ndarray, "points outputs"]:
        return self._times(x, False) if self._dense is None else x @ self._dense.T

    def pull_back(self, y: Float[np.ndarray, "points outputs"]) -> Float[np.ndarray, "points inputs"]:
        return self._times(y, True) if self._dense is None else y @ self._dense


class _Part(NamedTuple):
    """The common or the own columns of a table."""

    rows: Float[np.ndarray, "*groups keys size"]
    is_own: bool
    coefficients: slice
    values: slice


class AtCells:
    """Some slots, each at cells of its own. One that the model lacks is zero."""

    def __init__(self, linear: Linear, outputs: Mapping[str, Cells]) -> None:
        (self._common, self._own), (dates, self._groups) = linear.sizes, linear.shape
        ends = np.cumsum([0, *map(len, outputs.values())]).tolist()
        self._places = {slot: slice(*ends[i : i + 2]) for i, slot in enumerate(outputs)}
        self._offset, self._parts = np.zeros(ends[-1]), list[_Part]()
        for slot, offset in linear.offsets.items():
            self._offset[self._places[slot]] = offset.ravel()[outputs[slot]]
        targets, sources, count = [], [], 0
        for slot, table, *columns in linear.placed():
            keys = np.broadcast_to(table.keys(), (len(linear.offsets[slot]), dates)).ravel()
            for is_own, rows, at in zip((False, True), table.rows(), columns, strict=True):
                if not rows.size:
                    continue
                sets, distinct = self._groups if is_own else len(rows), rows.shape[1]
                cell, group = np.divmod(outputs[slot], self._groups)
                targets.append(np.arange(len(cell)) + self._places[slot].start)
                sources.append(count + group % sets * distinct + keys[cell])
                flat = rows if is_own and len(rows) > 1 else rows.reshape(-1, rows.shape[-1])
                self._parts.append(_Part(flat, is_own, at, slice(count, count := count + sets * distinct)))
        target, source = np.concatenate(targets), np.concatenate(sources)
        self._spread = Matrix(sparse.csr_array((np.ones(len(target)), (target, source)), (ends[-1], count)))

    def __call__(self, coefficients: Float[np.ndarray, "points size"]) -> dict[str, np.ndarray]:
        """Each output has the shape (points, cells)."""
        points, values = len(coefficients), []
        own = coefficients[:, self._common :].reshape(points, self._groups, self._own)
        for rows, is_own, at, _ in self._parts:
            if not is_own:
                values.append(coefficients[:, at] @ rows.T)
            elif rows.ndim == 2:
                values.append((own[..., at] @ rows.T).reshape(points, -1))
            else:
                values.append((rows @ own[..., at, None]).reshape(points, -1))
        every = self._spread(np.concatenate(values, axis=1))
        every += self._offset
        return {name: every[:, place] for name, place in self._places.items()}

    def pull_back(self, slopes: Mapping[str, np.ndarray]) -> Float[np.ndarray, "points size"]:
        """The gradient by the coefficients, from those by every output."""
        by_value = self._spread.pull_back(np.concatenate([slopes[name] for name in self._places], axis=1))
        points = len(by_value)
        common, own = np.empty((points, self._common)), np.empty((points, self._groups, self._own))
        for rows, is_own, at, values in self._parts:
            if not is_own:
                common[:, at] = by_value[:, values] @ rows
            elif rows.ndim == 2:
                own[..., at] = by_value[:, values].reshape(points, self._groups, -1) @ rows
            else:
                own[..., at] = (by_value[:, values].reshape(points, self._groups, 1, -1) @ rows)[:, :, 0]
        return np.concatenate([common, own.reshape(points, -1)], axis=1)
