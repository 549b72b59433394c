"""The distribution of the delay, on each date and in each group."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from delayformula.data.triangle.cells import Cells
from delayformula.language.design.block import Role
from delayformula.language.design.frame import Tile

from .likelihood.families.family import Parameters
from .likelihood.links import Predictors
from .likelihood.rows import last_open
from .prediction import Prediction
from .tiling import Tiling

if TYPE_CHECKING:
    from .specification import Specification

_SOME, _FEW = 400, 24  # judged: draws
_LATELY = 56  # judged: dates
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


def _usual_noise(prediction: Prediction, calm: Prediction) -> Float[np.ndarray, "2 groups cells"]:
    """What the noise terms have lately done to each share: the mean factor, and its relative variance."""
    spec = prediction.spec
    full, bare = (
        _from_shares(
            each.thinned(_FEW), lambda shares: shares, spec.data.max_delay + 1, max(spec.dates - _LATELY, 0)
        )
        for each in (prediction, calm)
    )
    factor = full.sum((0, 1)) / (bare.sum((0, 1)) + 1e-300)
    return np.array(
        [factor, ((full - factor * bare) ** 2).sum((0, 1)) / (((factor * bare) ** 2).sum((0, 1)) + 1e-300)]
    )


def reported_by_now(
    prediction: Prediction, dates: range
) -> tuple[Float[np.ndarray, "draws dates groups"], Float[np.ndarray, "dates groups"]]:
    """Of the latest dates: the share that would usually have been seen, and its variance over its square.

    The delay's noise terms would read a jump in cases as quick reporting. So their latest values are left
    out, and their usual scatter is put in. Replicates give the rest of the scatter, in any family.
    """
    spec, calm = prediction.spec, prediction.without({Role.NOISE}, ["delay"])
    some, reached = calm.thinned(_SOME), spec.data.reached()[dates.start :]
    shares = _from_shares(some, lambda shares: shares, spec.data.max_delay + 1, dates.start)
    shares = np.take_along_axis(shares, reached.clip(0)[None, ..., None], -1)[..., 0] * (reached >= 0)
    counts = some.replicates(dates).astype(float)
    seen, total = (counts * (np.arange(counts.shape[-1]) <= reached[..., None])).sum(-1), counts.sum(-1)
    pairs = (total * (total - 1) * shares**2).sum(0)
    scatter = ((seen - total * shares) ** 2 - total * shares * (1 - shares)).sum(0) / (pairs + _FEW_PAIRS)
    factor, of_noise = _usual_noise(prediction, calm)[:, np.arange(spec.groups), reached.clip(0)]
    is_open = spec.rows.incomplete.reshape(spec.dates, -1)[dates.start :] > 0
    scatter = is_open * (np.where(reached < spec.delays, scatter, 0).clip(0) + of_noise)
    return np.where(is_open, (shares * factor).clip(max=1), 1)[
        np.arange(prediction.count) % len(shares)
    ], scatter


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
