"""The program. Results go to stdout; progress, warnings and errors go to stderr."""

from __future__ import annotations

import os
import sys
import warnings
from typing import Annotated

import typer

from delayformula.errors import DelayFormulaError
from delayformula.version import __version__

from . import fitting, folders, questions
from .console import BAD_INPUT, FLAGS, INTERRUPTED, say, say_warnings, with_flags

app = typer.Typer(
    help="Nowcast disease counts that are reported late.",
    epilog="Exit codes: 0 success, 2 bad input, 3 a fit that did not converge, "
    "4 a bad or stale export in a routine, 130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

for command in (fitting.demo, fitting.check, fitting.nowcast, fitting.backtest, folders.run, folders.course):
    app.command()(command)
for question in (
    *(questions.report, questions.rt, questions.chance, questions.peak, questions.delays),
    *(questions.ratio, questions.share, questions.eventual, questions.alerts),
):
    app.command(rich_help_panel="Questions for a saved fit")(question)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"delayformula {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Options that come before a command."""
    running = context.command.commands[context.invoked_subcommand]  # type: ignore[attr-defined]
    FLAGS.update(flag for option in running.params for flag in option.opts)


def main() -> None:
    """Run a command."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8")
    warnings.showwarning = lambda message, *_, **__: say_warnings([message])
    try:
        app(prog_name="delayformula", windows_expand_args=False)  # a pattern is for us to read
    except DelayFormulaError as error:
        say(f"Error: {with_flags(error)}")
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
