"""A triangle's reports, and tables of covariates, as plain data and arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.data.triangle.calendar import Calendar
from delayformula.data.triangle.cells import Cells, tabulate
from delayformula.data.triangle.groups import natural_order, order_of
from delayformula.data.triangle.history import History
from delayformula.data.triangle.remarks import Remark
from delayformula.data.triangle.reports import Records, Reports, Tally

OLDER = "history", "proxy"  # the fields that have a group of their own in the file


def about_reports(reports: Reports) -> dict[str, object]:
    """All but the records and the older totals. The reports must be `minimal`."""
    about = {
        field.name: getattr(reports, field.name)
        for field in fields(reports)
        if field.name not in ("records", "undated", "export_days", *OLDER)
    }
    for name in OLDER:
        about[name] = (older := getattr(reports, name)) and {"first": older.first, "groups": older.groups}
    return about | {"calendar": asdict(reports.calendar), "has_public_remarks": True}


def records_as_arrays(records: Records | None) -> xr.Dataset:
    """Empty if there are none."""
    return xr.Dataset(
        {
            name: ("record", values)
            for name, values in (records._asdict() if records else {}).items()
            if name != "position"
        }
    )


def history_as_arrays(history: History | None) -> xr.Dataset:
    """Empty if there is none."""
    return xr.Dataset({} if history is None else {"totals": (("step", "group"), history.totals)})


def _records(arrays: xr.Dataset) -> Records:
    return Records(
        *(arrays[name].values for name in Records._fields[:-1]),
        position=np.zeros(arrays.sizes["record"], np.int64),
    )  # type: ignore[misc]


def triangle_from(about: dict[str, Any], groups: Mapping[str, xr.Dataset]) -> Cells:
    """Format 1 knows no gaps, and `Reports` looks for none unless it is told to."""

    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    about = {name: frozen(value) for name, value in about.items()}
    if about.pop("has_public_remarks", False):
        about |= {name: tuple(map(Remark, about[name])) for name in ("notes", "cautions")}
    about["calendar"] = Calendar(**about["calendar"])
    about["set_aside"] = {reason: Tally(*tally) for reason, tally in about["set_aside"].items()}
    for name in OLDER:
        if older := about.get(name):
            about[name] = History(older["first"], frozen(older["groups"]), groups[name]["totals"].values)
    undated = _records(groups["undated"]) if groups.get("undated") else None
    return tabulate(Reports(records=_records(groups["records"]), undated=undated, **about))


class Column(TypedDict):
    values: list[object]
    is_category: bool
    order: NotRequired[Sequence[str]]  # of its labels, from format 11


def table_as_json(frame: pd.DataFrame) -> dict[str, Column]:
    def cells(column: pd.Series) -> list[object]:
        column = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column
        return [None if pd.isna(value) else value for value in column.tolist()]

    return {
        name: {
            "values": cells(column),
            "is_category": bool(column.dtype == "category"),
            "order": order_of(column),
        }
        for name, column in frame.items()
    }


def table_from_json(columns: dict[str, Column]) -> pd.DataFrame:
    def series(column: Column) -> pd.Series:
        if not column["is_category"]:
            return pd.Series(column["values"])
        order = column.get("order") or sorted(
            {str(each) for each in column["values"] if each}, key=natural_order
        )
        return pd.Series(pd.Categorical(column["values"], order))

    return pd.DataFrame({name: series(column) for name, column in columns.items()})
