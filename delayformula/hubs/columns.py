"""Give a submission's columns one type each, as the hub's own reader will."""

from __future__ import annotations

import re

import pandas as pd

from .config import OUTPUT_COLUMNS


class Level(str):
    """A quantile's level in a column of text. It still equals its number, so ``column == 0.5`` finds it."""

    def __eq__(self, other: object) -> bool:
        return float(self) == other if isinstance(other, float | int) else str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(float(self))


def with_one_type(table: pd.DataFrame, is_whole: bool) -> pd.DataFrame:
    """The ids are text if any is. The values are integers if `is_whole`."""
    ids = table["output_type_id"].tolist()
    if any(isinstance(each, str) for each in ids):
        ids = [Level(each) if isinstance(each, float | int) else each for each in ids]
    return table.assign(
        output_type_id=pd.Series(ids, table.index, object),
        value=table["value"].astype("int64" if is_whole else float),
    )


def for_parquet(table: pd.DataFrame) -> pd.DataFrame:
    """With the hubverse's types for its task ids: dates, and 32-bit integers."""
    typed = table.copy()
    for name in table.columns.difference(OUTPUT_COLUMNS[:2]):
        known = table[name].dropna().unique().tolist()
        if known and all(re.fullmatch(r"\d{4}-\d\d-\d\d", str(each)) for each in known):
            typed[name] = pd.to_datetime(table[name]).dt.date.where(table[name].notna(), None)
        elif known and all(isinstance(each, int) and abs(each) < 2**31 for each in known):
            typed[name] = table[name].astype("Int32")
    return typed
