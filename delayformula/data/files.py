"""Open a data frame or a file as a `Table`, keeping every cell as it was typed."""

from __future__ import annotations

import csv
import gzip
import io
import os
import re
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, require, suggest
from .table import Table, header_key, tidy
from .text import to_utf8

_SEPARATORS = ",;\t| "
_HEADER_SEARCH = 200  # lines
_FOOTER = re.compile(r"(grand )?totals?$|sum$|#|\*|(sources?|notes?)\b", re.IGNORECASE)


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
            "The data must be a pandas or polars DataFrame, or the path of a file, not "
            f"{type(source).__name__}."
        )
    _drop_furniture(table, wanted)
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
    if not raw.strip():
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
    table = _from_delimited(raw, wanted)
    if guess:
        table.cautions.append(
            f"The file is not UTF-8, so it was read as {guess}. If accented names look wrong, pass encoding=."
        )
    return table


def _fit_as_header(cells: Sequence[Any], wanted: Sequence[Any]) -> tuple[int, int]:
    keys = {header_key(cell) for cell in cells} - {""}
    found = sum(header_key(name) in keys for name in wanted)
    return found, min(len(keys), 2 if found == len(wanted) else len(wanted))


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
        name: [_fit_as_header(row, wanted) for row in rows[:_HEADER_SEARCH]]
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
    rows, header = sheets[name], fits[name].index(max(fits[name]))
    index = pd.RangeIndex(header + 2, len(rows) + 1)
    return Table(pd.DataFrame(rows[header + 1 :], columns=rows[header], index=index, dtype=object))


def _split(line: bytes, separator: str) -> list[str]:
    text = line.decode(errors="replace").rstrip("\r\n")
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _from_delimited(raw: bytes, wanted: Sequence[Any]) -> Table:
    if b"\0" in raw:
        raise DataError("The file is not text, Excel or Parquet, or it is damaged. Export it again as CSV.")
    lines = raw[:1_000_000].splitlines(keepends=True)[:_HEADER_SEARCH]
    places = [(number, separator) for separator in _SEPARATORS for number in range(len(lines))]

    def merit(place: tuple[int, str]) -> tuple[int, ...]:
        found, width = _fit_as_header(_split(lines[place[0]], place[1]), wanted)
        return width > 1, found, place[1] != " ", width

    first, separator = max(places, key=merit)
    header, *sample = (_split(line, separator) for line in lines[first:])
    width = max(map(len, [header, *sample, [""]]))
    # Categories keep text as typed and parse each value once; they are slow for timestamps.
    keys, dtypes = {header_key(name) for name in wanted}, {}
    for i in range(width):
        is_few = i < len(header) and header_key(header[i]) in keys
        is_few = is_few and not any(":" in row[i] for row in sample if i < len(row))
        dtypes[i] = "category" if is_few else object
    buffer = io.BytesIO(raw)
    buffer.seek(sum(map(len, lines[:first])))
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_csv(
                buffer,
                sep=separator,
                names=range(width),
                dtype=dtypes,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            ).iloc[1:]
    except pd.errors.ParserError as error:
        detail = re.sub(
            r"(?<=line )\d+", lambda m: str(int(m[0]) + first), str(error).split("error: ")[-1].strip()
        )
        raise DataError(
            f"The file's rows are uneven: {detail}. Close any open quote, and quote a {separator!r} that "
            "is part of a value."
        ) from None
    frame.index = frame.index + first + 1
    table = Table(frame, "line")
    spilled = np.flatnonzero((frame.iloc[:, len(header) :] != "").any(axis=1))
    if len(spilled):
        raise DataError(
            f"There are more cells than headers at {table.where(spilled)}. "
            f"Quote a {separator!r} that is part of a value."
        )
    table.frame = frame.iloc[:, : len(header)].set_axis(header, axis=1)
    return table


def _drop_furniture(table: Table, wanted: Sequence[Any]) -> None:
    """Remove empty rows, repeats of the header, and totals and notes under the last row."""
    frame = table.frame
    keys = [header_key(name) for name in frame.columns]
    if not len(frame) or header_key(wanted[0]) not in keys:
        return
    # The first wanted column holds dates, so only rows with no digit there need a closer look.
    dates = frame.iloc[:, keys.index(header_key(wanted[0]))]
    if dates.dtype.kind in "Mif":
        dateless = dates.isna().to_numpy()
    elif isinstance(dates.dtype, pd.CategoricalDtype):
        starts = [tidy(value)[:1].isdigit() for value in dates.cat.categories]
        dateless = ~np.array([*starts, False])[dates.cat.codes]
    else:
        dateless = ~dates.astype(str).str[:1].str.isdigit().fillna(False).to_numpy(bool)
    suspects = np.flatnonzero(dateless)
    if not len(suspects):
        return
    cells = frame.iloc[suspects].astype(object).map(tidy).to_numpy()
    filled = (cells != "").sum(1)
    is_header = (cells == np.array([tidy(name) for name in frame.columns], object)).all(1)
    keep = np.ones(len(frame), bool)
    keep[suspects[(filled == 0) | is_header]] = False
    footer = []
    for position in np.flatnonzero(keep)[::-1][:10]:
        texts = [text for text in map(tidy, frame.iloc[position]) if text]
        is_prose = len(texts) == 1 and len(keys) > 1 and len(re.findall(r"[^\W\d]{2,}", texts[0])) > 2
        is_total = _FOOTER.match(texts[0]) and not re.search(r"\d[-/.]\d", tidy(dates.iloc[position]))
        if not (is_prose or (dateless[position] and is_total)):
            break
        footer.append(position)
    for what, positions in (("repeats of the header", suspects[is_header]), ("totals or notes", footer)):
        if len(positions):
            table.notes.append(f"Skipped {what} at {table.where(positions)}.")
    keep[footer] = False
    table.frame = frame if keep.all() else frame[keep]
