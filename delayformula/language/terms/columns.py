"""The columns of fixed and random effects."""

from __future__ import annotations

from collections.abc import Sequence

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as Product

from delayformula.errors import DataError, as_list, listing, suggest

from ..design.block import Design
from ..design.frame import Frame
from ..formula.expression import Expression, plain
from ..formula.functions import interval_labels
from ..formula.parser import Fixed
from .regression import BUILDERS

MOST_COLUMNS = 1000  # judged: a limit


def _in_order(factor: Expression, levels: list[object], frame: Frame) -> list[object]:
    """With the reference level first, if `relevel`, `factor`, `cut` or the column itself says which."""
    options = factor.options() if factor.is_categorical else {}
    if factor.function == "cut":
        order = interval_labels(np.array(options["breaks"]), bool(options.get("right", True)))
        return [level for level in order if level in levels]
    own = frame.orders.get(factor.names[0], ()) if len(factor.names) == 1 else ()
    by_text = {str(level): level for level in levels}
    by_text = {text: by_text[text] for text in (*own, *by_text) if text in by_text}
    given = [str(level) for level in as_list(options.get("ref", options.get("levels")))]
    if "ref" in options and given[0] not in by_text:
        raise factor.span.error(f"There is no level {given[0]!r}. {suggest(given[0], by_text)}")
    if "levels" in options and (absent := [text for text in by_text if text not in given]):
        raise factor.span.error(f"levels leaves out {listing(map(repr, absent))}. List every level.")
    return [by_text[text] for text in dict.fromkeys([*given, *by_text]) if text in by_text]


class Columns:
    """A model matrix, coded by formulaic as R would, on values that have already been evaluated.

    `numbers` are the variables with an origin and a unit, which are measured from their means if `centres`.
    One that is only ever 0 or 1 stands for a category.
    """

    def __init__(self, fixed: Fixed, frame: Frame, centres: bool = False) -> None:
        self.numbers, self._origins = set[str](), dict[str, np.ndarray]()
        self.variables = {factor.text: factor for product in fixed.products for factor in product}
        self.levels: dict[str, list[object]] = {}
        self._bases, first = {}, {}
        for text, factor in self.variables.items():
            (values,), weights, _ = frame.points([factor])
            first[text] = values[:1]
            if factor.is_categorical or values.dtype == object:
                self.levels[text] = _in_order(factor, [plain(value) for value in values.tolist()], frame)
            elif len(values) > 1 and not np.isin(values, (0, 1)).all():
                self.numbers.add(text)
            if factor.function in BUILDERS:
                every = frame.values(factor)
                try:
                    self._bases[text] = BUILDERS[factor.function](
                        every[frame.needed_in(every.shape)], **factor.options()
                    )
                except (ValueError, TypeError) as error:
                    raise factor.span.error(str(error)) from None
            if centres and text in self.numbers:
                self._origins[text] = weights @ (self._bases[text](values) if text in self._bases else values)
        sizes = {text: len(levels) for text, levels in self.levels.items()}
        sizes |= {text: basis(first[text]).size for text, basis in self._bases.items()}
        width = sum(
            np.prod([sizes.get(f.text, 1) for f in product], dtype=float) for product in fixed.products
        )
        if width > MOST_COLUMNS:
            raise fixed.span.error(
                f"These effects need {width:,.0f} columns; {MOST_COLUMNS:,} is the most. Use (1|group)."
            )
        self._safe = {text: f"x{i}" for i, text in enumerate(self.variables)}
        products = [
            Product([Factor(self._safe[f.text], eval_method="lookup") for f in product])
            for product in fixed.products
        ]
        intercept = [Product([Factor("1", eval_method="literal")])] * fixed.intercept
        formula = formulaic.SimpleFormula(intercept + products, _ordering="none")
        self._first = first
        table, matrices = self._table(first)
        self._spec = formula.get_model_matrix(table, context=matrices, output="numpy").model_spec
        self.slices = [list(self._spec.term_indices[product]) for product in intercept + products]
        self.labels = [self._label(name) for name in self._spec.column_names]

    def _label(self, name: str) -> str:
        texts = {safe: text for text, safe in self._safe.items()}
        parts = []
        for part in name.split(":"):
            safe, _, level = part.rstrip("]").partition("[")
            text = texts.get(safe, safe)
            if level:
                number = int(level.removeprefix("T."))
                text = f"{text}[{number + 1 if text in self._bases else self.levels[text][number]}]"
            parts.append(text)
        return ":".join(parts)

    def _table(self, values: dict[str, np.ndarray]) -> tuple[pd.DataFrame, dict[str, dict[int, np.ndarray]]]:
        """The variables that are one column each, and those that are several."""
        length = max(map(len, values.values()), default=1)
        table, matrices = {}, {}
        for text, safe in self._safe.items():
            column: np.ndarray | pd.Categorical = np.broadcast_to(values.get(text, self._first[text]), length)
            if text in self.levels:
                codes = pd.Index(self.levels[text], dtype=object).get_indexer(
                    [plain(value) for value in column.tolist()]
                )
                if (codes < 0).any():
                    raise DataError(
                        f"{text} takes the new value {listing(dict.fromkeys(column[codes < 0]))}, "
                        f"which has no fixed effect. Use (1|{text}), or forecast less far."
                    )
                column = pd.Categorical.from_codes(codes, range(len(self.levels[text])))
            origin = self._origins.get(text, 0)
            if text in self._bases:
                matrices[safe] = dict(enumerate((self._bases[text](np.asarray(column)) - origin).T))
            else:
                table[safe] = column if text in self.levels else column - origin
        return pd.DataFrame(table, index=range(length)), matrices

    def design(self, variables: Sequence[Expression], columns: list[int]) -> Design:
        """Some of the columns, which depend on these variables only."""

        def basis(*values: np.ndarray) -> np.ndarray:
            table, matrices = self._table(
                {factor.text: column for factor, column in zip(variables, values, strict=True)}
            )
            return np.asarray(self._spec.get_model_matrix(table, context=matrices), float)[:, columns]

        return Design(tuple(variables), basis, np.eye(len(columns)), tuple(self.labels[i] for i in columns))


def column_spreads(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What counts as one unit of each column: 1 for an indicator, otherwise its standard deviation."""
    spreads = np.sqrt(weights @ (matrix - weights @ matrix) ** 2)
    is_indicator = np.isin(matrix, (0, 1)).all(0)
    return np.asarray(np.where(is_indicator | (spreads <= 1e-12 * np.abs(matrix).max(0)), 1, spreads))
