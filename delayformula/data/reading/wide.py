"""Tables with a column for each delay or report date."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from delayformula.errors import DataError, check_choice, listing

from ..triangle.calendar import months_in
from ..triangle.groups import tidy
from ..triangle.remarks import Remark, pointing
from .dates import YEARS, DateReader
from .entries import Entries, may_be_months, report_dates
from .labels import check_by
from .numbers import read_numbers
from .options import ReadOptions
from .suppression import without_suppression
from .table import Table, header_key

_NUMBERS = "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen"
_IN_WORDS = {word: i for i, word in enumerate(_NUMBERS.split())} | {
    "same": 0,
    "no": 0,
    "next": 1,
    "following": 1,
    "a": 1,
}
_UNITS = {"d": "day", "w": "week", "m": "month", "q": "quarter", "y": "year"}
_UNIT = r"(?:days?|weeks?|wks?|months?|mos?|mths?|quarters?|years?|yrs?)"
_IN_DIGITS = re.compile(
    rf"(?P<before>[^\W\d]+[ .]?|\+|(?:{_UNIT}|delay|lag|t) ?[+:=] ?|reported (?:after|on day) )?"
    rf"(?P<number>\d{{1,4}})"
    rf"(?:[ _-]?(?P<unit>{_UNIT}|d|w|m))?(?:[ _](?:late|later|after|delay))?"
)
_SPELLED = re.compile(
    rf"(?:(?:reported|on|after|the) )*(?P<word>{'|'.join(_IN_WORDS)})[ -]?(?:(?P<unit>{_UNIT})|delay)"
    r"(?: (?:late|later|after|delay))?"
)
_AT_AN_EDGE = re.compile(r"(?P<before>([^\W\d]+[_ ])?)(?P<sign>-|>=|≥|>) ?(?P<rest>\d.*)")
_OR_MORE = re.compile(r"(\D*\d+[a-z]?)\+(\D*)")
_SUMS = re.compile(r"(grand)?totals?|sum")
_NOT_COUNTS = re.compile(r"(epi|iso|mmwr)?(year|week|month|day)|weekday|dow|id|index|.*code|pop(ulation)?")


class Delay(NamedTuple):
    """What a header says."""

    steps: int
    unit: str | None
    is_open: bool = False  # whether it holds every longer delay too


def delay_in(header: object) -> Delay | None:
    """Such as 3, "d3", "3 days", "Same day", "two weeks later", "value_-1w", ">10" or "10+"."""
    text = tidy(header).casefold().removesuffix(".0")
    if match := _SPELLED.fullmatch(text.replace("_", " ")):
        return Delay(_IN_WORDS[match["word"]], _UNITS.get((match["unit"] or " ")[0]))
    edge = _AT_AN_EDGE.fullmatch(text)
    if edge and (inner := delay_in(edge["before"] + edge["rest"])):
        if edge["sign"] == "-":
            return Delay(-inner.steps, inner.unit)
        return Delay(inner.steps + (edge["sign"] == ">"), inner.unit, is_open=True)
    if "+" in text[1:] and (plus := _OR_MORE.fullmatch(text)) and (inner := delay_in(plus[1] + plus[2])):
        return Delay(inner.steps, inner.unit, is_open=True)
    match = _IN_DIGITS.fullmatch(text)
    if match is None or _SUMS.match(text):
        return None
    unit = match["unit"] or (re.fullmatch(rf"({_UNIT})\W*_?", match["before"] or "") or [" "])[0]
    return Delay(int(match["number"]), _UNITS.get(unit[0]))


def _value_columns(table: Table, reference: str, by: Sequence[str]) -> tuple[list[int], list[int]]:
    """The positions of the columns of counts, and of the rest."""
    taken = {table.position(reference, "reference"), *(table.position(name, "by") for name in by)}
    headers = {i: header for i, header in enumerate(table.frame.columns) if i not in taken}
    values = [
        i
        for i, header in headers.items()
        if delay_in(header)
        or (re.search(r"\d", tidy(header)) and not re.match(r"(grand)?total|unnamed:", header_key(header)))
    ]
    if not values:
        is_long = any(re.search("report|delay", header_key(header)) for header in headers.values())
        raise DataError(
            "No column is headed by a delay (0, 1, ... or d0, d1, ...) or a report date. "
            + (
                "This table has those in its rows, so use from_counts, from_cumulative or from_linelist."
                if is_long
                else "Is the table wide?"
            )
        )
    return values, [i for i in headers if i not in values]


def _account_for(table: Table, others: Sequence[int], cells: np.ndarray) -> None:
    """Say which columns were ignored; and warn, if one might hold counts."""
    sums, ignored = (np.nansum(cells, axis=1), np.nanmax(cells, axis=1, initial=0)), []
    for i in others:
        header, key = tidy(table.frame.columns[i]), header_key(table.frame.columns[i])
        try:
            numbers = np.nan_to_num(read_numbers(Table(table.frame), table.frame.iloc[:, i]))
        except DataError:
            numbers = np.zeros(len(table))
        is_index = len(numbers) > 1 and (np.diff(numbers) == 1).all() and numbers[0] in (0, 1)
        is_known = is_index or _SUMS.fullmatch(key) or _NOT_COUNTS.fullmatch(key)
        if numbers.any() and not is_known and not any(np.array_equal(numbers, each) for each in sums):
            table.cautions.append(
                Remark(
                    f"The column {repr(header) if header else 'with no header'} holds "
                    f"numbers that add up to {numbers.sum():,.0f}, but is "
                    "headed by neither a delay nor a date, so it was left out. "
                    "If they are cases, head it with its delay.",
                    "A column of numbers is headed by neither a delay nor a date, so it was left out.",
                )
            )
        elif header:
            ignored.append(repr(header))
    if ignored:
        table.notes.append(
            pointing("Columns that are neither a delay nor a date were ignored", f": {listing(ignored)}")
        )


def _unit_of(delays: Sequence[Delay | None], options: ReadOptions) -> str | None:
    units = {delay.unit for delay in delays if delay and delay.unit and delay.steps}
    if len(units) > 1:
        raise DataError(
            f"The headers give delays in {' and '.join(sorted(f'{u}s' for u in units))}. Use one unit."
        )
    return options.delay_unit or next(iter(units), None)


def _without_edges(
    table: Table, cells: np.ndarray, delays: Sequence[Delay], cumulative: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The cells and their delays. Reports from before a step had ended join those of delay 0."""
    steps = np.array([float(each.steps) for each in delays])
    for each in delays:
        if each.is_open and each.steps < steps.max():
            raise DataError(
                f"A column holds every delay from {each.steps}, and others some of those. Remove one kind."
            )
        if each.is_open:
            table.cautions.append(
                Remark(
                    f"One column holds every delay of {each.steps} or more, and was read as delay "
                    f"{each.steps}. Its reports came later than that, so a backtest sees them too soon, "
                    f"unless max_delay={each.steps - 1} or less."
                )
            )
    if (is_early := steps < 0).any():
        if 0 not in steps:
            raise DataError("A header has a negative delay, and none has delay 0. Head the first column 0.")
        cells = cells.copy()
        cells[:, steps == 0] += np.nansum(cells[:, is_early], axis=1, keepdims=True) * (not cumulative)
        table.notes.append(Remark("Reports at negative delays were counted at delay 0, once that had come."))
    return cells[:, ~is_early], steps[~is_early]


