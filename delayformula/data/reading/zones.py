"""Times of day, and whether a table gives them in more than one time zone."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from delayformula.errors import listing

from ..triangle.groups import tidy
from ..triangle.remarks import Remark
from .table import Table

TIME = re.compile(
    r"(t|,? )\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)?( ?[ap]m)?"
    r"(?P<zone> ?(z|utc|gmt|[+-]\d{2}(:?\d{2})?))?( [a-z]{3,4})?$"
)
_SAMPLED = 2000  # judged: rows
_UNSTATED = "no zone"


def _offsets(column: pd.Series) -> set[int | str]:
    """The minutes ahead of UTC of a column's times. Midnight with no zone is only a date."""
    found: set[int | str] = set()
    for value in (
        column.iloc[:: len(column) // _SAMPLED + 1].unique() if column.dtype.kind not in "iuf" else ()
    ):
        time = TIME.search(tidy(value).casefold())
        if time and time["zone"]:
            digits = re.sub(r"\D", "", time["zone"]).ljust(4, "0")
            found.add((60 * int(digits[:2]) + int(digits[2:])) * (-1 if "-" in time["zone"] else 1))
        elif time and re.search("[1-9]", time[0]):
            found.add(_UNSTATED)
    return found


def mixed_zones(columns: Sequence[pd.Series]) -> list[str]:
    """A caution, unless the offsets could all be one zone's, in summer and in winter."""
    offsets = {column.name: found for column in columns if (found := _offsets(column))}
    stated = [offset for found in offsets.values() for offset in found if isinstance(offset, int)]
    has_utc_column = {0} in offsets.values() and any(found != {0} for found in offsets.values())
    if not has_utc_column and max(stated, default=0) - min(stated, default=0) <= 60:
        return []

    def named(offset: int | str) -> str:
        return offset if isinstance(offset, str) else f"UTC{offset / 60:+g}".removesuffix("+0")

    zones = "; ".join(
        f"{name!r} has {listing(sorted(map(named, found)), 4)}" for name, found in offsets.items()
    )
    return [
        f"The times are in more than one time zone ({zones}). Each date was taken as written, so some delays "
        "are a day out. Pass timezone=, such as 'America/Denver', to convert them to one."
    ]


def read_instants(table: Table, instants: pd.Series, timezone: str | None) -> pd.Series:
    """Times in UTC, from a file that does not say in which zone their dates were meant."""
    hours = ((instants - instants.dt.normalize()) / pd.Timedelta(hours=1)).dropna()
    if not hours.any():  # plain dates
        return instants
    if timezone is not None:
        return instants.dt.tz_localize("UTC").dt.tz_convert(timezone)
    # One zone's midnights, in summer and in winter, lie at most an hour apart.
    ahead = (12 - hours) % 24 - 12
    are_midnights = ahead.nunique() <= 2 and ahead.max() - ahead.min() <= 1 and ahead.abs().max() < 12
    reading = "as local midnights" if are_midnights else "in UTC, so some dates may be a day out"
    table.cautions.append(
        Remark(
            f"The times in {tidy(instants.name)!r} have no zone, and were read {reading}. "
            "Pass timezone=, such as 'Europe/Berlin', to say where they are from."
        )
    )
    return instants.dt.round("D") if are_midnights else instants
