"""A prior as a user gives it: a NumPyro distribution, text such as "normal(0, 1)", or a fixed number."""

from __future__ import annotations

import numbers
import re
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from delayformula.errors import FormulaError, suggest

from ..formula.expression import literal
from ..formula.source import Span
from .bounds import Bounds
from .prior import with_numpyro
from .standard import KINDS, Standard

if TYPE_CHECKING:
    import numpyro.distributions as dist

Given: TypeAlias = "dist.Distribution | str | float"
_ARGUMENTS = {name: kind.arguments for name, kind in KINDS.items()} | {  # as NumPyro orders them
    "StudentT": ("df", "loc", "scale"),
    "Cauchy": ("loc", "scale"),
    "Laplace": ("loc", "scale"),
    "HalfCauchy": ("scale",),
    "Exponential": ("rate",),
    "InverseGamma": ("concentration", "rate"),
    "Uniform": ("low", "high"),
}
_NAMES = {name.casefold(): name for name in _ARGUMENTS} | {  # with those of Stan and brms
    "invgamma": "InverseGamma",
    "doubleexponential": "Laplace",
    **dict.fromkeys(("constant", "fixed"), "Delta"),
}
_ANY_SIGN = ("loc", "low", "high", "v")


def named_priors(text: str) -> dict[str, Given]:
    """From ``name ~ distribution``, or several of those between semicolons."""
    found: dict[str, Given] = {}
    for part in Span(text, 0, len(text)).split(";"):
        if len(sides := part.split("~")) == 2:
            found[sides[0].text] = sides[1].text
        elif part.text:
            raise part.error("Write a prior as name ~ distribution, such as s(t) ~ normal(0, 1).")
    return found


def _parsed(text: str) -> tuple[str, list[float]]:
    """NumPyro's name for the distribution, and its arguments."""
    span = Span(text, 0, len(text)).part(0)
    head = re.match(r"([A-Za-z]\w*)\s*\(", span.text)
    inside = span.inside(head.end() - 1) if head else None
    if head is None or inside is None:
        if not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", span.text):
            raise span.error(
                "A prior is a distribution, such as normal(0, 1), or a number to fix the value at."
            )
        name, inside = "Delta", span
    elif not (name := _NAMES.get(head[1].replace("_", "").casefold(), "")):
        raise span.find(head[1]).error(f"Unknown distribution {head[1]!r}. {suggest(head[1], _NAMES)}")
    wanted, parts = _ARGUMENTS[name], [part.split("=") for part in inside.split(",")]
    given = {
        part[0].text if part[1:] else usual: part[-1] for part, usual in zip(parts, wanted, strict=False)
    }
    if len(parts) != len(wanted) or given.keys() != set(wanted):
        raise span.error(f"Expected {name}({', '.join(wanted)}).")
    values = []
    for argument in wanted:
        value, least = literal(given[argument]), -np.inf if argument in _ANY_SIGN else 0
        if isinstance(value, bool) or not isinstance(value, int | float) or not least < value < 1e300:
            raise given[argument].error(f"{argument} must be a finite number{' above 0' * (least == 0)}.")
        values.append(float(value))
    return name, values


def _from_text(text: str, allowed: Bounds) -> Standard | dist.Distribution:
    """As in brms, a distribution on the whole line is cut to the parameter's range."""
    name, values = _parsed(text)
    if name == "Normal" and values[0] == 0 and allowed == Bounds(0):
        return Standard("HalfNormal", values[1])
    is_cut = allowed != Bounds() and "loc" in _ARGUMENTS[name] and name != "LogNormal"
    if name in KINDS and not is_cut:
        return Standard(name, *values)
    law = with_numpyro().by_name(name, values)
    return with_numpyro().truncated(law, allowed) if is_cut else law


def law_of(
    name: str, given: Given, allowed: Bounds, shape: tuple[int, ...]
) -> tuple[Standard | dist.Distribution, Bounds]:
    """The distribution for the prior of that name, and its support."""
    law = given
    if isinstance(given, str):
        law = _from_text(given, allowed)
    elif isinstance(given, numbers.Real) and not isinstance(given, bool):
        law = Standard("Delta", float(given))
    elif type(given).__name__ == "Delta" and not np.ndim(given.v):  # type: ignore[union-attr]
        law = Standard("Delta", float(given.v))  # type: ignore[union-attr]
    if not isinstance(law, Standard):
        return law, with_numpyro().checked_bounds(name, law, allowed, shape)
    bounds = law.support
    is_inside = allowed.low <= bounds.low and bounds.high <= allowed.high
    if not (is_inside and bounds.low < allowed.high and allowed.low < bounds.high):
        remedy = "value inside that range" if bounds.is_point else "distribution on that range"
        raise FormulaError(
            f"{name!r} lies between {allowed.low:g} and {allowed.high:g}, but {law} does not. "
            f"Choose a {remedy}."
        )
    return law, bounds
