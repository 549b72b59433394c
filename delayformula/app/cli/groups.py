"""Let a command take whole groups of options."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, get_type_hints

import typer

_KEYWORD = inspect.Parameter.KEYWORD_ONLY


def _options(group: Any) -> list[inspect.Parameter]:
    hints = get_type_hints(group, include_extras=True)
    fields = inspect.signature(group).parameters.values()
    return [field.replace(kind=_KEYWORD, annotation=hints[field.name]) for field in fields]


def takes_groups(command: Callable[..., None]) -> Callable[..., None]:
    """An argument that is a dataclass stands for its fields, each of which is an option."""
    own = inspect.signature(command, eval_str=True).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if dataclasses.is_dataclass(each.annotation)
    }
    parameters = [inspect.Parameter("context", _KEYWORD, annotation=typer.Context)]
    for name, each in own.items():
        parameters += _options(groups[name]) if name in groups else [each.replace(kind=_KEYWORD)]

    @functools.wraps(command)
    def wrapper(context: typer.Context, **arguments: Any) -> None:
        if getattr(context.get_parameter_source("target"), "name", "") == "DEFAULT":
            arguments["target"] = None  # so that the data may say what they count
        for name, group in groups.items():
            arguments[name] = group(
                **{field.name: arguments.pop(field.name) for field in dataclasses.fields(group)}
            )
        command(**arguments)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
