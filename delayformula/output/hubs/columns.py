"""The types of a submission's columns. The hub's reader takes them from the whole of its ``tasks.json``."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .config import Tasks, Values, loaded

Types = Mapping[str, str]  # by column, in the hubverse's words: character, double, integer, logical or Date


class Level(str):
    """A quantile's level in a column of text. It still equals its number, so ``column == 0.5`` finds it."""

    def __eq__(self, other: object) -> bool:
        return float(self) == other if isinstance(other, float | int) else str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(float(self))


def _type_of(value: object) -> str:
    if isinstance(value, str):
        return "Date" if re.fullmatch(r"\d{4}-\d\d-\d\d", value) else "character"
    return {bool: "logical", int: "integer"}.get(type(value), "double")


def _simplest(types: set[str]) -> str:
    """That can hold them all."""
    if len(types) == 1:
        return next(iter(types))
    return "double" if types == {"integer", "double"} else "character"


def column_types(tasks: Tasks) -> Types:
    """Over every round and target, of a file that `model_tasks` has accepted."""
    config, found = loaded(tasks), defaultdict[str, set[str]](set, output_type={"character"})
    for task in (task for each in config["rounds"] for task in each["model_tasks"]):
        for name, values in task["task_ids"].items():
            found[name].update(map(_type_of, Values.of(values).allowed))
        for kind, output in task["output_type"].items():
            found["output_type_id"].update(map(_type_of, Values.of(output.get("output_type_id")).allowed))
            if kind == "sample":
                found["output_type_id"].add(output.get("output_type_id_params", {}).get("type", "integer"))
            found["value"].add(output.get("value", {}).get("type", "double"))
    types = {name: _simplest(each) for name, each in found.items()}
    stated = config.get("output_type_id_datatype", "auto")
    return types if stated == "auto" else types | {"output_type_id": stated}


def with_one_type(table: pd.DataFrame, types: Types, is_whole: bool) -> pd.DataFrame:
    """Whole task ids stay so beside empty ones. The outputs' ids are text if any is."""
    ids = table["output_type_id"].tolist()
    if any(isinstance(each, str) for each in ids):
        ids = [Level(each) if isinstance(each, float | int) else each for each in ids]
    gapped = [name for name in table.columns[:-3] if types[name] == "integer" and table[name].isna().any()]
    return table.astype(dict.fromkeys(gapped, "Int64")).assign(
        output_type_id=pd.Series(ids, table.index, object),
        value=table["value"].astype("int64" if is_whole else float),
    )


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Whole numbers have no decimal point, and an empty cell is None."""

    def text(value: object) -> str | None:
        if pd.isna(value):
            return None
        return np.format_float_positional(value, trim="-") if isinstance(value, float) else str(value)

    cells = {name: list(map(text, column.tolist())) for name, column in table.items()}
    return pd.DataFrame(cells, dtype=object)


def as_arrow(arrow: Any, table: pd.DataFrame, types: Types) -> Any:
    """For Parquet. `arrow` is the module pyarrow."""
    known = {
        "double": arrow.float64(),
        "integer": arrow.int32(),
        "logical": arrow.bool_(),
        "Date": arrow.date32(),
    }
    return arrow.table(
        {
            name: arrow.array(column.tolist(), arrow.string()).cast(known.get(types[name], arrow.string()))
            for name, column in as_text(table).items()
        }
    )
