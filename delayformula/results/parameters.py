"""The model's parameters as labelled draws, named as their priors are."""

from __future__ import annotations

import numpy as np
import xarray as xr

from delayformula.model.prediction import Prediction

Labelled = tuple[tuple[str, ...], np.ndarray]  # dimensions and values


def safe_name(name: str) -> str:
    """netCDF and DataTree keep the slash for paths."""
    return name.replace("/", "÷")


def labelled_parameters(prediction: Prediction) -> tuple[dict[str, Labelled], dict[str, list[object]]]:
    """Every hyperparameter, and every block of coefficients; and the labels of their dimensions."""
    coords: dict[str, list[object]] = {}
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
        coefficients, hyper = prediction.draws[block.name]
        level = dimension(block.grouping.name, block.name, block.grouping.labels) if block.grouping else None
        labels: list[object] = list(block.design.labels or range(block.shape[1]))
        is_single = len(labels) == 1 and labels[0] in ("Intercept", "0", 0, block.name.partition(".")[2])
        column = None if is_single else dimension(f"{block.name}.coefficient", block.name, labels)
        if block.structure is None:
            add(block.name, block.priors[0].value(coefficients), [level, column])
            continue
        for i, prior in enumerate(block.priors):
            add(prior.name, hyper[..., i], [None if block.shared else level])
        add(block.name, coefficients, [level, column])
    return variables, coords


def parameters(prediction: Prediction) -> xr.Dataset:
    """The same as a data set."""
    (variables, coords), length = labelled_parameters(prediction), prediction.count // prediction.chains
    return xr.Dataset(variables, {"chain": np.arange(prediction.chains), "draw": np.arange(length), **coords})
