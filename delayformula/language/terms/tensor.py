"""The tensor-product smooths."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from delayformula.errors import suggest

from ..design.block import Graph
from ..design.parts import Part, split_penalty
from ..design.structures import Penalties
from ..priors.book import PriorBook
from ..priors.prior import Prior
from .spatial import MarkovField
from .splines import CubicRegression, CubicShrinkage, PSpline, ThinPlate, knot_count, numeric

_KNOTS, _KNOTS_BESIDE_MAP, _MOST_KNOTS = 5, 10, 30  # judged: of a margin; the first is mgcv's
_SPLINES: dict[str, type] = {"cs": CubicShrinkage, "cr": CubicRegression, "ps": PSpline, "tp": ThinPlate}
_MARGINS = *_SPLINES, "mrf"


def _pair(name: str, given: Any) -> tuple[Any, Any]:
    both = given if isinstance(given, list | tuple) else (given, given)
    if len(both) != 2:
        raise ValueError(f"{name} must be one value or two, not {given!r}.")
    return both[0], both[1]


def _margin(values: np.ndarray, name: str, k: int | None, usual: int, graph: Graph | None) -> Any:
    if name == "mrf":
        return MarkovField(values, graph=graph, k=k)
    if values.dtype == object:
        raise ValueError(
            "A curve needs a numeric variable. For groups, use by=; "
            'and for neighbours, te(t, region, bs=c("cr", "mrf"), graph=).'
        )
    return _SPLINES[name](values, k=knot_count(k, usual, 3, min(len(numeric(values)), _MOST_KNOTS)))


def _constant(margin: Any) -> np.ndarray:
    """The coefficients of a level line."""
    return getattr(margin, "constant", np.ones(len(margin.penalty)))


class TensorProduct:
    """``te``: the product of two bases, main effects included, with a scale for each direction."""

    usual_basis = "cs"
    has_main_effects = True

    def __init__(
        self,
        x: np.ndarray,
        z: np.ndarray,
        *,
        k: int | Sequence[int] | None = None,
        bs: str | Sequence[str] | None = None,
        graph: Graph | None = None,
    ) -> None:
        names = _pair("bs", bs or self.usual_basis)
        for name in names:
            if name not in _MARGINS:
                raise ValueError(f"A margin cannot have the basis {name!r}. {suggest(name, _MARGINS)}")
        if graph is not None and "mrf" not in names:
            raise ValueError('Only a margin of regions uses a graph. Add bs=c("cr", "mrf").')
        usual = _KNOTS_BESIDE_MAP if "mrf" in names else _KNOTS
        self._margins = [
            _margin(values, name, size, usual, graph)
            for values, name, size in zip((x, z), names, _pair("k", k), strict=True)
        ]
        self._values, self._names = (x, z), names
        self.taken: int | None = None  # a variable whose main effect another term supplies
        self.knots = np.concatenate([margin.knots for margin in self._margins])
        self.remark = "".join(getattr(margin, "remark", "") for margin in self._margins)

    def evaluate(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        first = self._margins[0].evaluate(x)
        second = self._margins[1].evaluate(z)
        return np.asarray((first[:, :, None] * second[:, None, :]).reshape(len(x), -1))

    def split_into_parts(self, matrix: np.ndarray, weights: np.ndarray) -> list[Part]:
        transforms, penalties = [], []
        for margin, values, name in zip(self._margins, self._values, self._names, strict=True):
            # The constant, any lines, then centred curves of unit size, so that both penalties are diagonal.
            columns, rank = margin.evaluate(values), len(margin.penalty) - 1 if name == "cs" else None
            curves, lines, size = split_penalty(columns, weights, margin.penalty, rank)
            spreads = np.maximum(np.sqrt(weights @ (columns @ curves) ** 2), 1e-6 * size)
            transforms.append(np.column_stack([_constant(margin), lines, curves / spreads]))
            penalties.append(np.r_[np.zeros(1 + lines.shape[1]), (size / spreads) ** 2])
        places = np.stack([grid.ravel() for grid in np.indices(list(map(len, penalties)))])
        both = np.stack([grid.ravel() for grid in np.meshgrid(*penalties, indexing="ij")])
        order = np.argsort(both.sum(0).round(6), kind="stable")[1:]  # the first is the intercept
        if self.taken is not None:
            order = order[places[1 - self.taken, order] > 0]
        if not self.has_main_effects:
            order = order[(places[:, order] > 0).all(0)]
        transform, is_penalised = np.kron(*transforms)[:, order], both[:, order].any(0)
        transform = transform - np.outer(
            np.kron(*map(_constant, self._margins)), weights @ matrix @ transform
        )

        def priors(book: PriorBook, prefix: str, plausible: float) -> tuple[Prior, ...]:
            return tuple(book.scale(f"{prefix}sd{i}", plausible, article=1) for i in (1, 2))

        structure = Penalties(both[:, order[is_penalised]])
        return [Part(transform[:, is_penalised], structure, priors), Part(transform[:, ~is_penalised], None)]


class TensorInteraction(TensorProduct):
    """``ti``: the same without the main effects, so that it can stand beside ``s(x) + s(z)``."""

    has_main_effects = False


class SeparableTensor(TensorProduct):
    """``t2``: each margin is lines and curves. Each product with a curve in it has a scale to itself."""

    usual_basis = "cr"

    def __init__(self, x: np.ndarray, z: np.ndarray, *, k: int | Sequence[int] | None = None) -> None:
        super().__init__(x, z, k=k)

    def split_into_parts(self, matrix: np.ndarray, weights: np.ndarray) -> list[Part]:
        transforms, kinds = [], []
        for margin, values in zip(self._margins, self._values, strict=True):
            curves, line, size = split_penalty(
                margin.evaluate(values), weights, margin.penalty, len(margin.knots) - 2
            )
            transforms.append(np.column_stack([np.ones(len(curves)), line, curves / size]))
            kinds.append(np.minimum(np.arange(len(curves)), 2))  # the constant, the line, or a curve
        both = np.stack([grid.ravel() for grid in np.meshgrid(*kinds, indexing="ij")])
        transform = np.kron(*transforms)
        transform = transform - weights @ matrix @ transform
        is_kept = both.any(0) if self.taken is None else both[1 - self.taken] > 0
        scale = (both[0] == 2) + 2 * (both[1] == 2)  # 0 where nothing is penalised
        curved = is_kept & (scale > 0)

        def priors(book: PriorBook, prefix: str, plausible: float) -> tuple[Prior, ...]:
            return tuple(book.scale(f"{prefix}sd{i}", plausible, article=1) for i in (1, 2, 3))

        structure = Penalties(np.equal.outer([1, 2, 3], scale[curved]) * 1.0)
        return [Part(transform[:, curved], structure, priors), Part(transform[:, is_kept & ~curved], None)]
