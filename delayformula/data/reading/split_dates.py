"""A date that is spread over several columns, such as a year and a week."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from delayformula.errors import DataError

from ..triangle.groups import tidy
from .spellings import month_named
from .table import Table, distinct, header_key, is_missing

Columns = str | Sequence[str]  # that hold one date
_PARTS = {  # by a pattern for their headers, in the languages whose months are read
    "year": r"year|^yr$|jahr|année|annee|año|^ano|anio",
    "week": r"week|wk|woche|kw$|^se$|sem(?!est)",
    "month": r"month|^mon?$|monat|mois|^m[eê]s",
    "quarter": r"quarter|qtr|^q$|quartal|trimest",
    "half-year": r"half|halb|semest",
    "day": r"day|tag$|jour|^d[ií]a",
}
_SPELLINGS = {
    ("year", "week"): "{}-{:0>2}",
    ("year", "month"): "{}-{}-1",
    ("year", "quarter"): "{}q{}",
    ("year", "half-year"): "{}h{}",
    ("year", "month", "day"): "{}-{}-{}",
}


def _parts(names: Sequence[str], step: str | None) -> list[str]:
    """What each column holds. Headers that say nothing are taken in order: a year, then the step's number."""
    usual = ["year", "month", "day"] if len(names) == 3 else ["year", step or ""]
    found = []
    for name, default in zip(names, usual, strict=False):
        named = [part for part, pattern in _PARTS.items() if re.search(pattern, header_key(name))]
        found.append(named[0] if len(named) == 1 else default)
    return found


def _plain(value: object, part: str) -> str:
    """A number, without the letter in "W07" or "Q2". Any other text stays, for an error to quote."""
    text = tidy(value).casefold()
    if part == "month" and (month := month_named(text.removesuffix("."))):
        return str(month)
    match = re.fullmatch(r"(?:[a-z]{1,7} ?)?0*(\d+)(?:[.,]0+)?", text)
    return match[1] if match else "" if is_missing(text) else text


def _joined(
    frame: pd.DataFrame, names: list[str], kind: tuple[str, ...], option: str, name: str
) -> pd.DataFrame:
    table, codes, spelled = Table(frame), np.zeros(len(frame), np.int64), [list[str]()]
    for column, part in zip(names, kind, strict=True):
        own, values = distinct(table.column(column, option))
        texts = [_plain(value, part) for value in values]
        codes, pairs = pd.factorize(codes * len(values) + own)
        spelled = [[*spelled[pair // len(values)], texts[pair % len(values)]] for pair in pairs]
    dates = np.array([_SPELLINGS[kind].format(*each) if all(each) else "" for each in spelled], object)
    used = [table.position(column, option) for column in names]
    return frame.iloc[:, [i for i in range(frame.shape[1]) if i not in used]].assign(**{name: dates[codes]})


def join_date(table: Table, columns: Columns, option: str, step: str | None) -> bool:
    """Put one column of dates in place of its parts, if it has several. Gives whether they are weeks."""
    if len(names := parts_of(columns)) == 1:
        return False
    parts = _parts(names, step)
    kind = next((kind for kind in _SPELLINGS if sorted(kind) == sorted(parts)), None)
    if kind is None or len(kind) != len(names):
        raise DataError(
            f"The columns {list(names)} do not clearly make a date. Give {option}= a year with a week, a "
            "month or a quarter, and say which with step=; or give it a year, a month and a day."
        )
    ordered = [names[parts.index(part)] for part in kind]
    table.frame = _joined(table.frame, ordered, kind, option, joined_name(names))
    if table.left_out is not None:
        table.left_out = _joined(table.left_out, ordered, kind, option, joined_name(names))
    return "week" in kind


def parts_of(columns: Columns) -> list[str]:
    """Their names, be there one or several."""
    return list(columns) if isinstance(columns, list | tuple) else [cast(str, columns)]


def joined_name(columns: Columns) -> str:
    """That of the one column, or of the one which `join_date` makes."""
    names = parts_of(columns)
    return names[0] if len(names) == 1 else " and ".join(map(str, names))
