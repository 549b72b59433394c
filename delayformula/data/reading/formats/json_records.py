"""Read JSON: lists of records, a record on each line, or a list for each column."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from delayformula.errors import DataError, listing, suggest

from ...triangle.remarks import Remark
from ..table import Table, header_key
from ..zones import read_instants
from .request import Request

_DEEPEST = 6  # judged: objects and lists around a table
_KEY = "key"  # the column that holds the name under which each list was found


class _Part(NamedTuple):
    """Something in the file that could be a table."""

    keys: tuple[str, ...]  # of the objects around it
    frame: pd.DataFrame


def _flat(record: Mapping[str, Any]) -> dict[str, Any]:
    """With the fields of any object in it, as ArcGIS has "attributes" and GeoJSON has "properties"."""
    found = {name: value for name, value in record.items() if not isinstance(value, dict)}
    for name, inner in record.items():
        if isinstance(inner, dict):
            own = _flat(inner).items()
            found |= {f"{name}.{key}" if key in found else key: value for key, value in own}
    return found


def _frame(value: object) -> pd.DataFrame | None:
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        is_nested = any(isinstance(field, dict) for field in value[0].values())
        return pd.DataFrame(list(map(_flat, value)) if is_nested else value, dtype=object)
    if not (isinstance(value, dict) and value):
        return None
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        return pd.DataFrame(value["data"], columns=value["columns"], dtype=object)
    if all(isinstance(each, list) and each and isinstance(each[0], dict) for each in value.values()):
        return None  # lists of records, and not columns
    shapes = {(type(each), len(each)) if isinstance(each, list | dict) else None for each in value.values()}
    return pd.DataFrame(value, dtype=object) if len(shapes) == 1 and None not in shapes else None


def _found(frame: pd.DataFrame, request: Request) -> int:
    return len({header_key(name) for name in frame.columns if request.wants(name)})


def _has_all(frame: pd.DataFrame, request: Request) -> bool:
    return all(Table(frame).has(name) or header_key(name) == _KEY for name in request.wanted)


def _parts(
    value: object, request: Request, keys: tuple[str, ...], around: Mapping[str, Any], depth: int
) -> Iterator[_Part]:
    """An API often wraps its records. Each gets the wanted fields of the objects `around` it."""
    if (frame := _frame(value)) is not None:
        own = set(map(header_key, frame.columns))
        frame = frame.assign(**{name: each for name, each in around.items() if header_key(name) not in own})
        yield _Part(keys, frame)
        if _found(frame, request) == len(request.wanted):
            return
    if depth == _DEEPEST:
        return
    if isinstance(value, dict):
        plain = {name: each for name, each in value.items() if not isinstance(each, list | dict)}
        around = {**around, **{name: each for name, each in plain.items() if request.wants(name)}}
        for name in [name for name in value if name not in plain]:
            yield from _parts(value[name], request, (*keys, name), around, depth + 1)
    elif isinstance(value, list):
        for each in filter(_holds_list, value):
            yield from _parts(each, request, keys, around, depth + 1)


def _holds_list(value: object) -> bool:
    if isinstance(value, dict):
        return any(isinstance(each, list) or _holds_list(each) for each in value.values())
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _named(parts: list[_Part]) -> dict[str, pd.DataFrame]:
    """By the keys that tell them apart. Those under the same keys are pages of one table."""
    varying = [i for i in range(_DEEPEST) if len({part.keys[i : i + 1] for part in parts}) > 1]
    pages: dict[str, list[pd.DataFrame]] = {}
    for keys, frame in parts:
        name = "/".join(key for i, key in enumerate(keys) if i in varying) or "".join(keys[-1:])
        pages.setdefault(name, []).append(frame)
    return {name: pd.concat(frames, ignore_index=True) for name, frames in pages.items()}


def _with_dates(table: Table, request: Request) -> Table:
    """pandas, ArcGIS and JavaScript write a date as its milliseconds since 1970."""
    for name in filter(request.wants, table.frame.columns):
        known = table.frame[name].dropna()
        if len(known) and all(type(each) in (int, float) and 1e11 < each < 1e13 for each in known):
            instants = pd.to_datetime(table.frame[name].astype(float), unit="ms")
            table.frame[name] = read_instants(table, instants, request.timezone)
    return table


def _is_count(column: pd.Series, request: Request) -> bool:
    """The first wanted column holds dates, however they are written."""
    is_first = header_key(column.name) == header_key(request.wanted[0])
    return not is_first and bool(column.astype(str).str.fullmatch(r"-?\d+(\.\d*)?").all())


def _together(frames: Mapping[str, pd.DataFrame], request: Request) -> Table:
    """Lists that share a date and group might be versions of one table, so they are not added up."""
    if request.sheet is not None and len(frames) > 1:
        if request.sheet not in frames:
            raise DataError(f"The JSON has no list {request.sheet!r}. {suggest(request.sheet, frames)}")
        frames = {request.sheet: frames[request.sheet]}
    frame = pd.concat(frames.values(), ignore_index=True).rename(lambda number: number + 1)
    table = _with_dates(Table(frame, "record"), request)
    if len(frames) == 1:
        return table
    keys = pd.Series(list(frames)).repeat(list(map(len, frames.values()))).to_numpy()
    if not table.has(_KEY):
        frame[_KEY] = keys
    labels = [name for name in frame.columns if request.wants(name) and not _is_count(frame[name], request)]
    cells = frame[labels].astype(str)
    if _has_all(frame, request) and (cells.duplicated() & ~cells.assign(_list=keys).duplicated()).any():
        raise DataError(
            f"The JSON has the lists {listing(map(repr, frames), 4)}, and they have dates in common. "
            f"Pick one with sheet=. If they are groups, pass by={_KEY!r}."
        )
    table.notes.append(Remark(f"The JSON's {len(frames):,} lists of records were read as one table."))
    return table


def read_json(raw: bytes, request: Request) -> Table:
    """The tables in it that have the most of the wanted columns. `raw` is UTF-8."""
    try:
        try:
            value = json.loads(raw)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            value = [json.loads(line) for line in raw.splitlines() if line.strip()]
        parts = list(_parts(value, request, (), {}, 0))
    except (ValueError, RecursionError) as error:
        raise DataError(f"The file looks like JSON, but is damaged ({error}). Export it again.") from None
    if not parts:
        raise DataError("The JSON holds no table. Give a list of records, each with the same fields.")
    about = value.get("properties", value) if isinstance(value, dict) else None
    if isinstance(about, dict) and about.get("exceededTransferLimit"):
        raise DataError(
            Remark("ArcGIS marks this file as only the first of its records. Download the whole layer.")
        )
    most = max(_found(part.frame, request) for part in parts)
    best = [part for part in parts if _found(part.frame, request) == most]
    if not _has_all(best[0].frame, request):  # a side table may have other names for its columns
        best = [part for part in best if {*part.frame.columns} == {*best[0].frame.columns}]
    return _together(_named(best), request)
