"""Read the files of Stata and of R."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listing, require
from ..table import Table
from .request import Request


def read_stata(raw: bytes, request: Request) -> Table:
    """With its dates and the labels of its values."""
    try:
        frame = pd.read_stata(io.BytesIO(raw))
    except Exception as error:  # pandas lets any error through from a file that is cut short
        raise DataError(f"The Stata file cannot be read ({error}). Export it again, or as CSV.") from None
    return Table(frame.rename(lambda number: number + 1))


def _numbers(values: Any) -> np.ndarray:
    return np.asarray(np.ma.filled(np.ma.asarray(values).astype(float), np.nan))


def _dates(values: Any, _attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    return pd.to_datetime(np.floor(_numbers(values)), unit="D")


def _times(values: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    return pd.to_datetime(_numbers(values), unit="s", utc=True).tz_convert(zone)


def r_frames(raw: bytes) -> dict[str, pd.DataFrame]:
    """The data frames in an unpacked .rds or .RData file, by name. Nothing in it is run."""
    rdata = require("rdata", "datasets", "Reading R's files")
    known = rdata.conversion.DEFAULT_CLASS_MAP
    classes = {**known, "Date": _dates, "IDate": _dates, "POSIXct": _times}
    classes |= dict.fromkeys(("tbl_df", "spec_tbl_df", "grouped_df", "data.table"), known["data.frame"])
    try:
        parsed = rdata.parser.parse_data(raw, extension=".rda" if raw.startswith(b"RD") else ".rds")
        found = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    except Exception as error:  # it has no error of its own
        raise DataError(f"The R file cannot be read ({error!r}). Write it with write.csv().") from None
    objects = found if isinstance(found, dict) else {"": found}
    return {
        str(name): each.rename(columns=str)
        for name, each in objects.items()
        if isinstance(each, pd.DataFrame)
    }


def read_r(raw: bytes, request: Request) -> Table:
    """The data frame that `sheet` names, or else the one with the wanted columns."""
    tables = {name: Table(frame) for name, frame in r_frames(raw).items()}
    fitting = [name for name, table in tables.items() if all(map(table.has, request.wanted))] or [*tables]
    names = [name for name in tables if name == request.sheet] if request.sheet else fitting
    if len(names) != 1:
        raise DataError(
            f"The R file has the data frames {listing(map(repr, tables))}. Pick one with sheet=."
            if tables
            else "The R file holds no data frame. Save one with saveRDS()."
        )
    return tables[names[0]]
