"""Read text with separators, finding the separator and the header."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from delayformula.errors import DataError, listing

from ...triangle.remarks import pointing
from ..code_pages import to_utf8
from ..margins import HEADER_SEARCH, fit_as_header
from ..table import Table, header_key
from .json_records import read_json
from .quotes import unbalanced_lines, without_stray_quotes
from .request import Request

_SEPARATORS = ",;\t| "
_NOT_TEXT = "The file is not text, Excel, Parquet, Stata or R, or it is damaged. Export it again as CSV."
_LARGE = 2_000_000  # judged: bytes


def _split(line: bytes, separator: str) -> list[str]:
    text = line.decode(errors="replace").rstrip("\r\n")
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _with_arrow(body: memoryview, separator: str, is_category: list[bool]) -> pd.DataFrame | None:
    """Several times faster than pandas. None if Arrow is absent, or any row is irregular."""
    try:
        import pyarrow as pa
        from pyarrow import csv as arrow_csv
    except ImportError:
        return None
    types = {
        str(i): pa.dictionary(pa.int32(), pa.string()) if few else pa.string()
        for i, few in enumerate(is_category)
    }
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(body),
            arrow_csv.ReadOptions(column_names=list(types)),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=types),
        )
    except pa.ArrowException:
        return None
    return table.to_pandas(types_mapper={pa.string(): pd.StringDtype("pyarrow")}.get)


def _with_pandas(body: memoryview, separator: str, is_category: list[bool], skipped: int) -> pd.DataFrame:
    try:
        return pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            names=range(len(is_category)),
            dtype={i: "category" if few else object for i, few in enumerate(is_category)},
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        detail = str(error).split("error: ")[-1].strip()
        detail = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + skipped), detail)
        raise DataError(
            f"The file's rows are uneven: {detail}. "
            f"Close any open quote, and quote a {separator!r} that is part of a value."
        ) from None


def _read_utf8(raw: bytes, wanted: Sequence[str]) -> Table:
    """Every cell stays text, and rows are named by their lines."""
    if b"\0" in raw:
        raise DataError(_NOT_TEXT)
    lines = raw[:100_000].splitlines(keepends=True)[:HEADER_SEARCH]

    def merit(place: tuple[int, str]) -> tuple[int, ...]:
        found, width = fit_as_header(_split(lines[place[0]], place[1]), wanted)
        return width > 1, found, place[1] != " ", width

    first, separator = max(((0, mark) for mark in _SEPARATORS), key=merit)
    if merit((first, separator)) < (True, len(wanted), True, 2):  # a later line may be a better header
        first, separator = max(((n, mark) for mark in _SEPARATORS for n in range(len(lines))), key=merit)
    header, *sample = (_split(line, separator) for line in lines[first:])
    # As categories, each distinct value is parsed once. That is slower for timestamps, which seldom repeat.
    keys = {header_key(name) for name in wanted}
    is_category = [
        i < len(header)
        and header_key(header[i]) in keys
        and not any(":" in row[i] for row in sample if i < len(row))
        for i in range(max(map(len, [header, *sample, [""]])))
    ]
    odd, strays = unbalanced_lines(raw), list[int]()
    if odd:
        used = [
            i for key in map(header_key, wanted) for i, name in enumerate(header) if header_key(name) == key
        ]
        skipped = sum(map(len, lines[: first + 1]))
        raw, strays = without_stray_quotes(
            raw, [line for line in odd if line[0] >= skipped], separator, len(header), used or [0]
        )
    body = memoryview(raw)[sum(map(len, lines[:first])) :]
    # Arrow differs from pandas on a quote that spans lines or follows a space, and on runs of spaces.
    has_spaced_quote = b'"' in raw and f'{separator} "'.encode() in raw
    is_plain = len(body) > _LARGE and not (odd or has_spaced_quote or separator == " ")
    frame = _with_arrow(body, separator, is_category) if is_plain else None
    frame = (_with_pandas(body, separator, is_category, first) if frame is None else frame).iloc[1:]
    table = Table(frame.set_axis(frame.index + first + 1), "line")
    if strays:
        table.cautions.append(
            pointing(
                "A quotation mark opens",
                f" on line{'s' * (len(strays) > 1)} {listing(strays, 5)}",
                " and is not closed there. It was read as plain text, so that the rows after it are kept.",
            )
        )
    extra = frame.iloc[:, len(header) :]
    if extra.size and len(spilled := np.flatnonzero((extra != "").any(axis=1))):
        raise DataError(
            f"There are more cells than headers at {table.where(spilled)}. "
            f"Quote a {separator!r} that is part of a value."
        )
    table.frame = table.frame.iloc[:, : len(header)].set_axis(header, axis=1)
    return table


def read_text(raw: bytes, request: Request) -> Table:
    """A text file in any encoding."""
    if (
        request.encoding is None
        and 0 < raw[:400].count(0) <= len(raw[:400]) / 4
        and raw[:2] not in (b"\xff\xfe", b"\xfe\xff")
    ):
        raise DataError(_NOT_TEXT)  # too few zeros for UTF-16, so no encoding is to blame
    raw, caution = to_utf8(raw, request.encoding)
    is_json = re.match(rb'(\xef\xbb\xbf)?\s*(\[[\s\[]*[{\]]|\{\s*")', raw)
    table = read_json(raw, request) if is_json else _read_utf8(raw, request.wanted)
    table.cautions += [caution] if caution else []
    return table
