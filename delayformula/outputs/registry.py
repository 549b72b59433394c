"""Tell the kind of output by a file's suffix."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..errors import DataError
from ..results.posterior import Posterior
from .page import write_page
from .picture import PICTURES, write_picture
from .request import Request
from .saved import write_fit
from .table import write_table

Writer = Callable[[Posterior, Path, Request], None]
WRITERS: dict[str, Writer] = {
    ".csv": write_table,
    ".nc": write_fit,
    ".html": write_page,
    **dict.fromkeys(PICTURES, write_picture),
}


def writer_for(path: Path, is_for_hub: bool = False) -> Writer:
    """Called before the fit, so that a slip costs no time."""
    if is_for_hub and path.suffix.lower() == ".parquet":
        return write_table
    if path.suffix.lower() not in WRITERS:
        raise DataError(
            f"Cannot tell what to write to {path.name!r}. End its name in one of {', '.join(WRITERS)}."
        )
    return WRITERS[path.suffix.lower()]