def wide_entries(table: Table, reader: DateReader, group: np.ndarray, options: ReadOptions) -> Entries:
    """One entry for each cell that is not empty."""
    reference, columns = options.reference_name, options.columns
    positions, others = _value_columns(table, reference, [*check_by(options.by), *(options.where or ())])
    headers = [table.frame.columns[i] for i in positions]
    matches = list(map(delay_in, headers))
    delays = np.array([match.steps for match in matches if match], float)
    are_years = months_in(options.step or "") >= 12 and (delays >= YEARS[0]).all()
    chosen = columns or ("delay" if 2 * len(delays) > len(matches) and not are_years else "report")
    reader.expects_years |= chosen == "delay" and may_be_months(delays)
    check_choice("columns", chosen, ("delay", "report"), DataError)
    references, dates = reader.read(
        table, [table.column(reference, "reference")], headers if chosen == "report" else ()
    )
    said = len(table.cautions)
    counts = [without_suppression(table, table.frame.iloc[:, i], options.suppressed) for i in positions]
    del table.cautions[said + 1 :]  # once is enough
    cells = np.stack([read_numbers(table, column) for column in counts], axis=1)
    _account_for(table, others, cells)
    if chosen == "delay":
        odd = [repr(tidy(header)) for header, match in zip(headers, matches, strict=True) if not match]
        if odd:
            raise DataError(
                f"The header {listing(odd)} is not a single delay. Head it with one, such as 3 or >10, or "
                "split it. Remove it only if it holds no cases."
            )
        cells, dates = _without_edges(table, cells, list(filter(None, matches)), options.cumulative)
        if columns is None and reader.numbers_are == "steps" and dates.max() >= np.nanmax(references):
            raise DataError(
                "The numbered columns could be delays or report times. "
                "Pass columns='delay' or columns='report'."
            )
    if len(np.unique(dates)) < len(dates):
        raise DataError(
            f"Two columns are headed by the same {chosen}: {listing(map(tidy, headers))}. Remove one."
        )
    in_order = np.isnan(cells[:, np.argsort(dates)])
    begun = np.logical_or.accumulate(~in_order, axis=1) | (chosen == "delay")
    gaps = (in_order & begun & np.logical_or.accumulate(~in_order[:, ::-1], axis=1)[:, ::-1]).any(1)
    if gaps.any():
        table.cautions.append(
            pointing(
                "An empty cell before a filled one was read as no new reports",
                f", at {table.where(np.flatnonzero(gaps))}",
            )
        )
    # A row with no count at all still says that its reference date and group exist.
    if chosen == "delay":
        cells[np.isnan(cells).all(1), np.argmin(dates)] = 0
    row, column = np.nonzero(~np.isnan(cells))
    reports = dates[column]
    if chosen == "delay":
        reports = report_dates(
            table,
            references[row],
            reports,
            _unit_of(matches, options),
            options.step,
            reader.numbers_are != "steps",
        )
    table.notes.append(Remark("Each filled cell of the wide table counts as a row here."))
    return Entries(references[row], reports, cells[row, column], row, group[row])
