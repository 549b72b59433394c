"""Read JSON: a list of records, a record on each line, or a list for each column."""

from __future__ import annotations

import json
from collections.abc import Iterator

import pandas as pd

from ...errors import DataError
from ..table import Table, header_key
from .request import Request


def _tables(value: object, depth: int = 0) -> Iterator[pd.DataFrame]:
    """An API often wraps its records in an object or two."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        yield pd.DataFrame(value, dtype=object)
    elif isinstance(value, dict) and value and depth < 3:
        parts = list(value.values())
        if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
            yield pd.DataFrame(value["data"], columns=value["columns"], dtype=object)
        elif (
            all(isinstance(each, list | dict) for each in parts)
            and len({(type(each), len(each)) for each in parts}) == 1
        ):
            yield pd.DataFrame(value, dtype=object)
        for each in parts:
            yield from _tables(each, depth + 1)


def _with_dates(frame: pd.DataFrame, wanted: set[str]) -> pd.DataFrame:
    """pandas and JavaScript write a date as its milliseconds since 1970."""
    for name in [name for name in frame.columns if header_key(name) in wanted]:
        known = frame[name].dropna()
        if len(known) and all(
            type(each) in (int, float) and 1e11 < each < 1e13 and each % 1000 == 0 for each in known
        ):
            frame[name] = pd.to_datetime(frame[name].astype(float), unit="ms")
    return frame.reset_index(drop=True).rename(lambda number: number + 1)


def read_json(raw: bytes, request: Request) -> Table:
    """The table in it that has the most of the wanted columns. `raw` is UTF-8."""
    wanted = set(map(header_key, request.wanted))
    try:
        try:
            value = json.loads(raw)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            value = [json.loads(line) for line in raw.splitlines() if line.strip()]
        frame = max(
            _tables(value), key=lambda each: len(wanted & {*map(header_key, each.columns)}), default=None
        )
    except (ValueError, RecursionError) as error:
        raise DataError(f"The file looks like JSON, but is damaged ({error}). Export it again.") from None
    if frame is None:
        raise DataError("The JSON holds no table. Give a list of records, each with the same fields.")
    return Table(_with_dates(frame, wanted), "record")
