"""The commands that put a question to a saved fit."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import delayformula as dl
from delayformula.api.wrapping import inner
from delayformula.errors import DataError, FitError

from ..jobs.job import Plan
from ..jobs.paths import protect_inputs, tables_among
from ..jobs.values import by_group, imported_of
from ..jobs.writing import (
    FALSE_ALARMS,
    GENERATION_TIME,
    IMPORTED,
    INFECTION_DELAY,
    POPULATION,
    Horizon,
    Quantiles,
    SumOver,
    Writing,
)
from .console import NOT_CONVERGED, say, say_warnings, warnings_last
from .groups import takes_groups

if TYPE_CHECKING:
    import pandas as pd

    from delayformula.output.figures.panels import Panels

Saved = Annotated[Path, typer.Argument(help="A fit that nowcast --out FILE.nc saved.", show_default=False)]
Out = Annotated[
    list[Path] | None,
    typer.Option(help="Write .csv, .png, .svg or .pdf. Repeatable; by default CSV goes to stdout."),
]
Last = Annotated[int | None, typer.Option(help="Plot this many of the latest dates; by default 28.")]
_LEVELS = [0.025, 0.5, 0.975]  # judged
_FINE = 6  # judged: decimal places, since a ratio or a share may be tiny


def _answer(
    inputs: list[Path],
    fit: dl.Fit,
    out: list[Path] | None,
    table: pd.DataFrame,
    plot: Callable[[], Panels] | None,
    places: int = 3,
) -> None:
    from delayformula.output.writers.registry import PICTURES, write_figure
    from delayformula.output.writers.table import write_csv

    protect_inputs(out or [], inputs)
    kinds = (".csv", *PICTURES) if plot else (".csv",)
    for path in out or []:
        if path.suffix.lower() not in kinds:
            raise DataError(f"Cannot write this to {path.name!r}. End its name in {' or '.join(kinds)}.")
    if not out:
        write_csv(table, None, places)
    for path in out or []:
        if plot and path.suffix.lower() in PICTURES:
            write_figure(plot(), path)
        else:
            write_csv(table, path, places)
        say(f"Wrote {path}")
    _end(fit)


def _described(
    table: pd.DataFrame, fit: dl.Fit, sum_over: list[str] | None, rolling: int = 1
) -> pd.DataFrame:
    from delayformula.output.writers.table import described

    return described(table, inner(fit).spec, sum_over, rolling)


def _end(fit: dl.Fit) -> None:
    """A fit that was doubtful when it was saved is doubtful still."""
    say_warnings(inner(fit).problems)
    if inner(fit).problems:
        raise typer.Exit(NOT_CONVERGED)


@takes_groups
def report(file: Saved, writing: Writing) -> None:
    """The HTML report, or any other output, from a saved fit. With no --out, it is written beside the fit."""
    from delayformula.output.writers.registry import writer_for

    out = writing.out or [file.with_suffix(".html")]
    protect_inputs(out, [file, *writing.inputs()])
    writers, fit = [(path, writer_for(path)) for path in out], dl.load(file)
    with warnings_last():
        for path in Plan(writing.request(inner(fit.data)), writers).write(fit):
            say(f"Wrote {path}")
    _end(fit)


def rt(
    file: Saved,
    generation_time: Annotated[str, typer.Option(help=GENERATION_TIME)],
    horizon: Horizon = 0,
    sum_over: SumOver = None,
    rolling: Annotated[int, typer.Option(help="Take R to be constant over this many steps.")] = 1,
    imported: Annotated[list[str] | None, typer.Option(help=IMPORTED)] = None,
    infection_delay: Annotated[str | None, typer.Option(help=INFECTION_DELAY)] = None,
    last: Last = None,
    quantile: Quantiles = None,
    out: Out = None,
) -> None:
    """The reproduction number, from a saved fit."""
    from delayformula.results import summaries

    fit = dl.load(file)
    options: dict[str, Any] = {"horizon": horizon, "sum_over": sum_over, "rolling": rolling}
    options |= {"imported": imported_of(imported), "infection_delay": infection_delay}
    draws = fit.reproduction_number(generation_time, **options)
    table = summaries.table(draws, summaries.check_levels(quantile or _LEVELS))
    table["probability_above_1"] = (
        (draws > 1).where(draws.notnull()).mean(summaries.DRAWS).to_series().dropna().to_numpy()
    )
    _answer(
        [file, *tables_among(imported)],
        fit,
        out,
        _described(table, fit, sum_over, rolling),
        lambda: dl.plots.reproduction_number(fit, generation_time, last=last, **options),
    )


def ratio(
    file: Saved,
    leader: Annotated[str | None, typer.Option(help="Which leading series, if there are several.")] = None,
    lag: Annotated[bool, typer.Option("--lag", help="Give the distribution of the lag instead.")] = False,
    horizon: Horizon = 0,
    quantile: Quantiles = None,
    out: Out = None,
) -> None:
    """The ratio to a leading series, or the lag behind it, from a saved fit."""
    from delayformula.results import summaries

    fit = dl.load(file)
    draws = fit.lag(leader) if lag else fit.ratio(leader, horizon)
    table = summaries.table(draws, summaries.check_levels(quantile or _LEVELS))
    _answer(
        [file],
        fit,
        out,
        table,
        lambda: dl.plots.lag(fit, leader) if lag else dl.plots.ratio(fit, leader, horizon=horizon),
        _FINE,
    )


def share(
    file: Saved, horizon: Horizon = 0, sum_over: SumOver = None, quantile: Quantiles = None, out: Out = None
) -> None:
    """A part's share of its whole, from a saved fit."""
    fit = dl.load(file)
    table = fit.summary("share", horizon=horizon, quantiles=quantile or _LEVELS, sum_over=sum_over)
    _answer(
        [file],
        fit,
        out,
        _described(table, fit, sum_over),
        lambda: dl.plots.share(fit, horizon=horizon, sum_over=sum_over),
        _FINE,
    )


