"""Read Excel and OpenDocument spreadsheets."""

from __future__ import annotations

import io

import pandas as pd

from ...errors import DataError, require, suggest
from ..furniture import HEADER_SEARCH, fit_as_header
from ..table import Table
from .request import Request


def read_workbook(raw: bytes, request: Request) -> Table:
    """The sheet that is named, or else the one with the wanted columns."""
    wanted, _, sheet = request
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
