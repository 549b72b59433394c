"""Quotation marks that open a cell and are never closed. A parser would swallow every row up to the next."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence

import numpy as np

from delayformula.errors import DataError

_PLAIN_QUOTE = "”".encode()
_DATE = re.compile(rb"\W*(\w{3,9}\W+)?\d[\w\W]{0,34}")


def unbalanced_lines(raw: bytes) -> list[tuple[int, int]]:
    """Where each line with an odd number of quotes starts and ends."""
    if b'"' not in raw:
        return []
    text = np.frombuffer(raw, np.uint8)
    ends = np.r_[np.flatnonzero(text == (10 if b"\n" in raw else 13)), len(text)]
    quotes = np.diff(np.searchsorted(np.flatnonzero(text == 34), ends), prepend=0)
    return [(int(ends[i - 1]) + 1 if i else 0, int(ends[i])) for i in np.flatnonzero(quotes % 2)]


def _opening(line: bytes, separator: str) -> int | None:
    """The position of the quote that is still open at the end of a line."""
    try:
        cells = next(
            csv.reader(
                [line.decode("latin-1").rstrip("\r") + "\n"], delimiter=separator, skipinitialspace=True
            )
        )
    except csv.Error:
        return None
    if not cells[-1].endswith("\n"):
        return None
    return len(line.rstrip(b"\r")) - len(cells[-1]) - cells[-1].count('"')


def without_stray_quotes(
    raw: bytes, lines: list[tuple[int, int]], separator: str, width: int, used: Sequence[int]
) -> tuple[bytes, list[int]]:
    """Turn each stray quote into plain text, and give the numbers of their lines.

    A quote is stray if its line and the next are both whole rows, with `width` cells and a date in the
    first of the cells that are `used`. Otherwise it opens a note that goes over several lines.
    """

    def cells_of(line: bytes) -> list[bytes]:
        mark = separator.encode()
        return re.sub(rb'"[^"]*"', lambda cell: cell[0].replace(mark, b"_"), line).split(mark)

    def is_row(line: bytes) -> bool:
        cells = cells_of(line)
        return len(cells) >= width and bool(_DATE.fullmatch(cells[used[0]]))

    parts, numbers, done, number = [], [], 0, 1
    for start, end in lines:
        at = _opening(raw[start:end], separator)
        following = raw[end : end + 10_000].strip(b"\r\n").splitlines()[:1]
        if at is not None and all(map(is_row, [raw[start:end], *following])):
            number += raw.count(raw[end : end + 1] or b"\n", done, start)
            if len(cells_of(raw[start : start + at])) - 1 in used:
                raise DataError(
                    f"There is an open quote in a date, label or count on line {number}. Close or remove it."
                )
            parts += [raw[done : start + at], _PLAIN_QUOTE]
            numbers.append(number)
            done = start + at + 1
    return b"".join([*parts, raw[done:]]), numbers
