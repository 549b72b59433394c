"""Draw each row's total, given what has been reported."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from .definition import Likelihood
from .links import Predictors
from .maths import NUMPY
from .remainder import drawing
from .rows import Rows


def draw_totals(
    likelihood: Likelihood, predictors: Predictors, rows: Rows, draws: int, rng: np.random.Generator
) -> Float[np.ndarray, "dates groups draws"]:
    """The last axes of the arguments are the dates, the groups and the draws; any may have length 1."""
    family, totals = likelihood.family, np.repeat(rows.so_far, draws, axis=-1)
    for date, group, _ in np.argwhere(rows.incomplete):
        # Given the total, delays that have not been seen say nothing of it.
        seen = np.flatnonzero(rows.observed[:, date, group]).max(initial=0) + 1 if family.has_total else None

        def of_row(
            field: np.ndarray, date: int = date, group: int = group, seen: int | None = seen
        ) -> np.ndarray:
            values = field[..., min(date, field.shape[-3] - 1), min(group, field.shape[-2] - 1), :]
            return values[:seen] if values.ndim > 1 else values

        row = rows.map(of_row)
        found = likelihood.parameters(
            {name: of_row(values) for name, values in predictors.items()}, row.is_open, NUMPY
        )
        parameters = found.broadcast_to((draws,))
        rest = drawing.draw(family.remainder(parameters, row, NUMPY), rng.random((2, draws)))
        totals[date, group] += rest + family.sample_unseen(rng, parameters, row)
    return totals
