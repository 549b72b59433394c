"""``ahead``: after now, the learned forecaster stands in for the terms in time."""

from __future__ import annotations

import numbers

from ..design.block import Context, Term
from ..formula.expression import literal
from ..formula.parser import Call
from .smooth import refuse_unknown_options

_SCALED = ("growth", "reversion", "season", "spread", "christmas")
_MOST = 5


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
    return Term("ahead()", call.span, (), meaning, ("ahead()",), scales=scales)
