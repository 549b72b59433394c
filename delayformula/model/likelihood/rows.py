"""A reporting triangle as the likelihood reads it: one row for each reference date and group."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import gammaln

from delayformula.support.arrays import Array


class Rows(NamedTuple):
    """What has been seen of each row. Rows run along the last axis."""

    counts: Float[Array, " delays *rows"]  # zero unless observed
    observed: Float[Array, " delays *rows"]  # 1 where the cell is modelled and has been seen
    later: Float[Array, " delays *rows"]  # reported so far at longer delays; zero unless observed
    is_open: Float[Array, " delays *rows"] | None  # 0 where no report can arrive; None when all can
    so_far: Float[Array, "*rows"]  # before any withdrawals
    late: Float[Array, "*rows"]  # reported so far, outside the observed cells
    constant: Float[Array, "*rows"]  # the log factorials and binomial coefficients
    incomplete: Float[Array, "*rows"]  # 1 where more may yet be reported
    others: Mapping[str, Float[Array, " _width *rows"]]  # what the processes have seen, by name

    def take(self, index: np.ndarray) -> Rows:
        """The rows at these positions."""
        return self.map(lambda field: field.take(index, axis=-1))

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> Rows:
        """With the same change made to every array."""
        own = (None if field is None else change(field) for field in self[:-1])
        return Rows._make([*own, {name: change(field) for name, field in self.others.items()}])


def last_open(closed: Bool[np.ndarray, " cells *rows"]) -> Int[np.ndarray, "*rows"]:
    """Each row's last delay that is not closed. It takes whatever is left."""
    return np.asarray(len(closed) - 1 - np.argmin(closed[::-1], axis=0))


def open_cells(
    closed: Bool[np.ndarray, "cells *#rows"], missed: Bool[np.ndarray, "cells *#rows"], delays: int
) -> np.ndarray:
    """Where a modelled cell can receive reports."""
    return np.asarray(~(closed | missed)[:delays] & (np.less.outer(np.arange(delays), last_open(closed))))


def make_rows(
    counts: Float[np.ndarray, "cells rows"],
    closed: Bool[np.ndarray, "cells *#rows"],
    missed: Bool[np.ndarray, "cells *#rows"],
    delays: int,
) -> Rows:
    """Summarise counts of shape (max_delay + 1, rows), with NaN for what has not been seen.

    `closed` marks cells that can never hold a report, and `missed` those whose reports, if any,
    were first seen at the next delay. Only the first `delays` delays are modelled one by one.
    """
    is_open = open_cells(closed, missed, delays)
    observed = is_open & ~np.isnan(counts[:delays])
    cells = np.where(observed, counts[:delays], 0)
    so_far = np.nansum(counts, axis=0)
    late = so_far - cells.sum(0)
    return Rows(
        counts=cells,
        observed=observed.astype(float),
        later=(so_far - cells.cumsum(0)) * observed,
        is_open=None if is_open.all() else is_open.astype(float),
        so_far=so_far,
        late=late,
        constant=-gammaln(cells + 1).sum(0) - gammaln(late + 1),
        incomplete=np.isnan(counts[last_open(closed), np.arange(len(late))]).astype(float),
        others={},
    )
