"""Options that arrive as text, turned into what the library takes. A dict passes through."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from delayformula.errors import DataError

if TYPE_CHECKING:
    from delayformula.output.report.brief import Levels
    from delayformula.results.infections import Imported
    from delayformula.results.thresholds import ByGroup, Given

_TABLES = ".csv", ".tsv", ".txt", ".json", ".xlsx", ".xls", ".ods", ".parquet", ".dta", ".rds", ".gz", ".zip"


def by_name(texts: Sequence[str], last: bool = False) -> dict[str, list[str]]:
    """Each NAME=VALUE, split at its first or `last` sign. Text with no sign has an empty name."""
    found: dict[str, list[str]] = {}
    for text in texts:
        name, _, value = text.rpartition("=") if last or "=" not in text else text.partition("=")
        found.setdefault(name, []).append(value)
    return found


def is_table(value: object) -> bool:
    """Whether an option that may be several things names a file."""
    return isinstance(value, str | Path) and (Path(value).suffix.lower() in _TABLES or Path(value).is_file())


def by_group(value: ByGroup | str | None, by: Sequence[str], column: str) -> ByGroup | str | None:
    """A number; or a table with the group columns and `column`. Other text stays as it is."""
    from delayformula.data.reading.formats.request import Request
    from delayformula.data.reading.numbers import read_decimals
    from delayformula.data.reading.sources import read_table

    if not isinstance(value, str):
        return value
    with suppress(ValueError):
        return float(value)
    if not is_table(value):
        return value
    table = read_table(value, Request([*by, column]))
    numbers = read_decimals(table, table.column(column, column)).tolist()
    groups = list(zip(*(table.column(name, "by") for name in by), strict=True)) or [()] * len(numbers)
    if len(set(groups)) < len(groups):
        raise DataError(f"{Path(value).name} has more than one row for a group. Give one {column} for each.")
    return dict(zip(groups, numbers, strict=True))


def threshold_of(value: Given, by: Sequence[str]) -> Given:
    """A number, a percentage, or a table with 'threshold' and any of the dates and the group columns."""
    import pandas as pd

    from delayformula.data.reading.formats.request import Request
    from delayformula.data.reading.numbers import read_decimals
    from delayformula.data.reading.sources import read_table

    if isinstance(value, str) and is_table(value):
        table = read_table(value, Request(["reference_date", *by, "threshold"]))
        if table.has("reference_date"):
            keys = {
                name: table.column(name, "by").tolist() for name in ("reference_date", *by) if table.has(name)
            }
            numbers = read_decimals(table, table.column("threshold", "threshold"))
            return pd.DataFrame(keys | {"threshold": numbers})
    return by_group(value, by, "threshold")  # type: ignore[arg-type]


def _name_of(threshold: str) -> str:
    """It is shown on the page, so a table goes by its name and not by its path."""
    with suppress(ValueError):
        return f"{float(threshold):,.10g}"
    return threshold if threshold.endswith("%") else Path(threshold).stem


def thresholds_of(
    given: Sequence[str] | Mapping[str, ByGroup | str] | None, by: Sequence[str]
) -> Levels | None:
    """Each is NAME=VALUE, or a value alone."""
    named = dict(given) if isinstance(given, Mapping) else {}
    for text in () if isinstance(given, Mapping) else given or ():
        name, _, value = text.rpartition("=")
        if named.setdefault(name := name or _name_of(value), value) != value:
            raise DataError(f"Two thresholds are called {name!r}. Give each its own name.")
    found = {name: threshold_of(value, by) for name, value in named.items()}
    return found or None


def imported_of(texts: Sequence[str] | Mapping[str, object] | None) -> Imported | None:
    """Groups, each as COLUMN=LABEL; or one table."""
    if isinstance(texts, Mapping) or not texts:
        return texts or None  # type: ignore[return-value]
    is_file = len(texts) == 1 and (Path(texts[0]).exists() or "=" not in texts[0])
    return Path(texts[0]) if is_file else by_name(texts)
