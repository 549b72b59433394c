"""Set a model beside its data: replicates of the counts so far, and randomised quantile residuals.

The residuals (Dunn and Smyth 1996) are at one draw from the posterior. If the model is true, that draw and
its totals are as good as the truth, so they are independent and uniform (Johnson 2007). At the posterior's
mean they would be too small.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from delayformula.language.design.frame import Tile
from delayformula.support.runtime import generator

from .delays import late_shares
from .likelihood.definition import draw_totals
from .likelihood.families.family import Parameters
from .likelihood.links import Predictors
from .likelihood.maths import NUMPY
from .likelihood.rows import Rows
from .prediction import Prediction
from .tiling import Tiling

_REPLICATES = 200  # judged: among which a total is ranked, where its distribution has no closed form


def replicates_so_far(prediction: Prediction) -> np.ndarray:
    """New counts for each row, over only those delays at which the real row has been seen."""
    spec, dates = prediction.spec, range(prediction.spec.dates)
    is_seen = np.logical_or.accumulate(~np.isnan(spec.data.counts.T[::-1]))[::-1].transpose(0, 2, 1)
    # The delays that are not modelled are one cell, of which the data say how much is usually in.
    late = np.tensordot(late_shares(spec), is_seen[spec.delays :], 1)
    late = np.where(spec.rows.incomplete.reshape(late.shape), late.clip(0, 1), 1)
    shares = np.concatenate([is_seen[: spec.delays], late[None]])[..., None]
    replicate = prediction.replicator(dates)

    def work(tiling: Tiling, tile: Tile, parameters: Parameters, predictors: Predictors) -> np.ndarray:
        cells, some = replicate(tiling, tile, parameters, predictors).astype(np.int64), tile.of(shares)
        return (cells[:-1] * some[:-1]).sum(0) + tiling.stream("late", tile).binomial(cells[-1], some[-1])

    return prediction.from_parameters(dates, work).astype(np.int64)


class Completed(NamedTuple):
    """One draw of every row's distribution and of its total, before any withdrawals. Rows are flat."""

    prediction: Prediction
    predictors: Predictors
    parameters: Parameters
    totals: Float[np.ndarray, " rows"]

    @property
    def rows(self) -> Rows:
        return self.prediction.spec.rows

    @property
    def trials(self) -> Float[np.ndarray, "delays rows"]:
        """The cases that were left to be reported at each delay."""
        return self.rows.counts + self.rows.later + self.totals - self.rows.so_far

    @property
    def is_telling(self) -> Bool[np.ndarray, "delays rows"]:
        """Whether a cell has been seen, and could hold more than zero."""
        has_total = self.prediction.spec.likelihood.family.has_total
        return (self.rows.observed > 0) & ((self.trials > 0) | (not has_total))


def completed(prediction: Prediction, seed: int) -> Completed:
    """The seed chooses the draw."""
    spec, rng = prediction.spec, generator(seed, "residuals")
    index = rng.integers(prediction.count, size=1)
    prediction = prediction.mapped(lambda draws: draws[index], chains=1)
    predictors, shape = prediction.seen_predictors(), (spec.dates, spec.groups, 1)
    rows = spec.rows.map(lambda field: field.reshape(*field.shape[:-1], *shape))
    totals = draw_totals(spec.likelihood, predictors, rows, 1, rng).ravel()
    flat = {name: values.reshape(len(values), -1) for name, values in predictors.items()}
    return Completed(prediction, flat, spec.likelihood.parameters(flat, spec.rows.is_open, NUMPY), totals)


def _randomised(below: Callable[[np.ndarray], np.ndarray], counts: np.ndarray, seed: int) -> np.ndarray:
    low, high = below(counts - 1), below(counts)
    return low + (high - low) * generator(seed, "residuals", counts.ndim).random(counts.shape)


def of_cells(draw: Completed, seed: int) -> Float[np.ndarray, "delays rows"]:
    """NaN where a cell has not been seen, or could hold nothing but zero."""
    family, trials = draw.prediction.spec.likelihood.family, draw.trials
    found = _randomised(lambda n: family.cell_cumulative(n, trials, draw.parameters), draw.rows.counts, seed)
    return np.where(draw.is_telling, found, np.nan)


def of_totals(draw: Completed, seed: int) -> Float[np.ndarray, " rows"]:
    """A total that is not yet complete has been drawn."""
    family, p = draw.prediction.spec.likelihood.family, draw.parameters
    if family.has_total:
        return _randomised(lambda n: family.total_cumulative(n, p), draw.totals, seed)
    rng = generator(seed, "replicates")
    others = np.stack([family.sample(rng, p).sum(0) for _ in range(_REPLICATES)])
    ties = (others == draw.totals).sum(0) + 1
    return ((others < draw.totals).sum(0) + ties * rng.random(ties.shape)) / (_REPLICATES + 1)


def residuals_of(draw: Completed, what: str, seed: int) -> np.ndarray:
    """Of the "cells" or the "totals", kept off 0 and 1 so that they are finite on the normal scale."""
    return (of_cells if what == "cells" else of_totals)(draw, seed).clip(1e-12, 1 - 1e-12)
