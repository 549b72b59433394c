"""Triangles from a model, with the truth behind them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Int

from delayformula.data.triangle.cells import Cells, tabulate
from delayformula.data.triangle.reports import Records
from delayformula.errors import DataWarning, FitError, listing, suggest, warn
from delayformula.language.design.block import Draws
from delayformula.language.design.given import joint_draws
from delayformula.language.priors.book import Match, match
from delayformula.model.delays import late_shares
from delayformula.model.prediction import Prediction
from delayformula.model.specification import Specification
from delayformula.support.runtime import generator

from .parameters import parameters, safe_name

_MOST_PEOPLE = 1e10  # derived: more than there are
Counts = Int[np.ndarray, "draws dates groups cells"]


def _full_name(key: object, names: list[str]) -> str:
    """It may be short, as a prior's name may."""
    closest = max(match(key, name) for name in names)
    meant = [name for name in names if match(key, name) == closest]
    if closest < Match.SHORT:
        raise FitError(f"This model has no parameter {key!r}. {suggest(key, names)}")
    if meant[1:]:
        raise FitError(f"{key!r} could be {listing(map(repr, meant))}. Name one in full.")
    return meant[0]


def _shaped(name: str, given: object, like: xr.DataArray) -> np.ndarray:
    """A number for all, an array of the same shape, or values by label."""
    sizes = ", ".join(f"{like.sizes[dim]} by {dim} ({listing(like[dim].values, 4)})" for dim in like.dims)
    wanted = f"one number, or {sizes}" if sizes else "one number"
    if isinstance(given, Mapping | pd.Series) and like.ndim == 1:
        given = xr.DataArray(list(dict(given).values()), {like.dims[0]: list(given.keys())})
    try:
        if isinstance(given, xr.DataArray) and given.ndim:
            if any({*given[dim].values.tolist()} != {*like[dim].values.tolist()} for dim in given.dims):
                raise FitError(f"The values of {name} do not have its labels. Give {wanted}.")
            given = given.reindex_like(like).broadcast_like(like).transpose(*like.dims)
        values = np.asarray(given, float)
    except (KeyError, TypeError, ValueError):
        raise FitError(f"The values of {name} cannot be read. Give {wanted}.") from None
    if values.shape not in ((), like.shape):
        raise FitError(f"The values of {name} have shape {values.shape}. Give {wanted}.")
    return np.broadcast_to(values, like.shape)


def _named(spec: Specification, values: Mapping[str, object] | None) -> dict[str, np.ndarray]:
    """Checked, and under their full names."""
    if not isinstance(values, Mapping | None):
        raise FitError(f"values must be a dict by parameter, such as {{'y.Intercept': 4}}, not {values!r}.")
    if not values:
        return {}
    like = parameters(Prediction(spec, joint_draws(spec.blocks, 1, 0, {}, {}), 1, 0)).isel(chain=0, draw=0)
    priors = {prior.name: prior for prior in spec.priors}
    names, found = list(dict.fromkeys([*priors, *(block.name for block in spec.blocks)])), {}
    for key, given in values.items():
        name = _full_name(key, names)
        found[name] = own = _shaped(name, given, like[safe_name(name)])
        if not np.isfinite(own).all():
            raise FitError(f"The values of {name} are not all finite. Give numbers.")
        low, high = priors[name].bounds[:2] if name in priors else (-np.inf, np.inf)
        if not ((low < own) & (own < high) | (low == own) & (own == high)).all():
            raise FitError(f"{name} must lie between {low:g} and {high:g}. Correct it, or change its prior.")
    return found


def drawn(
    spec: Specification,
    count: int,
    seed: int,
    fitted: Prediction | None = None,
    values: Mapping[str, object] | None = None,
) -> Prediction:
    """From the priors or from a fit, apart from the values that are named."""
    start: Mapping[str, Draws] = {}
    if fitted is not None:
        if {b.name: b.shape for b in spec.blocks} != {b.name: b.shape for b in fitted.spec.blocks}:
            raise FitError("That fit is of another model. Call fit.model.simulate(fit=fit).")
        chosen = generator(seed, "simulate").choice(fitted.count, count, replace=count > fitted.count)
        start = fitted.mapped(lambda draws: draws[chosen], 1).draws
    return Prediction(spec, joint_draws(spec.blocks, count, seed, start, _named(spec, values)), 1, seed)


def _changes(prediction: Prediction) -> Counts:
    """In every cell, as if each had been seen on its own day."""
    spec, data = prediction.spec, prediction.spec.data
    seen = replace(data, missed=np.zeros_like(data.missed))
    counts = replace(prediction, spec=replace(spec, data=seen, processes=())).triangles()
    if spec.delays < data.max_delay:
        shares = late_shares(spec) * ~data.closed[:, None, spec.delays :] + 1e-300
        late = generator(prediction.seed, "late").multinomial(
            counts[..., -1], shares / shares.sum(-1, keepdims=True)
        )
        counts = np.concatenate([counts[..., :-1], late], axis=-1)
    for process in spec.processes:
        counts = process.simulated(prediction, counts)
    return counts


def _triangle(data: Cells, counts: Int[np.ndarray, "dates groups cells"]) -> Cells:
    """With the dates, groups, closed days and declared gaps of `data`, and nothing else of it."""
    t, group, delay = np.nonzero(
        counts * (np.add.outer(np.arange(data.dates), np.arange(counts.shape[2])) < data.dates)[:, None]
    )
    reference, report = (
        np.asarray(data.calendar.first_day(data.first + at), np.int64) for at in (t, t + delay)
    )
    records = Records(reference, report, group, counts[t, group, delay], np.ones_like(t), np.zeros_like(t))
    return tabulate(
        replace(
            data.reports,
            records=records,
            groups=data.groups,
            declared=data.groups,
            start=int(data.calendar.first_day(data.first)),
            set_aside={},
            notes=(),
            cautions=(),
            finds_gaps=0,
            undated=None,
            history=None,
            proxy=None,
        )
    )


class Simulated(NamedTuple):
    """One triangle."""

    data: Cells
    truth: xr.Dataset


def simulated(prediction: Prediction) -> list[Simulated]:
    """One for each draw."""
    data = prediction.spec.data
    if data.calendar.part_steps:
        raise FitError("A step that is in progress cannot be simulated. Read the data without part_step.")
    counts, expected = _changes(prediction), prediction.expected(range(data.dates))
    if wild := int((expected > _MOST_PEOPLE).any((1, 2)).sum()):
        warn(
            f"In {wild:,} of {len(counts):,} simulations an expected total is above {_MOST_PEOPLE:,.0f}. "
            "Narrow the priors, or name more values. An intercept is the level where every number is 0, "
            "so name its slopes with it.",
            DataWarning,
        )
    arrays = (
        prediction.label(counts.sum(-1), "total"),
        prediction.label(expected, "expected"),
        prediction.label(counts, "counts", delays=True),
    )
    truth = parameters(prediction, xr.Dataset({array.name: array for array in arrays}))
    return [
        Simulated(_triangle(data, each), truth.isel(chain=0, draw=i, drop=True))
        for i, each in enumerate(counts)
    ]
