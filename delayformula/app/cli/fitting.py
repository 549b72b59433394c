"""The commands that read a table, and fit."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import delayformula as dl
from delayformula.api.wrapping import inner
from delayformula.errors import DataError, check_choice, muted

from ..jobs.job import Job
from ..jobs.modelling import Fitting, Method, Modelling, Seed
from ..jobs.paths import protect_inputs
from ..jobs.reading import FileOptions
from ..jobs.writing import Horizon, Submitting, Writing
from .console import NOT_CONVERGED, say, say_warnings, warnings_last, with_flags
from .groups import takes_groups

if TYPE_CHECKING:
    from delayformula.data.triangle.cells import Cells


def demo(seed: Seed = 1, method: Method = "laplace") -> None:
    """Nowcast a simulated outbreak, and compare with its truth. Needs no file and no network."""
    outbreak = dl.simulate(seed=seed)
    model = dl.Model(data=outbreak.data)
    say("Fitting a simulated outbreak: 60 days, 4 regions, reports up to 7 days late.")
    fit = model.fit(method, seed=seed)
    table = fit.summary(sum_over="region").assign(truth=outbreak.truth["total"].sum("region").values).tail(8)
    print(*model.formulas, "", "All regions together", sep="\n")
    print(f"{'date':<12}{'reported':>9}{'nowcast':>9}{'95% interval':>15}{'truth':>8}")
    for _, row in table.iterrows():
        interval = f"{row['q0.025']:.0f} to {row['q0.975']:.0f}"
        print(
            f"{row['reference_date']:%Y-%m-%d}  "
            f"{row['reported']:>9}{row['q0.5']:>9.0f}{interval:>15}{row['truth']:>8}"
        )
    if inner(fit).problems:
        raise typer.Exit(NOT_CONVERGED)


@takes_groups
def check(
    reading: FileOptions,
    out: Annotated[
        Path | None, typer.Option(help="Also plot the data, to a .png, .svg or .pdf file.")
    ] = None,
    plot: Annotated[
        str, typer.Option(help="overview, of all groups together; or reports, triangle or weekdays, of each.")
    ] = "overview",
) -> None:
    """Read a file and print what was understood, with no fit."""
    from delayformula.output.writers.registry import PICTURES, write_figure

    check_choice("--plot", plot, ("overview", "reports", "triangle", "weekdays"), DataError)
    if (out is None and plot != "overview") or (out and out.suffix.lower() not in PICTURES):
        raise DataError(f"A plot needs --out, with a name that ends in {' or '.join(PICTURES)}.")
    protect_inputs([out] if out else [], reading.inputs())
    with muted(""):  # the account lists them
        data = reading.triangle()
    print(*map(with_flags, str(data).splitlines()), sep="\n", flush=True)
    if out:
        from delayformula.output.figures import data as plots  # matplotlib is slow to import

        write_figure(getattr(plots, plot)(inner(data)), out)
        say(f"Wrote {out}")


@takes_groups
def nowcast(
    reading: FileOptions, writing: Writing, modelling: Modelling, fitting: Fitting, submitting: Submitting
) -> None:
    """Nowcast the counts in a file. With no --out, CSV goes to stdout."""
    from delayformula.output.writers.table import write_table
    from delayformula.results.overview import overview

    job = Job(reading, modelling, fitting, writing, submitting)
    job.check()
    with warnings_last() as so_far:
        data = job.read()
        plan = job.plan(data)
        if modelling.method == "nuts":  # the wait is long, and they may be a reason to stop it
            say_warnings(so_far)
        fit = job.fit(data)
        facts, _ = overview(inner(fit), advises=False)
        say("\n".join(f"{name}{':' * (name[-1] != '~')} {text}" for name, text in facts.items()))
        if not (plan.writers or plan.hub_file):
            write_table(inner(fit), None, plan.request)
        for path in plan.write(fit):
            say(f"Wrote {path}")
        if entry := plan.entry(fit):
            say(f"Wrote {entry.write()}")
    if inner(fit).problems:
        raise typer.Exit(NOT_CONVERGED)


@takes_groups
def backtest(
    reading: FileOptions,
    modelling: Modelling,
    nows: Annotated[
        list[str] | None,
        typer.Option(
            help="A past date, or FIRST..LAST. Repeatable; by default the last ten that can be scored."
        ),
    ] = None,
    window: Annotated[int | None, typer.Option(help="Each fit uses only this many dates.")] = None,
    horizon: Horizon = 0,
    out: Annotated[
        Path | None, typer.Option(help="Write every quantile, beside the truth, to this .csv file.")
    ] = None,
    scoringutils: Annotated[
        bool, typer.Option("--scoringutils", help="Lay the file out as R's scoringutils reads it.")
    ] = False,
    scale: Annotated[str, typer.Option(help="Score counts on the natural or the log scale.")] = "natural",
    checkpoint: Annotated[
        Path | None, typer.Option(help="A folder that lets an interrupted run resume.")
    ] = None,
) -> None:
    """Nowcast past dates as they were then, and print the scores by horizon."""
    from delayformula.output.writers.table import write_csv
    from delayformula.results.evaluate.scores import SCALES

    if out is not None and out.suffix.lower() != ".csv":
        raise DataError(f"A backtest is written as CSV, so --out must end in .csv, not {out.name!r}.")
    check_choice("--scale", scale, SCALES, DataError)
    protect_inputs([out] if out else [], [*reading.inputs(), *modelling.inputs()])
    data = modelling.with_earlier_years(reading.triangle())
    model = dl.Model(*(modelling.formula or ()), data=data, **modelling.of_model())
    dates = [date for text in nows for date in _dates(text, inner(data))] if nows else None
    result = dl.backtest(model, dates, window, horizon=horizon, checkpoint=checkpoint, **modelling.of_fit())
    print(result.scores(scale=scale).to_dataframe().round(2).to_string())
    if out is not None and scoringutils:
        write_csv(result.table(), out)
    elif out is not None:
        quantiles = result.quantiles.to_dataset("quantile")
        table = quantiles.rename({level: f"q{level:g}" for level in quantiles})
        table["truth"] = result.dataset["truth"]
        write_csv(table.to_dataframe().dropna(subset="q0.5").reset_index(), out)
    if not result.dataset["converged"].all():
        raise typer.Exit(NOT_CONVERGED)


def _dates(text: str, data: Cells) -> list[str]:
    from delayformula.data.reading.dates import reader_for

    first, dots, last = text.partition("..")
    if not dots:
        return [text]
    calendar = data.calendar
    ends = [calendar.last_known(reader_for(calendar).one(end, "Each end of --nows")) for end in (first, last)]
    if not data.first <= ends[0] <= ends[1] < data.first + data.dates:
        raise DataError(f"--nows {text} must run forwards, within the data's dates.")
    return [
        calendar.day_text(calendar.cut_off(step, data.reports.now)) for step in range(ends[0], ends[1] + 1)
    ]
