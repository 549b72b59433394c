"""A reporting triangle as the likelihood reads it: one row for each reference date and group."""

from __future__ import annotations

from collections.abc import Callable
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
    withdrawn: Float[Array, " cells *rows"] | None = None  # at every delay, if withdrawals are modelled
    kept: Float[Array, " cells *rows"] | None = None  # what could have been withdrawn there, and was not
    pending: Float[Array, " cells *rows"] | None = None  # 1 where a withdrawal may yet come
    undated: Float[Array, " 1 *rows"] | None = (
        None  # reported on the row's date, if missing dates are modelled
    )
    dated: Float[Array, " 1 *rows"] | None = None  # likewise

    def take(self, index: np.ndarray) -> Rows:
        """The rows at these positions."""
        return self.map(lambda field: field.take(index, axis=-1))

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> Rows:
        """With the same change made to every array."""
        return Rows._make(None if field is None else change(field) for field in self)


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
    )


def _log_ways(chosen: Float[np.ndarray, "cells rows"], others: Float[np.ndarray, "cells rows"]) -> np.ndarray:
    return (gammaln(chosen + others + 1) - gammaln(chosen + 1) - gammaln(others + 1)).sum(0)


def with_undated(
    rows: Rows, undated: Float[np.ndarray, "dates groups"], dated: Float[np.ndarray, "dates groups"]
) -> Rows:
    """With the cases that were reported on each row's date, without a reference date and with one."""
    undated, dated = undated.reshape(1, -1), dated.reshape(1, -1)
    return rows._replace(constant=rows.constant + _log_ways(undated, dated), undated=undated, dated=dated)


def with_withdrawals(
    changes: Float[np.ndarray, "cells rows"],
    closed: Bool[np.ndarray, "cells rows"],
    missed: Bool[np.ndarray, "cells rows"],
    delays: int,
) -> Rows:
    """As `make_rows`, where a rise in the running total is a report and a fall is a withdrawal."""
    rows, seen = make_rows(np.maximum(changes, 0), closed, missed, delays), ~np.isnan(changes) & ~closed
    changes = np.nan_to_num(changes)
    withdrawn, before = np.maximum(-changes, 0), (changes.cumsum(0) - changes) * seen
    pending = ~np.logical_or.accumulate(seen[::-1])[::-1] & ~closed
    return rows._replace(
        constant=rows.constant + _log_ways(withdrawn, before - withdrawn),
        withdrawn=withdrawn,
        kept=before - withdrawn,
        pending=pending.astype(float),
    )
