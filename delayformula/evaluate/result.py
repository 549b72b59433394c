"""What a backtest found."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import FitError, check_choice
from ..markup import card
from .scores import pointwise


class Backtest:
    """Predictions made on past dates, beside what was reported in the end. `backtest` makes it.

    `horizon` counts steps from each `now`: 0 is that date, −1 the one before, and 1 a forecast.

    Attributes
    ----------
    dataset : xarray.Dataset
        `quantiles`, `crps` and `converged` for each model, and the `truth`, which is NaN where
        reporting is not yet complete.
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

    def _means(self, by: Sequence[str], horizons: int | Sequence[int] | None) -> xr.Dataset:
        dataset = self.dataset
        for name in by:
            check_choice("dimension", name, list(map(str, dataset["truth"].dims)), FitError)
        if horizons is not None:
            known = dataset["horizon"].values
            if not np.isin(horizons, known).all():
                raise FitError(f"horizons must lie from {known[0]} to {known[-1]}, not {horizons!r}.")
            dataset = dataset.sel(horizon=np.atleast_1d(horizons))
        scores = pointwise(dataset["quantiles"], dataset["truth"]).assign(crps=dataset["crps"])
        # Models are compared on the targets that all of them predicted, leaving out any that never ran.
        scored = scores["wis"].notnull()
        scores = scores.where((scored | ~scored.any(dataset["truth"].dims)).all("model"))
        over = [dim for dim in dataset["truth"].dims if dim not in by]
        means = scores.mean(over).assign(n=scores["wis"].count(over)).transpose("model", ...)
        return means.assign(rmse=np.sqrt(means["rmse"]))

    def scores(
        self, by: str | Sequence[str] | None = "horizon", horizons: int | Sequence[int] | None = None
    ) -> xr.Dataset:
        """Mean scores: `rmse`, `bias`, `width95`, `coverage95`, `coverage50`, `wis` and `crps`, of `n`.

        Parameters
        ----------
        by : str, list of str or None
            Dimensions to keep: "horizon", "now" or group columns. The rest are averaged over.
        horizons : int or list of int, optional
            Score only these.
        """
        return self._for_user(
            self._means([] if by is None else [by] if isinstance(by, str) else by, horizons)
        )

    def compare(self, horizons: int | Sequence[int] | None = None) -> pd.DataFrame:
        """One row for each model, the best first, with its WIS relative to the best."""
        table = self._means([], horizons).to_dataframe().sort_values("wis")
        return table.assign(relative_wis=table["wis"] / table["wis"].min())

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
        return facts, table.round(2)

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
