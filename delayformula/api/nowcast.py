"""The two functions that make a `Fit` without a `Model`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

from delayformula.data.reading.covariates import Sources
from delayformula.data.reading.dates import DateLike
from delayformula.data.reading.filters import Where
from delayformula.data.reading.gaps import Gaps
from delayformula.data.reading.history import Totals
from delayformula.data.reading.holidays import Holidays
from delayformula.data.reading.opening import Export
from delayformula.data.reading.options import ReadOptions
from delayformula.data.reading.split_dates import Columns
from delayformula.data.triangle.groups import Group, Label
from delayformula.errors import DataError, check_choice, whole_number
from delayformula.inference.methods import FitOptions
from delayformula.language.design.block import Graph
from delayformula.language.priors.book import Priors
from delayformula.model.defaults import usual_window
from delayformula.model.durations import Duration
from delayformula.predict.ensemble.members import default_members

from .models import Fit, Model, fitted, model_of
from .reading_help import describes_reading
from .triangle import Triangle, expecting_undated
from .wrapping import inner, names_mistakes

_SHAPES = ("counts", "linelist", "cumulative", "wide", "hubverse", "snapshot")


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote."""
    from delayformula.output.storage import (
        files,  # it makes NumPyro's distributions, and JAX is slow to import
    )

    posterior = files.load(path)
    return Fit(model_of(posterior.spec), posterior)


@names_mistakes(DataError)
@describes_reading
def nowcast(
    data: Triangle | Export,
    *formulas: str,
    shape: str = "counts",
    window: int | None = None,
    history: Totals | None = None,
    method: str = "laplace",
    seed: int = 0,
    self_check: bool | None = None,
    link: str = "survivor",
    family: str = "gdm",
    priors: Priors = None,
    modelled_delays: int | None = None,
    covariates: Sources | None = None,
    graphs: Mapping[str, Graph] | None = None,
    holidays: Holidays | None = None,
    withdrawals: bool = True,
    missing_dates: bool | str = False,
    leading: Mapping[str, Fit] | None = None,
    whole: Fit | None = None,
    delay_prior: Duration | Fit | None = None,
    delay_doubt: float | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    progress: bool | None = None,
    reference: Columns | None = None,
    report: Columns | None = None,
    count: str | None = None,
    delay: str | None = None,
    columns: str | None = None,
    cumulative: bool | None = None,
    target: str | None = None,
    where: Where | None = None,
    by: str | Sequence[str] | None = None,
    step: str | None = None,
    max_delay: int | None = None,
    start: DateLike | None = None,
    now: DateLike | None = None,
    groups: Sequence[Label | Group] | None = None,
    no_reports: DateLike | Sequence[DateLike] | None = None,
    gaps: Gaps | None = None,
    find_gaps: bool | None = None,
    negative_delays: str | None = None,
    suppressed: str | int | None = None,
    week_start: str | None = None,
    week_end: str | bool | None = None,
    part_step: bool | None = None,
    delay_unit: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Read, model and fit in one call.

    Parameters
    ----------
    data : Triangle, DataFrame or path
        The counts, or a table to read them from.
    *formulas : str
        With none, the defaults.
    shape : {"counts", "linelist", "cumulative", "wide", "hubverse", "snapshot"}
        Which of `Triangle`'s readers to use.
    window : int, optional
        Use only this many of the latest reference dates. By default, all of a Triangle, or of a
        table read with `start`; otherwise 104, or three times `max_delay` if that is more.
        Forecasts still use the totals of the earlier dates.
    history : DataFrame, path, Series or DataArray, optional
        Final totals from before the data begin, as for `Triangle.with_history`.
    method, seed
        As for `Model.fit`, but the default method is the fast one.
    self_check : bool, optional
        Whether to fit an `Ensemble`, which sets the model beside past corrections and, if it is the default,
        beside two simpler ones; and which has a `record`. By default it is on when no formula is given.
    link, family, priors, modelled_delays, covariates, graphs, holidays, withdrawals, missing_dates
        As for `Model`.
    leading, whole
        As for `Model`: the fits of series that run ahead of this one, or of one that it is a part of.
    delay_prior, delay_doubt
        As for `Model`: a delay from elsewhere, for a young feed or a single snapshot.
    chains, draws, warmup, target_accept, progress
        As for `Model.fit`.
    reference, report, count, delay, columns, cumulative, target
        As for the reader that `shape` names. These and the rest apply to a table, not to a Triangle.

    Examples
    --------
    >>> import delayformula as dl
    >>> fit = dl.nowcast(dl.simulate(seed=1).reports, by="region", max_delay=7)  # doctest: +SKIP
    >>> fit.plot()  # doctest: +SKIP
    """
    given = dict(locals())
    options = {name: given[name] for name in ReadOptions.__annotations__ if given.get(name) is not None}
    if isinstance(data, Triangle):
        if options:
            raise DataError(
                f"{', '.join(options)} cannot apply, because the data are already a Triangle. Remove it."
            )
        triangle = data
    else:
        check_choice("shape", shape, _SHAPES, DataError)
        with expecting_undated(bool(missing_dates)):
            triangle = getattr(Triangle, f"from_{shape}")(data, **options)
        if window is None and start is None:
            window = usual_window(triangle.max_delay)
    if history is not None:
        triangle = triangle.with_history(history)
    if window is not None:
        triangle = Triangle(inner(triangle).last(whole_number("window", window, DataError, 1)))
    model = Model(
        *formulas,
        data=triangle,
        link=link,
        family=family,
        priors=priors,
        modelled_delays=modelled_delays,
        covariates=covariates,
        graphs=graphs,
        holidays=holidays,
        withdrawals=withdrawals,
        missing_dates=missing_dates,
        leading=leading,
        whole=whole,
        delay_prior=delay_prior,
        delay_doubt=delay_doubt,
    )
    is_pooled = not formulas if self_check is None else self_check
    settings = FitOptions.checked(method, seed, chains, draws, warmup, target_accept)
    return fitted(model, default_members(inner(model).definition) if is_pooled else (), settings, progress)
