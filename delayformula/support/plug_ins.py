"""What users have registered, so that a worker process can repeat it and a saved fit can ask for it."""

from __future__ import annotations

import inspect
import marshal
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from delayformula.errors import FormulaError

Kind = TypeVar("Kind")
PlugIns = dict[
    tuple[Callable[[str, Any], None], str], Any
]  # by the function that registered each, and its name
PLUG_INS: PlugIns = {}


def check_name(name: object, taken: Collection[str]) -> None:
    """Refuse one that a formula could not spell, or that may not be replaced."""
    if not isinstance(name, str) or not name.isidentifier() or name in taken:
        raise FormulaError(
            f"{name!r} is built in or is not a plain name. Register the plug-in under another."
        )


def instance_of(kind: type[Kind], given: object) -> Kind:
    """From an instance, or a subclass that needs no argument."""
    if not (isinstance(given, kind) or (inspect.isclass(given) and issubclass(given, kind))):
        title = getattr(given, "__name__", type(given).__name__)
        raise FormulaError(f"{title} is no {kind.__name__}. Make it a subclass of dl.extend.{kind.__name__}.")
    try:
        return given if isinstance(given, kind) else given()  # type: ignore[operator]
    except TypeError as error:
        raise FormulaError(f"That class needs arguments, so register an instance of it. {error}") from error


def repeat(plug_ins: PlugIns) -> None:
    """Register those that this process lacks."""
    for (register, name), given in plug_ins.items():
        if PLUG_INS.get((register, name)) is not given:
            register(name, given)


class Described:
    """What is printed of it is its `description`: by default, the first line of its docstring."""

    @property
    def description(self) -> str:
        return (type(self).__doc__ or type(self).__name__).strip().split("\n")[0].removesuffix(".")


def fingerprint(plug_in: object) -> bytes:
    """It changes with a user's object's attributes, and with the code of its methods."""
    kinds = [
        kind
        for kind in type(plug_in).__mro__
        if not kind.__module__.startswith(("delayformula.", "builtins"))
    ]
    if not kinds or kinds[0] is not type(plug_in):
        return type(plug_in).__name__.encode()
    import cloudpickle

    members = [each for kind in kinds for name, each in vars(kind).items() if name[:2] != "__"]
    parts = [marshal.dumps(each.__code__) if inspect.isfunction(each) else each for each in members]
    return bytes(cloudpickle.dumps([vars(plug_in), parts]))
