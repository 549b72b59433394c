"""The description of the options that every reader takes, written once."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])


_OPTIONS = """\
where : dict, optional
    Read only the rows that have these values, as in ``{"disease": "flu", "age": ["0-4", "5-14"]}``.
    To leave a value out, write ``{"status": {"not": "discarded"}}``.
by : str or list of str, optional
    Columns that define groups.
step : str, optional
    "day", "week", "fortnight", "month", "quarter", "half-year", "year", or such as "10 days" or "4 months".
    By default, the spacing of the reference dates. Finer data are added up.
max_delay : int, optional
    The target is the count reported within this many steps. By default, the delay by which
    95% of cases are in.
start, now : date, optional
    The first reference date, and the last date whose reports are seen.
groups : list, optional
    Groups to include even if they have no rows.
no_reports : list, optional
    Weekday names, "weekends" or dates on which nothing is ever reported.
gaps : dict or list, optional
    Report dates that were not observed, by group or for all, such as ``{"Oak": "2024-02-08..2024-02-11"}``.
find_gaps : bool
    Whether to look for more: missed or stale snapshots, outages, and groups that join late.
negative_delays : {"error", "drop"}
    What to do with a report before its reference date.
week_start : str, optional
    A weekday's name, "ISO" (Monday) or "CDC" (Sunday).
week_end : str, optional
    The weekday on which weeks end, if each date is the last of its week. Results are labelled likewise.
part_step : bool
    Whether to nowcast the week or month in progress, from the daily reports so far.
suppressed : {"error", "low", "middle", "high"} or int
    What to put in place of a hidden count such as "<5".
delay_unit : str, optional
    The unit of a delay column. By default, the spacing of the reference dates.
dayfirst : bool, optional
    Settles dates such as 03/04/2020.
date_format : str, optional
    A `strptime` pattern, "excel", "sas", "stata" or "r" for day numbers, or "steps" for numbered times.
timezone : str, optional
    Convert timestamps that have a zone to this one. By default the date is taken as written.
encoding : str, optional
    A text file's, if the guess is wrong.
sheet : str, optional
    A workbook's sheet, an R file's data frame, a list in JSON or a database's table, if several would do.
"""
_SOURCE = """\
source : DataFrame, path, Database or GitHistory
    A pandas or polars DataFrame; a CSV, TSV, JSON, Excel, Parquet, Stata or R file, which may be
    packed; an SQLite file; or a folder or pattern of copies that are dated by their names.
"""


def describes_reading(function: Function) -> Function:
    """Add the readers' options to the parameters in a docstring."""
    text, mark, examples = inspect.cleandoc(function.__doc__ or "").partition("\n\nExamples\n")
    parameters = inspect.signature(function).parameters
    entries = re.findall(r"^\w.*\n(?: .*\n)+", _OPTIONS, re.MULTILINE)
    options = "".join(entry for entry in entries if re.split("[ ,]", entry)[0] in parameters)
    if "source" in parameters:
        text = text.replace("----------\n", f"----------\n{_SOURCE}", 1)
    function.__doc__ = f"{text}\n{options.rstrip()}{mark}{examples}"
    return function