def eventual(
    file: Saved,
    horizon: Horizon = 0,
    sum_over: SumOver = None,
    quantile: Quantiles = None,
    out: Annotated[list[Path] | None, typer.Option(help="Write .csv; by default it goes to stdout.")] = None,
) -> None:
    """The totals with the cases that come later than the maximum delay, from a saved fit."""
    fit = dl.load(file)
    table = fit.summary("eventual", horizon=horizon, quantiles=quantile or _LEVELS, sum_over=sum_over)
    _answer([file], fit, out, _described(table, fit, sum_over), None)


def chance(
    file: Saved,
    above: Annotated[
        float | None, typer.Option(help="The chance that the total, or a part's share, is above this.")
    ] = None,
    rise: Annotated[
        float | None,
        typer.Option(help="The chance of a rise on the week before, by more than this share, such as 0.1."),
    ] = None,
    per: Annotated[float | None, typer.Option(help="Makes --above a rate for this many people.")] = None,
    population: Annotated[str | None, typer.Option(help=POPULATION)] = None,
    horizon: Horizon = 0,
    sum_over: SumOver = None,
    rolling: Annotated[
        int | None, typer.Option(help="Add up this many steps; by default 1, or 7 days for --rise.")
    ] = None,
    last: Last = None,
    out: Out = None,
) -> None:
    """The chance of passing a threshold, or of a rise, from a saved fit."""
    fit = dl.load(file)
    if rolling is None:
        rolling = 1 if rise is None else inner(fit).spec.data.calendar.week
    if above is not None and rise is None:
        chances = fit.probability_above(
            above,
            horizon,
            sum_over=sum_over,
            rolling=rolling,
            per=per,
            population=by_group(population, fit.data.by, "population"),
        )
    elif rise is not None and above is per is population is None:
        chances = fit.probability_of_rise(rise, horizon, sum_over=sum_over, rolling=rolling)
    else:
        raise FitError("Ask one question: --above, with any --per and --population, or else --rise.")
    _answer(
        [file, *tables_among(population)],
        fit,
        out,
        _described(chances.to_dataframe().dropna().reset_index(), fit, sum_over, rolling),
        lambda: dl.plots.probability(chances, last=last),
    )


def alerts(
    file: Saved,
    false_alarms: Annotated[float, typer.Option(help=FALSE_ALARMS)] = 0.01,
    sum_over: SumOver = None,
    rolling: Annotated[int, typer.Option(help="Add up this many steps to each date.")] = 1,
    last: Annotated[int | None, typer.Option(help="Give this many dates; by default the open ones.")] = None,
    out: Annotated[list[Path] | None, typer.Option(help="Write .csv; by default it goes to stdout.")] = None,
) -> None:
    """Which recent counts are unusually high for the time of year, from a saved fit."""
    fit = dl.load(file)
    table = fit.alerts(false_alarms, last=last, sum_over=sum_over, rolling=rolling)
    _answer([file], fit, out, _described(table, fit, sum_over, rolling), None, _FINE)


def peak(
    file: Saved,
    horizon: Annotated[
        int | None, typer.Option(help="Look this far ahead; by default 5 days, or 3 longer steps.")
    ] = None,
    since: Annotated[str | None, typer.Option(help="Ignore waves before this date.")] = None,
    sum_over: SumOver = None,
    out: Annotated[list[Path] | None, typer.Option(help="Write .csv; by default it goes to stdout.")] = None,
) -> None:
    """Whether the peak has passed, and when and how high it was, from a saved fit."""
    from delayformula.results.reproduction import peak_table

    fit = dl.load(file)
    _answer([file], fit, out, peak_table(fit.peak(horizon, since=since, sum_over=sum_over), _LEVELS), None)


def delays(file: Saved, quantile: Quantiles = None, out: Out = None) -> None:
    """The delay's mean, median and 90th percentile, from a saved fit."""
    fit = dl.load(file)
    _answer(
        [file],
        fit,
        out,
        fit.delay_summary(quantiles=quantile or _LEVELS),
        lambda: dl.plots.delay_summary(fit),
    )
