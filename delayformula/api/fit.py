"""A fit, and everything that can be asked of it."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd
import xarray as xr

from delayformula.data.reading.covariates import Sources
from delayformula.data.reading.dates import DateLike, reader_for
from delayformula.data.reading.maps import GeoJson
from delayformula.errors import ConvergenceWarning, DataWarning, FitError, as_list, check_choice, warn
from delayformula.inference.methods import FitOptions
from delayformula.inference.start import Start, carried_over
from delayformula.language.priors.book import Priors
from delayformula.model.durations import Duration
from delayformula.output.hubs.columns import column_types, with_one_type
from delayformula.output.hubs.config import Tasks
from delayformula.output.hubs.hubverse import hubverse_table
from delayformula.output.hubs.places import Locations
from delayformula.output.hubs.submission import Round, submission
from delayformula.output.hubs.targets import Rules, Thresholds
from delayformula.output.report.brief import Brief, Levels
from delayformula.output.report.disclosure import disclosure_of
from delayformula.output.writers.hub import HubFile, hub_path
from delayformula.output.writers.registry import write_fit, write_page
from delayformula.output.writers.request import Request
from delayformula.predict.answer import check_horizon
from delayformula.predict.ensemble.members import Entry, each_changed, led_by
from delayformula.predict.ensemble.record import Record
from delayformula.results import bands, chances, effects, quantities, ratios, reproduction, scenarios
from delayformula.results.datatree import datatree
from delayformula.results.delay_distribution import delay_distribution
from delayformula.results.eventual import longest_delay
from delayformula.results.grids import At
from delayformula.results.infections import Imported
from delayformula.results.overview import as_line, diagnostics, overview, terms_shown
from delayformula.results.posterior import Posterior, fit
from delayformula.results.summaries import LEVELS, SumOver, check_levels
from delayformula.results.thresholds import ByGroup, Given
from delayformula.results.unusual import tables
from delayformula.results.unusual.alerts import FALSE_ALARMS, check_false_alarms
from delayformula.results.unusual.baseline import Asked
from delayformula.support.atomic import with_folder
from delayformula.support.markup import card

from .criticism import Criticism
from .maps import Map, regions_of
from .options import SamplingOptions, Some, takes
from .triangle import Triangle
from .wrapping import Wrapper, inner

if TYPE_CHECKING:
    from delayformula.output.figures.panels import Groups, Panels

    from .ensemble import Ensemble
    from .model import Model


class Fit(Wrapper[Posterior]):
    """Draws from `nowcast`, `Model.fit`, `Model.from_samples`, `Ensemble.fit` or `load`.

    Draws are joint: draw 7 of one date or group belongs with draw 7 of every other, in every
    result. So any sum or ratio of them has a valid interval.

    Attributes
    ----------
    model : Model
        The model that was fitted, or that leads the ensemble.
    method : {"nuts", "laplace", "numpyro"}
        How its draws were made.
    """

    def __init__(self, model: Model, posterior: Posterior) -> None:
        self.model, self.method, self._value = model, posterior.settings.method, posterior

    @property
    def data(self) -> Triangle:
        """The triangle that was fitted."""
        return self.model.data

    @property
    def ensemble(self) -> Ensemble | None:
        """The members that were pooled, with their weights in this answer; or None for a single model."""
        from .ensemble import ensemble_of  # which makes fits

        pool = self._value.pool
        return ensemble_of(self.model, pool.members, pool.summary and pool.summary.weights) if pool else None

    @takes(FitError, Some(SamplingOptions, unset=True))
    def refit(
        self,
        data: Triangle,
        covariates: Sources | None = None,
        *,
        leading: Mapping[str, Fit] | None = None,
        whole: Fit | None = None,
        method: str | None = None,
        **options: Any,
    ) -> Fit:
        """Fit the same model or ensemble to newer data, with newer fits of any `leading` series or `whole`.

        `Model.fit`'s options default to this fit's.

        Returns
        -------
        Fit
            Of the newer data.
        """
        settings, progress = self._settings(method, **options)
        model = self.model.with_data(data, covariates, leading=leading, whole=whole)
        others = inner(model).definition.others
        members = each_changed(self._value.members, lambda each: each.renewed(covariates, others))
        return fitted(model, members, settings, progress)

    @takes(FitError, Some(SamplingOptions, unset=True))
    def update(
        self,
        *formulas: str,
        priors: Priors = None,
        covariates: Sources | None = None,
        method: str | None = None,
        **options: Any,
    ) -> Fit:
        """Fit the model as `Model.update` changes it, starting from this fit and with its options.

        In an ensemble, the model that leads is changed, and the other members stay.

        Returns
        -------
        Fit
            Of the changed model.
        """
        settings, progress = self._settings(method, **options)
        model = self.model.update(*formulas, priors=priors, covariates=covariates)
        start = carried_over(self._value.spec, self._value.sample.draws, inner(model))
        members = each_changed(self._value.members, lambda each: each.renewed(covariates, {}))
        return fitted(model, led_by(members, inner(model).definition), settings, progress, start)

    def _settings(
        self, method: str | None, progress: bool | None = None, **options: object
    ) -> tuple[FitOptions, bool | None]:
        if self._value.sample.offsets:
            raise FitError(
                "This fit has an offset from a NumPyro model of your own, which a new fit would lose. "
                "Run that model again, around model.update() or model.with_data()."
            )
        return self._value.settings.changed(method=method, **options), progress

    @property
    def record(self) -> Record | None:
        """How an ensemble's nowcast does when it replays the feed's past. Print it.

        It is made when it is first asked for, at the cost of several fits. A single model has None.
        """
        return self._value.record

    def nowcast(self, horizon: int = 0, *, sum_over: SumOver = None, rolling: int = 1) -> xr.DataArray:
        """Draws of the total for every reference date.

        It is the known total where reporting is complete, and a forecast for `horizon` steps past `now`.
        It lies below what is already reported only if the model has withdrawals.

        Parameters
        ----------
        horizon : int
            How many steps to forecast.
        sum_over : str or list of str, optional
            Group columns to add up over.
        rolling : int
            Give totals over this many steps, ending at each date, such as 7 for weekly totals of daily data.

        Returns
        -------
        xarray.DataArray
            Whole numbers, (chain, draw, reference_date, *by).

        Examples
        --------
        >>> import delayformula as dl
        >>> fit = dl.nowcast(dl.simulate(seed=1).data, "y ~ s(t) + (1|region)")
        >>> dict(fit.nowcast(horizon=7, sum_over="region", rolling=7).sizes)
        {'chain': 4, 'draw': 250, 'reference_date': 61}
        """
        return quantities.totals(self._value, "nowcast", horizon, sum_over, rolling)

    def expected(self, horizon: int = 0, *, sum_over: SumOver = None, rolling: int = 1) -> xr.DataArray:
        """Draws of the mean total, without its random variation. The arguments are those of `nowcast`.

        Returns
        -------
        xarray.DataArray
            (chain, draw, reference_date, *by)
        """
        return quantities.totals(self._value, "expected", horizon, sum_over, rolling)

    def true_counts(self, horizon: int = 0, *, sum_over: SumOver = None, rolling: int = 1) -> xr.DataArray:
        """The nowcast plus the cases that will never be reported. Needs a ``reporting`` formula.

        Returns
        -------
        xarray.DataArray
            Whole numbers, (chain, draw, reference_date, *by).
        """
        return quantities.totals(self._value, "true_counts", horizon, sum_over, rolling)

    def eventual(self, horizon: int = 0, *, sum_over: SumOver = None, rolling: int = 1) -> xr.DataArray:
        """The nowcast plus the cases that come later than `max_delay`. The arguments are `nowcast`'s.

        Older dates show how many more to expect, up to the longest delay that they have reached. The
        attribute ``longest_delay`` gives that, in steps.

        Returns
        -------
        xarray.DataArray
            Whole numbers, (chain, draw, reference_date, *by).
        """
        found = quantities.totals(self._value, "eventual", horizon, sum_over, rolling)
        return found.assign_attrs(longest_delay=longest_delay(self._value.spec.data))

    def baseline(
        self,
        horizon: int = 0,
        *,
        sum_over: SumOver = None,
        rolling: int = 1,
        formula: str | None = None,
        until: DateLike | None = None,
    ) -> xr.DataArray:
        """Draws of the total that an ordinary year would bring, on every date of the nowcast.

        It is fitted to the settled totals and any history, leaving out earlier outbreaks. A season needs two
        years of those. The attributes give the `formula`, and the dates that it was `fitted_from` and
        `fitted_to`.

        Parameters
        ----------
        horizon, sum_over, rolling
            As for `nowcast`.
        formula : str, optional
            Such as ``"baseline ~ cc(week) + t"``. By default it is the model's formula for ``baseline``; or
            else a season, and a trend if there are three years. A dot stands for that.
        until : date, optional
            The last date to learn from. By default the latest 13 weeks are left out.

        Returns
        -------
        xarray.DataArray
            Whole numbers, (chain, draw, reference_date, *by).
        """
        return tables.usual_totals(self._value.baseline(Asked(formula, until)), horizon, sum_over, rolling)

    def excess(
        self,
        horizon: int = 0,
        *,
        sum_over: SumOver = None,
        rolling: int = 1,
        formula: str | None = None,
        until: DateLike | None = None,
    ) -> xr.DataArray:
        """Draws of the nowcast less the `baseline`, whose arguments these are. Any sum of them is valid.

        Returns
        -------
        xarray.DataArray
            Whole numbers, (chain, draw, reference_date, *by).
        """
        return tables.excess(self._value.baseline(Asked(formula, until)), horizon, sum_over, rolling)

    def alerts(
        self,
        false_alarms: float = FALSE_ALARMS,
        *,
        last: int | None = None,
        sum_over: SumOver = None,
        rolling: int = 1,
        formula: str | None = None,
        until: DateLike | None = None,
    ) -> pd.DataFrame:
        """Which recent counts are unusually high for the time of year.

        There is an `alert` if more have been reported than an ordinary year would have had by now, or if the
        total is at least 90% sure to end above the `limit`.

        Parameters
        ----------
        false_alarms : float
            The share of ordinary dates on which some group may have an alert, however many groups there are.
        last : int, optional
            How many dates to give. By default, those that are within `max_delay`, and at least a week.
        sum_over, rolling, formula, until
            As for `baseline`.

        Returns
        -------
        pandas.DataFrame
            A row for each date and group. It has the count `reported`, the median `nowcast`, the `usual`
            mean, the `limit` of the usual, the `probability` of ending above that, the `p_value` of the count
            so far, and the `alert`.
        """
        rate = check_false_alarms(false_alarms)
        return tables.alert_table(self._value.baseline(Asked(formula, until)), rate, last, sum_over, rolling)

    def share(self, horizon: int = 0, *, sum_over: SumOver = None, rolling: int = 1) -> xr.DataArray:
        """Draws of the total over its `whole`, or NaN where that is 0. The arguments are `nowcast`'s.

        Returns
        -------
        xarray.DataArray
            From 0 to 1, (chain, draw, reference_date, *by).
        """
        return quantities.share(self._value, horizon, sum_over, rolling)

    def ratio(self, leader: str | None = None, horizon: int = 0) -> xr.DataArray:
        """Draws of the expected total for each case of a leading series, such as deaths for each admission.

        The leader is spread over its lags first, and both series are nowcast. So neither a wave's rise nor
        late reports bend the ratio. Weekdays are taken out. `leader` is needed only if there are several.

        Returns
        -------
        xarray.DataArray
            (chain, draw, reference_date, *by)
        """
        return ratios.ratio(self._value, leader, horizon)

    def lag(self, leader: str | None = None) -> xr.DataArray:
        """Draws of the probability of each `lag` behind a leading series, in that series' steps.

        The last lag stands for all longer ones too.

        Returns
        -------
        xarray.DataArray
            (chain, draw, lag)
        """
        return ratios.lag(self._value, leader)

    def growth_rate(
        self, horizon: int = 0, *, lag: int | None = None, sum_over: SumOver = None
    ) -> xr.Dataset:
        """Draws of the `rate` of growth and its `doubling_time`, and the `probability_of_growth`.

        The rate is the change in the log of the underlying curve, for each step, over the last `lag` steps:
        by default 7 for daily data, and otherwise 1. That curve leaves out the terms of the calendar and
        the noise. Doubling time is in steps, and a negative one is a halving time.

        Returns
        -------
        xarray.Dataset
            The rate and the doubling time are (chain, draw, reference_date, *by), and the probability is
            (reference_date, *by).
        """
        return reproduction.growth_rate(self._value, horizon, lag, sum_over)

    def reproduction_number(
        self,
        generation_time: Duration,
        horizon: int = 0,
        *,
        sum_over: SumOver = None,
        rolling: int = 1,
        imported: Imported | None = None,
        infection_delay: Duration | None = None,
    ) -> xr.DataArray:
        """Draws of R, by the renewal equation on the underlying curve, which has no weekdays or holidays.

        Without `infection_delay`, it is dated by the reference date, and so lags infection.
        It begins once a whole generation time has passed, or most of one in a younger outbreak.

        Parameters
        ----------
        generation_time : list of float, SciPy or NumPyro distribution, text, or a list of several
            Probabilities for lags of 0, 1, 2, ... steps; or a distribution in days, which is discretised.
            Text gives a mean and sd in days, with any standard errors, as in ``"gamma:4.7±0.7,2.9±0.5"``.
            Several are taken to be equally likely, so they may be draws from another study.
        horizon, sum_over
            As for `nowcast`.
        rolling : int
            Take R to be constant over this many steps, ending at each date, as Cori et al. (2013) do.
        imported : dict, DataFrame, Series or path, optional
            Cases that were infected elsewhere. They infect others, but were not infected here. Name their
            group, as in ``{"origin": "abroad"}``, or give their counts by date and group.
        infection_delay : optional
            The time from infection to the reference date, in any form that `generation_time` may have.
            R is then dated by infection, so its latest values rest on the forecast.

        Returns
        -------
        xarray.DataArray
            (chain, draw, reference_date, *by)

        Examples
        --------
        >>> import delayformula as dl
        >>> fit = dl.nowcast(dl.simulate(groups=1).data, "y ~ cc(dow)")  # a level curve
        >>> round(float(fit.reproduction_number("gamma:4,2").max()), 6)
        1.0
        """
        asked = reproduction.Renewal(generation_time, horizon, sum_over, rolling, imported, infection_delay)
        return reproduction.reproduction_number(self._value, asked)

    def probability_above(
        self,
        threshold: Given,
        horizon: int = 0,
        *,
        sum_over: SumOver = None,
        rolling: int = 1,
        per: float | None = None,
        population: ByGroup | str | None = None,
    ) -> xr.DataArray:
        """The chance, for each date and group, that the total is above a threshold.

        Parameters
        ----------
        threshold : float, dict, Series, DataFrame or DataArray
            A count; or a rate, with `per`. It may be by group, by date or by both: a table has the columns
            `reference_date`, `threshold` and any groups. A date that it lacks gets NaN. For a part of a
            whole, ``"25%"`` or 0.25 is a share.
        horizon, sum_over, rolling
            As for `nowcast`.
        per : float, optional
            Makes the threshold a rate for this many people, such as 100_000.
        population : float, dict by group, or str, optional
            Or the name of a covariate. By default, the covariate ``population``.

        Returns
        -------
        xarray.DataArray
            (reference_date, *by)
        """
        return chances.probability_above(self._value, threshold, horizon, sum_over, rolling, per, population)

    def probability_of_rise(
        self, margin: float = 0, horizon: int = 0, *, sum_over: SumOver = None, rolling: int | None = None
    ) -> xr.DataArray:
        """The chance that the week to each date has more cases than the week before.

        Parameters
        ----------
        margin : float
            By more than this share: 0.1 asks for a rise of over 10%.
        horizon, sum_over
            As for `nowcast`.
        rolling : int, optional
            The steps to compare: by default 7 for daily data, and otherwise 1.

        Returns
        -------
        xarray.DataArray
            (reference_date, *by)
        """
        return chances.probability_of_rise(self._value, margin, horizon, sum_over, rolling)

    def peak(
        self, horizon: int | None = None, *, since: DateLike | None = None, sum_over: SumOver = None
    ) -> xr.Dataset:
        """Draws of the peak's `date` and `height`, and the `probability_passed` that it lies before now.

        The peak is the top of the underlying curve, up to `horizon` steps ahead.

        Parameters
        ----------
        horizon : int, optional
            By default six weeks, or six longer steps; for a formula without ``ahead()``, 5 days or 3 steps.
            A wave that is still rising peaks on the last of them.
        since : date, optional
            Ignore earlier waves.
        sum_over
            As for `nowcast`.

        Returns
        -------
        xarray.Dataset
            The date and the height are (chain, draw, *by), and the probability is (*by).
        """
        return reproduction.peak(self._value, horizon, since, sum_over)

    def delay_summary(
        self, *, quantiles: Sequence[float] = (0.025, 0.5, 0.975), draws: int | None = 1000
    ) -> pd.DataFrame:
        """The delay's mean, median and 90th percentile in steps: a row for each date, group and `statistic`.

        They are of the cases reported within `max_delay`. Percentiles are interpolated between whole steps.
        The columns describe the uncertainty of each statistic, from about `draws` draws.

        Returns
        -------
        pandas.DataFrame
            With the columns `mean`, `sd`, and one such as `q0.5` for each quantile.
        """
        return quantities.delay_summary(self._value, quantiles, draws)

    def delay_distribution(
        self,
        *,
        quantiles: Sequence[float] = (0.5, 0.9),
        within: float | Sequence[float] | None = None,
        truncated: bool = True,
        sum_over: SumOver = None,
        draws: int | None = None,
    ) -> xr.Dataset:
        """Draws of the delay's `mean`, `sd` and `quantiles` in steps, and of the share `within` some limits.

        Pass any of them to `contrast` or `band`.

        Parameters
        ----------
        quantiles : list of float
            Their levels.
        within : float or list of float, optional
            The limits, in steps.
        truncated : bool
            Whether they are of the cases that come within `max_delay`, in whole steps. Otherwise they are of
            the whole of a parametric delay, in continuous time.
        sum_over : str or list of str, optional
            Group columns, or ``"reference_date"``, whose cases are taken together.
        draws : int, optional
            Keep about this many in all, to save memory.

        Returns
        -------
        xarray.Dataset
            Each is (chain, draw, reference_date, *by). Quantiles have `level` too, and shares `limit`.
        """
        return delay_distribution(self._value.fitted.thinned(draws), quantiles, within, truncated, sum_over)

    def reported_fraction(self, draws: int | None = None) -> xr.DataArray:
        """Draws of the expected share reported by each modelled delay, for every date and group.

        `draws` keeps about that many in all, to save memory.

        Returns
        -------
        xarray.DataArray
            (chain, draw, reference_date, *by, delay)
        """
        return quantities.reported_fraction(self._value, draws)

    def posterior_predictive(self, draws: int | None = 500) -> xr.Dataset:
        """Replicates of the whole triangle, to compare with the data on any statistic.

        It has `total`, `counts` by delay, and `expected`. The counts are the triangle's, so any cases with no
        reference date are in the total alone. With `modelled_delays`, the last delay
        holds all the later ones. `draws` keeps about that many in all; None keeps every one.

        Returns
        -------
        xarray.Dataset
            Each is (chain, draw, reference_date, *by), and the counts have `delay` too.
        """
        return self._value.prediction.thinned(draws).predictive()

    def summary(
        self,
        what: str = "nowcast",
        *,
        horizon: int = 0,
        quantiles: Sequence[float] = (0.025, 0.5, 0.975),
        sum_over: SumOver = None,
        rolling: int = 1,
    ) -> pd.DataFrame:
        """Means, sds and quantiles of "nowcast", "expected", "eventual", "true_counts" or "share".

        "parameters" gives those of the model. "terms" gives a row for each term: its number of
        `coefficients`, how many of those the data decide (`edf`), and the `mean` and standard deviation
        (`size`) of what it adds to its predictor.

        Returns
        -------
        pandas.DataFrame
            A row for each date and group, parameter or term.

        Examples
        --------
        >>> import delayformula as dl
        >>> list(dl.nowcast(dl.simulate(groups=1).data, "y ~ s(t)").summary(quantiles=[0.5]))
        ['reference_date', 'reported', 'mean', 'sd', 'q0.5']
        """
        return quantities.summary(self._value, what, horizon, quantiles, sum_over, rolling)

    def diagnostics(self) -> pd.DataFrame:
        """Each check: its worst `value`, its `limit`, whether it is `ok`, and `where` it was worst.

        Returns
        -------
        pandas.DataFrame
            A row for each check.
        """
        return diagnostics(self._value)

    @cached_property
    def datatree(self) -> xr.DataTree:
        """The fit laid out for ArviZ, with a log likelihood for each row of the triangle."""
        return datatree(self._value)

    def check(self) -> Criticism:
        """What the model leaves unexplained, in plain words, and `suggestions` that `update` accepts.

        It tries terms for weekdays, time, report dates, delays, groups and unused covariates, and a larger
        `k`. It also looks for the wrong dispersion, too many zeros, odd days, and terms that do nothing.

        Returns
        -------
        Criticism
            Print it, or read its `suggestions`.
        """
        return Criticism(self._value)

    def residuals(self, what: str = "cells", *, scale: str = "uniform", seed: int = 0) -> xr.DataArray:
        """Randomised quantile residuals, which are independent and uniform if the model is true.

        Parameters
        ----------
        what : {"cells", "totals"}
            The count at each delay, given its total and the earlier counts; or each total. A cell that has
            not been seen, or that had no case left to report, is NaN.
        scale : {"uniform", "normal"}
            Between 0 and 1, or standard normal.
        seed : int
            It chooses the posterior draw that they are of, and breaks the ties between whole numbers.

        Returns
        -------
        xarray.DataArray
            (reference_date, *by), and for the cells `delay` too.
        """
        return quantities.residuals(self._value, what, scale, seed)

    def effect(self, term: str, horizon: int = 0, *, at: At | None = None) -> xr.DataArray:
        """Draws of what one term adds to its predictor, such as ``"cc(dow)"`` or ``"delay.s(t)"``.

        A smooth gives its curve, and a fixed or random effect its coefficients. A pooled term gives
        its overall curve, labelled "overall", and then each group's whole curve. ``"ahead()"`` gives each
        `part` of the forecast, by default for 14 days or 4 steps; they add up to the log of its mean.

        `at` chooses values of the term's variables or groups, as in ``{"temperature": [0, 10, 20]}``. A fixed
        effect then gives what it adds there.

        Returns
        -------
        xarray.DataArray
            (chain, draw), then each of the term's variables, and then any groups.
        """
        return effects.effect(self._value, term, check_horizon(horizon), at)

    def slope(
        self, term: str, horizon: int = 0, *, at: At | None = None, along: str | None = None
    ) -> xr.DataArray:
        """Draws of a term's slope, for each unit or step of its variable. The rest is as for `effect`.

        A walk gives its change from the step before. `along` names the variable, if there are several.

        Returns
        -------
        xarray.DataArray
            With the dimensions of `effect`.
        """
        return effects.slope(self._value, term, check_horizon(horizon), at, along)

    def predict(
        self,
        what: str = "expected",
        horizon: int = 0,
        *,
        at: At | None = None,
        covariates: Sources | None = None,
        sum_over: SumOver = None,
        rolling: int = 1,
    ) -> xr.DataArray:
        """Draws of what the model predicts under other covariates. They are joint with every other result.

        Parameters
        ----------
        what : {"expected", "total", "reported_fraction"}
            The mean total; a new total, whatever has been reported; or the share reported by each delay.
        at : dict, optional
            One value for a variable, on every date and in every group, as in ``{"holiday": 0}``.
        covariates : DataFrame, path, or a list of them, optional
            Values that replace the fitted ones, or that go on to new dates. The others stay as they were.
        horizon, sum_over, rolling
            As for `nowcast`.

        Returns
        -------
        xarray.DataArray
            (chain, draw, reference_date, *by), and for the share reported `delay` too.
        """
        return scenarios.predict(self._value, what, horizon, at, covariates, sum_over, rolling)

    def contrast(
        self, what: str | xr.DataArray, of: At, against: At, *, ratio: bool = False, horizon: int = 0
    ) -> xr.DataArray:
        """Draws of the difference between two groups, dates or values.

        Parameters
        ----------
        what : str or DataArray
            "nowcast", "expected" or "true_counts"; a term, as for `effect`; or any draws from this fit.
        of, against : dict
            Such as ``{"region": "North"}``. A list, or a slice of dates, stands for its mean.
        ratio : bool
            Divide instead. A term is exponentiated first, so the total's gives a ratio of rates.
        horizon : int
            As for `nowcast`.

        Returns
        -------
        xarray.DataArray
            (chain, draw), and any dimension that the two sides do not name.
        """
        return scenarios.contrast(self._value, what, of, against, ratio, check_horizon(horizon))

    def band(
        self,
        what: str | xr.DataArray,
        level: float = 0.95,
        *,
        along: str | Sequence[str] | None = None,
        horizon: int = 0,
    ) -> xr.Dataset:
        """Limits that hold the whole of a curve at once, beside those that hold each point.

        Parameters
        ----------
        what : str or DataArray
            As for `contrast`. For a slope, pass what `slope` gives.
        level : float
            The share of the drawn curves that lie wholly within the band.
        along : str or list of str, optional
            The curve's dimensions; by default the first. Each group has its own band, unless it is named too.
        horizon : int
            As for `nowcast`.

        Returns
        -------
        xarray.Dataset
            With `median`, `lower`, `upper`, `pointwise_lower` and `pointwise_upper`.
        """
        if not isinstance(what, xr.DataArray):
            is_total = what in quantities.OF_TOTALS
            what = quantities.totals(self._value, what, horizon) if is_total else self.effect(what, horizon)
        return bands.band(what, level, along)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` opens. It replaces `path` only once it is whole."""
        write_fit(self._value, Path(path))

    def plot(
        self,
        *,
        horizon: int = 0,
        truth: Triangle | xr.DataArray | None = None,
        last: int | None = None,
        total: bool = False,
        sum_over: SumOver = None,
        target: str | None = None,
        groups: Groups = None,
        ax: Panels | None = None,
        alerts: bool | float | None = None,
    ) -> Panels:
        """Draw the nowcast, and any forecast, over the counts so far.

        Parameters
        ----------
        horizon : int
            How many steps to forecast.
        truth : Triangle or DataArray, optional
            Later data, or the final totals themselves.
        last : int, optional
            How many dates up to `now` to show. By default 42, or twice `max_delay` if that is more.
        total : bool
            Draw the sum over groups instead of each group.
        sum_over : str or list of str, optional
            Or the sum over only some group columns.
        target : str, optional
            What is counted, such as "hospital admissions". By default, the left side of the total's formula
            or the name of the column of counts.
        groups : list, optional
            Which groups to draw.
        ax : matplotlib axes, optional
            One for each panel.
        alerts : bool or float, optional
            Also draw the usual range of the `baseline`, and mark the `alerts`. A number is their rate of
            false alarms. By default they are drawn if the model has a formula for ``baseline``.

        Returns
        -------
        matplotlib axes
            One, or an array with a panel for each group.
        """
        from delayformula.output.figures.fits import nowcast  # matplotlib is slow to import

        later = inner(truth) if isinstance(truth, Triangle) else truth
        wanted = bool(self._value.spec.definition.baseline) if alerts is None else alerts
        rate = FALSE_ALARMS if wanted is True else wanted
        return nowcast(self._value, horizon, later, last, total, groups, ax, target, sum_over, rate)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        horizon: int = 0,
        target: str | None = None,
        population: ByGroup | str | None = None,
        per: float = 100_000,
        thresholds: Levels | None = None,
        generation_time: Duration | None = None,
        infection_delay: Duration | None = None,
        imported: Imported | None = None,
        false_alarms: float = FALSE_ALARMS,
        hide_below: int | None = None,
        map: Map | GeoJson | None = None,
    ) -> None:
        """Write one self-contained HTML page, for a reader who is not a statistician.

        It leads with the total of the latest week, or longer step, beside the one before.

        Parameters
        ----------
        path : path
            The file to write. If its name ends in ``.json``, it gets what the page says as JSON.
        horizon, target
            As for `plot`.
        population : float, dict by group, or str, optional
            Also give rates for `per` people. One number is for all groups together. Text names a covariate.
        thresholds : float, list, or dict by name, optional
            Give the chance that the latest total is above each, as in ``{"medium": 5, "high": 10}``.
            With a `population` they are rates. Without one they are counts for all groups together,
            unless a name has values by group. A name may have anything that `probability_above` takes.
        generation_time, infection_delay, imported : optional
            Also give R. They are as for `reproduction_number`.
        false_alarms : float
            As for `alerts`, which the page gives if there is history enough. 0 leaves them out.
        hide_below : int, optional
            Hide the counts below this, and round all others down to a multiple of it.
        map : Map or GeoJSON, optional
            Also draw the regions.
        """
        renewal = generation_time, infection_delay, imported
        public = false_alarms, disclosure_of(hide_below), None if map is None else regions_of(map)
        brief = Brief(check_horizon(horizon), target, *renewal, population, per, thresholds, *public)
        write_page(self._value, Path(path), Request(brief))

    def hub_table(
        self,
        tasks: Tasks | None = None,
        round_date: DateLike | None = None,
        *,
        target: str | None = None,
        locations: Locations | None = None,
        total: str | None = None,
        horizon: int = 0,
        quantiles: Sequence[float] = LEVELS,
        since: DateLike | None = None,
        until: DateLike | None = None,
        thresholds: Thresholds | None = None,
        least_change: float = 10,
        population: ByGroup | str | None = None,
        just_ended: int | None = None,
    ) -> pd.DataFrame:
        """Model output for a hubverse hub. `hub_file` writes it, and both print which dates it is for.

        Given the hub's `tasks`, it has the columns, horizons, levels and samples that the hub asks for,
        and is checked against them. Otherwise it has quantiles of the dates that are not complete.

        Parameters
        ----------
        tasks : path or dict, optional
            The hub's ``tasks.json``.
        round_date : date, optional
            The round's date, from which the hub counts its horizons.
        target : str, optional
            By default, the round's one target that is a count; or "cases", without `tasks`. It may also be
            a cumulative count, a category of change, or the height or week of the season's peak; or, for a
            part of a whole, a proportion or a percentage.
        locations : dict or path, optional
            From your labels to the hub's, or the hub's ``locations.csv``. US states need neither.
            A group such as "Unknown", or one that is mapped to None, counts in the total alone.
        total : str, optional
            The hub's label for the sum of the groups, if that cannot be told.
            Without `tasks`, it adds rows for that sum.
        horizon, quantiles
            Steps to forecast, and the levels. Only without `tasks`.
        since, until : date, optional
            Where a cumulative count begins; or the season of a peak, if the hub does not list its weeks.
        thresholds : dict, optional
            For a category of change: by horizon, the changes for each 100,000 people at which each category
            begins, such as ``{0: (0.3, 1.7), 1: (0.5, 3)}``. Change is from the date of horizon −1.
        least_change : float
            A change of fewer cases is stable, whatever its rate.
        population : dict by group, or str, optional
            As for `probability_above`.
        just_ended : int, optional
            The hub's horizon for the last week, or other step, that ended before the round's date. It is
            needed only if the hub's file leaves that open.

        Returns
        -------
        pandas.DataFrame
            A row for each task and each quantile, sample or category.
        """
        rules = Rules(since, until, thresholds, least_change, population)
        if tasks is None and round_date is None:
            if any(each is not None for each in (since, until, thresholds, population, just_ended)):
                raise FitError("since=, thresholds= and the like describe a hub's round. Pass its tasks too.")
            levels = check_levels(quantiles)
            return hubverse_table(
                self._value, check_horizon(horizon), levels, target or "cases", locations, total
            )
        if tasks is None or horizon or quantiles is not LEVELS:
            raise FitError("A round needs the hub's tasks.json, which then decides horizon and quantiles.")
        return submission(self._value, Round(tasks, round_date, target, locations, total, rules, just_ended))

    def hub_file(
        self,
        folder: str | os.PathLike[str],
        model_id: str,
        tasks: Tasks,
        round_date: DateLike,
        *,
        file_format: str = "csv",
        **options: Any,
    ) -> Path:
        """Write `hub_table` where the hub expects it, with the hub's name and types, and give its path.

        If the file exists, its rows of other targets are kept.

        Parameters
        ----------
        folder : path
            The hub's ``model-output``.
        model_id : str
            Your team and model, as in "myteam-nowcast".
        file_format : {"csv", "parquet"}
            Whichever the hub accepts.
        tasks, round_date, **options
            As for `hub_table`. `target` may be a list, since a round has only one file.

        Returns
        -------
        pathlib.Path
            Of the file.
        """
        calendar = self._value.spec.data.calendar
        for name in options:
            check_choice("option", name, inspect.signature(self.hub_table).parameters, FitError)
        targets = as_list(options.pop("target", None)) or [None]
        tables = [self.hub_table(tasks, round_date, target=cast(str, each), **options) for each in targets]
        table = pd.concat(tables, ignore_index=True)
        path = hub_path(
            Path(folder),
            model_id,
            calendar.day_text(reader_for(calendar).one(round_date, "round_date")),
            file_format,
        )
        table = with_one_type(table, column_types(tasks), table["value"].dtype.kind == "i")
        return HubFile(with_folder(path), table, tasks).write()

    def __repr__(self) -> str:
        facts, table = overview(self._value)
        lines = [as_line(*each) for each in facts.items()]
        cautions = [*self._value.problems, *self._value.surprises]
        return "\n".join(
            [
                *lines,
                "",
                terms_shown(self._value).to_string(),
                "",
                table.to_string(),
                *(f"Warning: {text}" for text in cautions),
            ]
        )

    def _repr_html_(self) -> str:
        facts, table = overview(self._value)
        return card(
            "Nowcast",
            facts,
            [terms_shown(self._value), table],
            cautions=[*self._value.problems, *self._value.surprises],
        )


def fitted(
    model: Model,
    members: Sequence[Entry],
    settings: FitOptions,
    progress: bool | None,
    start: Start | None = None,
) -> Fit:
    """The fit of a model, or of the ensemble that it leads."""
    return announced(model, fit(inner(model), members, settings, progress, start=start))


def announced(model: Model, posterior: Posterior) -> Fit:
    """After a warning for all that is amiss."""
    for problem in posterior.problems:
        warn(problem, ConvergenceWarning)
    for surprise in posterior.surprises:
        warn(surprise, DataWarning)
    return Fit(model, posterior)
