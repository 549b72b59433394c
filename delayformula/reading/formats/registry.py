"""Tell a file's format by its first bytes."""

from __future__ import annotations

from collections.abc import Callable

from ...errors import DataError
from ..table import Table
from .delimited import read_text
from .parquet import read_parquet
from .request import Request
from .workbook import read_workbook

FORMATS: dict[bytes, Callable[[bytes, Request], Table]] = {
    b"PAR1": read_parquet,
    b"PK\x03\x04": read_workbook,
    b"\xd0\xcf\x11\xe0": read_workbook,
}


def read_file(raw: bytes, request: Request) -> Table:
    """The table in a file's bytes. A file with no known signature is text."""
    if not raw or raw.isspace():
        raise DataError("The file is empty. Check that the export finished.")
    read = next((read for signature, read in FORMATS.items() if raw.startswith(signature)), read_text)
    return read(raw, request)
