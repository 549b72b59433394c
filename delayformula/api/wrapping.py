"""How a user's object holds the value that the layers below work on."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Generic, ParamSpec, TypeVar

from delayformula.errors import DelayFormulaError, check_choice

Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")


class Wrapper(Generic[Value]):
    _value: Value


def inner(wrapper: Wrapper[Value]) -> Value:
    """The value inside a `Triangle`, `Model` or `Fit`. It is no part of their public surface."""
    return wrapper._value  # noqa: SLF001


def names_mistakes(
    error: type[DelayFormulaError],
) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Answer a misspelled argument with the nearest real one, in place of Python's `TypeError`."""

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

        @functools.wraps(function)
        def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
            for name in kwargs:
                check_choice("option", name, known, error)
            return function(*args, **kwargs)

        return checked

    return decorate
