"""A hub's submission as a file."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from delayformula.errors import DataError, check_choice, require
from delayformula.support.atomic import replacing
from delayformula.support.markup import spreadsheet_text

from ..hubs.columns import as_arrow, as_text, column_types
from ..hubs.config import Tasks, target_columns
from .request import write_text

FORMATS = "csv", "parquet"


def _as_csv(table: pd.DataFrame) -> str:
    table = as_text(table.astype(object).map(spreadsheet_text)).rename(columns=spreadsheet_text)
    return str(table.to_csv(index=False, lineterminator="\n", na_rep="NA"))


def write_submission(table: pd.DataFrame, tasks: Tasks, path: Path | None) -> None:
    """As Parquet, if the name ends so; and otherwise as CSV, to a file or to stdout."""
    if path is None or path.suffix.lower() != ".parquet":
        write_text(_as_csv(table), path)
        return
    arrow, parquet = (require(name, "files", "Writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    try:
        typed = as_arrow(arrow, table, column_types(tasks))
    except arrow.ArrowInvalid as error:
        raise DataError(
            f"The rows of {path.name} do not have the types that the hub's tasks.json gives ({error}). "
            "Remove any earlier file of that name, or ask the hub."
        ) from None
    with replacing(path) as temporary:
        parquet.write_table(typed, temporary)


def hub_path(folder: Path, model_id: str, round_date: str, file_format: str) -> Path:
    """Where a hub expects it, within its ``model-output``."""
    check_choice("file_format", file_format, FORMATS, DataError)
    if not isinstance(model_id, str) or not re.fullmatch(r"[\w+]+-[\w+]+", model_id, re.ASCII):
        raise DataError(f"model_id is the team and the model, as in 'myteam-nowcast', not {model_id!r}.")
    return folder.expanduser() / model_id / f"{round_date}-{model_id}.{file_format}"


def _read_submission(path: Path, columns: list[str]) -> pd.DataFrame:
    """A CSV's cells stay text, so they are written back as they were."""
    with suppress(OSError, ValueError):
        if path.suffix == ".parquet":
            require("pyarrow", "files", "Writing Parquet")
            table = pd.read_parquet(path)
        else:
            table = pd.read_csv(path, dtype=str, keep_default_na=False)
        if set(table) == set(columns):
            return table[columns]
    raise DataError(f"{path} is not a submission with this hub's columns, so it was left alone. Move it.")


class HubFile(NamedTuple):
    """Some targets' rows of a hub's file. A round has only one file, so it may hold other targets too."""

    path: Path
    table: pd.DataFrame
    tasks: Tasks

    def _others(self) -> pd.DataFrame:
        """The rows that the file has of other targets."""
        names = [name for name in target_columns(self.tasks) if name in self.table]
        if not (names and self.path.exists()):
            return self.table[:0]
        old = _read_submission(self.path, list(self.table))
        old_keys, keys = (pd.MultiIndex.from_frame(each[names].astype(str)) for each in (old, self.table))
        return old[~old_keys.isin(keys)]

    def write(self) -> Path:
        """In place of any earlier rows of the same targets. The other targets' rows are kept."""
        others = self._others()
        if others.empty:
            write_submission(self.table, self.tasks, self.path)
        elif self.path.suffix == ".parquet":
            write_submission(pd.concat(map(as_text, (others, self.table))), self.tasks, self.path)
        else:
            _, _, rows = _as_csv(self.table).partition("\n")
            write_text(others.to_csv(index=False, lineterminator="\n") + rows, self.path)
        return self.path
