"""Read Parquet."""

from __future__ import annotations

import io

import pandas as pd

from ...errors import DataError, require
from ..table import Table, with_named_index
from .request import Request


def read_parquet(raw: bytes, request: Request) -> Table:
    """Every column, with its own type."""
    require("pyarrow", "files", "Reading Parquet")
    try:
        return Table(with_named_index(pd.read_parquet(io.BytesIO(raw))))
    except (OSError, ValueError) as error:
        raise DataError(f"The Parquet file is damaged ({error}). Export it again.") from None
