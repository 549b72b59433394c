"""Draw each row's total, given what has been reported."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from delayformula.language.design.block import PARAMETRIC_SLOTS

from .definition import Likelihood
from .links import LINKS, Predictors
from .maths import NUMPY
from .processes.withdrawals import sample_kept
from .remainder import drawing
from .rows import Rows

BASELINE = "psi", *PARAMETRIC_SLOTS  # the slots that a baseline may have


def arrival_shares(
    likelihood: Likelihood, predictors: Predictors, pending: Float[np.ndarray, "cells *#rows"]
) -> Float[np.ndarray, " cells *rows"]:
    """The share of the cases still to be added that comes at each pending delay.

    It only sets how long they can be withdrawn for, so the delay's typical curve will do.
    """
    typical = {name: predictors[name].mean(-1, keepdims=True) for name in BASELINE if name in predictors}
    stay = LINKS[likelihood.link](likelihood.with_curve(typical, NUMPY), NUMPY)
    unreported = np.exp(stay.cumsum(0))
    shares = -np.diff(unreported, axis=0, prepend=1, append=0) + 1e-300
    shares = (
        np.pad(shares, [(0, len(pending) - len(shares))] + [(0, 0)] * 3, constant_values=1e-300) * pending
    )
    return shares / (shares.sum(0) + 1e-305)


def draw_totals(
    likelihood: Likelihood, predictors: Predictors, rows: Rows, draws: int, rng: np.random.Generator
) -> Float[np.ndarray, "dates groups draws"]:
    """The last axes of the arguments are the dates, the groups and the draws; any may have length 1."""
    family, totals = likelihood.family, np.repeat(rows.so_far, draws, axis=-1)
    predictors = likelihood.with_curve(predictors, NUMPY)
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
    if rows.withdrawn is None or rows.pending is None:
        return totals
    timing = arrival_shares(likelihood, predictors, rows.pending)
    standing = rows.so_far - rows.withdrawn.sum(0)
    return sample_kept(rng, predictors, rows.pending, timing, standing, totals - rows.so_far)
