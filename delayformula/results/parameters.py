"""The model's parameters as labelled draws, named as their priors are."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr
from jaxtyping import Float

from delayformula.language.design.centring import as_fitted
from delayformula.language.priors.prior import Prior
from delayformula.model.prediction import Prediction

Labelled = tuple[tuple[str, ...], np.ndarray]  # dimensions and values


def safe_name(name: str) -> str:
    """netCDF and DataTree keep the slash for paths."""
    return name.replace("/", "÷")


def labelled_parameters(
    prediction: Prediction, beside: Mapping[str, list[object]] | None = None
) -> tuple[dict[str, Labelled], dict[str, list[object]]]:
    """Every hyperparameter, and every block of coefficients; and the labels of their dimensions.

    A dimension takes the name of one that it is to stand `beside` only if it has the same labels.
    """
    coords = dict(beside or {})
    variables: dict[str, Labelled] = {}

    def dimension(name: str, owner: str, labels: list[object]) -> str:
        name = safe_name(name)
        if coords.setdefault(name, labels) != labels:
            name = safe_name(f"{owner}.{name}")
            coords[name] = labels
        return name

    def add(name: str, values: np.ndarray, dims: list[str | None]) -> None:
        values = values[(slice(None), *(0 if dim is None else slice(None) for dim in dims))]
        variables[safe_name(name)] = (
            ("chain", "draw", *(dim for dim in dims if dim)),
            prediction.by_chain(values),
        )

    for block in prediction.spec.blocks:
        coefficients, hyper = block.by_level(prediction.draws[block.name])
        level = dimension(block.grouping.name, block.name, block.grouping.labels) if block.grouping else None
        labels: list[object] = list(block.design.labels or range(block.size[1]))
        is_single = len(labels) == 1 and labels[0] in ("Intercept", "0", 0, block.name.partition(".")[2])
        column = None if is_single else dimension(f"{block.name}.coefficient", block.name, labels)
        if block.structure is None:
            add(block.name, block.priors[0].value(coefficients), [level, column])
            continue
        for i, prior in enumerate(block.priors):
            if block.has_local_scales:
                add(prior.name, hyper, [level, column])
            else:
                add(prior.name, hyper[..., i], [None if block.shared else level])
        add(block.name, coefficients, [level, column])
    return variables, coords


def parameters(prediction: Prediction, beside: xr.Dataset | None = None) -> xr.Dataset:
    """The same as a data set, with the variables of any other."""
    known = {} if beside is None else {str(dim): beside[dim].values.tolist() for dim in beside.dims}
    (variables, coords), length = (
        labelled_parameters(prediction, known),
        prediction.count // prediction.chains,
    )
    if beside is not None:
        return beside.assign(variables).assign_coords({k: v for k, v in coords.items() if k not in known})
    return xr.Dataset(variables, {"chain": np.arange(prediction.chains), "draw": np.arange(length), **coords})


def _log_density(prior: Prior, values: np.ndarray) -> Float[np.ndarray, " draws"]:
    free = prior.bounds.free(values)
    return (prior.expansion(free)[0] - prior.bounds.constrain(free)[1]).reshape(len(values), -1).sum(1)


def log_priors(prediction: Prediction) -> dict[str, Float[np.ndarray, " draws"]]:
    """The density of each prior that has a name, and is not fixed.

    Coefficients given their scales are left out, as Kallioinen et al. (2024) advise for power-scaling.
    """
    blocks, found = prediction.spec.blocks, {}
    fitted = as_fitted(blocks, {name: each.coefficients for name, each in prediction.draws.items()})
    for block in blocks:
        for i, prior in enumerate(block.as_fitted().priors):
            if not prior.is_fixed:
                is_plain = block.structure is None
                values = (
                    prior.value(fitted[block.name])
                    if is_plain
                    else prediction.draws[block.name].hyper[..., i]
                )
                found[safe_name(prior.name)] = _log_density(prior, values)
    return found
