"""``iid``: an independent effect for each level, whose size is given and not learned."""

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


def iid_term(call: Call, context: Context) -> Term:
    """With a learned sd, as in ``(1|g)``, a few odd levels would loosen all the others."""
    refuse_unknown_options(call, ["sd"])
    if len(call.arguments) != 1 or "sd" not in call.options:
        raise call.span.error(
            "Expected a variable and its sd, as in iid(report_t, sd=0.1). "
            "To learn the sd, write (1|report_t)."
        )
    sd = literal(call.options["sd"])
    if isinstance(sd, bool) or not isinstance(sd, int | float) or not 0 < sd < np.inf:
        raise call.options["sd"].error("sd must be a number above 0.")
    levels = Grouping(grouping(call.arguments[0]), context.frame)
    context.refuse_large(call.span, len(levels.levels))
    label = f"iid({levels.name})"
    name = f"{context.formula}.{label}"
    prior = context.priors.choose(f"{name}.sd", Standard("Delta", float(sd)), float(sd), POSITIVE)
    block = Block(f"{name}.effect", constant(), (prior,), independent(1), levels)
    return Term(label, call.span, (block,), f"effect of a known size for each {levels.name}", (label,))
