"""How a user's object holds the value that the layers below work on."""

from __future__ import annotations

from typing import Generic, TypeVar

Value = TypeVar("Value")


class Wrapper(Generic[Value]):
    _value: Value


def inner(wrapper: Wrapper[Value]) -> Value:
    """The value inside a `Triangle`, `Model` or `Fit`. It is no part of their public surface."""
    return wrapper._value  # noqa: SLF001
