"""Quantiles as CSV."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from ..hubs.hubverse import hubverse_table
from ..hubs.submission import submission
from ..markup import spreadsheet_text
from ..results.posterior import Posterior
from ..results.quantities import summary
from .hub import write_submission
from .request import Request
from .text import write_text


def write_csv(table: pd.DataFrame, path: Path | None, places: int = 3) -> None:
    """To a file, or to stdout."""
    table = table.rename(columns=spreadsheet_text)
    for name in table.select_dtypes(exclude=["number", "datetime"]):
        table[name] = table[name].map(spreadsheet_text)
    numbers = table.select_dtypes("float").drop(columns=["output_type_id", "quantile_level"], errors="ignore")
    write_text(table.round(dict.fromkeys(numbers, places)).to_csv(index=False, lineterminator="\n"), path)


def write_table(posterior: Posterior, path: Path | None, request: Request) -> None:
    """The summary, or a hub's layout of it."""
    if request.hub_round is not None:
        write_submission(submission(posterior, request.hub_round), path)
    elif request.hubverse:
        write_csv(
            hubverse_table(posterior, request.horizon, np.array(request.levels), request.target or "cases"),
            path,
        )
    else:
        write_csv(summary(posterior, horizon=request.horizon, quantiles=request.levels), path)
