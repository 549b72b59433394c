"""What a format is told about the table that is wanted from a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from delayformula.errors import DataError, listing

from ..table import Table, header_key


class Request(NamedTuple):
    """The header is the first row that has the `wanted` names."""

    wanted: Sequence[str]
    encoding: str | None = None
    sheet: str | None = None
    timezone: str | None = None

    def wants(self, header: object) -> bool:
        """Whether a column will be used."""
        return header_key(header) in map(header_key, self.wanted)

    def choose(self, tables: Mapping[str, Table], holder: str, kind: str) -> str:
        """The name of the table that `sheet` names, or else of the one with the wanted columns."""
        fitting = [name for name, table in tables.items() if all(map(table.has, self.wanted))] or [*tables]
        names = [name for name in tables if name == self.sheet] if self.sheet else fitting
        if len(names) != 1:
            raise DataError(
                f"{holder} has the {kind}s {listing(map(repr, tables))}. Pick one with sheet=."
                if tables
                else f"{holder} holds no {kind}. Check that the export finished."
            )
        return names[0]
