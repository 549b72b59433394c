"""A reporting triangle as the likelihood reads it: one row for each reference date and group."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln


class Rows(NamedTuple):
    """What has been seen of each row. Rows run along the last axis."""

    counts: Any  # (delays, rows): zero unless observed
    observed: Any  # (delays, rows): 1 where the cell is modelled and has been seen
    later: Any  # (delays, rows): reported so far at longer delays; zero unless observed
    is_open: Any  # (delays, rows): 0 where no report can arrive; None when all can
    so_far: Any  # (rows,)
    late: Any  # (rows,): reported so far, outside the observed cells
    constant: Any  # (rows,): the log factorials
    incomplete: Any  # (rows,): 1 where more may yet be reported

    def take(self, index: np.ndarray) -> Rows:
        """The rows at these positions."""
        return Rows(*(None if field is None else field.take(index, axis=-1) for field in self))

    def completed(self, remainder: np.ndarray) -> Rows:
        """As if this many more cases, and no others, came after the observed cells.

        The constant is not updated.
        """
        later = self.later + remainder * self.observed
        so_far = self.so_far + remainder
        late = self.late + remainder
        return self._replace(later=later, so_far=so_far, late=late, incomplete=0 * self.incomplete)


def last_open(closed: np.ndarray) -> np.ndarray:
    """Each row's last delay that is not closed. It takes whatever is left."""
    return np.asarray(len(closed) - 1 - np.argmin(closed[::-1], axis=0))


def open_cells(closed: np.ndarray, missed: np.ndarray, delays: int) -> np.ndarray:
    """Where a modelled cell can receive reports."""
    return np.asarray(~(closed | missed)[:delays] & (np.arange(delays)[:, None] < last_open(closed)))


def make_rows(counts: np.ndarray, closed: np.ndarray, missed: np.ndarray, delays: int) -> Rows:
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
