"""The options that say what to fit, and how."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from delayformula.errors import DataError

from .values import by_name

if TYPE_CHECKING:
    from delayformula.api.triangle import Triangle


def _option(text: str, *names: str) -> object:
    return typer.Option(*names, help=text, rich_help_panel="The model and its fit")


Method = Annotated[str, _option("laplace (fast) or nuts (exact).")]
Seed = Annotated[int, _option("The same seed gives the same result.")]


@dataclass(frozen=True)
class Modelling:
    """Those that a nowcast and a backtest share."""

    formula: Annotated[
        list[str] | None,
        _option("A formula. Repeat for each; by default they are chosen from the data.", "--formula", "-f"),
    ] = None
    history: Annotated[Path | None, _option("A table of older, final totals, for forecasts.")] = None
    proxy: Annotated[
        Path | None, _option("Years of a related signal, whose season forecasts may borrow.")
    ] = None
    method: Method = "laplace"
    link: Annotated[str, _option("survivor or hazard.")] = "survivor"
    family: Annotated[str, _option("gdm, multinomial, poisson, marginal or direct.")] = "gdm"
    priors: Annotated[str, _option("default or article.")] = "default"
    prior: Annotated[
        list[str] | None, _option("Replace a prior, as in 'y.s(t) ~ normal(0, 0.5)'. Repeatable.")
    ] = None
    modelled_delays: Annotated[int | None, _option("Model only this many delays one by one.")] = None
    covariates: Annotated[list[Path] | None, _option("A table of covariates. Repeatable.")] = None
    holidays: Annotated[
        str | None, _option("A country's code, such as DE, or dates with commas between.")
    ] = None
    withdrawals: Annotated[bool, _option("Model downward revisions, if there are any.")] = True
    leading: Annotated[
        list[str] | None, _option("NAME=FIT.nc: the saved fit of a series that runs ahead. Repeatable.")
    ] = None
    whole: Annotated[Path | None, _option("The saved fit of the series that this one is a part of.")] = None
    delay_prior: Annotated[
        str | None,
        _option("A delay from elsewhere: probabilities with commas, gamma:MEAN,SD in days, or a saved fit."),
    ] = None
    delay_doubt: Annotated[
        float | None, _option("How unsure that delay is; 0.3, or 0.6 for a saved fit.")
    ] = None
    seed: Seed = 0
    draws: Annotated[int | None, _option("Draws for each of the 4 chains.")] = None

    def _leaders(self) -> dict[str, Path]:
        named = by_name(self.leading or ())
        for name, paths in named.items():
            if not name or paths[1:]:
                raise DataError(
                    f"Give each leading series its own name, as in admissions=fit.nc, not {paths[-1]!r}."
                )
        return {name: Path(path) for name, (path,) in named.items()}

    def _lender(self) -> Path | None:
        return (
            Path(self.delay_prior) if self.delay_prior and self.delay_prior.lower().endswith(".nc") else None
        )

    def inputs(self) -> list[Path]:
        """The files that it reads."""
        others = filter(None, (self.history, self.proxy, self.whole, self._lender()))
        return [*others, *(self.covariates or ()), *self._leaders().values()]

    def with_earlier_years(self, data: Triangle) -> Triangle:
        data = data.with_history(self.history) if self.history else data
        return data.with_proxy(self.proxy) if self.proxy else data

    def of_model(self) -> dict[str, Any]:
        """The arguments of `Model`, other than its formulas and data."""
        from delayformula.api.nowcast import load

        lender, holidays = self._lender(), self.holidays
        same = "link", "family", "modelled_delays", "covariates", "withdrawals", "delay_doubt"
        return {name: getattr(self, name) for name in same} | {
            "priors": [self.priors, *(self.prior or ())],
            "holidays": holidays.split(",") if holidays and "," in holidays else holidays,
            "leading": {name: load(path) for name, path in self._leaders().items()},
            "whole": self.whole and load(self.whole),
            "delay_prior": load(lender) if lender else self.delay_prior,
        }

    def of_fit(self) -> dict[str, Any]:
        return {"method": self.method, "seed": self.seed, "draws": self.draws}


@dataclass(frozen=True)
class Fitting:
    """Those of a nowcast alone. They have the names of `nowcast`'s arguments."""

    window: Annotated[
        int | None,
        _option("Use only this many of the latest dates; without --start, 104 or three times --max-delay."),
    ] = None
    missing_dates: Annotated[
        bool,
        _option(
            "Include cases with no reference date. A formula may describe their share.", "--missing-dates"
        ),
    ] = False
    self_check: Annotated[
        bool | None, _option("Pool the model with others, and keep a record; on unless a formula is given.")
    ] = None
    warmup: Annotated[int | None, _option("NUTS: iterations for tuning; by default as many as help.")] = None
    target_accept: Annotated[float | None, _option("NUTS: the acceptance rate; by default it is chosen.")] = (
        None
    )
