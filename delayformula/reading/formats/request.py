"""What a format is told about the table that is wanted from a file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Request(NamedTuple):
    """The header is the first row that has the `wanted` names."""

    wanted: Sequence[str]
    encoding: str | None
    sheet: str | None
