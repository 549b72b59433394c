"""The options that say how to read a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..triangle.groups import Group, Label
from .dates import DateLike
from .filters import Where
from .gaps import Gaps
from .split_dates import Columns, joined_name, parts_of


@dataclass(frozen=True)
class ReadOptions:
    """As the user gave them, not yet checked. The readers take those that are described here.

    Parameters
    ----------
    reference : str or list of str
        The column of reference dates. A date may be in several, such as ``["year", "week"]``.
    report : str or list of str
        The column or columns of report dates.
    count : str
        The column of counts. For snapshots, None or "" says that each row is one case.
    delay : str, optional
        A column of delays, to be read in place of report dates.
    columns : {"delay", "report"}, optional
        What heads a wide table's other columns, if the headers leave it open.
    cumulative : bool
        Whether a wide table's cells are running totals.
    target : str, optional
        Which rows of a hub's data to read, if the column `target` has several values.
    where : dict, optional
        Read only the rows that have these values, as in ``{"disease": "flu", "age": ["0-4", "5-14"]}``.
        To leave a value out, write ``{"status": {"not": "discarded"}}``.
    by : str or list of str, optional
        Columns that define groups.
    step : str, optional
        "day", "week", "fortnight", "month", "quarter", "half-year", "year", or such as "10 days".
        By default, the spacing of the reference dates. Finer data are added up.
    max_delay : int, optional
        The target is the count reported within this many steps. By default, the delay by which
        95% of cases are in.
    start : date, optional
        The first reference date.
    now : date, optional
        The last date whose reports are seen.
    groups : list, optional
        Groups to include even if they have no rows.
    no_reports : list, optional
        Weekday names, "weekends" or dates on which nothing is ever reported.
    gaps : dict or list, optional
        Report dates that were not observed, by group or for all, as in
        ``{"Oak": "2024-02-08..2024-02-11"}``.
    unknown : dict or list, optional
        Reference dates whose counts are known to be wrong, written as `gaps` are. They are estimated afresh.
    find_gaps : bool
        Whether to look for more: missed or stale snapshots, outages, and groups that join late.
    negative_delays : {"error", "drop"}
        What to do with a report before its reference date.
    week_start : str, optional
        A weekday's name, "ISO" (Monday) or "CDC" (Sunday).
    week_end : str, optional
        The weekday on which weeks end, if each date is the last of its week. Results are labelled likewise.
    part_step : bool
        Whether to nowcast the week or month in progress, from the daily reports so far.
    suppressed : {"error", "low", "middle", "high"} or int
        What to put in place of a hidden count such as "<5".
    delay_unit : str, optional
        The unit of a delay column. By default, the spacing of the reference dates.
    dayfirst : bool, optional
        Settles dates such as 03/04/2020.
    date_format : str, optional
        A `strptime` pattern, "excel", "sas", "stata" or "r" for day numbers, or "steps" for numbered times.
    timezone : str, optional
        Convert timestamps that have a zone to this one. By default the date is taken as written.
    encoding : str, optional
        A text file's, if the guess is wrong.
    sheet : str, optional
        A workbook's sheet, an R file's data frame, a list in JSON or a database's table, if several would do.
    """

    reference: Columns = "reference_date"
    report: Columns = "report_date"
    count: str | None = None  # without one, each row of a long table is one case
    delay: str | None = None
    columns: str | None = None
    wide: bool = False
    cumulative: bool = False
    hubverse: bool = False
    snapshot: bool = False
    target: str | None = None
    where: Where | None = None
    by: str | Sequence[str] | None = None
    step: str | None = None
    max_delay: int | None = None
    start: DateLike | None = None
    now: DateLike | None = None
    groups: Sequence[Label | Group] | None = None
    no_reports: DateLike | Sequence[DateLike] | None = None
    gaps: Gaps | None = None
    unknown: Gaps | None = None
    find_gaps: bool = True
    negative_delays: str = "error"
    suppressed: str | int = "error"
    week_start: str | None = None
    week_end: str | bool | None = None
    part_step: bool = False
    delay_unit: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @property
    def is_linelist(self) -> bool:
        return self.count is None and not self.wide

    @property
    def reference_name(self) -> str:
        """Of the column, once a date in several has been joined."""
        return joined_name(self.reference)

    @property
    def report_name(self) -> str:
        """Likewise."""
        return joined_name(self.report)

    @property
    def has_report_column(self) -> bool:
        return not (self.wide or self.snapshot or self.hubverse) and self.delay is None

    @property
    def wanted(self) -> list[str]:
        """The columns of dates and counts, as the file has them. The first holds the reference dates."""
        if self.hubverse:
            return ["as_of", "observation"]
        report = parts_of(self.report) if self.has_report_column else []
        return [
            *parts_of(self.reference),
            *report,
            *(name for name in (self.delay, self.count) if name is not None),
        ]
