"""The reporting triangle, and the ways to read one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import pandas as pd
import xarray as xr

from delayformula.data.reading.dates import DateLike, reader_for
from delayformula.data.reading.filters import Where
from delayformula.data.reading.gaps import Gaps
from delayformula.data.reading.history import Totals, with_history
from delayformula.data.reading.opening import Export
from delayformula.data.reading.options import ReadOptions
from delayformula.data.reading.reports import UNDATED, read_reports
from delayformula.data.reading.split_dates import Columns
from delayformula.data.triangle import account
from delayformula.data.triangle.cautions import cautions
from delayformula.data.triangle.cells import Cells, tabulate
from delayformula.data.triangle.groups import Group, Label
from delayformula.data.triangle.labelling import labelled_counts
from delayformula.errors import DataError, DataWarning, muted, warn
from delayformula.support.markup import card

from .reading_help import describes_reading
from .wrapping import Wrapper, inner, names_mistakes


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

    @staticmethod
    def _read(cls: type[Triangle], source: Export, **options: Any) -> Triangle:
        cells = tabulate(read_reports(source, ReadOptions(**options)))
        for caution in cautions(cells):
            warn(caution, DataWarning)
        return cls(cells)

    @classmethod
    @names_mistakes(DataError)
    @describes_reading
    def from_counts(
        cls,
        source: Export,
        *,
        reference: Columns = "reference_date",
        report: Columns = "report_date",
        count: str = "count",
        delay: str | None = None,
        where: Where | None = None,
        by: str | Sequence[str] | None = None,
        step: str | None = None,
        max_delay: int | None = None,
        start: DateLike | None = None,
        now: DateLike | None = None,
        groups: Sequence[Label | Group] | None = None,
        no_reports: DateLike | Sequence[DateLike] | None = None,
        gaps: Gaps | None = None,
        find_gaps: bool = True,
        negative_delays: str = "error",
        suppressed: str | int = "error",
        week_start: str | None = None,
        week_end: str | bool | None = None,
        part_step: bool = False,
        delay_unit: str | None = None,
        dayfirst: bool | None = None,
        date_format: str | None = None,
        timezone: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> Triangle:
        """Read new counts by reference date and report date.

        Rows for the same cell are added, and absent cells are zeros.

        Parameters
        ----------
        reference, report, count : str
            The names of those columns. A date may be in several, such as ``["year", "week"]``.
        delay : str, optional
            A column of delays, to be read in place of report dates.
        """
        return cls._read(**locals())

    @classmethod
    @names_mistakes(DataError)
    @describes_reading
    def from_linelist(
        cls,
        source: Export,
        *,
        reference: Columns = "reference_date",
        report: Columns = "report_date",
        delay: str | None = None,
        where: Where | None = None,
        by: str | Sequence[str] | None = None,
        step: str | None = None,
        max_delay: int | None = None,
        start: DateLike | None = None,
        now: DateLike | None = None,
        groups: Sequence[Label | Group] | None = None,
        no_reports: DateLike | Sequence[DateLike] | None = None,
        gaps: Gaps | None = None,
        find_gaps: bool = True,
        negative_delays: str = "error",
        week_start: str | None = None,
        week_end: str | bool | None = None,
        part_step: bool = False,
        delay_unit: str | None = None,
        dayfirst: bool | None = None,
        date_format: str | None = None,
        timezone: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> Triangle:
        """Read a table with one row for each case.

        Parameters
        ----------
        reference, report : str
            The names of those columns. A date may be in several, such as ``["year", "week"]``.
        delay : str, optional
            A column of delays, to be read in place of report dates.
        """
        return cls._read(**locals())

    @classmethod
    @names_mistakes(DataError)
    @describes_reading
    def from_cumulative(
        cls,
        source: Export,
        *,
        reference: Columns = "reference_date",
        report: Columns = "report_date",
        count: str | None = "count",
        delay: str | None = None,
        where: Where | None = None,
        by: str | Sequence[str] | None = None,
        step: str | None = None,
        max_delay: int | None = None,
        start: DateLike | None = None,
        now: DateLike | None = None,
        groups: Sequence[Label | Group] | None = None,
        no_reports: DateLike | Sequence[DateLike] | None = None,
        gaps: Gaps | None = None,
        find_gaps: bool = True,
        negative_delays: str = "error",
        suppressed: str | int = "error",
        week_start: str | None = None,
        week_end: str | bool | None = None,
        part_step: bool = False,
        delay_unit: str | None = None,
        dayfirst: bool | None = None,
        date_format: str | None = None,
        timezone: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> Triangle:
        """Read snapshots: each reference date's count as it stood on each report date.

        A row that a snapshot lacks is unchanged, unless its cases have plainly gone.
        A step with no snapshot at all is unknown, not zero.

        Parameters
        ----------
        reference, report, count : str
            The names of those columns. A date may be in several, such as ``["year", "week"]``.
            If `count` is None or empty, each row is one case.
        delay : str, optional
            A column of delays, to be read in place of report dates.
        """
        count = count or None
        return cls._read(**locals(), cumulative=True)

    @classmethod
    @names_mistakes(DataError)
    @describes_reading
    def from_wide(
        cls,
        source: Export,
        *,
        reference: Columns = "reference_date",
        columns: str | None = None,
        cumulative: bool = False,
        where: Where | None = None,
        by: str | Sequence[str] | None = None,
        step: str | None = None,
        max_delay: int | None = None,
        start: DateLike | None = None,
        now: DateLike | None = None,
        groups: Sequence[Label | Group] | None = None,
        no_reports: DateLike | Sequence[DateLike] | None = None,
        gaps: Gaps | None = None,
        find_gaps: bool = True,
        negative_delays: str = "error",
        suppressed: str | int = "error",
        week_start: str | None = None,
        week_end: str | bool | None = None,
        part_step: bool = False,
        delay_unit: str | None = None,
        dayfirst: bool | None = None,
        date_format: str | None = None,
        timezone: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> Triangle:
        """Read a table with a row for each reference date, and a column for each delay or report date.

        Parameters
        ----------
        reference : str
            The name of that column.
        columns : {"delay", "report"}, optional
            What heads the other columns, if the headers leave it open.
        cumulative : bool
            Whether the cells are running totals.
        """
        return cls._read(**locals(), wide=True)

    @classmethod
    @names_mistakes(DataError)
    @describes_reading
    def from_hubverse(
        cls,
        source: Export,
        *,
        target: str | None = None,
        where: Where | None = None,
        by: str | Sequence[str] | None = None,
        max_delay: int | None = None,
        start: DateLike | None = None,
        now: DateLike | None = None,
        groups: Sequence[Label | Group] | None = None,
        gaps: Gaps | None = None,
        find_gaps: bool = True,
        suppressed: str | int = "error",
        encoding: str | None = None,
    ) -> Triangle:
        """Read a hub's target data, with the columns `as_of`, `target_end_date` or `date`, and `observation`.

        By default the groups are `location` and `age_group`, and the start is the date of the first version.

        Parameters
        ----------
        target : str, optional
            Which rows to read, if the column `target` has several values.
        """
        return cls._read(**locals(), hubverse=True)

    @classmethod
    @names_mistakes(DataError)
    @describes_reading
    def from_snapshot(
        cls,
        source: Export,
        *,
        reference: Columns = "reference_date",
        count: str | None = "count",
        where: Where | None = None,
        by: str | Sequence[str] | None = None,
        step: str | None = None,
        max_delay: int | None = None,
        start: DateLike | None = None,
        now: DateLike | None = None,
        groups: Sequence[Label | Group] | None = None,
        suppressed: str | int = "error",
        week_start: str | None = None,
        week_end: str | bool | None = None,
        dayfirst: bool | None = None,
        date_format: str | None = None,
        timezone: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> Triangle:
        """Read counts by reference date alone, as they stood on one day. It needs `now` and `max_delay`.

        Such data say nothing of the delay, so their model needs a `delay_prior`.

        Parameters
        ----------
        reference, count : str
            The names of those columns. If `count` is None or empty, each row is one case.
        """
        count = count or None
        return cls._read(**locals(), snapshot=True)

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
        """The triangle as it stood on an earlier date, with the groups that were known then."""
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
        """
        cells, said = with_history(self._value, history)
        for caution in said:
            warn(caution, DataWarning)
        return Triangle(cells)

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
