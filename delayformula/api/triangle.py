"""The reporting triangle, and the ways to read one."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import pandas as pd
import xarray as xr

from delayformula.data.reading.dates import DateLike, reader_for
from delayformula.data.reading.history import Totals, with_history
from delayformula.data.reading.opening import Export
from delayformula.data.reading.options import ReadOptions
from delayformula.data.reading.proxy import with_proxy
from delayformula.data.reading.reports import UNDATED, read_reports
from delayformula.data.triangle import account
from delayformula.data.triangle.cautions import cautions
from delayformula.data.triangle.cells import Cells, tabulate
from delayformula.data.triangle.labelling import labelled_counts
from delayformula.errors import DataError, DataWarning, muted, warn
from delayformula.support.markup import card

from .options import Some, takes
from .wrapping import Wrapper, inner

_COUNTED = {"count": "count"}
_OF_OTHER_SHAPES = "columns", "cumulative", "target"
_OF_ALL = "where", "by", "max_delay", "start", "now", "groups", "unknown", "suppressed", "encoding"
_OF_HUBS = *_OF_ALL, "target", "gaps", "find_gaps"
_OF_DATES = "reference", "step", "week_start", "week_end", "dayfirst", "date_format", "timezone"
_OF_A_SNAPSHOT = *_OF_ALL, *_OF_DATES, "count", "sheet"


class Triangle(Wrapper[Cells]):
    """Counts by reference date, group and delay, as they stood on one date.

    Make one with `from_counts`, `from_linelist`, `from_cumulative`, `from_wide`, `from_hubverse` or
    `from_snapshot`, and print it to see what was understood.

    Examples
    --------
    >>> cases = pd.DataFrame({"reference_date": [1, 1, 2, 3, 4], "report_date": [1, 2, 3, 3, 4]})
    >>> Triangle.from_linelist(cases, max_delay=1).counts.values
    array([[ 1.,  1.],
           [ 0.,  1.],
           [ 1.,  0.],
           [ 1., nan]])
    """

    def __init__(self, cells: Cells) -> None:
        if not isinstance(cells, Cells):
            raise DataError(
                "Make a triangle with Triangle.from_counts, from_linelist, from_cumulative or from_wide."
            )
        self._value = cells

    @classmethod
    def _read(cls, source: Export, **options: Any) -> Triangle:
        cells = tabulate(read_reports(source, ReadOptions(**options)))
        for caution in cautions(cells):
            warn(caution, DataWarning)
        return cls(cells)

    @classmethod
    @takes(DataError, Some(ReadOptions, without=_OF_OTHER_SHAPES, defaults=_COUNTED))
    def from_counts(cls, source: Export, **options: Any) -> Triangle:
        """Read new counts by reference date and report date.

        Rows for the same cell are added, and absent cells are zeros.

        Parameters
        ----------
        source : DataFrame, path, Database or GitHistory
            A pandas or polars DataFrame; a CSV, TSV, JSON, Excel, Parquet, Stata or R file, which may be
            packed; an SQLite file; or a folder or pattern of copies that are dated by their names.

        Returns
        -------
        Triangle
            Its `counts` are (reference_date, *by, delay).
        """
        return cls._read(source, **options)

    @classmethod
    @takes(DataError, Some(ReadOptions, without=(*_OF_OTHER_SHAPES, "count", "suppressed")))
    def from_linelist(cls, source: Export, **options: Any) -> Triangle:
        """Read a table with one row for each case.

        Parameters
        ----------
        source : DataFrame, path, Database or GitHistory
            As for `from_counts`.

        Returns
        -------
        Triangle
            Its `counts` are (reference_date, *by, delay).
        """
        return cls._read(source, **options)

    @classmethod
    @takes(DataError, Some(ReadOptions, without=_OF_OTHER_SHAPES, defaults=_COUNTED))
    def from_cumulative(cls, source: Export, **options: Any) -> Triangle:
        """Read snapshots: each reference date's count as it stood on each report date.

        A row that a snapshot lacks is unchanged, unless its cases have plainly gone.
        A step with no snapshot at all is unknown, not zero.

        Parameters
        ----------
        source : DataFrame, path, Database or GitHistory
            As for `from_counts`.

        Returns
        -------
        Triangle
            Its `counts` are (reference_date, *by, delay).
        """
        return cls._read(source, **options | {"count": options["count"] or None}, cumulative=True)

    @classmethod
    @takes(DataError, Some(ReadOptions, without=("report", "count", "delay", "target")))
    def from_wide(cls, source: Export, **options: Any) -> Triangle:
        """Read a table with a row for each reference date, and a column for each delay or report date.

        Parameters
        ----------
        source : DataFrame, path, Database or GitHistory
            As for `from_counts`.

        Returns
        -------
        Triangle
            Its `counts` are (reference_date, *by, delay).
        """
        return cls._read(source, **options, wide=True)

    @classmethod
    @takes(DataError, Some(ReadOptions, only=_OF_HUBS))
    def from_hubverse(cls, source: Export, **options: Any) -> Triangle:
        """Read a hub's target data, with the columns `as_of`, `target_end_date` or `date`, and `observation`.

        By default the groups are `location` and `age_group`, and the start is the date of the first version.

        Parameters
        ----------
        source : DataFrame, path, Database or GitHistory
            As for `from_counts`.

        Returns
        -------
        Triangle
            Its `counts` are (reference_date, *by, delay).
        """
        return cls._read(source, **options, hubverse=True)

    @classmethod
    @takes(DataError, Some(ReadOptions, only=_OF_A_SNAPSHOT, defaults=_COUNTED))
    def from_snapshot(cls, source: Export, **options: Any) -> Triangle:
        """Read counts by reference date alone, as they stood on one day. It needs `now` and `max_delay`.

        Such data say nothing of the delay, so their model needs a `delay_prior`.

        Parameters
        ----------
        source : DataFrame, path, Database or GitHistory
            As for `from_counts`.

        Returns
        -------
        Triangle
            Its `counts` are (reference_date, *by, delay).
        """
        return cls._read(source, **options | {"count": options["count"] or None}, snapshot=True)

    @property
    def by(self) -> tuple[str, ...]:
        """The names of the group columns."""
        return self._value.by

    @property
    def step(self) -> str:
        """Such as "day", "week", "10-day period" or "quarter"; or "step" for numbered times of no unit."""
        return self._value.step

    @property
    def max_delay(self) -> int:
        """The longest delay that counts towards the target, in steps."""
        return self._value.reports.max_delay

    @property
    def start(self) -> pd.Timestamp | int:
        """The first reference date."""
        return self._value.date_labels()[0]

    @property
    def now(self) -> pd.Timestamp | int:
        """The last reference date, and the last step whose reports are seen."""
        return self._value.date_labels()[-1]

    @property
    def counts(self) -> xr.DataArray:
        """Counts by (reference_date, *by, delay). NaN is "not yet reportable"; 0 is "none reported"."""
        return labelled_counts(self._value)

    @property
    def account(self) -> pd.DataFrame:
        """The table's rows and cases: read, used, and set aside for each reason."""
        return account.ledger(self._value)

    def as_of(self, date: DateLike) -> Triangle:
        """The triangle as it stood on an earlier date, with the groups that were known then.

        Returns
        -------
        Triangle
            It ends on that date.
        """
        calendar, reports = self._value.calendar, self._value.reports
        day = reader_for(calendar).one(date, "The date")
        if calendar.last_known(day) > calendar.last_known(reports.now):
            raise DataError(
                f"This triangle holds reports up to {calendar.day_text(reports.now)}, "
                f"so it cannot show {calendar.day_text(day)}. Read the data again with a later now=."
            )
        return Triangle(tabulate(reports.until(min(day, reports.now))))

    def with_history(self, history: Totals) -> Triangle:
        """The same triangle, with final totals from before it begins. Forecasts learn the season from them.

        Parameters
        ----------
        history : DataFrame, path, Series or DataArray
            One row for each date and group, with the columns `reference_date`, `count` and those of `by`.
            Where it overlaps the triangle, the triangle's own totals are used.

        Returns
        -------
        Triangle
            With the same `counts`.
        """
        return _with_warnings(*with_history(self._value, history))

    def with_proxy(self, proxy: Totals) -> Triangle:
        """The same triangle, with years of a related signal. Forecasts borrow its season if that fits.

        Parameters
        ----------
        proxy : DataFrame, path, Series or DataArray
            With `reference_date`, one column of numbers in any unit, and any of the columns of `by`. It may
            have another step than the triangle. Values from after `now` are not used.

        Returns
        -------
        Triangle
            With the same `counts`.
        """
        return _with_warnings(*with_proxy(self._value, proxy))

    def __repr__(self) -> str:
        return account.describe(self._value)

    def _repr_html_(self) -> str:
        cells = self._value
        return card(
            "Reporting triangle", account.facts(cells), [self.account], cells.reports.notes, cautions(cells)
        )


def cells_of(data: Triangle) -> Cells:
    """The cells of a user's `data` argument."""
    if not isinstance(data, Triangle):
        raise DataError(
            f"data must be a Triangle, not {type(data).__name__}. Make one with Triangle.from_counts."
        )
    return inner(data)


def expecting_undated(is_expected: bool) -> AbstractContextManager[None]:
    """Where a model is about to include the cases with no reference date, do not advise it."""
    return muted(*[f"Set aside with {UNDATED}"] * is_expected)


def _with_warnings(cells: Cells, cautions: list[str]) -> Triangle:
    for caution in cautions:
        warn(caution, DataWarning)
    return Triangle(cells)
