"""A setting of the routine's file is an option of the command line, spelled as TOML."""

from __future__ import annotations

import datetime as dt
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

from delayformula.data.reading.databases import sqlite_file
from delayformula.errors import DataError, check_choice, is_address

from ..jobs.values import is_table

_MAY_BE_TABLES = "where", "gaps", "unknown", "population", "thresholds", "imported"
_MAY_NAME_FILES = "leading", "delay_prior", "population", "thresholds", "imported"
_HAVE_COMMAS = "holidays", "delay_prior", "generation_time", "infection_delay"
_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path in quotes",
}
_SPELLINGS = {
    "=True": " = true",
    "=False": " = false",
    "cumulative = true": 'shape = "wide-cumulative"',
    "cumulative = false": 'shape = "wide"',
    "with target=": "with hub_target=",
}


def setting_named(key: str, known: Sequence[str]) -> str:
    """A flag's own spelling is accepted too, such as ``max-delay`` or ``gap``."""
    plain = key.replace("-", "_")
    name = next((each for each in (plain, f"{plain}s", plain.removesuffix("s")) if each in known), key)
    check_choice("setting", name, known, DataError)
    return name


def _from_home(text: str, home: Path) -> str:
    """Text that ends in a file's name, after any NAME=."""
    name, equals, value = text.rpartition("=")
    path = home / os.path.expanduser(value)
    return f"{name}{equals}{path}" if value.lower().endswith(".nc") or is_table(path) else text


def _export(value: Any, home: Path) -> str:
    """A path, or a database's URL. That of an SQLite file is a path too."""
    if not is_address(value):
        return str(converted("file", value, Path, home))
    path = sqlite_file(value)
    return value if path is None else str(home / path)


def converted(key: str, value: Any, kind: Any, home: Path) -> Any:
    """As the option of that `kind` would give it."""
    if isinstance(kind, UnionType):
        (kind,) = (each for each in get_args(kind) if each is not NoneType)
    if isinstance(value, Mapping) and key in _MAY_BE_TABLES:
        is_path = key == "thresholds"
        return {
            name: _from_home(v, home) if is_path and isinstance(v, str) else v for name, v in value.items()
        }
    if get_origin(kind) is list:
        return [
            converted(key, each, get_args(kind)[0], home)
            for each in (value if isinstance(value, list) else [value])
        ]
    if isinstance(value, list) and key in _HAVE_COMMAS:
        value = ",".join(map(str, value))
    if key == "file" and kind is str:
        return _export(value, home)
    if kind is Path and isinstance(value, str) and value:
        return Path(os.path.normpath(home / os.path.expanduser(value)))
    if kind is str and type(value) in (str, int, float, dt.date):
        return _from_home(str(value), home) if key in _MAY_NAME_FILES else str(value)
    if type(value) is kind or (kind is float and type(value) is int):
        return value
    raise DataError(f"{key} must be {_WORDS[kind]}, not {value!r}.")


def as_settings(message: str) -> str:
    """The library's advice, with its arguments spelled as they are in the file."""
    for argument, setting in _SPELLINGS.items():
        message = message.replace(argument, setting)
    return re.sub(r"\bfrom_(counts|linelist|cumulative|wide|hubverse|snapshot)\b", r'shape = "\1"', message)
