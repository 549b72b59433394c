"""A hub's submission as a file."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..atomic import replacing
from ..errors import DataError, check_choice, require
from ..hubs.columns import for_parquet
from ..markup import spreadsheet_text
from .text import write_text

FORMATS = "csv", "parquet"


def _as_csv(table: pd.DataFrame) -> str:
    """Whole numbers have no decimal point, and an empty cell is NA."""
    table = table.astype(object).map(spreadsheet_text).rename(columns=spreadsheet_text)
    table["output_type_id"] = table["output_type_id"].map(_plain)
    return str(
        table.assign(value=table["value"].map(_plain)).to_csv(index=False, lineterminator="\n", na_rep="NA")
    )


def _plain(value: object) -> object:
    return (
        np.format_float_positional(value, trim="-") if isinstance(value, float) and value == value else value
    )


def write_submission(table: pd.DataFrame, path: Path | None) -> None:
    """As Parquet, if the name ends so; and otherwise as CSV, to a file or to stdout."""
    if path is None or path.suffix.lower() != ".parquet":
        write_text(_as_csv(table), path)
        return
    require("pyarrow", "files", "Writing Parquet")
    with replacing(path) as temporary:
        for_parquet(table).to_parquet(temporary, index=False)


def hub_path(folder: Path, model_id: str, round_date: str, file_format: str) -> Path:
    """Where a hub expects it, within its ``model-output``. The model's folder is made."""
    check_choice("file_format", file_format, FORMATS, DataError)
    if not isinstance(model_id, str) or not re.fullmatch(r"[\w+]+-[\w+]+", model_id, re.ASCII):
        raise DataError(f"model_id is the team and the model, as in 'myteam-nowcast', not {model_id!r}.")
    own = folder.expanduser() / model_id
    try:
        own.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot make the folder {str(own)!r}: {error.strerror}. Choose another.") from None
    return own / f"{round_date}-{model_id}.{file_format}"
