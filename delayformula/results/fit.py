"""A fitted model, and everything that can be asked of it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.triangle import Triangle
from ..errors import FitError, check_choice, whole_number
from ..inference.sample import Sample
from ..inference.settings import Settings
from ..markup import card
from ..model.display import headline
from ..model.prediction import Prediction
from . import convergence, effects, summaries
from .parameters import parameters

if TYPE_CHECKING:
    from ..api import Model

LONGEST_HORIZON = 1000


def check_horizon(horizon: int) -> int:
    """A number of steps past `now`."""
    return whole_number("horizon", horizon, FitError, 0, LONGEST_HORIZON)


class Fit:
    """Posterior draws of a `Model`, from `Model.fit`, `nowcast` or `load`.

    Draws are joint: draw 7 of one date or group belongs with draw 7 of every other, in every
    result. So any sum or ratio of them has a valid interval.

    Attributes
    ----------
    model : Model
    method : {"nuts", "laplace"}
    """

    def __init__(
        self, model: Model, settings: Settings, sample: Sample, totals: np.ndarray | None = None
    ) -> None:
        self.model, self.method = model, settings.method
        self._settings, self._sample, self._spec = settings, sample, model._spec
        self._prediction = Prediction(self._spec, sample.draws, settings.chains, settings.seed)
        self._recent = self._prediction.totals() if totals is None else totals  # (draws, last dates, groups)

    @property
    def data(self) -> Triangle:
        """The triangle that was fitted."""
        return self.model.data

    def _totals(self, horizon: int, first: int = 0) -> np.ndarray:
        """From the date numbered `first` onwards."""
        spec = self._spec
        known = spec.rows.so_far.reshape(spec.dates, spec.groups)[first : spec.dates - self._recent.shape[1]]
        parts = [np.broadcast_to(known.astype(np.int64), (len(self._recent), *known.shape))]
        parts.append(self._recent[:, first - spec.dates :])
        if check_horizon(horizon):
            parts.append(self._prediction.forecast(horizon))
        return np.concatenate(parts, axis=1)

    def nowcast(
        self, horizon: int = 0, *, sum_over: str | Sequence[str] | None = None, rolling: int = 1
    ) -> xr.DataArray:
        """Draws of the total for every reference date: (chain, draw, reference_date, *by).

        It is the known total where reporting is complete, never below what is already reported,
        and a forecast for `horizon` steps past `now`.

        Parameters
        ----------
        horizon : int
        sum_over : str or list of str, optional
            Group columns to add up over.
        rolling : int
            Give totals over this many steps, ending at each date, such as 7 for weekly totals of daily data.
        """
        return summaries.summed(
            self._prediction.label(self._totals(horizon), "nowcast"), self.data.by, sum_over, rolling
        )

    def expected(
        self, horizon: int = 0, *, sum_over: str | Sequence[str] | None = None, rolling: int = 1
    ) -> xr.DataArray:
        """Draws of the mean total, without its random variation. The arguments are those of `nowcast`."""
        values = self._prediction.expected(range(self._spec.dates + check_horizon(horizon)))
        return summaries.summed(self._prediction.label(values, "expected"), self.data.by, sum_over, rolling)

    def true_counts(
        self, horizon: int = 0, *, sum_over: str | Sequence[str] | None = None, rolling: int = 1
    ) -> xr.DataArray:
        """The nowcast plus the cases that will never be reported. Needs a ``reporting`` formula."""
        if "reporting" not in self._spec.slots:
            raise FitError(
                "This model assumes that every case is reported. Add a 'reporting ~ 1' formula and its prior."
            )
        totals = self._totals(horizon)
        values = self._prediction.label(totals + self._prediction.unreported(totals), "true_count")
        return summaries.summed(values, self.data.by, sum_over, rolling)

    def growth_rate(
        self, horizon: int = 0, *, lag: int | None = None, sum_over: str | Sequence[str] | None = None
    ) -> xr.Dataset:
        """Draws of the `rate` of growth and its `doubling_time`, and the `probability_of_growth`.

        The rate is the change in the log expected total, for each step, over the last `lag` steps:
        by default 7 for daily data, which cancels weekday effects, and otherwise 1. Doubling time is
        in steps, and a negative one is a halving time.
        """
        expected = self.expected(horizon, sum_over=sum_over)
        length = expected.sizes["reference_date"]
        lag = (7 if self.data.step == "day" and length > 7 else 1) if lag is None else lag
        return summaries.growth(expected, whole_number("lag", lag, FitError, 1, length - 1))

    def effect(self, term: str, horizon: int = 0) -> xr.DataArray:
        """Draws of what one term adds to its predictor, such as ``"cc(dow)"`` or ``"delay.s(t)"``.

        A smooth gives its curve, and a fixed or random effect its coefficients. A pooled term gives
        its overall curve, labelled "overall", and then each group's whole curve.
        """
        return effects.effect(self._prediction, term, check_horizon(horizon))

    def _thinned(self, draws: int | None) -> Prediction:
        return self._prediction.thinned(None if draws is None else whole_number("draws", draws, FitError, 1))

    def reported_fraction(self, draws: int | None = None) -> xr.DataArray:
        """Draws of the expected share reported by each modelled delay, for every date and group.

        `draws` keeps about that many in all, to save memory.
        """
        prediction = self._thinned(draws)
        return prediction.label(prediction.reported_fraction(), "reported_fraction", np.nan, delays=True)

    def posterior_predictive(self, draws: int | None = 500) -> xr.Dataset:
        """Replicates of the whole triangle, to compare with the data on any statistic.

        It has `total`, `counts` by delay, and `expected`. With `modelled_delays`, the last delay
        holds all the later ones. `draws` keeps about that many in all; None keeps every one.
        """
        return self._thinned(draws).predictive()

    def summary(
        self,
        what: str = "nowcast",
        *,
        horizon: int = 0,
        quantiles: Sequence[float] = (0.025, 0.5, 0.975),
        sum_over: str | Sequence[str] | None = None,
        rolling: int = 1,
    ) -> pd.DataFrame:
        """Means, sds and quantiles of "nowcast", "expected", "true_counts" or "parameters"."""
        check_choice("summary", what, ("nowcast", "expected", "true_counts", "parameters"), FitError)
        levels = summaries.check_levels(quantiles)
        data = self.data
        if what == "parameters":
            return summaries.parameter_table(parameters(self._prediction), levels)
        values = getattr(self, what)(horizon, sum_over=sum_over, rolling=rolling)
        so_far = np.pad(np.nansum(data._cells, axis=-1).astype(np.int64), [(0, horizon), (0, 0)])
        reported, exists = (
            summaries.summed(data._label(array, "reported", absent=0), data.by, sum_over, rolling)
            for array in (so_far, np.ones_like(so_far))
        )
        columns = xr.merge([reported, summaries.statistics(values, levels)], join="exact")
        return columns.to_dataframe(reported.dims)[exists.values.ravel() > 0].reset_index()

    @cached_property
    def _checks(self) -> list[convergence.Check]:
        spec, prediction = self._spec, self._prediction
        if self.method == "laplace":
            latest = np.log(prediction.expected(range(spec.dates - 1, spec.dates))[:, 0] + 1e-300)
            names = [", ".join(map(str, group)) for group in self.data._groups]
            filled = int((self.data._cells > 0).sum())
            return convergence.laplace_checks(self._sample.checks, latest, names, filled)
        variables = {str(name): values.values for name, values in parameters(prediction).items()}
        recent = prediction.expected(range(spec.dates - self._recent.shape[1], spec.dates))
        return convergence.nuts_checks(
            {**variables, "the expected totals": prediction.by_chain(recent)}, self._sample.stats
        )

    def _problems(self) -> list[str]:
        return [check.advice for check in self._checks if not check.ok]

    def diagnostics(self) -> pd.DataFrame:
        """Each check: its worst `value`, its `limit`, whether it is `ok`, and `where` it was worst."""
        return pd.DataFrame(self._checks).drop(columns="advice")

    @cached_property
    def datatree(self) -> xr.DataTree:
        """The fit laid out for ArviZ, with a log likelihood for each row of the triangle."""
        prediction, data = self._prediction, self.data
        posterior = parameters(prediction).assign(expected=self.expected())
        pointwise = prediction.label(prediction.log_likelihood(), "counts", np.nan)
        if np.prod(pointwise.shape[3:]) > self._spec.groups:  # some combinations of labels are not groups
            flat = pointwise.stack(group=data.by).dropna("group")
            pointwise = flat.drop_vars(["group", *data.by]).assign_coords(
                group=[":".join(map(str, g)) for g in data._groups]
            )
            posterior = posterior.drop_vars("expected")
        groups = {
            "posterior": posterior,
            "log_likelihood": pointwise.to_dataset(),
            "predictions": self.nowcast().to_dataset(),
            "observed_data": data.counts.to_dataset(name="counts"),
        }
        if self._sample.stats:
            stats = {
                name: (summaries.DRAWS, prediction.by_chain(values))
                for name, values in self._sample.stats.items()
            }
            groups["sample_stats"] = xr.Dataset(stats, {dim: posterior[dim] for dim in summaries.DRAWS})
        return xr.DataTree.from_dict(groups)

    def refit(self, data: Triangle, covariates: Any = None, **options: Any) -> Fit:
        """Fit the same model, the same way, to newer data. `options` are those of `Model.fit`."""
        same = self._settings._asdict()
        if options.get("method", self.method) != self.method:
            del same["draws"]
        return self.model.with_data(data, covariates).fit(**same | options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` opens. It replaces `path` only once it is whole."""
        from .storage import save

        save(self, path)

    def plot(self, **options: Any) -> Any:
        """Draw the nowcast: a short way to write ``plots.nowcast(fit, ...)``."""
        from ..plots import nowcast

        return nowcast(self, **options)

    def _facts(self) -> tuple[dict[str, str], pd.DataFrame]:
        settings, spec = self._settings, self._spec
        method = (
            f"{'NUTS' if self.method == 'nuts' else 'Laplace'}, {settings.chains} × {settings.draws:,} draws"
        )
        facts = {
            "Model": headline(spec),
            "Method": method,
            "Checks": "some failed" if self._problems() else "all passed",
        }
        first = max(spec.dates - 5, 0)
        low, median, high = np.quantile(
            self._totals(0, first).sum(-1), [0.025, 0.5, 0.975], axis=0, method="inverted_cdf"
        )
        reported = np.nansum(self.data._cells[first:], axis=(1, 2)).astype(np.int64)
        table = {"reported": reported, "nowcast": median, "2.5%": low, "97.5%": high}
        return facts, pd.DataFrame(table, self.data._dates()[first:]).rename_axis(
            columns="all groups" if self.data.by else None
        )

    def __repr__(self) -> str:
        facts, table = self._facts()
        lines = [f"{name + ':':<8}{text}" for name, text in facts.items()]
        return "\n".join(
            [*lines, "", table.to_string(), *(f"Warning: {problem}" for problem in self._problems())]
        )

    def _repr_html_(self) -> str:
        facts, table = self._facts()
        return card("Nowcast", facts, [table], cautions=self._problems())
