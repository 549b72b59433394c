"""The two functions that make a `Fit` without a `Model`."""

from __future__ import annotations

import os
from typing import Any

from delayformula.data.reading.history import Totals
from delayformula.data.reading.opening import Export
from delayformula.data.reading.options import ReadOptions
from delayformula.errors import DataError, check_choice, whole_number
from delayformula.model.defaults import usual_window
from delayformula.predict.ensemble.members import default_members

from .fit import Fit, fitted
from .model import Model, model_of
from .options import ModelOptions, SamplingOptions, Some, among, takes
from .triangle import Triangle, expecting_undated
from .wrapping import inner

_SHAPES = ("counts", "linelist", "cumulative", "wide", "hubverse", "snapshot")


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote.

    Returns
    -------
    Fit
        With the draws that were saved.
    """
    from delayformula.output.storage import files

    posterior = files.load(path)
    return Fit(model_of(posterior.spec), posterior)


@takes(DataError, ModelOptions, SamplingOptions, Some(ReadOptions, unset=True))
def nowcast(
    data: Triangle | Export,
    *formulas: str,
    shape: str = "counts",
    window: int | None = None,
    history: Totals | None = None,
    proxy: Totals | None = None,
    method: str = "laplace",
    self_check: bool | None = None,
    **options: Any,
) -> Fit:
    """Read, model and fit in one call.

    It takes the options of `Model` and `Model.fit`; and, for a table, those of the reader that `shape` names.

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
    proxy : DataFrame, path, Series or DataArray, optional
        Years of a related signal, whose season forecasts may borrow, as for `Triangle.with_proxy`.
    method : {"laplace", "nuts"}
        As for `Model.fit`, but the default is the fast one.
    self_check : bool, optional
        Whether to fit an `Ensemble`, which sets the model beside past corrections and, if it is the default,
        beside two simpler ones; and which has a `record`. By default it is on when no formula is given.

    Returns
    -------
    Fit
        Its `nowcast()` is (chain, draw, reference_date, *by).

    Examples
    --------
    >>> import delayformula as dl
    >>> fit = dl.nowcast(dl.simulate(seed=1).reports, by="region", max_delay=7)
    >>> dict(fit.nowcast().sizes)
    {'chain': 4, 'draw': 250, 'reference_date': 60, 'region': 4}
    """
    reading = {name: value for name, value in among(ReadOptions, options).items() if value is not None}
    if isinstance(data, Triangle):
        if reading:
            raise DataError(
                f"{', '.join(reading)} cannot apply, because the data are already a Triangle. Remove it."
            )
        triangle = data
    else:
        check_choice("shape", shape, _SHAPES, DataError)
        with expecting_undated(bool(options.get("missing_dates"))):
            triangle = getattr(Triangle, f"from_{shape}")(data, **reading)
        if window is None and "start" not in reading:
            window = usual_window(triangle.max_delay)
    if history is not None:
        triangle = triangle.with_history(history)
    if proxy is not None:
        triangle = triangle.with_proxy(proxy)
    if window is not None:
        triangle = Triangle(inner(triangle).last(whole_number("window", window, DataError, 1)))
    model = Model(*formulas, data=triangle, **among(ModelOptions, options))
    is_pooled = not inner(model).definition.formulas if self_check is None else self_check
    members = default_members(inner(model).definition) if is_pooled else ()
    sampling = SamplingOptions(**among(SamplingOptions, options))
    return fitted(model, members, sampling.checked(method), sampling.progress)
