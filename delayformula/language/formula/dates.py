"""Dates in expressions, such as ``t >= "2020-04-20"``. Each stands for the value that `t` has on it."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

Clock = Callable[[int], float]  # from a day since 1970


def is_date(value: object) -> bool:
    """Whether it is meant as one. It need not exist."""
    return isinstance(value, str) and bool(re.fullmatch(r"\d{4}[-/]\d\d?[-/]\d\d?", value))


def day_of(text: object) -> int:
    """Days since 1970."""
    try:
        year, month, day = map(int, re.split("[-/]", str(text)) if is_date(text) else ())
        return int(np.datetime64(f"{year:04}-{month:02}-{day:02}").astype(np.int64))
    except ValueError:
        raise ValueError(f"{text!r} is not a date. Write one in quotes, as '2020-04-20'.") from None


def as_times(values: object, clock: Clock | None, insist: bool = False) -> object:
    """Constants that are all dates, as numbers. Unless told to `insist`, anything else stays as it is."""
    found = np.asarray(values)
    if found.dtype.kind not in "OU" or found.ndim > 1 or not (insist or all(map(is_date, found.flat))):
        return values
    if clock is None:
        raise ValueError("A date needs data with dates, and these times are plain numbers. Give a number.")
    return np.reshape([float(clock(day_of(each))) for each in found.ravel().tolist()], found.shape)
