"""The flat baseline, which a forecast must beat to have any skill."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from ..triangle.cells import Cells
from .corrections import past_corrections

_MOST_TO_COME = 3  # times the count so far; a date that lacks more says too little


def flat_baseline(
    data: Cells, horizon: int, levels: Float[np.ndarray, " levels"]
) -> Float[np.ndarray, "levels horizon groups"]:
    """The mean of the last week, scaled up by past corrections and held.

    As in the hubs' baselines, its spread is that of its own past errors, taken with both signs.
    """
    week, totals, recent = data.calendar.week, data.so_far, min(data.max_delay, data.dates)
    corrected = past_corrections(data, recent, np.array([0.5]))[0]
    totals[-recent:] = np.where(np.isnan(corrected), totals[-recent:], corrected)
    is_enough = totals.sum(1) <= _MOST_TO_COME * (data.so_far.sum(1) + 1)
    totals = totals[: np.flatnonzero(is_enough).max(initial=0) + 1]
    means = np.lib.stride_tricks.sliding_window_view(totals, min(week, len(totals)), 0).mean(-1)
    found = np.zeros((len(levels), horizon, totals.shape[1])) + means[-1]
    for i, lead in enumerate(range(data.dates - len(totals) + 1, data.dates - len(totals) + 1 + horizon)):
        if seen := min(lead, len(means) // 2):  # beyond that, errors grow as a random walk's do
            errors = (totals[seen - len(means) :] - means[:-seen]) * np.sqrt(lead / seen)
            found[:, i] += np.quantile(np.r_[errors, -errors], levels, axis=0)
    return found.clip(0)
