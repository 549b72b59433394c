"""Read the options `gaps` and `unknown`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from delayformula.errors import DataError, as_list, suggest

from ..triangle.groups import Group, Label, group_name, label_key
from .dates import DateLike, DateReader

Dates = DateLike | Sequence[DateLike]
Gaps = Dates | Mapping[Label | Group, Dates]


def declared_gaps(
    gaps: Gaps | None, by: Sequence[str], groups: Sequence[Group], reader: DateReader, option: str
) -> tuple[tuple[Group | None, int, int], ...]:
    """Each gap's group, or None for all, and its first and last days."""
    known = {label_key(group_name(group)): group for group in groups}
    found = []
    for label, dates in gaps.items() if isinstance(gaps, Mapping) else [(None, gaps)]:
        name = group_name(as_list(label))
        if label is not None and label_key(name) not in known:
            hint = suggest(name, map(group_name, groups)) if by else "Pass by=, or give the dates alone."
            raise DataError(f"{option} names the group {name!r}, which the data do not have. {hint}")
        for date in as_list(dates):
            ends = [
                reader.one(end, f"Each date of {option}")
                for end in (date.split("..", 1) if isinstance(date, str) else [date])
            ]
            if ends[0] > ends[-1]:
                raise DataError(f"In {option}, {date!r} runs backwards. Write it as FIRST..LAST.")
            found.append((None if label is None else known[label_key(name)], ends[0], ends[-1]))
    return tuple(found)
