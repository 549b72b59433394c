"""The distribution of the delay, on each date and in each group."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from delayformula.data.triangle.cells import Cells
from delayformula.language.design.frame import Tile

from .likelihood.families.family import Parameters
from .likelihood.links import Predictors
from .likelihood.rows import last_open
from .prediction import Prediction
from .tiling import Tiling

if TYPE_CHECKING:
    from .specification import Specification

_SOME = 400  # judged: draws
_FEW_PAIRS = 100  # judged: of cases in all the replicates; with fewer, a scatter is mostly noise
STATISTICS = "mean", "median", "90th percentile"
Shares = Float[np.ndarray, "cells dates groups draws"]  # reported by each delay


def late_shares(spec: Specification) -> Float[np.ndarray, " late"]:
    """The delays that are not modelled are one cell. This is how the data divide it."""
    counts = spec.data.counts[..., spec.delays :]
    usual = np.nansum(counts, axis=(0, 1)) / np.maximum((~np.isnan(counts)).sum((0, 1)), 1) + 1e-9
    return usual / usual.sum()


def _from_shares(
    prediction: Prediction, work: Callable[[Shares], np.ndarray], width: int, first: int = 0
) -> np.ndarray:
    spec = prediction.spec
    is_over = np.arange(spec.data.max_delay + 1)[:, None] >= last_open(spec.data.closed[first:].T)
    late = np.r_[1 - late_shares(spec).cumsum()[:-1], 0].reshape(-1, 1, 1, 1)

    def shares(_tiling: Tiling, tile: Tile, p: Parameters, _: Predictors) -> np.ndarray:
        early = -np.expm1(p.log_stay.cumsum(0))
        return work(
            np.where(
                tile.of(is_over[..., None, None]), 1.0, np.concatenate([early, 1 - (1 - early[-1]) * late])
            )
        )

    return prediction.from_parameters(range(first, spec.dates), shares, width)


def reported_fraction(
    prediction: Prediction, every_delay: bool = False
) -> Float[np.ndarray, "draws dates groups cells"]:
    """The expected share of the total that is in by each modelled delay, or by every one."""
    spec = prediction.spec
    width = spec.data.max_delay + 1 if every_delay or spec.delays == spec.data.max_delay else spec.delays
    return _from_shares(prediction, lambda shares: shares[:width], width)


def reported_by_now(
    prediction: Prediction, dates: range
) -> tuple[Float[np.ndarray, "draws dates groups"], Float[np.ndarray, "dates groups"]]:
    """Of the latest dates: the share that is expected to have been seen, and how a row's own share scatters.

    The scatter is a variance over the square of the mean. Replicates give it, in any family: of n cases of
    which s are seen, s(s − 1) over n(n − 1) is the mean square of the share, without the noise of counting.
    """
    spec, some = prediction.spec, prediction.thinned(_SOME)
    reached, cells = spec.data.reached()[dates.start :], spec.data.max_delay + 1
    shares = _from_shares(some, lambda shares: shares, cells, dates.start)
    shares = np.take_along_axis(shares, reached.clip(0)[None, ..., None], -1)[..., 0] * (reached >= 0)
    counts = some.replicates(dates).astype(float)
    seen, total = (counts * (np.arange(counts.shape[-1]) <= reached[..., None])).sum(-1), counts.sum(-1)
    expected = (total * (total - 1) * shares**2).sum(0)
    scatter = ((seen - total * shares) ** 2 - total * shares * (1 - shares)).sum(0) / (expected + _FEW_PAIRS)
    scatter = np.where(reached < spec.delays, scatter, 0).clip(0)
    return shares[np.arange(prediction.count) % len(shares)], scatter


def percentile(shares: Shares, level: float) -> Float[np.ndarray, "dates groups draws"]:
    """Each whole delay is spread over the half step on either side."""
    each = np.diff(shares, axis=0, prepend=0) + 1e-300
    return (((level - shares) / each + 1).clip(0, 1).sum(0) - 0.5).clip(0, len(shares) - 1)


def _statistics(shares: Shares) -> Float[np.ndarray, "3 dates groups draws"]:
    return np.stack([(1 - shares).sum(0), percentile(shares, 0.5), percentile(shares, 0.9)])


def _carried_over(data: Cells) -> Float[np.ndarray, "cells 1 1 1"]:
    """With part steps, each column begins with the rest of the step before. This is that part's share."""
    reports, records, cells = data.reports, data.reports.records, data.max_delay + 1
    reference, delays = data.calendar.index(records.reference), reports.delays()
    used = (reference >= data.first) & (delays <= reports.max_delay)
    column, cases = (reports.step_of(records.report) - reference)[used], records.cases[used]
    rest, whole = (np.bincount(column, each, cells) for each in (cases * (column > delays[used]), cases))
    share = ((rest + 0.5) / (whole.clip(0) + 1)).clip(0, 1)
    return np.r_[0, share[1:-1], 1].reshape(-1, 1, 1, 1)


def _of_whole_steps(prediction: Prediction, work: Callable[[Shares], np.ndarray], width: int) -> np.ndarray:
    if not prediction.spec.data.calendar.part_steps:
        return _from_shares(prediction, work, width)
    rest = _carried_over(prediction.spec.data)[1:]
    return _from_shares(prediction, lambda shares: work(shares[:-1] + rest * np.diff(shares, axis=0)), width)


def delay_statistics(prediction: Prediction) -> Float[np.ndarray, "draws dates groups 3"]:
    """Those of `STATISTICS`, in steps."""
    return _of_whole_steps(prediction, _statistics, len(STATISTICS))


def cumulative_shares(prediction: Prediction) -> Float[np.ndarray, "draws dates groups delays"]:
    """By each whole delay up to `max_delay`."""
    return _of_whole_steps(prediction, lambda shares: shares, prediction.spec.data.reports.max_delay + 1)
