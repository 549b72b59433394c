"""Terms with no coefficients, which act once the model has been fitted: ``ahead``, and a user's own."""

from __future__ import annotations

import inspect
import numbers

from ..design.block import Action, Context, Role, Term
from ..formula.expression import literal
from ..formula.parser import Call
from .smooth import refuse_unknown_options

_SCALED = ("growth", "reversion", "season", "spread", "christmas")
_MOST = 5  # judged: a limit


def ahead_term(call: Call, context: Context) -> Term:
    """It has no coefficients, so it changes no fit. Each option multiplies one part of the forecast."""
    refuse_unknown_options(call, _SCALED)
    if call.arguments:
        raise call.span.error("ahead() takes no variable. Write ahead(), or name a part: ahead(season=0).")
    scales = {}
    for name, span in call.options.items():
        value = literal(span)
        if not isinstance(value, numbers.Real) or not 0 <= float(value) <= _MOST:
            raise span.error(
                f"{name} multiplies that part of the forecast, so give a number from 0 to {_MOST}."
            )
        scales[name] = float(value)
    meaning = "learned forecaster, in place of the terms in t after now"
    return Term(
        "ahead()", call.span, (), meaning, ("ahead()",), role=Role.FORECASTER, action=Action("ahead", scales)
    )


def acting_term(factory: type, role: Role, call: Call, context: Context) -> Term:
    """A user's forecaster or stage. Its named arguments go to the class."""
    name, parameters = call.name.text, inspect.signature(factory).parameters
    refuse_unknown_options(call, parameters)
    if call.arguments:
        raise call.span.error(f"{name}() takes no variable. Give each of its arguments by name.")
    options = {option: literal(span) for option, span in call.options.items()}
    try:
        made = factory(**options)
    except (ValueError, TypeError) as error:
        raise call.span.error(f"{name}() cannot be made. {error}") from error
    label, action = f"{name}()", Action(name, options, made)
    return Term(label, call.span, (), made.description, (label,), role=role, action=action)
