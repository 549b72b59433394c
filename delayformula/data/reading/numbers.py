"""Read a column of whole numbers, with whatever thousands mark it has."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from delayformula.errors import DataError

from ..triangle.groups import tidy
from ..triangle.remarks import pointing
from .table import Table, distinct, is_missing

LARGEST_COUNT = 10**12  # judged: a limit
_ASCII = str.maketrans("−０１２３４５６７８９", "-0123456789")
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)


def _parse(text: str, thousands: str, decimal: str) -> float:
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{thousands}\d{{2,3}})*\{thousands}\d{{3}}(\{decimal}\d+)?", text):
        text = text.replace(thousands, "")
    elif thousands in text:
        return np.inf
    text = text.replace(decimal, ".")
    value = float(text) if _PLAIN.fullmatch(text) else np.inf
    return value if value.is_integer() else np.inf


def _from_text(table: Table, column: pd.Series, codes: np.ndarray, texts: list[str]) -> np.ndarray:
    """NaN for a missing cell, and infinity for one that is not a whole number."""
    texts = [re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else text for text in texts]
    comma, dot = (
        np.array([np.nan if is_missing(text) else _parse(text, *marks) for text in texts])
        for marks in (",.", ".,")
    )
    if np.isinf(comma).sum() != np.isinf(dot).sum():
        values = min(comma, dot, key=lambda reading: np.isinf(reading).sum())
        grouped = [i for i, text in enumerate(texts) if "." in text and np.isfinite(dot[i])]
        if values is dot and grouped:
            if any(re.fullmatch(r"\d{4,}", text) for text in texts):
                return comma
            table.cautions.append(
                pointing("Dots were read as thousands marks", f" in {table.show(column, codes, grouped)}")
            )
        return values
    unsure = np.flatnonzero(np.isfinite(comma) & np.isfinite(dot) & (comma != dot))
    if len(unsure) and not (any(text.isdigit() for text in texts) and "," in texts[unsure[0]]):
        raise DataError(
            f"The mark could be a decimal point or a thousands mark in {table.show(column, codes, unsure)}. "
            "Write the numbers as plain digits."
        )
    return comma


def read_numbers(table: Table, column: pd.Series) -> np.ndarray:
    """The column as floats that are whole, or NaN where a cell is empty."""
    codes, values = distinct(column)
    if column.dtype.kind in "iuf":
        numbers = pd.Series(values, dtype="Float64").to_numpy(float, na_value=np.nan)
    else:
        # A spreadsheet's numeric cell has no thousands mark, so 1.234 there is a fraction.
        texts = [f"{v:.17e}" if isinstance(v, float) and v % 1 > 0 else tidy(v) for v in values]
        numbers = _from_text(table, column, codes, [text.translate(_ASCII) for text in texts])
    bad = np.flatnonzero(
        (np.abs(numbers) > LARGEST_COUNT) | (np.abs(numbers - np.round(numbers.clip(-1e18, 1e18))) > 0)
    )
    if len(bad):
        raise DataError(
            pointing(
                "Expected whole numbers up to 10¹²",
                f" in {table.show(column, codes, bad)}",
                ". Correct or remove those rows.",
            )
        )
    return numbers[codes]


def read_decimals(table: Table, column: pd.Series) -> np.ndarray:
    """As `read_numbers`, but a column that cannot be whole numbers may have decimal points or commas."""
    with suppress(DataError):
        return read_numbers(table, column)
    codes, values = distinct(column)
    texts = [tidy(each).translate(_ASCII) for each in values]
    if not any("." in text for text in texts):
        texts = [text.replace(",", ".") for text in texts]
    numbers = np.array(
        [np.nan if is_missing(t) else float(t) if _PLAIN.fullmatch(t) else np.inf for t in texts]
    )
    if len(bad := np.flatnonzero(np.isinf(numbers))):
        raise DataError(
            pointing(
                "Expected numbers such as 12.5", f" in {table.show(column, codes, bad)}", ". Correct them."
            )
        )
    return np.asarray(numbers[codes])
