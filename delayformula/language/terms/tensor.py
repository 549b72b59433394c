"""The tensor-product smooths."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..design.parts import Part, split_penalty
from ..design.structures import Penalties
from ..priors.book import PriorBook
from ..priors.prior import Prior
from .splines import CubicRegression, CubicShrinkage, knot_count, numeric


class TensorProduct:
    """``te``: the product of two ``"cs"`` bases, main effects included, with a scale for each direction."""

    margin: type[CubicRegression] = CubicShrinkage
    has_main_effects = True

    def __init__(self, x: np.ndarray, z: np.ndarray, *, k: int | Sequence[int] | None = None) -> None:
        sizes = k if isinstance(k, list | tuple) else (k, k)
        if len(sizes) != 2:
            raise ValueError(f"k must be one number or two, not {k!r}.")
        self._margins = [
            self.margin(values, k=knot_count(size, 5, 3, min(len(numeric(values)), 30)))
            for values, size in zip((x, z), sizes, strict=True)
        ]
        self._values = x, z
        self.taken: int | None = None  # a variable whose main effect another term supplies
        self.knots = np.concatenate([margin.knots for margin in self._margins])

    def evaluate(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        first = self._margins[0].evaluate(x)
        second = self._margins[1].evaluate(z)
        return np.asarray((first[:, :, None] * second[:, None, :]).reshape(len(x), -1))

    def split_into_parts(self, matrix: np.ndarray, weights: np.ndarray) -> list[Part]:
        transforms, penalties = [], []
        for margin, values in zip(self._margins, self._values, strict=True):
            # The constant, then centred curves of unit size, so that both penalties are diagonal.
            columns = margin.evaluate(values)
            curves, _, size = split_penalty(columns, weights, margin.penalty, len(margin.knots) - 1)
            spreads = np.maximum(np.sqrt(weights @ (columns @ curves) ** 2), 1e-6 * size)
            transforms.append(np.column_stack([np.ones(len(curves)), curves / spreads]))
            penalties.append(np.r_[0, (size / spreads) ** 2])
        both = np.stack([grid.ravel() for grid in np.meshgrid(*penalties, indexing="ij")])
        order = np.argsort(both.sum(0).round(6), kind="stable")[1:]  # the first is the intercept
        if self.taken is not None:
            order = order[both[1 - self.taken, order] > 0]
        if not self.has_main_effects:
            order = order[(both[:, order] > 0).all(0)]
        transform = np.kron(*transforms)[:, order]

        def priors(book: PriorBook, prefix: str, plausible: float) -> tuple[Prior, ...]:
            return tuple(book.scale(f"{prefix}sd{i}", plausible, article=1) for i in (1, 2))

        return [Part(transform - weights @ matrix @ transform, Penalties(both[:, order]), priors)]


class TensorInteraction(TensorProduct):
    """``ti``: the same without the main effects, so that it can stand beside ``s(x) + s(z)``."""

    has_main_effects = False


class SeparableTensor(TensorProduct):
    """``t2``: each margin is lines and curves. Each product with a curve in it has a scale to itself."""

    margin = CubicRegression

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
