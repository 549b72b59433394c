"""Ready-made models: those of Stoner, Economou and Halliday's comparison, and a fit for each group apart."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .api import Model
from .data.triangle import Triangle
from .errors import DataError
from .model.defaults import group_of

__all__ = ["direct", "gdm", "marginal", "nobbs", "separately"]


def _parts(data: Triangle, pool: bool) -> tuple[str, str, str, bool]:
    """Formula text for the groups' levels, for psi and for `by=`; and whether there are weekdays."""
    if not isinstance(data, Triangle):
        raise DataError(
            f"data must be a Triangle, not {type(data).__name__}. Make one with Triangle.from_counts."
        )
    group = group_of(data)
    has_weekdays = data.step == "day" and data._calendar.dated and len(data._cells) >= 7
    if group is None:
        return "1", "psi(d)", "", has_weekdays
    by = f", by={group}" + ("" if pool else ", pool=False")
    return f"0 + {group}" if len(data.by) == 1 else f"(1|{group})", f"psi(d, {group})", by, has_weekdays


def _splines(data: Triangle, pool: bool, k: int, options: dict[str, Any]) -> Model:
    level, psi, by, has_weekdays = _parts(data, pool)
    trend = f"s(t{by}, k={k})"
    delay = f"delay ~ {psi} + {trend}" + f" + cc(dow{by})" * has_weekdays
    return Model(f"y ~ {level} + {trend}", delay, data=data, **options)


def gdm(data: Triangle, *, pool: bool = True, k: int = 8, **options: Any) -> Model:
    """The article's GDM: splines in time for the total and the delay, and a weekday effect on the delay.

    With ``pool=False`` the groups share nothing, as if fitted separately. `options` go to `Model`;
    the article has ``priors="article", modelled_delays=6``.
    """
    return _splines(data, pool, k, options)


def marginal(data: Triangle, *, k: int = 8, **options: Any) -> Model:
    """The GDM's predictors, with an independent negative binomial for each cell. Groups share nothing."""
    return _splines(data, False, k, {"family": "marginal", **options})


def direct(data: Triangle, **options: Any) -> Model:
    """The model of Bastos et al. (2019): random walks for each cell's log mean. Groups share nothing.

    It has a walk in time for every delay, so keep `modelled_delays` small.
    """
    level, _, by, has_weekdays = _parts(data, False)
    group = group_of(data)
    total = f"y ~ {level} + rw(t{by})" + f" + rw(dow{by}, order=2, cyclic=True)" * has_weekdays
    delay = f"delay ~ rw(d{by}) + rw(t, by={f'{group}:d' if group else 'd'}, pool=False)"
    return Model(total, delay, data=data, **{"family": "direct", **options})


def nobbs(data: Triangle, **options: Any) -> Model:
    """The model of McGough et al. (2020): a random walk, times shares by delay that never change.

    Groups share nothing. For NobBS-14, give it 14 dates, or backtest it with ``window=14``.
    """
    level, psi, by, _ = _parts(data, False)
    options = {"family": "marginal", "link": "hazard", **options}
    return Model(f"y ~ {level} + rw(t{by})", f"delay ~ {psi}", data=data, **options)


def separately(
    data: Triangle, recipe: Callable[..., Model] | None = None, **options: Any
) -> dict[Any, Model]:
    """A model of each group alone, under its label: from `recipe`, or with the default formulas.

    Examples
    --------
    >>> import delayformula as dl
    >>> models = separately(dl.simulate(groups=2).data, lambda one: dl.Model("y ~ s(t)", data=one))
    >>> list(models)
    ['North', 'South']
    """
    _parts(data, False)
    if not data.by:
        raise DataError("These data have no groups to separate. Read them with by=.")
    reports, models = data._reports, {}
    for group in data._groups:
        others = np.array([each != group for each in reports.groups])[reports.records.group]
        alone = replace(
            reports.without(others, "in another group"),
            declared=(group,),
            start=int(data._calendar.first_day(data._first)),
        )
        one = Triangle(alone)
        models[group if len(group) > 1 else group[0]] = (
            recipe(one, **options) if recipe else Model(data=one, **options)
        )
    return models
