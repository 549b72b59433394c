"""The options that say how to read a table. `Triangle` describes them."""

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
    """As the user gave them, not yet checked."""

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
