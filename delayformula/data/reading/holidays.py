"""Read the `holidays` option."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from delayformula.errors import DataError, as_list, listing, require, suggest

from ..triangle.cells import Cells
from .dates import DateLike, reader_for
from .weeks import day_number

Holidays = DateLike | Sequence[DateLike]
_YEARS_AHEAD = 3  # judged: for forecasts
_WEEKLY = 30  # judged: times a year
_FEW_PARTS = 6  # judged


def is_country(holidays: object) -> bool:
    """Such as "DE", or "GB-ENG" for a part of a country."""
    return (
        isinstance(holidays, str)
        and holidays[:2].isalpha()
        and holidays.partition("-")[0].isalpha()
        and len(holidays.partition("-")[0]) < 4
    )


def holiday_days(holidays: Holidays, data: Cells) -> list[int]:
    """The days, since 1970, of a country's holidays around a triangle's dates; or of the dates given."""
    if not is_country(holidays):
        return sorted({reader_for(data.calendar).one(date, "Each of holidays") for date in as_list(holidays)})
    if not data.calendar.dated:
        raise DataError(
            "A country's holidays need dates, and these times are plain numbers. List the steps instead."
        )
    return sorted(_of_place(*_place(str(holidays)), data))


def _calendar(country: str, **options: object) -> Any:
    package = require("holidays", "holidays", "Looking up a country's holidays")
    return package.country_holidays(country, **options)


def _place(code: str) -> tuple[str, str | None]:
    """The country and the part of it, as the package spells them."""
    country, _, part = code.partition("-")
    try:
        calendar = _calendar(country.upper())
    except NotImplementedError:
        raise DataError(
            f"There is no calendar of holidays for {code!r}. "
            "Give an ISO 3166 code such as 'DE' or 'GB-ENG', or a list of dates."
        ) from None
    parts = {name.casefold(): name for name in (*calendar.subdivisions, *calendar.subdivisions_aliases)}
    if part and part.casefold() not in parts:
        raise DataError(f"There is no calendar of holidays for {code!r}. {suggest(part, parts.values())}")
    return country.upper(), parts[part.casefold()] if part else None


def _of_place(country: str, part: str | None, data: Cells) -> dict[int, str]:
    """Names by day. Some countries list every Sunday, which is a weekday's affair."""
    first, last = data.date_labels()[[0, -1]].year
    first -= math.ceil(len(data.older) * data.calendar.days / 365)  # a baseline reads the history
    years = range(first, last + _YEARS_AHEAD + 1)
    calendar = _calendar(country, subdiv=part, years=years)
    counts = Counter(name for date in calendar for name in calendar.get_list(date))
    return {
        day_number(date.year, date.month, date.day): name
        for date in calendar
        for name in calendar.get_list(date)
        if counts[name] < _WEEKLY * len(years)
    }


def regional_holidays(holidays: Holidays | None, data: Cells) -> list[str]:
    """A warning, if a country's own calendar lacks days that most of its few parts keep."""
    if not is_country(holidays) or "-" in str(holidays) or not data.calendar.dated:
        return []
    country, _ = _place(str(holidays))
    parts = _calendar(country).subdivisions
    if not 0 < len(parts) <= _FEW_PARTS:
        return []
    whole, each = _of_place(country, None, data), [_of_place(country, part, data) for part in parts]
    counts = Counter(day for own in each for day in own.keys() - whole.keys())
    lacking = dict.fromkeys(own[day] for own in each for day in own if 2 * counts[day] > len(parts))
    return [
        f"The holidays of {country} are those that all its parts keep, which leaves out "
        f"{listing(lacking, 3)}. Name the part: {listing(repr(f'{country}-{part}') for part in parts)}."
    ] * bool(lacking)
