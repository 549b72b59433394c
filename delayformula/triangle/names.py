"""Labels as people type them: tidied, compared and sorted."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd


def tidy(value: object) -> str:
    """A cell as text, with stray and invisible spaces removed."""
    if not isinstance(value, str):
        if pd.isna(value) is True:
            return ""
        value = str(int(value) if isinstance(value, float | np.floating) and value.is_integer() else value)
    return " ".join(re.sub("[\u200b\ufeff\x1a]", "", unicodedata.normalize("NFC", value)).split())


def label_key(label: object) -> str:
    """What is left of a label once case, spaces, letter widths and a closing full stop are ignored."""
    return unicodedata.normalize("NFKC", tidy(label)).replace(" ", "").casefold().removesuffix(".")


def natural_order(label: object) -> tuple[list[object], str]:
    """A sort key that puts "ward 2" before "ward 10"."""
    if not isinstance(label, str):
        return (["", label], "")
    parts = re.split(r"([0-9]{1,18})", label.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label
