"""What each term contributes to its predictor."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.data.triangle.labelling import Coordinates, label
from delayformula.errors import FitError, check_choice, listing, suggest
from delayformula.language.design.block import PARAMETRIC_SLOTS, Term
from delayformula.language.design.frame import Frame, Tile
from delayformula.model.likelihood.maths import NUMPY
from delayformula.model.likelihood.parametric import Parametric
from delayformula.model.prediction import Prediction
from delayformula.model.specification import Specification
from delayformula.predict.ahead.forecast import usual_horizon

from .grids import At, Axis, axis, chosen_axes, columns_at, mesh, select, variable_of
from .posterior import Posterior


def term_names(spec: Specification) -> dict[str, tuple[str, Term]]:
    """Each term that has an effect, with its formula's role, under its full name."""
    return {
        f"{spec.name(role)}.{term.label}" if role in spec.formulas else role: (
            role,
            replace(term, blocks=term.borrowed + term.blocks) if term.borrowed else term,
        )
        for role, terms in spec.terms.items()
        for term in terms
        if term.blocks or term is spec.forecaster
    }


def find_term(spec: Specification, name: str) -> tuple[str, Term]:
    """The term as it was typed, by its label, or by its function and variables alone."""
    terms = term_names(spec)
    key = "".join(str(name).split())
    spellings = (
        lambda term: term.span.key if term.is_curve else None,
        lambda term: "".join(term.label.split()),
        lambda term: term.span.key if term.label != "Intercept" else None,
        lambda term: re.sub(r",(by|order)=.*|(?<=^psi\(d),.*", ")", "".join(term.label.split())).removesuffix(
            "()"
        ),
    )
    for tier in (spellings[:2], spellings[2:3], spellings[3:]):
        found = [
            full
            for full, (role, term) in terms.items()
            for prefix in ("", *(spec.name(role) + mark for mark in ".:~"))
            if key in {f"{prefix}{spell(term)}" for spell in tier if spell(term)}
        ]
        if len(found) > 1:
            raise FitError(
                f"{name!r} could be more than one term. Ask for one of {listing(map(repr, found))}."
            )
        if found:
            return terms[found[0]]
    raise FitError(f"The model has no term {name!r}. {suggest(name, terms)}")


def _parametric_parts(prediction: Prediction, term: Term, baseline: Parametric) -> list[np.ndarray]:
    """The curve of the first block's levels; and, if it is pooled, how far each group's departs from that."""
    location, shape = (
        np.cumsum(
            np.broadcast_arrays(
                *(prediction.draws[b.name].coefficients[..., 0] for b in term.blocks if b.slot == slot)
            ),
            axis=0,
        )
        for slot in PARAMETRIC_SLOTS
    )
    first, *pooled = np.moveaxis(baseline.curve(location, shape, NUMPY), 0, -1)
    return [first[:, :1], pooled[0] - first] if pooled else [first]


def _forecast_parts(posterior: Posterior, term: Term, horizon: int) -> xr.DataArray:
    data = posterior.spec.data
    parts = posterior.origin().paths(horizon or usual_horizon(data.step)).parts
    values = posterior.fitted.by_chain(np.stack(list(parts.values()), axis=1))
    before: Coordinates = {
        **dict(zip(("chain", "draw"), map(np.arange, values.shape[:2]), strict=True)),
        "part": list(parts),
        "reference_date": data.date_labels(values.shape[3])[data.dates :],
    }
    return label(data, values, term.label, before=before).assign_attrs(formula=posterior.spec.name("y"))


def _curves(prediction: Prediction, term: Term, columns: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [block.curves(prediction.draws[block.name], columns, prediction.seed) for block in term.blocks]


def _labelled(
    prediction: Prediction, role: str, term: Term, parts: Sequence[np.ndarray], coords: Coordinates
) -> xr.DataArray:
    """The sum of the blocks' parts, each (draws, levels, points), after the overall one if it is pooled."""
    spec, values = prediction.spec, np.asarray(sum(parts))
    by = next((block.grouping for block in term.blocks if block.grouping), None)
    if by is not None:
        labels = by.labels
        overall = [part for part, block in zip(parts, term.blocks, strict=False) if block.grouping is None]
        if overall:
            values = np.concatenate([sum(overall), values], axis=1)
            labels = pd.Index(["(overall)" if "overall" in labels else "overall", *labels], dtype=object)
        coords = {"delay" if by.name == "d" else by.name: labels, **coords}
    if term.blocks[0].slot == "psi" and spec.likelihood.link == "survivor":
        values = np.concatenate([values[..., :1], np.exp(values[..., 1:])], axis=-1).cumsum(-1)
    values = prediction.by_chain(values.reshape(len(values), *map(len, coords.values())))
    coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1]), **coords}
    result = xr.DataArray(
        values.copy(), coords, list(coords), name=term.label, attrs={"formula": spec.name(role)}
    )
    return result.transpose("chain", "draw", ..., list(coords)[2]) if by is not None else result


