"""The options that say what to write."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .paths import tables_among
from .values import by_group, imported_of, thresholds_of

if TYPE_CHECKING:
    from delayformula.data.triangle.cells import Cells
    from delayformula.output.writers.request import Request

Horizon = Annotated[int, typer.Option(help="Also forecast this many steps.")]
Quantiles = Annotated[list[float] | None, typer.Option(help="A quantile level for CSV. Repeatable.")]
SumOver = Annotated[list[str] | None, typer.Option(help="A group column to add up over in CSV. Repeatable.")]
GENERATION_TIME = (
    "Probabilities from lag 0, with commas; or gamma:MEAN,SD or lognormal:MEAN,SD in days. "
    "Either number may have a standard error, as in gamma:4.7+-0.7,2.9+-0.5."
)
IMPORTED = "Imported cases, for R: a group as COLUMN=LABEL, or a table of their counts."
INFECTION_DELAY = "Date R by infection, given the time from it, written as the generation time is."
FALSE_ALARMS = "The share of ordinary dates on which some group may have an alert."
POPULATION = "A number, a covariate's name, or a table with the groups and 'population'."


def _for_report(text: str, *names: str) -> object:
    return typer.Option(*names, help=text, rich_help_panel="The report")


def _for_hub(text: str) -> object:
    return typer.Option(help=text, rich_help_panel="A hub's submission", show_default=False)


@dataclass(frozen=True)
class Writing:
    """Those that need only a fit."""

    out: Annotated[
        list[Path] | None, typer.Option(help="Write .csv, .nc, .html, .json, .png, .svg or .pdf. Repeatable.")
    ] = None
    target: Annotated[
        str | None, typer.Option(help="What is counted: for plots, the report and --hubverse.")
    ] = "cases"
    horizon: Horizon = 0
    quantile: Quantiles = None
    sum_over: SumOver = None
    rolling: Annotated[
        int, typer.Option(help="In CSV, add up this many steps to each date: 7 for weeks of days.")
    ] = 1
    total: Annotated[
        str | None,
        typer.Option(help="Add the sum of the groups to CSV, under this label; or a hub's label for it."),
    ] = None
    hubverse: Annotated[bool, typer.Option("--hubverse", help="Lay CSV out as hubverse model output.")] = (
        False
    )
    population: Annotated[str | None, _for_report(f"Give rates too. {POPULATION}")] = None
    per: Annotated[float, _for_report("Rates are for this many people.")] = 100_000
    thresholds: Annotated[
        list[str] | None,
        _for_report(
            "NAME=VALUE, for the latest week's total: a count, or a rate if there is a population. "
            "VALUE may be a share of a whole, as in 25%; or a table with 'threshold' and any dates "
            "and groups. "
            "Repeatable.",
            "--threshold",
        ),
    ] = None
    generation_time: Annotated[str | None, _for_report(f"Give R too. {GENERATION_TIME}")] = None
    infection_delay: Annotated[str | None, _for_report(INFECTION_DELAY)] = None
    imported: Annotated[list[str] | None, _for_report(IMPORTED)] = None
    false_alarms: Annotated[float, _for_report(f"{FALSE_ALARMS} 0 leaves the alerts out.")] = 0.01
    map: Annotated[Path | None, _for_report("GeoJSON of the regions, to draw them on.")] = None
    hide_below: Annotated[
        int | None,
        typer.Option(
            help="Hide counts below this, and round others down to its multiples. A saved fit keeps all."
        ),
    ] = None

    def inputs(self) -> list[Path]:
        """The files that it reads."""
        return [*tables_among(self.population, self.imported, self.thresholds), *filter(None, [self.map])]

    def request(self, data: Cells, is_for_hub: bool = False) -> Request:
        """Checked against the data, so that a slip costs no fit. A hub has its own use for `total`."""
        from delayformula.data.reading.maps import read_map
        from delayformula.output.report.brief import Brief
        from delayformula.output.report.disclosure import disclosure_of
        from delayformula.output.writers.request import Request
        from delayformula.output.writers.table import check_layout
        from delayformula.predict.answer import check_horizon
        from delayformula.results.summaries import LEVELS, check_levels

        brief = Brief(
            check_horizon(self.horizon),
            self.target,
            self.generation_time,
            self.infection_delay,
            imported_of(self.imported),
            by_group(self.population, data.by, "population"),
            self.per,
            thresholds_of(self.thresholds, data.by),
            self.false_alarms,
            disclosure_of(self.hide_below),
            read_map(self.map) if self.map else None,
        )
        brief.check(data)
        levels, total = tuple(check_levels(self.quantile or LEVELS)), None if is_for_hub else self.total
        request = Request(
            brief, levels, self.hubverse or is_for_hub, None, self.sum_over, self.rolling, total
        )
        check_layout(data, request)
        return request


@dataclass(frozen=True)
class Submitting:
    """Those of a hub's round."""

    hub_tasks: Annotated[
        Path | None, _for_hub("The hub's tasks.json. CSV is then written as it requires.")
    ] = None
    round_date: Annotated[str | None, _for_hub("The date of the round.")] = None
    locations: Annotated[
        Path | None, _for_hub("The hub's locations.csv, if your labels are not its codes.")
    ] = None
    since: Annotated[str | None, _for_hub("The date from which a cumulative target counts.")] = None
    just_ended: Annotated[
        int | None, _for_hub("The horizon of the last week that ended before the round.")
    ] = None
    model_id: Annotated[str | None, _for_hub("TEAM-MODEL: write the file under the hub's name for it.")] = (
        None
    )
    model_output: Annotated[Path, _for_hub("The hub's folder for that file.")] = Path("model-output")
    file_format: Annotated[str, _for_hub("That file's format: csv or parquet.")] = "csv"
