"""Tables of covariates as plain data."""

from __future__ import annotations

from typing import TypedDict

import pandas as pd


class Column(TypedDict):
    values: list[object]
    is_category: bool


def table_as_json(frame: pd.DataFrame) -> dict[str, Column]:
    def cells(column: pd.Series) -> list[object]:
        column = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column
        return [None if pd.isna(value) else value for value in column.tolist()]

    return {
        name: {"values": cells(column), "is_category": bool(column.dtype == "category")}
        for name, column in frame.items()
    }


def table_from_json(columns: dict[str, Column]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            name: pd.Series(c["values"], dtype="category" if c["is_category"] else None)
            for name, c in columns.items()
        }
    )
