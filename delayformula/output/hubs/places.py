"""Match a triangle's groups to a hub's labels, and find the label that stands for their total."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from delayformula.data.reading.formats.request import Request
from delayformula.data.reading.sources import Source, read_table
from delayformula.data.reading.sums import TOTAL
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import group_name, label_key, tidy
from delayformula.errors import DataError, DataWarning, listing, warn

from .config import Values

# From the data's labels to the hub's, or to None for cases of no known place; or the hub's locations.csv.
Locations = Mapping[str, str | None] | Source
Places = list[tuple[dict[str, object], list[int]]]  # a row's labels, and the groups that it adds up
_LEFT_OVER = re.compile(  # as `label_key` gives it, so with no spaces
    r"unk|n/?a|others?|pending|outof(state|county|country)|not(known|stated|reported|recorded|specified|available)"
    r"|.*(unknown|missing|unspecified|unassigned|unallocated|undetermined|unbekannt|inconnu|desconocido).*"
)
_OLDEST = 99  # judged


def _key(label: object) -> str:
    """A spreadsheet drops the zeros before a code."""
    key = label_key(label)
    return key.lstrip("0") or key if key.isdigit() else key


def _synonyms(locations: Locations | None, columns: Mapping[str, Values]) -> list[set[str]]:
    """Sets of spellings of one place. A hub that has the location "US" numbers its states by FIPS code."""
    is_unsaid = locations is None or (isinstance(locations, Mapping) and not any(locations.values()))
    if is_unsaid and any("US" in values.allowed for values in columns.values()):
        locations = Path(__file__).with_name("us_states.csv")
    if locations is None or isinstance(locations, Mapping):
        return [set(map(_key, pair)) for pair in (locations or {}).items() if pair[1] is not None]
    table = read_table(locations, Request(["location"]))
    others = table.others(["location"])
    names = [each for each in others if pd.to_numeric(each.astype(str), errors="coerce").isna().all()]
    return [set(map(_key, row)) for row in zip(table.column("location", "locations"), *names, strict=True)]


def _translated(labels: Sequence[object], values: Values, synonyms: list[set[str]]) -> dict[object, object]:
    own = {_key(value): value for value in values.allowed}
    known = {
        key: own[min(same & own.keys())] for same in synonyms if len(same & own.keys()) == 1 for key in same
    } | own
    return {label: known[_key(label)] for label in labels if _key(label) in known}


def is_unplaced(label: object, locations: Locations | None) -> bool:
    """Whether a label that the hub lacks is for cases whose place, or age, is not known."""
    given = locations.items() if isinstance(locations, Mapping) else ()
    is_declared = any(_key(own) == _key(label) and theirs is None for own, theirs in given)
    return is_declared or _LEFT_OVER.fullmatch(label_key(label)) is not None


def _ages(label: object) -> tuple[float, float] | None:
    """Where a band such as "5-17" or "65+" begins, and where the next would."""
    match = re.fullmatch(r"(\d+)(?:[-–](\d+)(?:\.9+)?|\+)", label_key(label))
    return match and (int(match[1]), int(match[2]) + 1 if match[2] and int(match[2]) < _OLDEST else math.inf)


def _tile(parts: set[object], whole: object) -> bool:
    """Whether they are bands of ages that cover all ages once, as `whole` does."""
    bands = sorted(filter(None, map(_ages, parts)))
    edges = [0, *(end for _, end in bands)]
    is_whole = _ages(whole) == (0, math.inf)
    return is_whole and len(bands) == len(parts) and edges == [*(start for start, _ in bands), math.inf]


def _named(values: Sequence[object], total: str | None) -> list[object]:
    """Those that the user called the total."""
    return [value for value in values if total is not None and _key(value) == _key(total)]


def _total_label(name: str, values: Values, used: set[object], total: str | None) -> object | None:
    """It is called a total, or is the one label of its form. It is given only if every part is there."""
    left = [value for value in values.allowed if value not in used]
    sure = _named(left, total) or [value for value in left if _tile(used, value)]
    if sure or total is not None:
        return next(iter(sure), None)
    # Such as "US" among codes. Among ages, the one word is more likely "unknown".
    worded = [
        value
        for value in values.allowed
        if not str(value).isdigit() and not _LEFT_OVER.fullmatch(label_key(value))
    ]
    left = [value for value in left if not _LEFT_OVER.fullmatch(label_key(value))]
    found = [value for value in left if TOTAL.fullmatch(label_key(value)) or [value] == worded]
    found = found or [value for value in left if all(str(part).startswith(f"{value}-") for part in used)]
    if len(found) == 1 < len(left):
        warn(
            f"The {name} {found[0]!r} was left out, because the data have no "
            f"{listing((repr(value) for value in left if value not in found), 4)}. "
            f"To give the sum of the groups that they do have, pass total={found[0]!r}.",
            DataWarning,
        )
    return found[0] if found == left and len(left) == 1 else None


def places(
    data: Cells, columns: Mapping[str, Values], locations: Locations | None, total: str | None
) -> Places:
    """`columns` are the hub's that say neither when nor what."""
    synonyms, free = _synonyms(locations, columns), dict(columns)
    choices: list[list[tuple[str, object, set[int]]]] = []
    for by, labels in zip(data.by, zip(*data.groups, strict=True), strict=True):
        matches = {name: _translated(labels, values, synonyms) for name, values in free.items()}
        name = max(
            matches, key=lambda name: (len(matches[name]), name == by, len(free[name].allowed)), default=""
        )
        strangers = [label for label in dict.fromkeys(labels) if label not in matches.get(name, ())]
        if matches.get(name):
            strangers = [label for label in strangers if not is_unplaced(label, locations)]
        if strangers:
            if not name:
                raise DataError(f"The hub has no column for {by!r}. Read the data without it.")
            raise DataError(
                f"The hub has no {name} {listing(map(repr, map(tidy, strangers)), 3)}; it has "
                f"{listing(map(repr, free[name].allowed), 4)}. Pass locations= with the hub's locations.csv, "
                "or another table of its codes, under 'location', beside your labels. "
                "Label any cases of no known place 'Unknown', and they count in the total alone."
            )
        theirs, values = [matches[name].get(label) for label in labels], free.pop(name)
        used = [each for each in dict.fromkeys(theirs) if each is not None]
        options = [(name, each, {i for i, own in enumerate(theirs) if own == each}) for each in used]
        whole = _total_label(name, values, set(used), total)
        bands = sorted(filter(None, map(_ages, set(used))))
        if whole is not None and any(a[1] > b[0] for a, b in itertools.pairwise(bands)):
            raise DataError(
                f"The bands of {by} overlap, so their sum is not {whole!r}. Keep only bands that do not."
            )
        choices.append(options if whole is None else [(name, whole, set(range(len(labels)))), *options])
    for name, values in free.items():  # the data are not split this way
        only = _named(values.allowed, total) or [
            value for value in values.allowed if len(values.allowed) == 1 or TOTAL.fullmatch(label_key(value))
        ]
        if len(only) != 1:
            raise DataError(
                f"The hub needs a {name}, such as {listing(map(repr, values.allowed), 3)}. "
                "Read the data with by=, or say with total= which one they are."
            )
        choices.append([(name, only[0], set(range(len(data.groups))))])
    if total is not None and not any(_key(label) == _key(total) for each in choices for _, label, _ in each):
        raise DataError(f"total is {total!r}, which is none of the hub's labels. Correct it.")
    found = [
        (
            {name: label for name, label, _ in row},
            sorted(set(range(len(data.groups))).intersection(*(part for *_, part in row))),
        )
        for row in itertools.product(*choices)
    ]
    return [(labels, groups) for labels, groups in found if groups]


def warn_of_unplaced(data: Cells, rows: Places) -> None:
    """Say if cases of no known place are in none of a submission's rows."""
    written = {group for _, groups in rows for group in groups}
    if names := [group_name(group) for i, group in enumerate(data.groups) if i not in written]:
        warn(
            f"The cases of {listing(map(repr, names), 4)} are in no row, because the hub has no such label "
            "and no total is written. If it has a label for the total, give that as total=.",
            DataWarning,
        )
    if (unlabelled := data.tallies.get("no group label")) and any(len(groups) > 1 for _, groups in rows):
        warn(
            f"The total lacks the {unlabelled.cases:,} cases that have no group label. "
            "Label them 'Unknown', and they count in the total alone.",
            DataWarning,
        )


def codes_of(labels: Sequence[object], locations: Locations) -> dict[object, object]:
    """The codes of those labels that `locations` has, where there is no hub to list them."""
    if isinstance(locations, Mapping):
        known = {_key(own): code for own, code in locations.items() if code is not None}
        return {label: known[_key(label)] for label in labels if _key(label) in known}
    codes = read_table(locations, Request(["location"])).column("location", "locations")
    return _translated(labels, Values((), tuple(codes)), _synonyms(locations, {}))