def whole_effect(prediction: Prediction, role: str, term: Term, horizon: int = 0) -> xr.DataArray:
    """A curve at every value that the data have, or else the coefficients."""
    spec, first = prediction.spec, term.blocks[0]
    coords: Coordinates = {}
    if first.slot in PARAMETRIC_SLOTS and spec.likelihood.baseline is not None:
        parts = _parametric_parts(prediction, term, spec.likelihood.baseline)
        coords = {"delay": list(range(parts[0].shape[-1]))}
    elif term.dimension:
        parts = [
            prediction.draws[block.name].coefficients @ block.design.transform.T for block in term.blocks
        ]
        coords = {term.dimension: term.positions}
    elif term.is_curve:
        frame = spec.frame(role, range(spec.dates + horizon), unseen=horizon > 0 or first.slot == "psi")
        axes = [axis(spec, each.subject, frame.points([each]).columns[0]) for each in first.design.along]
        coords, columns = {each.dimension: each.labels for each in axes}, mesh([each.values for each in axes])
        parts = _curves(prediction, term, columns + [np.ones(1)] * (first.design.unit is not None))
    else:
        parts = [prediction.draws[first.name].coefficients]
        if first.shape[1] > 1:
            coords = {"coefficient": list(first.design.labels or ())}
    return _labelled(prediction, role, term, parts, coords)


def _grid(posterior: Posterior, role: str, term: Term, horizon: int, at: At) -> tuple[Frame, dict[str, Axis]]:
    frame = posterior.spec.frame(role, range(posterior.spec.dates + horizon), unseen=horizon > 0)
    return frame, chosen_axes(posterior.spec, frame, term.blocks[0].design, at)


def _by_variable(at: At | None) -> dict[str, object]:
    if not isinstance(at, Mapping | None):
        raise FitError(f"at must be a dict from variables to values, such as {{'x': [0, 1]}}, not {at!r}.")
    return {variable_of(name): values for name, values in (at or {}).items()}


def _has_formula(term: Term) -> bool:
    """Whether it is a function of variables that can be worked out anywhere."""
    return (
        bool(term.blocks and term.blocks[0].design.variables)
        and term.blocks[0].slot is None
        and term.label != "phi"
    )


def effect(posterior: Posterior, name: str, horizon: int, at: At | None = None) -> xr.DataArray:
    """See `Fit.effect`."""
    spec, at = posterior.spec, _by_variable(at)
    role, term = find_term(spec, name)
    if term is spec.forecaster:
        return select(_forecast_parts(posterior, term, horizon), spec, at)
    design = term.blocks[0].design
    if not (_has_formula(term) and at.keys() & {name for each in design.variables for name in each.names}):
        return select(whole_effect(posterior.prediction, role, term, horizon), spec, at)
    frame, axes = _grid(posterior, role, term, horizon, at)
    parts = _curves(
        posterior.prediction, term, columns_at(design, frame, {n: a.values for n, a in axes.items()})
    )
    found = _labelled(posterior.prediction, role, term, parts, {a.dimension: a.labels for a in axes.values()})
    return select(found, spec, {name: values for name, values in at.items() if name not in axes})


def slope(posterior: Posterior, name: str, horizon: int, at: At | None, along: str | None) -> xr.DataArray:
    """See `Fit.slope`."""
    spec, at, prediction = posterior.spec, _by_variable(at), posterior.prediction
    role, term = find_term(spec, name)
    frame, axes = _grid(posterior, role, term, horizon, at) if _has_formula(term) else (None, {})
    numeric = [name for name, each in axes.items() if each.values.dtype != object]
    if frame is None or not numeric or any(each.is_categorical for each in term.blocks[0].design.along):
        raise FitError(f"{term.label} is no curve along a number, so it has no slope. Use effect().")
    along = numeric[0] if along is None else variable_of(along)
    check_choice("variable", along, numeric, FitError)
    design, own = term.blocks[0].design, axes[along]
    if design.continuation is None:
        seen = frame.variables[along]()
        step = 1e-5 * (np.nanmax(seen) - np.nanmin(seen) or 1)
        shifts = -step / 2, step / 2
    else:  # a walk has only whole steps, and its first value has none before it
        step, shifts = 1, (-1, 0)
        own = axes[along] = own if along in at else Axis(own.dimension, own.values[1:], own.labels[1:])
    values = {name: each.values for name, each in axes.items()}
    before, after = (
        _curves(prediction, term, columns_at(design, frame, values | {along: own.values + shift}))
        for shift in shifts
    )
    parts = [(high - low) / step for low, high in zip(before, after, strict=True)]
    found = _labelled(prediction, role, term, parts, {each.dimension: each.labels for each in axes.values()})
    return select(found, spec, {name: v for name, v in at.items() if name not in axes}).assign_attrs(
        along=along
    )


def contribution(mean: Prediction, role: str, term: Term) -> np.ndarray:
    """What it adds to its predictor in each cell that has been seen."""
    if "psi" in term.provides:
        return whole_effect(mean, role, replace(term, blocks=term.borrowed + term.blocks)).values.ravel()
    frame = mean.spec.fitted_frame(role)
    parts = [block.predict(mean.draws[block.name], frame, 0)(Tile())[..., 0] for block in term.blocks]
    values = sum(parts, frame.values(term.offset) if term.offset else np.zeros((1, 1, 1)))
    return values[frame.needed_in(values.shape)]


def term_table(posterior: Posterior) -> pd.DataFrame:
    """See `Fit.summary`."""
    spec, mean, rows = posterior.spec, posterior.prediction.at_mean(), []
    for role, terms in spec.terms.items():
        for term in terms:
            values = contribution(mean, role, term) if term.blocks or term.offset else np.nan
            rows.append(
                {
                    "formula": spec.name(role),
                    "term": term.label,
                    "coefficients": term.size,
                    "edf": sum(posterior.degrees_of_freedom[block.name] for block in term.blocks),
                    "mean": np.mean(values),
                    "size": np.std(values),
                }
            )
    return pd.DataFrame(rows)
