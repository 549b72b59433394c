"""The commands that write a whole folder."""

from __future__ import annotations

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from delayformula.errors import DataError

from .console import BAD_EXPORT, NOT_CONVERGED, say


def run(
    file: Annotated[
        Path, typer.Argument(help="A TOML file with a table for each series.", show_default=False)
    ],
    now: Annotated[str | None, typer.Option(help="Run for this past date, hiding later reports.")] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="How many series to fit at once; by default one for each core.")
    ] = None,
    dask: Annotated[str | None, typer.Option(help="Fit them on the Dask scheduler at this address.")] = None,
) -> None:
    """Nowcast every series that a file lists, and write a site about them."""
    from ..routine import config, outcome
    from ..routine.run import run as run_routine

    routine = config.read_routine(file)
    routine = routine._replace(jobs=jobs or routine.jobs, dask=dask or routine.dask)
    day = dt.date.today() if now is None else config.check_day(now, "--now")
    if day > dt.date.today():
        raise DataError(f"--now {now} is in the future. Leave it out to run for today.")
    outcomes = run_routine(routine, day, say)
    lines = [f"{name}: {text}" for name, each in outcomes.items() for text in each.messages]
    lines += [
        f"{name}: {outcome.HEADINGS[kind]} {text}"
        for name, each in outcomes.items()
        for kind, text in each.flags.items()
        if kind not in (outcome.FAILED, outcome.DOUBTFUL, outcome.UNFINISHED)  # their messages have said so
    ]
    say("\n".join([f"Wrote {routine.site / 'index.html'}", *[""] * bool(lines), *lines]))
    flags = {kind for each in outcomes.values() for kind in each.flags}
    if flags & {*outcome.BAD_EXPORTS}:
        raise typer.Exit(BAD_EXPORT)
    if outcome.DOUBTFUL in flags:
        raise typer.Exit(NOT_CONVERGED)


def course(
    folder: Annotated[Path, typer.Argument(help="Where to write it.", show_default=False)],
    source: Annotated[
        str | None,
        typer.Option(
            help=(
                "A git URL, or a wheel's, to install from. By default a wheel is written beside the "
                "notebooks."
            )
        ),
    ] = None,
) -> None:
    """Write the practicals, with and without solutions, and the notes for the teacher."""
    from ..course.handout import write_course

    count = write_course(folder.expanduser(), source)
    say(
        f"Wrote {count} practicals to {folder / 'practicals'}, and the same with solutions to "
        f"{folder / 'solutions'}."
    )
    say(f"Hand out the first folder. {folder / 'README.md'} has the notes for the teacher.")
