"""Ready-made models: those of Stoner, Economou and Halliday's comparison, and a fit for each group apart."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .api.model import Model
from .api.options import ModelOptions, Some, takes
from .api.triangle import Triangle, cells_of
from .data.triangle.cells import tabulate
from .data.triangle.groups import Group, Label
from .errors import DataError, FormulaError
from .model.defaults import group_of

__all__ = ["direct", "gdm", "marginal", "nobbs", "separately"]
_OPTIONS = ("link", "family", "priors", "modelled_delays", "covariates", "graphs")


def _parts(data: Triangle, pool: bool) -> tuple[str, str, str, bool]:
    """Formula text for the groups' levels, for psi and for `by=`; and whether there are weekdays."""
    cells = cells_of(data)
    group = group_of(cells)
    has_weekdays = cells.step == "day" and cells.calendar.dated and cells.dates >= 7
    if group is None:
        return "1", "psi(d)", "", has_weekdays
    by = f", by={group}" + ("" if pool else ", pool=False")
    return f"0 + {group}" if len(data.by) == 1 else f"(1|{group})", f"psi(d, {group})", by, has_weekdays


def _splines(data: Triangle, pool: bool, k: int) -> tuple[str, str]:
    level, psi, by, has_weekdays = _parts(data, pool)
    trend = f"s(t{by}, k={k})"
    return f"y ~ {level} + {trend}", f"delay ~ {psi} + {trend}" + f" + cc(dow{by})" * has_weekdays


def _model(formulas: tuple[str, str], data: Triangle, options: Mapping[str, Any]) -> Model:
    """The article has no withdrawals."""
    return Model(*formulas, data=data, withdrawals=False, **options)


@takes(FormulaError, Some(ModelOptions, _OPTIONS))
def gdm(data: Triangle, *, pool: bool = True, k: int = 8, **options: Any) -> Model:
    """The article's GDM: splines in time for the total and the delay, and a weekday effect on the delay.

    With ``pool=False`` the groups share nothing, as if fitted separately. The other options are `Model`'s;
    the article has ``priors="article", modelled_delays=6``.

    Returns
    -------
    Model
        Not yet fitted.
    """
    return _model(_splines(data, pool, k), data, options)


@takes(FormulaError, Some(ModelOptions, _OPTIONS, defaults={"family": "marginal"}))
def marginal(data: Triangle, *, k: int = 8, **options: Any) -> Model:
    """The GDM's predictors, with an independent negative binomial for each cell. Groups share nothing.

    Returns
    -------
    Model
        Not yet fitted.
    """
    return _model(_splines(data, False, k), data, options)


@takes(FormulaError, Some(ModelOptions, _OPTIONS, defaults={"family": "direct"}))
def direct(data: Triangle, **options: Any) -> Model:
    """The model of Bastos et al. (2019): random walks for each cell's log mean. Groups share nothing.

    It has a walk in time for every delay, so keep `modelled_delays` small.

    Returns
    -------
    Model
        Not yet fitted.
    """
    level, _, by, has_weekdays = _parts(data, False)
    group = group_of(cells_of(data))
    total = f"y ~ {level} + rw(t{by})" + f" + rw(dow{by}, order=2, cyclic=True)" * has_weekdays
    delay = f"delay ~ rw(d{by}) + rw(t, by={f'{group}:d' if group else 'd'}, pool=False)"
    return _model((total, delay), data, options)


@takes(FormulaError, Some(ModelOptions, _OPTIONS, defaults={"link": "hazard", "family": "marginal"}))
def nobbs(data: Triangle, **options: Any) -> Model:
    """The model of McGough et al. (2020): a random walk, times shares by delay that never change.

    Groups share nothing. For NobBS-14, give it 14 dates, or backtest it with ``window=14``.

    Returns
    -------
    Model
        Not yet fitted.
    """
    level, psi, by, _ = _parts(data, False)
    return _model((f"y ~ {level} + rw(t{by})", f"delay ~ {psi}"), data, options)


def separately(
    data: Triangle, recipe: Callable[..., Model] | None = None, **options: Any
) -> dict[Label | Group, Model]:
    """A model of each group alone, under its label: from `recipe`, or with the default formulas.

    `options` go to the recipe, which may be your own, or else to `Model`.

    Returns
    -------
    dict
        From each group's label to its Model.

    Examples
    --------
    >>> import delayformula as dl
    >>> models = separately(dl.simulate(groups=2).data, lambda one: dl.Model("y ~ s(t)", data=one))
    >>> list(models)
    ['North', 'South']
    """
    cells = cells_of(data)
    if not data.by:
        raise DataError("These data have no groups to separate. Read them with by=.")
    reports = cells.reports
    models: dict[Label | Group, Model] = {}
    for group in cells.groups:
        others = np.array([each != group for each in reports.groups])[reports.records.group]
        alone = replace(
            reports.without(others, "in another group"),
            declared=(group,),
            start=int(cells.calendar.first_day(cells.first)),
        )
        one = Triangle(tabulate(alone))
        models[group if len(group) > 1 else group[0]] = (
            recipe(one, **options) if recipe else Model(data=one, **options)
        )
    return models
