"""Read Excel and OpenDocument spreadsheets."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from contextlib import suppress

import pandas as pd

from delayformula.errors import DataError, require, suggest

from ..limits import MOST_CELLS, check_unpacked
from ..margins import HEADER_SEARCH, fit_as_header
from ..table import Table
from .request import Request


def _check_size(raw: bytes) -> None:
    """calamine makes room for every cell up to the farthest, and ends the process if there is none."""
    with suppress(zipfile.BadZipFile, zlib.error, RuntimeError), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), len(raw), "save it as CSV")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                sheet = archive.read(name)
                wide = set(re.findall(rb'<(?:\w+:)?c r="([A-Z]{2,3})\d+"[^>/]*>', sheet))
                columns = max(
                    (sum(26**i * (c - 64) for i, c in enumerate(each[::-1])) for each in wide), default=0
                )
                rows = re.findall(rb'<(?:\w+:)?c r="[A-Z]+(\d{1,9})"[^>/]*>', sheet) if wide else []
                if columns * (last := max(map(int, rows), default=0)) > MOST_CELLS:
                    raise DataError(
                        f"A sheet reaches row {last:,} and column {columns:,}, "
                        f"which is more than {MOST_CELLS:,} "
                        "cells. Delete any stray cell far from the table, or save the table as CSV."
                    )


def read_workbook(raw: bytes, request: Request) -> Table:
    """The sheet that is named, or else the one with the wanted columns."""
    wanted, sheet = request.wanted, request.sheet
    calamine = require("python_calamine", "files", "Reading a spreadsheet")
    _check_size(raw)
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
