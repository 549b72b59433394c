"""The commands that read a table, and fit."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import delayformula as dl

from ..errors import DataError, check_choice, muted
from ..facade.wrapping import inner
from .console import NOT_CONVERGED, protect_inputs, say, with_flags
from .options import (
    Covariates,
    DelayDoubt,
    DelayPrior,
    Draws,
    Family,
    Formulas,
    History,
    Holidays,
    Horizon,
    Leading,
    Link,
    Method,
    MissingDates,
    ModelledDelays,
    Prior,
    Priors,
    Quantiles,
    Seed,
    Whole,
    Window,
    Withdrawals,
)
from .reading import Read, reads_a_file

if TYPE_CHECKING:
    from ..triangle.cells import Cells


def _for_hub(text: str) -> object:
    return typer.Option(help=text, rich_help_panel="A hub's submission", show_default=False)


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


@reads_a_file
def check(source: Read) -> None:
    """Read a file and print what was understood, with no fit."""
    with muted(""):  # the account lists them
        print(*map(with_flags, str(source.read()).splitlines()), sep="\n")


@reads_a_file
def nowcast(
    source: Read,
    context: typer.Context,
    formula: Formulas = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            help="Write .csv, .nc, .html, .png, .svg or .pdf. Repeatable; by default CSV goes to stdout."
        ),
    ] = None,
    hubverse: Annotated[
        bool, typer.Option("--hubverse", help="Lay CSV out as hubverse model output.")
    ] = False,
    target: Annotated[
        str, typer.Option(help="What is counted: for plots, the report and --hubverse.")
    ] = "cases",
    quantile: Quantiles = None,
    horizon: Horizon = 0,
    window: Window = None,
    history: History = None,
    method: Method = "laplace",
    link: Link = "survivor",
    family: Family = "gdm",
    priors: Priors = "default",
    prior: Prior = None,
    modelled_delays: ModelledDelays = None,
    covariates: Covariates = None,
    holidays: Holidays = None,
    withdrawals: Withdrawals = True,
    missing_dates: MissingDates = False,
    leading: Leading = None,
    whole: Whole = None,
    delay_prior: DelayPrior = None,
    delay_doubt: DelayDoubt = None,
    seed: Seed = 0,
    draws: Draws = None,
    self_check: Annotated[
        bool | None,
        typer.Option(help="Pool the model with others, and keep a record; on unless a formula is given."),
    ] = None,
    warmup: Annotated[int, typer.Option(help="NUTS: iterations for tuning.")] = 150,
    target_accept: Annotated[float, typer.Option(help="NUTS: raise it if transitions diverge.")] = 0.85,
    hub_tasks: Annotated[
        Path | None, _for_hub("The hub's tasks.json. CSV is then written as it requires.")
    ] = None,
    round_date: Annotated[str | None, _for_hub("The date of the round.")] = None,
    locations: Annotated[
        Path | None, _for_hub("The hub's locations.csv, if your labels are not its codes.")
    ] = None,
    total: Annotated[str | None, _for_hub("The hub's label for the sum of the groups.")] = None,
    since: Annotated[str | None, _for_hub("The date from which a cumulative target counts.")] = None,
    just_ended: Annotated[
        int | None, _for_hub("The horizon of the last week that ended before the round.")
    ] = None,
    model_id: Annotated[
        str | None, _for_hub("TEAM-MODEL: write the file under the hub's name for it.")
    ] = None,
    model_output: Annotated[Path, _for_hub("The hub's folder for that file.")] = Path("model-output"),
    file_format: Annotated[str, _for_hub("That file's format: csv or parquet.")] = "csv",
) -> None:
    """Nowcast the counts in a file."""
    from ..facade.triangle import expecting_undated
    from ..hubs.submission import Round, plans
    from ..hubs.targets import Rules
    from ..model.defaults import usual_window
    from ..outputs.hub import hub_path
    from ..outputs.registry import writer_for
    from ..outputs.request import Request
    from ..outputs.table import write_table
    from ..results.overview import overview
    from ..results.posterior import check_horizon
    from ..results.summaries import LEVELS, check_levels

    borrowed, fits = _borrowed(leading, whole, delay_prior, delay_doubt)
    protect_inputs(
        out or [], [source.file, *fits, *(covariates or []), *filter(None, (hub_tasks, locations, history))]
    )
    writers = [(path, writer_for(path, hub_tasks is not None)) for path in out or []]
    said = None if getattr(context.get_parameter_source("target"), "name", "") == "DEFAULT" else target
    request = Request(check_horizon(horizon), said, tuple(check_levels(quantile or LEVELS)), hubverse)
    if hub_tasks is None and (
        round_date or locations or total or since or model_id or just_ended is not None
    ):
        raise DataError(
            "--round-date, --locations, --total and the like describe a hub's round. Pass --hub-tasks too."
        )
    if hub_tasks is not None and quantile:
        raise DataError("The hub's tasks.json decides the quantiles. Remove --quantile.")
    with expecting_undated(missing_dates):
        data = source.read()
    data = data.with_history(history) if history else data
    if hub_tasks is not None:
        asked = Round(hub_tasks, round_date, source.hub_target, locations, total, Rules(since), just_ended)
        with muted(""):  # they come again with the table
            (first, *_) = plans(
                inner(data), asked, whole is not None
            )  # so that a slip is found before the wait
        if model_id is not None:
            writers.append(
                (hub_path(model_output, model_id, first.task.round_date, file_format), write_table)
            )
        request = request._replace(hub_round=asked)
    if window is None and source.start is None:
        window = usual_window(data.max_delay)
    fit = dl.nowcast(
        data,
        *(formula or ()),
        window=window,
        method=method,
        seed=seed,
        link=link,
        family=family,
        priors=[priors, *(prior or ())],
        modelled_delays=modelled_delays,
        covariates=covariates,
        holidays=_holidays(holidays),
        withdrawals=withdrawals,
        missing_dates=missing_dates,
        draws=draws,
        self_check=self_check,
        warmup=warmup,
        target_accept=target_accept,
        **borrowed,
    )
    say(
        "\n".join(
            [f"{name}: {text}" for name, text in overview(inner(fit))[0].items()] + list(fit.model.formulas)
        )
    )
    if not writers:
        write_table(inner(fit), None, request)
    for path, write in writers:
        write(inner(fit), path, request)
        say(f"Wrote {path}")
    if inner(fit).problems:
        raise typer.Exit(NOT_CONVERGED)


@reads_a_file
def backtest(
    source: Read,
    formula: Formulas = None,
    nows: Annotated[
        list[str] | None,
        typer.Option(
            help="A past date, or FIRST..LAST. Repeatable; by default the last ten that can be scored."
        ),
    ] = None,
    window: Annotated[int | None, typer.Option(help="Each fit uses only this many dates.")] = None,
    history: History = None,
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
    method: Method = "laplace",
    link: Link = "survivor",
    family: Family = "gdm",
    priors: Priors = "default",
    prior: Prior = None,
    modelled_delays: ModelledDelays = None,
    covariates: Covariates = None,
    holidays: Holidays = None,
    withdrawals: Withdrawals = True,
    leading: Leading = None,
    whole: Whole = None,
    delay_prior: DelayPrior = None,
    delay_doubt: DelayDoubt = None,
    seed: Seed = 0,
    draws: Draws = None,
) -> None:
    """Nowcast past dates as they were then, and print the scores by horizon."""
    from ..evaluate.scores import SCALES
    from ..outputs.table import write_csv

    if out is not None and out.suffix.lower() != ".csv":
        raise DataError(f"A backtest is written as CSV, so --out must end in .csv, not {out.name!r}.")
    check_choice("--scale", scale, SCALES, DataError)
    protect_inputs([out] if out else [], [source.file, *(covariates or []), *filter(None, [history])])
    data = source.read().with_history(history) if history else source.read()
    model = dl.Model(
        *(formula or ()),
        data=data,
        link=link,
        family=family,
        priors=[priors, *(prior or ())],
        modelled_delays=modelled_delays,
        covariates=covariates,
        holidays=_holidays(holidays),
        withdrawals=withdrawals,
        **_borrowed(leading, whole, delay_prior, delay_doubt)[0],
    )
    dates = [date for text in nows for date in _dates(text, inner(data))] if nows else None
    result = dl.backtest(
        model, dates, window, method=method, horizon=horizon, checkpoint=checkpoint, seed=seed, draws=draws
    )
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


def _borrowed(
    leading: list[str] | None, whole: Path | None, delay: str | None, doubt: float | None
) -> tuple[dict[str, Any], list[Path]]:
    """The model's arguments that may be saved fits, and the files of those."""
    paths: dict[str, Path] = {}
    for text in leading or ():
        name, equals, path = text.partition("=")
        if not equals or name in paths:
            raise DataError(f"Give each --leading its own name, as in admissions=fit.nc, not {text!r}.")
        paths[name] = Path(path)
    lender = Path(delay) if delay and delay.lower().endswith(".nc") else None
    options = {
        "leading": {name: dl.load(path) for name, path in paths.items()},
        "whole": whole and dl.load(whole),
        "delay_prior": dl.load(lender) if lender else delay,
        "delay_doubt": doubt,
    }
    return options, [*paths.values(), *filter(None, (whole, lender))]


def _holidays(text: str | None) -> str | list[str] | None:
    """Dates with commas between them become a list."""
    return text.split(",") if text and "," in text else text


def _dates(text: str, data: Cells) -> list[str]:
    from ..reading.dates import reader_for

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
