"""What one term contributes to its predictor."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..ahead.forecast import usual_horizon
from ..design.block import Term
from ..design.delays import PARAMETRIC_SLOTS
from ..design.frame import Frame
from ..errors import FitError, listing, suggest
from ..formula.expression import Expression, plain
from ..likelihood.maths import NUMPY
from ..likelihood.parametric import Parametric
from ..model.prediction import Prediction
from ..model.specification import Specification
from ..triangle.labelling import Coordinates, label
from .posterior import Posterior

_MOST_POINTS = 60  # of a covariate that is not whole numbers


def term_names(spec: Specification) -> dict[str, tuple[str, Term]]:
    """Each term that has an effect, with its formula's role, under its full name."""
    return {
        f"{spec.name(role)}.{term.label}" if role in spec.formulas else role: (role, term)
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
    for tier in (spellings[:3], spellings[3:]):
        found = [
            full
            for full, (role, term) in terms.items()
            for prefix in ("", *(spec.name(role) + mark for mark in ".:~"))
            if key in {f"{prefix}{spell(term)}" for spell in tier if spell(term)}
        ]
        if len(found) > 1:
            raise FitError(
                f"{name!r} is in more than one formula. Ask for one of {listing(map(repr, found))}."
            )
        if found:
            return terms[found[0]]
    raise FitError(f"The model has no term {name!r}. {suggest(name, terms)}")


def _axis(
    spec: Specification, frame: Frame, variable: Expression
) -> tuple[str, np.ndarray, Sequence[object]]:
    """A dimension's name, the variable's values along it, and their labels."""
    (values,) = frame.points([variable]).columns
    if variable.subject in ("t", "report_t"):
        name = "reference_date" if variable.subject == "t" else "report_date"
        return name, values, spec.data.calendar.labels(spec.variables.origin + values.astype(int))
    if values.dtype != object and len(values) > _MOST_POINTS and (values % 1).any():
        values = np.linspace(values[0], values[-1], _MOST_POINTS)
    return (
        "delay" if variable.subject == "d" else variable.subject,
        values,
        [plain(value) for value in values.tolist()],
    )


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


def _forecast_parts(posterior: Posterior, horizon: int) -> xr.DataArray:
    data = posterior.spec.data
    parts = posterior.forecaster.paths(horizon or usual_horizon(data.step)).parts
    values = posterior.prediction.by_chain(np.stack(list(parts.values()), axis=1))
    before: Coordinates = {
        **dict(zip(("chain", "draw"), map(np.arange, values.shape[:2]), strict=True)),
        "part": list(parts),
        "reference_date": data.date_labels(values.shape[3])[data.dates :],
    }
    return label(data, values, "ahead()", before=before).assign_attrs(formula=posterior.spec.name("y"))


def effect(posterior: Posterior, name: str, horizon: int) -> xr.DataArray:
    """See `Fit.effect`."""
    spec, prediction = posterior.spec, posterior.trend
    role, term = find_term(spec, name)
    if term is spec.forecaster:
        return _forecast_parts(posterior, horizon)
    first = term.blocks[0]
    coords: Coordinates = {}
    baseline = spec.likelihood.baseline if first.slot in PARAMETRIC_SLOTS else None
    if baseline is not None:
        parts = _parametric_parts(prediction, term, baseline)
        coords = {"delay": list(range(parts[0].shape[-1]))}
    elif term.is_curve:
        frame = spec.frame(role, range(spec.dates + horizon), unseen=horizon > 0 or first.slot == "psi")
        axes = [_axis(spec, frame, variable) for variable in first.design.variables]
        coords = {dim: labels for dim, _, labels in axes}
        columns = [grid.ravel() for grid in np.meshgrid(*(values for _, values, _ in axes), indexing="ij")]
        parts = [
            block.curves(prediction.draws[block.name], columns, prediction.seed) for block in term.blocks
        ]
    else:
        parts = [prediction.draws[first.name].coefficients]
        if first.shape[1] > 1:
            coords = {"coefficient": list(first.design.labels or ())}

    values = np.asarray(sum(parts))
    by = next((block.grouping for block in term.blocks if block.grouping), None)
    if by is not None:
        labels = by.labels
        overall = [part for part, block in zip(parts, term.blocks, strict=False) if block.grouping is None]
        if overall:
            values = np.concatenate([sum(overall), values], axis=1)
            labels = pd.Index(["(overall)" if "overall" in labels else "overall", *labels], dtype=object)
        coords = {"delay" if by.name == "d" else by.name: labels, **coords}
    if first.slot == "psi" and spec.likelihood.link == "survivor":
        values = np.concatenate([values[..., :1], np.exp(values[..., 1:])], axis=-1).cumsum(-1)
    values = prediction.by_chain(values.reshape(len(values), *map(len, coords.values())))
    coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1]), **coords}
    result = xr.DataArray(
        values.copy(), coords, list(coords), name=term.label, attrs={"formula": spec.name(role)}
    )
    return result.transpose("chain", "draw", ..., list(coords)[2]) if by is not None else result
