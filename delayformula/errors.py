"""The errors and warnings that a user can cause, and helpers to word them."""

from __future__ import annotations

import difflib
import importlib
import numbers
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote_plus

# As a path, an address has one slash after its scheme, or a backslash. A password may hold any character.
_BEFORE_HOST = re.compile(r"([A-Za-z][\w+]+:[/\\]{1,2}[^:/\\\s]*:)((?:(?!': ).)*)(?=@)")
_AS_OPTION = re.compile(r"(?i)((?:password|passwd|pwd|secret|token)\w*(?:=|%3D))(\{.*?\}|[^&;\s'\"]+)")


def is_address(source: object) -> bool:
    """Whether it is a URL, and not a path."""
    return isinstance(source, str) and re.match(r"[A-Za-z][\w+]+://", source) is not None


def without_passwords(text: str) -> str:
    """With stars in place of each."""
    for pattern in (_BEFORE_HOST, _AS_OPTION):
        text = pattern.sub(r"\1***", text)
    return text


def passwords_in(address: str) -> list[str]:
    """Each as it is written and as it is sent, longest first. In ODBC, an encoded ";" ends one."""
    found = [match[2] for pattern in (_BEFORE_HOST, _AS_OPTION) for match in pattern.finditer(address)]
    found += [re.split("%3[Bb]", each)[0] for each in found]
    return sorted({form for each in found for form in (each, unquote_plus(each)) if form}, key=len)[::-1]


class DelayFormulaError(Exception):
    """Base of every error that a user can cause."""

    def __init__(self, *arguments: object) -> None:
        """A message may quote what the user gave, and that may be a database's address."""
        texts = [without_passwords(each) if isinstance(each, str) else each for each in arguments]
        super().__init__(*(old if new == old else new for old, new in zip(arguments, texts, strict=True)))


class FormulaError(DelayFormulaError):
    """A formula, prior or model option cannot be understood."""


class DataError(DelayFormulaError):
    """The data are impossible, ambiguous or unreadable."""


class WriteError(DataError):
    """A file cannot be written."""


class FitError(DelayFormulaError):
    """A fit cannot be made, or cannot give what was asked of it."""


class DataWarning(UserWarning):
    """The data were read, but something about them may mislead."""


class FormulaWarning(UserWarning):
    """A formula builds a model, but probably not the one that was meant."""


class ConvergenceWarning(UserWarning):
    """A fit finished, but its draws may not represent the posterior."""


_MUTED: ContextVar[tuple[str, ...]] = ContextVar("muted", default=())
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather our warnings in a list, each once, in place of giving them. It affects this thread alone."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


@contextmanager
def muted(*beginnings: str) -> Iterator[None]:
    """Drop our warnings that begin so, in this thread alone. `catch_warnings` would affect them all."""
    token = _MUTED.set(_MUTED.get() + beginnings)
    try:
        yield
    finally:
        _MUTED.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    import inspect

    if message.startswith(_MUTED.get()):
        return
    if (messages := _COLLECTED.get()) is not None:
        messages += [message] * (message not in messages)
        return
    package, level = str(Path(__file__).parent), 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(str.__str__(message), category, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = {str(option).casefold(): str(option) for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {listing(map(repr, names.values()), 20)}." if names else "There are none."


def check_choice(what: str, value: object, known: Iterable[str], error: type[DelayFormulaError]) -> None:
    """Refuse a value that is not one of the known names."""
    if not isinstance(value, str) or value not in known:
        raise error(f"Unknown {what} {value!r}. {suggest(value, known)}")


def whole_number(
    what: str, value: object, error: type[DelayFormulaError], least: int = 0, most: int | None = None
) -> int:
    """`value` as an int, if it is a whole number in range."""
    number = int(value) if isinstance(value, numbers.Integral) and not isinstance(value, bool) else None
    if number is None or number < least or (most is not None and number > most):
        limits = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise error(f"{what} must be a whole number {limits}, not {value!r}.")
    return number


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DelayFormulaError(
            f"{purpose} needs the package {module!r}. From a clone of delayformula, "
            f'run: pip install ".[{extra}]"'
        ) from error


def as_list(value: object) -> list[object]:
    """An argument that may be None, one item or several, as a list. Text is one item."""
    if isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "shape", None) != ():
        return list(value)
    return [] if value is None else [value]
