"""Dates that are written with words or letters. Each is read as a count of days since 1970."""

from __future__ import annotations

import re

from .weeks import day_number

_PART_OF_YEAR = re.compile(r"(\d{4})[-/ ]?(q[1-4]|[hs][12])|(q[1-4]|[hs][12])[-/ ]?(\d{4})")
_MONTH_NAMES = """
    january janvier januar janeiro enero | february février februar fevereiro febrero
    | march mars märz mrz março marzo | april avril abril | may mai maio mayo | june juin juni junho junio
    | july juillet juli julho julio | august août agosto | september septembre setembro septiembre
    | october octobre oktober outubro octubre | november novembre novembro noviembre
    | december décembre dezember dezembro diciembre
"""
_MONTHS = [names.split() for names in _MONTH_NAMES.split("|")]


def month_named(word: str) -> int | None:
    """From its name in lower case, or its first three letters or more."""
    found = [i + 1 for i, names in enumerate(_MONTHS) if any(name.startswith(word) for name in names)]
    return found[0] if len(found) == 1 and len(word) > 2 else None


def full_year(text: str) -> int:
    """Two digits stand for a year from 1969 to 2068."""
    return int(text) if len(text) > 2 else int(text) + (2000 if int(text) < 69 else 1900)


def part_of_year(text: str) -> int | None:
    """The first day of a quarter or a half-year, such as "2020q2" or "h1 2020"."""
    if (match := _PART_OF_YEAR.fullmatch(text)) is None:
        return None
    part = match[2] or match[3]
    months = 3 if part[0] == "q" else 6
    return day_number(int(match[1] or match[4]), months * (int(part[1]) - 1) + 1, 1)


def with_month_name(text: str) -> int:
    """Such as "15 april 2020" or "apr 2020". Raises ValueError for any other text."""
    words = re.findall(r"[^\W\d_]+", text)
    (word,) = (word for word in words if word not in ("st", "nd", "rd", "th", "of", "de"))
    if (month := month_named(word)) is None:
        raise ValueError(f"{word} is no month")
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return day_number(int(numbers[0]), month, 1)
    day, year = numbers[::-1] if numbers and len(numbers[0]) == 4 else numbers
    return day_number(full_year(year), month, int(day))
