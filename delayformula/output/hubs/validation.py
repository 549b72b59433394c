"""Check a submission against what its hub accepts."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from delayformula.errors import listing

from .config import OUTPUT_COLUMNS, ModelTask, Output


def _of_tasks(table: pd.DataFrame, task: ModelTask) -> Iterator[str]:
    for name, values in task.columns.items():
        column = table[name] if values.allowed else table[name].dropna()
        if strangers := [value for value in column.unique().tolist() if value not in values.allowed]:
            yield f"{name} may not be {listing(map(repr, strangers), 4)}"
    required = {
        name: values.required
        for name, values in task.columns.items()
        if values.required and name not in task.fixed
    }
    if required:
        present = set(table[list(required)].itertuples(index=False, name=None))
        if absent := [each for each in itertools.product(*required.values()) if each not in present]:
            yield (
                f"it requires {', '.join(required)} of "
                f"{listing((', '.join(map(str, each)) for each in absent), 4)}"
            )


def _of_output(rows: pd.DataFrame, names: list[str], kind: str, output: Output) -> Iterator[str]:
    values, limits, tasks = rows["value"], output.value, rows.groupby(names, dropna=False, sort=False)
    if not values.between(limits.get("minimum", -np.inf), limits.get("maximum", np.inf)).all():
        yield f"a {kind} lies outside {limits.get('minimum', '-inf')} to {limits.get('maximum', 'inf')}"
    if limits.get("type") == "integer" and (values % 1).any():
        yield f"a {kind} is not a whole number"
    ids = tasks["output_type_id"].agg(frozenset)
    if output.ids.allowed and not all(
        {*output.ids.required} <= each <= {*output.ids.allowed} for each in ids
    ):
        yield f"the {kind} levels are not the hub's"
    if kind in ("quantile", "cdf"):
        ordered = rows.sort_values("output_type_id", kind="stable")
        if (ordered.groupby(names, dropna=False)["value"].diff() < 0).any():
            yield f"the {kind} values fall as the level rises"
    if kind == "pmf" and not np.allclose(tasks["value"].sum(), 1, rtol=0, atol=1e-8):
        yield "the probabilities of a task do not add up to 1"
    if kind == "sample":
        least, most = (output.sampling.get(f"{end}_samples_per_task") for end in ("min", "max"))
        if not tasks.size().between(least or 1, most or np.inf).all():
            yield f"each task needs from {least} to {most} samples"
        if rows["output_type_id"].astype(str).str.len().max() > output.sampling.get("max_length", np.inf):
            yield "a sample's id is too long"


def problems(table: pd.DataFrame, task: ModelTask) -> list[str]:
    """Each reason that the hub would reject the table."""
    names = list(task.columns)
    if list(table) != [*names, *OUTPUT_COLUMNS]:
        return [f"its columns must be {', '.join([*names, *OUTPUT_COLUMNS])}"]
    found = list(_of_tasks(table, task))
    if table.duplicated([*names, *OUTPUT_COLUMNS[:2]]).any():
        found.append("a row appears twice")
    kinds = dict(list(table.groupby("output_type")))
    found += [f"it takes no {kind} output" for kind in kinds.keys() - task.outputs.keys()]
    for kind, output in task.outputs.items():
        if kind in kinds:
            found += _of_output(kinds[kind], names, kind, output)
        elif output.is_required:
            found.append(f"it requires {kind} output, which cannot be made from counts alone")
    return found
