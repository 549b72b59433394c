"""Open a data frame or a file as a `Table`, keeping every cell as it was typed."""

from __future__ import annotations

import lzma
import os
import zlib
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from delayformula.errors import DataError, suggest

from ..triangle.remarks import Remark
from .databases import Database, is_database, read_database
from .formats.registry import read_file
from .formats.request import Request
from .limits import unpacked
from .margins import drop_margins
from .table import Table, with_named_index

if TYPE_CHECKING:
    import polars as pl

# A polars DataFrame or LazyFrame is accepted too.
Source: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes] | pd.DataFrame | Database


def read_table(source: Source, request: Request, may_be_empty: bool = False) -> Table:
    """Read `source`, without what surrounds its data."""
    if isinstance(source, str | os.PathLike) and is_database(source):
        source = Database(source)
    if isinstance(source, Database):
        table = read_database(source, request)
    elif isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        table = read_file(read_bytes(source), request)
    elif isinstance(source, pd.DataFrame):
        table = Table(with_named_index(source))
    elif type(source).__module__.startswith("polars") and hasattr(source, "lazy"):
        columns = source.lazy().collect().get_columns()
        table = Table(pd.DataFrame({column.name: _from_polars(column) for column in columns}))
    else:
        raise DataError(
            "The data must be a pandas or polars DataFrame, "
            f"or the path of a file, not {type(source).__name__}."
        )
    drop_margins(table, request.wanted)
    if not (len(table) or may_be_empty):
        raise DataError(Remark("The table has a header but no rows. Check that the export finished."))
    return table


def _from_polars(column: pl.Series) -> pd.Series | np.ndarray:
    if type(column.dtype).__name__ == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), list(getattr(column.dtype, "categories", ()))))
    zone = getattr(column.dtype, "time_zone", None)
    return (
        pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column.to_numpy()
    )


def read_bytes(source: Any) -> bytes:
    try:
        content = source.read() if hasattr(source, "read") else Path(source).expanduser().read_bytes()
        raw = content.encode() if isinstance(content, str) else content
        return unpacked(raw)
    except FileNotFoundError:
        folder = Path(str(source)).expanduser().parent
        names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
        hint = suggest(Path(str(source)).name, names)
        hint = hint if hint.startswith("Did") else "Check the path."
        raise DataError(Remark(f"There is no file {str(source)!r}. {hint}", "The file is missing.")) from None
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise DataError(
            f"Cannot read {str(source)[:200]!r}: {error}. Give the path of one whole file."
        ) from None
