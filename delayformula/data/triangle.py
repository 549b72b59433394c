"""The reporting triangle: counts by reference date, group and delay, as they stood on one date."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import DataError, DataWarning, warn
from ..markup import card
from . import account, cells
from .dates import DateReader
from .groups import arrange, check_by, unstack
from .reading import Options, read_reports
from .records import Reports, Tally
from .shapes import Entries, long_entries, wide_entries
from .table import Table


class Triangle:
    """Counts by reference date, group and delay, as they stood on one date.

    Make one with `from_counts`, `from_linelist`, `from_cumulative` or `from_wide`, and print it to
    see what was understood. Each takes a pandas or polars DataFrame, or the path of a CSV, TSV,
    gzip, Excel or Parquet file, and these options.

    Parameters
    ----------
    by : str or list of str, optional
        Columns that define groups.
    step : {"day", "week", "month"}, optional
        By default, the spacing of the reference dates. Finer data are added up.
    max_delay : int, optional
        The target is the count reported within this many steps. By default, the delay by which
        95% of cases are in.
    start, now : date, optional
        The first reference date, and the last date whose reports are seen.
    groups : list, optional
        Groups to include even if they have no rows.
    no_reports : list, optional
        Weekday names, "weekends" or dates on which nothing is ever reported.
    negative_delays : {"error", "drop"}
        What to do with a report before its reference date.
    week_start : str, optional
        A weekday's name, "ISO" (Monday) or "CDC" (Sunday).
    delay_unit : {"day", "week", "month"}, optional
        The unit of a delay column. By default, the spacing of the reference dates.
    dayfirst : bool, optional
        Settles dates such as 03/04/2020.
    date_format : str, optional
        A `strptime` pattern, "excel" for serial numbers, or "steps" for numbered times.
    timezone : str, optional
        Convert timestamps that have a zone to this one. By default the date is taken as written.
    encoding, sheet : str, optional
        For a text file or a spreadsheet, when they cannot be told from the file.

    Examples
    --------
    >>> cases = pd.DataFrame({"reference_date": [1, 1, 2, 3, 4], "report_date": [1, 2, 3, 3, 4]})
    >>> Triangle.from_linelist(cases, max_delay=1).counts.values
    array([[ 1.,  1.],
           [ 0.,  1.],
           [ 1.,  0.],
           [ 1., nan]])
    """

    def __init__(self, reports: Reports) -> None:
        if not isinstance(reports, Reports):
            raise DataError(
                "Make a triangle with Triangle.from_counts, from_linelist, from_cumulative or from_wide."
            )
        self._reports, self._calendar = reports, reports.calendar
        self._first, self._latest = cells.span(reports)
        seen = {reports.groups[code] for code in np.unique(reports.records.group)}
        self._groups = arrange(seen | set(reports.declared) or {()})
        self._cells, self._closed, self._missed, self._tallies, self._revised = cells.tabulate(
            reports, self._first, self._latest, self._groups
        )

    @classmethod
    def _read(
        cls,
        source: Any,
        wanted: Sequence[Any],
        shape: Callable[[Table, DateReader], Entries],
        options: Options,
    ) -> Triangle:
        data = cls(read_reports(source, wanted, shape, options))
        for caution in account.cautions(data):
            warn(caution, DataWarning)
        return data

    @classmethod
    def _read_long(
        cls,
        source: Any,
        reference: str,
        report: str,
        delay: str | None,
        count: str | None,
        cumulative: bool,
        options: Options,
    ) -> Triangle:
        def shape(table: Table, reader: DateReader) -> Entries:
            units = options.get("delay_unit"), options.get("step")
            return replace(
                long_entries(table, reader, reference, report, delay, count, *units), cumulative=cumulative
            )

        wanted = [reference, report if delay is None else delay] + [count] * (count is not None)
        return cls._read(source, wanted, shape, options)

    @classmethod
    def from_counts(
        cls,
        source: Any,
        *,
        reference: str = "reference_date",
        report: str = "report_date",
        count: str = "count",
        delay: str | None = None,
        **options: Unpack[Options],
    ) -> Triangle:
        """Read new counts by reference date and report date, or by a `delay` column if one is named.

        Rows for the same cell are added, and absent cells are zeros. See `Triangle` for the options.
        """
        return cls._read_long(source, reference, report, delay, count, False, options)

    @classmethod
    def from_linelist(
        cls,
        source: Any,
        *,
        reference: str = "reference_date",
        report: str = "report_date",
        delay: str | None = None,
        **options: Unpack[Options],
    ) -> Triangle:
        """Read a table with one row for each case. See `Triangle` for the options."""
        return cls._read_long(source, reference, report, delay, None, False, options)

    @classmethod
    def from_cumulative(
        cls,
        source: Any,
        *,
        reference: str = "reference_date",
        report: str = "report_date",
        count: str = "count",
        delay: str | None = None,
        **options: Unpack[Options],
    ) -> Triangle:
        """Read snapshots: each reference date's count as it stood on each report date.

        A row that a snapshot lacks is unchanged. A step with no snapshot at all is unknown, not
        zero. See `Triangle` for the options.
        """
        return cls._read_long(source, reference, report, delay, count, True, options)

    @classmethod
    def from_wide(
        cls,
        source: Any,
        *,
        reference: str = "reference_date",
        columns: str | None = None,
        cumulative: bool = False,
        **options: Unpack[Options],
    ) -> Triangle:
        """Read a table with a row for each reference date, and a column for each delay or report date.

        `columns` is "delay" or "report", if the headers leave it open. `cumulative` says that the
        cells are running totals. See `Triangle` for the other options.
        """

        def shape(table: Table, reader: DateReader) -> Entries:
            by = check_by(options.get("by"))
            units = (options.get("delay_unit"), options.get("step"))
            return replace(wide_entries(table, reader, reference, by, columns, *units), cumulative=cumulative)

        return cls._read(source, [reference], shape, options)

    @property
    def by(self) -> tuple[str, ...]:
        """The names of the group columns."""
        return self._reports.by

    @property
    def step(self) -> str:
        """One of "day", "week" and "month"; or "step" for numbered times of no stated unit."""
        return self._calendar.step

    @property
    def max_delay(self) -> int:
        """The longest delay that counts towards the target, in steps."""
        return self._reports.max_delay

    @property
    def start(self) -> Any:
        """The first reference date."""
        return self._dates()[0]

    @property
    def now(self) -> Any:
        """The last reference date, and the last step whose reports are seen."""
        return self._dates()[-1]

    @property
    def counts(self) -> xr.DataArray:
        """Counts by (reference_date, *by, delay). NaN is "not yet reportable"; 0 is "none reported"."""
        absent = np.where(np.isnan(self._cells[:, :1]), np.nan, 0)
        return self._label(
            self._cells.copy(), "count", after={"delay": np.arange(self.max_delay + 1)}, absent=absent
        )

    @property
    def account(self) -> pd.DataFrame:
        """The table's rows and cases: read, used, and set aside for each reason."""
        read = Tally(*map(sum, zip(*self._tallies.values(), strict=True)))
        return pd.DataFrame(
            [read, *self._tallies.values()], pd.Index(["read", *self._tallies], name="status")
        )

    def as_of(self, date: Any) -> Triangle:
        """The triangle as it stood on an earlier date, with the groups that were known then."""
        calendar = self._calendar
        day = calendar.reader().one(date, "The date")
        if calendar.last_known(day) > calendar.last_known(self._reports.now):
            raise DataError(
                f"This triangle holds reports up to {calendar.day_text(self._reports.now)}, "
                f"so it cannot show {calendar.day_text(day)}. Read the data again with a later now=."
            )
        return Triangle(self._reports.until(min(day, self._reports.now)))

    def _last(self, steps: int) -> Triangle:
        """Only the latest reference dates."""
        first = self._first + len(self._cells) - steps
        return (
            self
            if first <= self._first
            else Triangle(replace(self._reports, start=int(self._calendar.first_day(first))))
        )

    def _final(self) -> np.ndarray:
        """Each row's total, (dates, groups), or NaN where more may yet be reported."""
        last = self.max_delay - np.argmin(self._closed[:, ::-1], axis=1)
        return np.asarray(np.nansum(self._cells, axis=-1) + 0 * self._cells[np.arange(len(last)), :, last])

    def _dates(self, horizon: int = 0) -> pd.Index:
        return self._calendar.labels(self._first + np.arange(len(self._cells) + horizon))

    def _label(
        self,
        values: np.ndarray,
        name: str,
        after: dict[str, Any] | None = None,
        absent: Any = np.nan,
        before: dict[str, Any] | None = None,
    ) -> xr.DataArray:
        """Label an array of shape (*before, groups, *after), with a dimension for each by column.

        By default the groups follow the dates, or the chains, draws and dates. Combinations of labels
        that are not groups hold `absent`.
        """
        after = after or {}
        axis = values.ndim - len(after) - 1
        coords: dict[str, Any] = dict(
            before or zip(("chain", "draw"), map(np.arange, values.shape[: axis - 1]), strict=False)
        )
        if before is None:
            coords["reference_date"] = self._dates(values.shape[axis - 1] - len(self._cells))
        labels, values = unstack(values, axis, self._groups, absent)
        coords |= dict(zip(self.by, labels, strict=True)) | after
        return xr.DataArray(values, coords=coords, dims=list(coords), name=name)

    def __repr__(self) -> str:
        return account.describe(self)

    def _repr_html_(self) -> str:
        return card(
            "Reporting triangle",
            account.facts(self),
            [self.account],
            self._reports.notes,
            account.cautions(self),
        )
