"""`backtest` and what it found, and `compare`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from delayformula.data.reading.dates import DateLike
from delayformula.errors import DataError, DataWarning, FitError, as_list, warn
from delayformula.model.lints import foresight
from delayformula.predict.answer import check_horizon
from delayformula.predict.ensemble.members import Entry, ModelMember, refuse_absent
from delayformula.results.evaluate.leave_one_out import compare_fits
from delayformula.results.evaluate.rolling import run_backtest
from delayformula.results.evaluate.scores import comparison, mean_scores, quantile_table
from delayformula.results.summaries import LEVELS
from delayformula.support.markup import card

from .ensemble import Ensemble
from .fit import Fit
from .model import Model
from .options import SamplingOptions, takes
from .wrapping import inner

Tested: TypeAlias = Model | Ensemble | Fit


class Backtest:
    """Predictions made on past dates, beside what was reported in the end. `backtest` makes it.

    `horizon` counts steps from each `now`: 0 is that date, −1 the one before, and 1 a forecast.

    Attributes
    ----------
    dataset : xarray.Dataset
        `quantiles`, `crps` and `converged` for each model, the quantiles of the `flat_baseline`, and the
        `truth`, which is NaN where reporting is not yet complete.
    failures : DataFrame
        The model, date and error of each fit that failed.
    """

    def __init__(self, dataset: xr.Dataset, failures: pd.DataFrame) -> None:
        self.dataset, self.failures = dataset, failures

    def _for_user(self, values: xr.Dataset) -> xr.Dataset:
        return values.squeeze("model", drop=True) if values.sizes["model"] == 1 else values

    @property
    def quantiles(self) -> xr.DataArray:
        """(now, horizon, *by, quantile), after a `model` dimension if there were several."""
        return self._for_user(self.dataset)["quantiles"]

    def scores(
        self,
        by: str | Sequence[str] | None = "horizon",
        horizons: int | Sequence[int] | None = None,
        *,
        scale: str = "natural",
    ) -> xr.Dataset:
        """Mean scores: `rmse`, `bias`, `width95`, `coverage95`, `coverage50`, `wis` and `crps`, of `n`.

        `wis` is the sum of `dispersion`, `overprediction` and `underprediction`. Forecasts also have
        `relative_skill`, their WIS over that of a flat baseline, so less than 1 is better.

        Parameters
        ----------
        by : str, list of str or None
            Dimensions to keep: "horizon", "now" or group columns. The rest are averaged over.
        horizons : int or list of int, optional
            Score only these.
        scale : {"natural", "log"}
            "log" scores log(1 + count), so that small groups and quiet times count as much as others.
            It has no `crps`.

        Returns
        -------
        xarray.Dataset
            With the dimensions of `by`, after `model` if there were several.
        """
        return self._for_user(mean_scores(self.dataset, list(map(str, as_list(by))), horizons, scale))

    def table(self) -> pd.DataFrame:
        """One row for each quantile that can be scored, as R's scoringutils reads it.

        It has `observed`, `predicted`, `quantile_level` and `model`, which includes the "flat baseline".

        Returns
        -------
        pandas.DataFrame
            With the columns `now`, `horizon` and those of the groups too.
        """
        return quantile_table(self.dataset)

    def compare(self, horizons: int | Sequence[int] | None = None, *, scale: str = "natural") -> pd.DataFrame:
        """One row for each model, the best first, with its WIS relative to the best.

        `difference` is its WIS less the best's, and `se` the standard error of that over the dates.

        Returns
        -------
        pandas.DataFrame
            With the columns of `scores` too.
        """
        return comparison(self.dataset, horizons, scale)

    def _facts(self) -> tuple[dict[str, str], pd.DataFrame]:
        dataset = self.dataset
        nows = dataset["now"].to_index().astype(str)
        fits = dataset["converged"].size
        doubtful = fits - int(dataset["converged"].sum()) - len(self.failures)
        facts = {
            "Dates": f"{len(nows)}, from {nows[0]} to {nows[-1]}",
            "Fits": f"{fits} by {dataset.attrs['method']}; {len(self.failures)} failed, {doubtful} doubtful",
        }
        table = self.compare() if dataset.sizes["model"] > 1 else self.scores().to_dataframe().loc[-3:]
        return facts, table.drop(columns=["dispersion", "overprediction", "underprediction"]).round(2)

    def _cautions(self) -> list[str]:
        return [
            f"{row.model} failed on {str(row.now)[:10]}: {row.error}"
            for row in self.failures.head(3).itertuples()
        ]

    def __repr__(self) -> str:
        facts, table = self._facts()
        return "\n".join(
            [
                "Backtest",
                *(f"  {name:<6} {text}" for name, text in facts.items()),
                "",
                table.to_string(),
                *self._cautions(),
            ]
        )

    def _repr_html_(self) -> str:
        facts, table = self._facts()
        return card("Backtest", facts, [table], cautions=self._cautions())


def _by_name(model: object) -> dict[str, object]:
    if isinstance(model, list | tuple):
        return {f"model {i + 1}": each for i, each in enumerate(model)}
    return (
        {str(name): each for name, each in model.items()} if isinstance(model, Mapping) else {"model": model}
    )


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """How well each fit predicts a row of the triangle from the others, the best first.

    `elpd` is the sum of the rows' log predictive densities, and higher is better. `difference` is from the
    best, and `se` its standard error. `parameters` is their effective number, and `doubtful_rows` counts
    those that sway the fit too much to be left out without refitting.

    Returns
    -------
    pandas.DataFrame
        A row for each fit.

    Examples
    --------
    >>> import delayformula as dl
    >>> fit = dl.Model("y ~ s(t) + (1|region)", data=dl.simulate(seed=1).data).fit("laplace")
    >>> dl.compare({"before": fit, "after": fit.update("delay ~ . + cc(report_dow)")}).index[0]
    'after'
    """
    given = _by_name(fits)
    posteriors = {name: inner(each) for name, each in given.items() if isinstance(each, Fit)}
    if not posteriors or len(posteriors) < len(given):
        raise FitError("compare takes a dict from names to fits. Fit each model first, or use dl.backtest().")
    return compare_fits(posteriors)


def _named(model: Tested | Mapping[str, Tested] | Sequence[Tested]) -> dict[str, Tested]:
    models = _by_name(model)
    checked = {name: each for name, each in models.items() if isinstance(each, Tested)}
    if not checked or len(checked) < len(models):
        raise FitError("backtest takes a Model, an Ensemble or a Fit, or a dict from names to those.")
    first = next(iter(checked.values())).data.counts
    for name, each in checked.items():
        if not each.data.counts.equals(first):
            raise FitError(
                f"{name!r} has other data than the first model, so their scores cannot be compared. "
                "Use one Triangle."
            )
    return checked


def _anchored(ensemble: Ensemble) -> tuple[Entry, ...]:
    """Its members, with `t` counted from one date in every window."""
    models = ensemble.models
    refuse_absent(inner(ensemble))
    return tuple(
        each._replace(member=ModelMember(inner(models[each.name]).anchored)) if each.name in models else each
        for each in inner(ensemble)
    )


@takes(FitError, SamplingOptions)
def backtest(
    model: Tested | Mapping[str, Tested],
    nows: Sequence[DateLike] | None = None,
    window: int | None = None,
    executor: Executor | None = None,
    *,
    method: str = "laplace",
    horizon: int = 0,
    quantiles: Sequence[float] = LEVELS,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Backtest:
    """Fit on each past date, seeing only ``data.as_of(now)``, and score against what came later.

    Parameters
    ----------
    model : Model or Ensemble, or a dict from names to several of the same data
        Give it the latest data, which supply the truth. A `Fit` stands for whichever it came from.
    nows : list of dates, optional
        By default, the last ten dates whose targets are all complete.
    window : int, optional
        Each fit uses only this many reference dates, ending at its `now`.
    executor : concurrent.futures.Executor, optional
        Runs the fits. For Dask, pass ``client.get_executor()``. The results are the same as without one.
    method : {"laplace", "nuts"}
        How each date is fitted.
    horizon : int
        Also forecast this many steps.
    quantiles : list of float
        WIS is computed from these. The median, the 50% and 95% limits, and the mirror image of each level
        are always included.
    checkpoint : path, optional
        A folder that keeps each finished fit, so that the same call resumes after an interruption.

    Returns
    -------
    Backtest
        Its `quantiles` are (now, horizon, *by, quantile).

    Examples
    --------
    >>> import delayformula as dl
    >>> model = dl.Model("y ~ s(t) + (1|region)", data=dl.simulate(seed=1).data)
    >>> dict(dl.backtest(model, ["2024-02-15", "2024-02-20"], window=28).quantiles.sizes)
    {'now': 2, 'horizon': 7, 'region': 4, 'quantile': 7}
    """
    sampling = SamplingOptions(**options)
    named = {
        name: (each.ensemble or each.model) if isinstance(each, Fit) else each
        for name, each in _named(model).items()
    }
    members = {name: _anchored(each) if isinstance(each, Ensemble) else () for name, each in named.items()}
    specs = {name: inner(each if isinstance(each, Model) else each.lead) for name, each in named.items()}
    if any(spec.data.reports.is_single for spec in specs.values()):
        raise DataError("One snapshot does not say what was known earlier. A backtest needs report dates.")
    for text in dict.fromkeys(
        text for spec in specs.values() for text in foresight(spec, check_horizon(horizon))
    ):
        warn(text, DataWarning)
    found = run_backtest(
        {name: spec.anchored for name, spec in specs.items()},
        next(iter(specs.values())).data,
        sampling.checked(method),
        members=members,
        nows=nows,
        window=window,
        executor=executor,
        horizon=horizon,
        quantiles=quantiles,
        checkpoint=checkpoint,
        progress=sampling.progress,
    )
    return Backtest(*found)
