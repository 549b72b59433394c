"""``lagged`` and ``follow``: two ways in which a leading series enters the total."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from delayformula.errors import suggest

from ..design.block import Action, Context, Role, Term
from ..design.lags import LAGGED, Lag
from ..formula.expression import Expression, literal
from ..formula.parser import Call
from .smooth import refuse_unknown_options

_LONGEST = 365  # judged: steps
_TOLERANCE = 0.01  # judged: for weights that were rounded


def _number(call: Call, name: str, most: float) -> float | None:
    if name not in call.options:
        return None
    value = literal(call.options[name])
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= most:
        raise call.options[name].error(f"{name} must be a number from 0 to {most}.")
    return float(value)


def _weights(call: Call) -> tuple[float, ...] | None:
    if (span := call.options.get("weights")) is None:
        return None
    weights = np.atleast_1d(np.array(literal(span), object))
    if weights.ndim > 1 or not all(
        isinstance(each, numbers.Real) and 0 <= float(each) <= 1 for each in weights
    ):
        raise span.error("weights must be probabilities from lag 0, such as c(0.2, 0.5, 0.3).")
    if abs(weights.sum() - 1) > _TOLERANCE:
        raise span.error(f"The weights add up to {weights.sum():.4g}, not 1. Divide them by their sum.")
    if {"mean", "sd"} & call.options.keys():
        raise span.error("Give the lag as weights, or as a mean and sd, but not as both.")
    return tuple(weights / weights.sum())


def lag_of(call: Call, leaders: Collection[str]) -> tuple[str, Lag]:
    """The leader that either term names, and what it says of the lag."""
    kind = call.name.text
    refuse_unknown_options(call, ["mean", "sd", "weights", *["trust"] * (kind == "follow")])
    if len(call.arguments) != 1:
        raise call.span.error(f"Expected one leading series, as in {kind}(admissions, mean=10, sd=5).")
    if (name := Expression(call.arguments[0]).text) not in leaders:
        advice = suggest(name, leaders) if leaders else f"Pass its fit, as leading={{{name!r}: fit}}."
        raise call.arguments[0].error(
            f"{name!r} is not a leading series. {advice} For a covariate, use lag()."
        )
    mean, sd = (_number(call, option, _LONGEST) for option in ("mean", "sd"))
    return name, Lag(mean, sd, _weights(call), _number(call, "trust", 1))


def _term(call: Call, meaning: str, offset: Expression | None = None) -> Term:
    name = Expression(call.arguments[0]).text
    return Term(f"{call.name.text}({name})", call.span, (), meaning, (f"led by {name}",), offset=offset)


def lagged_term(call: Call, context: Context) -> Term:
    """An offset, so the formula's other terms are the log of the ratio to the leader."""
    offset = Expression(call.span, f"log(`{LAGGED}`)")
    return _term(call, "log of the leader's totals, spread over later dates", offset)


def follow_term(call: Call, context: Context) -> Term:
    """It has no coefficients, and acts once the model has been fitted."""
    found = _term(call, "draws the nowcast and the forecast towards the leader, as far as it is trusted")
    return replace(found, role=Role.STAGE, action=Action("follow", {}))
