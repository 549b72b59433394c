"""Tell a file's format by its first bytes."""

from __future__ import annotations

import io
import re
from collections.abc import Callable

import pandas as pd

from delayformula.errors import DataError, require

from ...triangle.remarks import Remark, pointing
from ..limits import check_unpacked
from ..table import Table, with_named_index
from .delimited import read_text
from .r_files import read_r
from .request import Request
from .stata import read_stata
from .workbook import read_workbook

_OTHERS = {
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"\$FL[23]": "an SPSS file",
    rb"ARROW1|FEA1": "a Feather file",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or netCDF file, such as a saved fit",
    rb"SQLite format 3": "an SQLite database, which is read only from its own path",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"[\x03\x30\x83][\x00-\x7f][\x01-\x0c][\x01-\x1f]...\0": "a dBase file",
    rb"%PDF": "a PDF",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never opened because it can run code",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": "an archive",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)": "a web page or XML",
}


def read_parquet(raw: bytes, request: Request) -> Table:
    """Every column, with its own type."""
    parquet = require("pyarrow.parquet", "files", "Reading Parquet")
    try:
        about = parquet.read_metadata(io.BytesIO(raw))
        packed = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        # A repeated value takes no room in the file, and at least a byte once it is read.
        check_unpacked(max(packed, about.num_rows * about.num_columns), len(raw), "read it with pandas")
        return Table(with_named_index(pd.read_parquet(io.BytesIO(raw))))
    except (OSError, ValueError) as error:
        raise DataError(f"The Parquet file is damaged ({error}). Export it again.") from None


FORMATS: dict[bytes, Callable[[bytes, Request], Table]] = {  # by a pattern for those bytes
    rb"PAR1": read_parquet,
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": read_workbook,
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01": read_stata,
    rb"(RDX[23]\n)?X\n\0\0\0[\x02\x03]": read_r,
}


def read_file(raw: bytes, request: Request) -> Table:
    """The table in a file's bytes. A file with no known signature is text."""
    if not raw or raw.isspace():
        raise DataError(Remark("The file is empty. Check that the export finished."))
    for signature, kind in _OTHERS.items():
        if re.match(signature, raw, re.DOTALL):
            advice = " Export its table as CSV, or open it yourself and pass a DataFrame."
            raise DataError(pointing(f"This is {kind}.", advice, ""))
    read = next((read for signature, read in FORMATS.items() if re.match(signature, raw)), read_text)
    return read(raw, request)
