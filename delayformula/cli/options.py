"""Options that several commands take."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

Formulas = Annotated[
    list[str] | None,
    typer.Option(
        "--formula", "-f", help="A formula. Repeat for each; by default they are chosen from the data."
    ),
]
Link = Annotated[str, typer.Option(help="survivor or hazard.")]
Family = Annotated[str, typer.Option(help="gdm, multinomial, poisson, marginal or direct.")]
Priors = Annotated[str, typer.Option(help="default or article.")]
Prior = Annotated[
    list[str] | None, typer.Option(help="Replace a prior, as in 'y.s(t) ~ normal(0, 0.5)'. Repeatable.")
]
ModelledDelays = Annotated[int | None, typer.Option(help="Model only this many delays one by one.")]
Covariates = Annotated[list[Path] | None, typer.Option(help="A table of covariates. Repeatable.")]
History = Annotated[Path | None, typer.Option(help="A table of older, final totals, for forecasts.")]
Holidays = Annotated[
    str | None, typer.Option(help="A country's code, such as DE, or dates with commas between.")
]
Withdrawals = Annotated[bool, typer.Option(help="Model downward revisions, if there are any.")]
Method = Annotated[str, typer.Option(help="laplace (fast) or nuts (exact).")]
Horizon = Annotated[int, typer.Option(help="Also forecast this many steps.")]
Window = Annotated[
    int | None,
    typer.Option(
        help="Use only this many of the latest dates; without --start, 104 or three times --max-delay."
    ),
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Draws = Annotated[int | None, typer.Option(help="Draws for each of the 4 chains.")]


MissingDates = Annotated[
    bool,
    typer.Option(
        "--missing-dates", help="Include cases with no reference date. A formula may describe their share."
    ),
]
Quantiles = Annotated[list[float] | None, typer.Option(help="A quantile level for CSV. Repeatable.")]
Leading = Annotated[
    list[str] | None, typer.Option(help="NAME=FIT.nc: the saved fit of a series that runs ahead. Repeatable.")
]
Whole = Annotated[Path | None, typer.Option(help="The saved fit of the series that this one is a part of.")]
DelayPrior = Annotated[
    str | None,
    typer.Option(
        help="A delay from elsewhere: probabilities with commas, gamma:MEAN,SD in days, or a saved fit."
    ),
]
DelayDoubt = Annotated[
    float | None, typer.Option(help="How unsure that delay is; 0.3, or 0.6 for a saved fit.")
]
