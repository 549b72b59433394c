"""Open a data frame or a file as a `Table`, keeping every cell as it was typed."""

from __future__ import annotations

import gzip
import io
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError, require, suggest
from .delimited import read_delimited
from .furniture import HEADER_SEARCH, drop_furniture, fit_as_header
from .table import Table
from .text import to_utf8


def read_table(source: Any, wanted: Sequence[Any], encoding: str | None, sheet: str | None) -> Table:
    """Read `source`. The header is the first row that has the `wanted` names."""
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        table = _from_bytes(_read_bytes(source), wanted, encoding, sheet)
    elif isinstance(source, pd.DataFrame):
        table = Table(_with_named_index(source))
    elif type(source).__module__.startswith("polars") and hasattr(source, "lazy"):
        columns = source.lazy().collect().get_columns()
        table = Table(pd.DataFrame({column.name: _from_polars(column) for column in columns}))
    else:
        raise DataError(
            "The data must be a pandas or polars DataFrame, "
            f"or the path of a file, not {type(source).__name__}."
        )
    drop_furniture(table, wanted)
    if not len(table):
        raise DataError("The table has a header but no rows. Check that the export finished.")
    return table


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(names) if names else frame


def _from_polars(column: Any) -> Any:
    zone = getattr(column.dtype, "time_zone", None)
    return (
        pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column.to_numpy()
    )


def _read_bytes(source: Any) -> bytes:
    try:
        raw = source.read() if hasattr(source, "read") else Path(source).expanduser().read_bytes()
        raw = raw.encode() if isinstance(raw, str) else raw
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except FileNotFoundError:
        folder = Path(source).expanduser().parent
        names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
        hint = suggest(Path(source).name, names)
        hint = hint if hint.startswith("Did") else "Check the path."
        raise DataError(f"There is no file {str(source)!r}. {hint}") from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise DataError(
            f"Cannot read {str(source)[:200]!r}: {error}. Give the path of one whole file."
        ) from None


def _from_bytes(raw: bytes, wanted: Sequence[Any], encoding: str | None, sheet: str | None) -> Table:
    if not raw or raw.isspace():
        raise DataError("The file is empty. Check that the export finished.")
    if raw.startswith(b"PAR1"):
        require("pyarrow", "files", "Reading Parquet")
        try:
            return Table(_with_named_index(pd.read_parquet(io.BytesIO(raw))))
        except (OSError, ValueError) as error:
            raise DataError(f"The Parquet file is damaged ({error}). Export it again.") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(raw, wanted, sheet)
    raw, guess = to_utf8(raw, encoding)
    table = read_delimited(raw, wanted)
    if guess:
        table.cautions.append(
            f"The file is not UTF-8, so it was read as {guess}. If accented names look wrong, pass encoding=."
        )
    return table


def _from_workbook(raw: bytes, wanted: Sequence[Any], sheet: str | None) -> Table:
    calamine = require("python_calamine", "files", "Reading a spreadsheet")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if sheet is not None and sheet not in book.sheet_names:
            raise DataError(f"There is no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
        names = [sheet] if sheet is not None else book.sheet_names
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except calamine.CalamineError as error:
        raise DataError(
            f"The file is not a readable spreadsheet ({error}). Unzip it, or export it again."
        ) from None
    fits = {
        name: [fit_as_header(row, wanted) for row in rows[:HEADER_SEARCH]]
        for name, rows in sheets.items()
        if rows
    }
    if not fits:
        raise DataError("The spreadsheet is empty. Check that the export finished.")
    matches = [name for name in fits if max(fits[name])[0] == len(wanted)]
    if len(matches) > 1:
        raise DataError(
            f"Sheets {', '.join(map(repr, matches))} all have these columns. Pick one with sheet=."
        )
    name = max(fits, key=lambda name: max(fits[name]))
    rows = sheets[name]
    header = fits[name].index(max(fits[name]))
    index = pd.RangeIndex(header + 2, len(rows) + 1)
    return Table(pd.DataFrame(rows[header + 1 :], columns=rows[header], index=index, dtype=object))
