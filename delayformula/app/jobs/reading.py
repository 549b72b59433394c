"""The options that say how to read a file."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from delayformula.errors import DataError, check_choice

from .values import by_name

if TYPE_CHECKING:
    from delayformula.api.triangle import Triangle
    from delayformula.data.reading.opening import Export

SHAPES = ("counts", "linelist", "cumulative", "wide", "wide-cumulative", "hubverse", "snapshot")


def _option(text: str, *names: str) -> object:
    return typer.Option(*names, help=text, rich_help_panel="Reading the file", show_default=False)


def _conditions(where: list[str] | Mapping[str, object]) -> Mapping[str, object]:
    if isinstance(where, Mapping):
        return where
    found: dict[str, object] = {}
    for name, values in by_name(where).items():
        column = name.removesuffix("!")
        if not column or column in found:
            raise DataError(
                "Write each condition as COLUMN=VALUE or COLUMN!=VALUE, and one kind for a column."
            )
        found[column] = values if column == name else {"not": values}
    return found


@dataclass(frozen=True)
class FileOptions:
    """A file that is yet to be read."""

    file: Annotated[
        str,
        typer.Argument(
            help="A file, a folder or quoted pattern of dated copies, or a database's URL.",
            show_default=False,
        ),
    ]
    shape: Annotated[
        str,
        _option("counts (the default), linelist, cumulative, wide, wide-cumulative, hubverse or snapshot."),
    ] = "counts"
    git_history: Annotated[
        bool | None, _option("Read each of the file's commits as a dated copy.", "--git-history")
    ] = None
    query: Annotated[str | None, _option("The SQL that gives the rows, from SQLite or a database's URL.")] = (
        None
    )
    reference: Annotated[
        list[str] | None,
        _option("The column of reference dates; by default reference_date. Repeat for a year and a week."),
    ] = None
    report: Annotated[
        list[str] | None, _option("The column or columns of report dates; by default report_date.")
    ] = None
    count: Annotated[str | None, _option("The column of counts; by default count.")] = None
    delay: Annotated[str | None, _option("A column of delays, in place of report dates.")] = None
    where: Annotated[
        list[str] | None,
        _option("Read only the rows with COLUMN=VALUE, or leave out those with COLUMN!=VALUE. Repeatable."),
    ] = None
    by: Annotated[list[str] | None, _option("A group column. Repeat for several.")] = None
    step: Annotated[
        str | None, _option("Such as day, week, year or '10 days'; by default the dates' spacing.")
    ] = None
    max_delay: Annotated[
        int | None, _option("Count reports up to this many steps late; by default enough for 95%.")
    ] = None
    start: Annotated[str | None, _option("The first reference date.")] = None
    now: Annotated[str | None, _option("Hide reports after this date.")] = None
    no_reports: Annotated[
        list[str] | None, _option("A weekday, 'weekends' or a date with no reporting. Repeatable.")
    ] = None
    gaps: Annotated[
        list[str] | None,
        _option(
            "Report dates that were not observed: DATE, FIRST..LAST or GROUP=FIRST..LAST. Repeatable.",
            "--gap",
        ),
    ] = None
    unknown: Annotated[
        list[str] | None,
        _option("Reference dates whose counts are wrong, written as for --gap. Repeatable."),
    ] = None
    find_gaps: Annotated[
        bool | None,
        _option("Look for missed and stale reports; on by default.", "--find-gaps/--no-find-gaps"),
    ] = None
    negative_delays: Annotated[
        str | None, _option("'drop' sets aside reports before their reference date.")
    ] = None
    dayfirst: Annotated[bool | None, _option("How to read 03/04/2020.", "--dayfirst/--monthfirst")] = None
    date_format: Annotated[
        str | None, _option("A pattern such as %d.%m.%Y, or excel, sas, stata, r or steps.")
    ] = None
    week_start: Annotated[str | None, _option("A weekday, ISO or CDC.")] = None
    week_end: Annotated[str | None, _option("The weekday, if each date is the last of its week.")] = None
    part_step: Annotated[
        bool | None, _option("Nowcast the week or month in progress too.", "--part-step")
    ] = None
    suppressed: Annotated[str | None, _option("For counts such as <5: low, middle, high or a number.")] = None
    hub_target: Annotated[str | None, _option("Which of a hub's targets to read, or to submit.")] = None
    delay_unit: Annotated[str | None, _option("day, week or month, for a column of delays.")] = None
    columns: Annotated[str | None, _option("'delay' or 'report': what heads a wide table's columns.")] = None
    timezone: Annotated[str | None, _option("Convert timestamps to this zone, such as Europe/London.")] = None
    encoding: Annotated[str | None, _option("The file's encoding, if the guess is wrong.")] = None
    sheet: Annotated[str | None, _option("Which sheet of a workbook, or table of a database.")] = None

    def inputs(self) -> list[Path]:
        """The file, folder or pattern that it reads; or none, for a database on a server."""
        from delayformula.data.reading.databases import sqlite_file

        return list(filter(None, [sqlite_file(self.file)]))

    def _source(self) -> Export:
        from delayformula.data.reading.copies.git import GitHistory
        from delayformula.data.reading.databases import Database

        if self.git_history and self.query is not None:
            raise DataError("A query cannot be run on a file's history. Remove query= or git_history=.")
        if self.git_history:
            return GitHistory(self.file)
        return self.file if self.query is None else Database(self.file, self.query)

    def triangle(self) -> Triangle:
        from delayformula.api.triangle import Triangle

        options = {name: value for name, value in vars(self).items() if value not in (None, [])}
        for name in ("file", "shape", "git_history", "query"):
            options.pop(name, None)
        if options.pop("hub_target", None) and self.shape == "hubverse":
            options["target"] = self.hub_target
        if self.where:
            options["where"] = _conditions(self.where)
        for option in ("gaps", "unknown"):
            if isinstance(given := options.get(option), list):
                options[option] = {name or None: dates for name, dates in by_name(given, last=True).items()}
        check_choice("shape", self.shape, SHAPES, DataError)
        reader = getattr(Triangle, f"from_{self.shape.split('-')[0]}")
        for name in sorted(options.keys() - inspect.signature(reader).parameters.keys()):
            raise DataError(
                f"{name}= does not apply to the shape {self.shape}. Remove it, or change the shape."
            )
        return reader(
            self._source(), **options, **({"cumulative": True} if self.shape == "wide-cumulative" else {})
        )
