"""``shock``: an effect for each level that is nearly always tiny, and now and then large."""

from __future__ import annotations

import numpy as np

from ..design.block import Block, Context, Term, constant
from ..design.frame import Grouping
from ..design.parts import independent
from ..formula.expression import literal
from ..formula.parser import Call, grouping
from ..priors.bounds import POSITIVE
from ..priors.standard import Standard
from .smooth import refuse_unknown_options
from .walks import earliest

_SPREAD = 1.5  # judged: of the log sd


def shock_term(call: Call, context: Context) -> Term:
    """Each level has an sd to itself, so one odd level neither is shrunk nor loosens the others."""
    refuse_unknown_options(call, ["last"])
    if len(call.arguments) != 1:
        raise call.span.error("Expected one variable, or several as a:b, as in shock(report_t).")
    factors, last = grouping(call.arguments[0]), call.options.get("last")
    try:
        start = earliest(context.frame.points(factors[:1]).columns[0], literal(last)) if last else -np.inf
    except ValueError as error:
        raise call.span.error(str(error)) from error
    levels = Grouping(factors, context.frame, start)
    context.refuse_large(call.span, len(levels.levels))
    label = f"shock({levels.name})"
    name, typical = f"{context.formula}.{label}", context.effect_size / 16
    prior = context.priors.choose(
        f"{name}.sd", Standard("LogNormal", round(float(np.log(typical)), 2), _SPREAD), typical, POSITIVE
    )
    block = Block(f"{name}.effect", constant(), (prior,), independent(1), levels, shared=False)
    return Term(label, call.span, (block,), f"rare large effect for each {levels.name}", (label,))
