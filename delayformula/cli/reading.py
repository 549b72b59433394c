"""The options that say how to read a file. Three commands share them."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from ..errors import DataError, check_choice

if TYPE_CHECKING:
    from ..facade.triangle import Triangle

SHAPES = ("counts", "linelist", "cumulative", "wide", "wide-cumulative", "hubverse", "snapshot")


class Read(NamedTuple):
    """A file that is yet to be read."""

    file: Path
    start: str | None
    hub_target: str | None
    read: Callable[[], Triangle]


def _option(text: str, *names: str) -> object:
    return typer.Option(*names, help=text, rich_help_panel="Reading the file", show_default=False)


def read(
    file: Annotated[
        Path,
        typer.Argument(help="A file, or a folder or quoted pattern of dated copies.", show_default=False),
    ],
    shape: Annotated[
        str,
        _option("counts (the default), linelist, cumulative, wide, wide-cumulative, hubverse or snapshot."),
    ] = "counts",
    reference: Annotated[
        str | None, _option("The column of reference dates; by default reference_date.")
    ] = None,
    report: Annotated[str | None, _option("The column of report dates; by default report_date.")] = None,
    count: Annotated[str | None, _option("The column of counts; by default count.")] = None,
    delay: Annotated[str | None, _option("A column of delays, in place of report dates.")] = None,
    by: Annotated[list[str] | None, _option("A group column. Repeat for several.")] = None,
    step: Annotated[
        str | None, _option("Such as day, week, quarter or '10 days'; by default the dates' spacing.")
    ] = None,
    max_delay: Annotated[
        int | None, _option("Count reports up to this many steps late; by default enough for 95%.")
    ] = None,
    start: Annotated[str | None, _option("The first reference date.")] = None,
    now: Annotated[str | None, _option("Hide reports after this date.")] = None,
    no_reports: Annotated[
        list[str] | None, _option("A weekday, 'weekends' or a date with no reporting. Repeatable.")
    ] = None,
    gaps: Annotated[
        list[str] | None,
        _option(
            "Report dates that were not observed: DATE, FIRST..LAST or GROUP=FIRST..LAST. Repeatable.",
            "--gap",
        ),
    ] = None,
    find_gaps: Annotated[
        bool | None,
        _option("Look for missed and stale reports; on by default.", "--find-gaps/--no-find-gaps"),
    ] = None,
    negative_delays: Annotated[
        str | None, _option("'drop' sets aside reports before their reference date.")
    ] = None,
    dayfirst: Annotated[bool | None, _option("How to read 03/04/2020.", "--dayfirst/--monthfirst")] = None,
    date_format: Annotated[
        str | None, _option("A pattern such as %d.%m.%Y, or excel, sas, stata, r or steps.")
    ] = None,
    week_start: Annotated[str | None, _option("A weekday, ISO or CDC.")] = None,
    week_end: Annotated[str | None, _option("The weekday, if each date is the last of its week.")] = None,
    part_step: Annotated[
        bool | None, _option("Nowcast the week or month in progress too.", "--part-step")
    ] = None,
    suppressed: Annotated[
        str | None, _option("For counts such as <5: low, middle, high or a number.")
    ] = None,
    hub_target: Annotated[str | None, _option("Which of a hub's targets to read, or to submit.")] = None,
    delay_unit: Annotated[str | None, _option("day, week or month, for a column of delays.")] = None,
    columns: Annotated[str | None, _option("'delay' or 'report': what heads a wide table's columns.")] = None,
    timezone: Annotated[
        str | None, _option("Convert timestamps to this zone, such as Europe/London.")
    ] = None,
    encoding: Annotated[str | None, _option("The file's encoding, if the guess is wrong.")] = None,
    sheet: Annotated[str | None, _option("Which sheet of a workbook.")] = None,
) -> Triangle:
    """The triangle that the options describe."""
    options = {
        name: value
        for name, value in locals().items()
        if value not in (None, []) and name not in ("file", "shape")
    }
    from ..facade.triangle import Triangle

    if options.pop("hub_target", None) and shape == "hubverse":
        options["target"] = hub_target
    if gaps:
        by_group: dict[str | None, list[str]] = {}
        for group, _, dates in (gap.rpartition("=") for gap in gaps):
            by_group.setdefault(group or None, []).append(dates)
        options["gaps"] = by_group
    check_choice("shape", shape, SHAPES, DataError)
    reader = getattr(Triangle, f"from_{shape.split('-')[0]}")
    unknown = options.keys() - inspect.signature(reader).parameters.keys()
    for name in sorted(unknown):
        flag = "gap" if name == "gaps" else name.replace("_", "-")
        raise DataError(f"--{flag} does not apply to --shape {shape}. Remove it, or change the shape.")
    return reader(file, **options, **({"cumulative": True} if shape == "wide-cumulative" else {}))


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `read`. It receives them, unread, as its first argument."""
    shared = inspect.signature(read, eval_str=True, locals={"Triangle": object}).parameters
    _, *own = inspect.signature(command, eval_str=True).parameters.values()

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        options = {name: arguments.pop(name) for name in shared}
        command(
            Read(
                options["file"], options["start"], options["hub_target"], functools.partial(read, **options)
            ),
            **arguments,
        )

    file, *rest = shared.values()
    wrapper.__signature__ = inspect.Signature([file, *own, *rest])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (file, *own, *rest)}
    return wrapper
