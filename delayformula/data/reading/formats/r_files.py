"""Read R's .rds and .RData files. Nothing in them is run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from delayformula.errors import DataError, require

from ..table import Table
from ..zones import read_instants
from .request import Request

Attributes = Mapping[str, Any]
_FURTHEST = 3_000_000  # derived: days from 1970, which is beyond the year 9999
_NO_INTEGER = np.iinfo(np.int64).min  # bit64's NA


def _numbers(values: Any) -> np.ndarray:
    return np.asarray(np.ma.filled(np.ma.asarray(values).astype(float), np.nan))


def _instants(seconds: np.ndarray) -> pd.DatetimeIndex:
    """R's Inf is no date."""
    is_known = np.abs(seconds) < 86_400 * _FURTHEST
    whole = np.floor(np.where(is_known, seconds, 0)).astype(np.int64).astype("datetime64[s]")
    return pd.DatetimeIndex(whole).where(is_known)


def _dates(values: Any, _: Attributes) -> pd.DatetimeIndex:
    return _instants(86_400 * np.floor(_numbers(values)))


def _times(values: Any, attributes: Attributes) -> pd.DatetimeIndex:
    """With no zone, R shows them in that of the machine, which the file does not record."""
    instants, zone = _instants(_numbers(values)), str(np.ravel(attributes.get("tzone", ""))[0])
    try:
        return instants.tz_localize("UTC").tz_convert(zone) if zone else instants
    except (KeyError, ValueError):  # only R knows it
        return instants


def _integers(values: Any, _: Attributes) -> pd.arrays.IntegerArray:
    """bit64 keeps each in the bits of a double."""
    bits = np.ascontiguousarray(np.ma.getdata(values), np.float64).view(np.int64)
    return pd.arrays.IntegerArray(bits, bits == _NO_INTEGER)


def _factor(values: Any, attributes: Attributes) -> pd.Categorical:
    """NA may be one of its levels."""
    codes, levels = pd.factorize(np.array([None, *attributes["levels"]], object))
    return pd.Categorical.from_codes(codes[np.ma.filled(values, 0)], levels)


def _column(values: Any, length: int) -> Any:
    """A list or a matrix is kept as nested values, which are refused only if they are used."""
    if len(getattr(values, "shape", ())) != 1 or len(values) != length:
        return pd.Series([[]] * length, dtype=object).array
    if np.ma.isMaskedArray(values):
        return pd.array(values.tolist())
    return np.asarray(values) if hasattr(values, "dims") else values


def _frame(columns: Mapping[str, Any], attributes: Attributes) -> pd.DataFrame:
    rows = attributes["row.names"]
    is_numbered = np.ma.is_masked(rows) and len(rows) == 2  # R keeps only NA and the number of rows
    index = pd.RangeIndex(1, (abs(rows[1]) if is_numbered else len(rows)) + 1)
    own = dict(columns).items()
    return pd.DataFrame({str(name): _column(values, len(index)) for name, values in own}, index)


_CLASSES: dict[str, Callable[[Any, Attributes], Any]] = {
    "data.frame": _frame,
    "factor": _factor,
    "Date": _dates,
    "POSIXct": _times,
    "integer64": _integers,
}


def _as_its_class(values: Any, attributes: Attributes) -> Any:
    """The first class that is known decides, so a tibble is a data frame. Any other is its plain values."""
    known = next((name for name in np.ravel(attributes["class"]) if name in _CLASSES), None)
    return values if known is None else _CLASSES[known](values, attributes)


class _EveryClass(dict[str, Any]):
    """rdata warns of each class that it has no function for."""

    def get(self, *_: object) -> Any:  # type: ignore[override]
        return _as_its_class


def r_frames(raw: bytes) -> dict[str, pd.DataFrame]:
    """The data frames in an unpacked file, by name."""
    rdata = require("rdata", "datasets", "Reading R's files")
    try:
        parsed = rdata.parser.parse_data(raw, extension=".rda" if raw.startswith(b"RD") else ".rds")
        found = rdata.conversion.convert(parsed, _EveryClass(), default_encoding="utf-8")
    except Exception as error:  # it has no error of its own
        raise DataError(f"The R file cannot be read ({error!r}). Write it with write.csv().") from None
    objects = found if isinstance(found, dict) else {"": found}
    return {str(name): each for name, each in objects.items() if isinstance(each, pd.DataFrame)}


def read_r(raw: bytes, request: Request) -> Table:
    """The data frame that `sheet` names, or else the one with the wanted columns."""
    tables = {name: Table(frame) for name, frame in r_frames(raw).items()}
    table = tables[request.choose(tables, "The R file", "data frame")]
    for name in filter(request.wants, table.frame.select_dtypes("datetime").columns):
        table.frame[name] = read_instants(table, table.frame[name], request.timezone)
    return table
