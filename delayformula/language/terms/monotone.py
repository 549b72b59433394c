"""``mono``: a spline that can only rise, or only fall."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..design.block import Block, Context, Design, Term
from ..design.frame import Grouping
from ..design.interpolation import b_splines
from ..formula.expression import Expression, literal
from ..formula.parser import Call, grouping
from ..priors.bounds import POSITIVE
from ..priors.standard import Standard
from .smooth import flag, refuse_unknown_options
from .splines import even_knots, knot_count, linear_beyond, numeric

_KNEE = 1 / 6  # judged: of a typical step; much more bends the posterior, and much less puts a wall in it


def monotone_term(call: Call, context: Context) -> Term:
    """B-splines whose coefficients go up in positive steps, which is enough to make the curve go up."""
    refuse_unknown_options(call, ("k", "decreasing", "by"))
    if len(call.arguments) != 1:
        raise call.span.error("Expected mono(x), or mono(x, decreasing=True).")
    variable, sign = Expression(call.arguments[0]), -1 if flag(call, "decreasing", False) else 1
    points = context.frame.points([variable])
    try:
        x = numeric(points.columns[0])
        k = knot_count(literal(call.options["k"]) if "k" in call.options else None, 8, 4, len(x))
    except ValueError as error:
        raise call.span.error(str(error)) from error
    knots = even_knots(x, k)
    spline = b_splines(knots, sign * np.tri(k)[:, 1:], 3)
    centre = points.weights @ spline(points.columns[0].clip(*knots[[3, -4]]))

    def basis(x: np.ndarray) -> np.ndarray:
        return linear_beyond(spline, x, knots[3], knots[-4], 1) - centre

    by = Grouping(grouping(call.options["by"]), context.frame) if "by" in call.options else None
    label = f"mono({variable.text}{f', by={by.name}' if by else ''})"
    name, step = f"{context.formula}.{label}.steps", float(f"{2 * context.effect_size / k:.3g}")
    prior = context.priors.choose(name, Standard("HalfStudentT3", step), step, POSITIVE, shape=(k - 1,))
    if prior.bounds == POSITIVE:  # the data fix sums of steps, which would bend badly in their logs
        prior = replace(prior, bounds=POSITIVE._replace(knee=_KNEE * step))
    block = Block(name, Design((variable,), basis, np.eye(k - 1), None, knots), (prior,), grouping=by)
    meaning = f"{'rising' if sign > 0 else 'falling'} spline" + (f" for each {by.name}" if by else "")
    return Term(label, call.span, (block,), meaning, (label,), is_curve=True)
