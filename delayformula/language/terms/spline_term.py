"""``s(x, bs=...)``. In mgcv, some values of `bs` make another kind of term."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace

from delayformula.errors import suggest

from ..design.block import Block, Context, Term, constant
from ..design.frame import TIMES, Grouping
from ..design.parts import independent
from ..formula.expression import Expression
from ..formula.parser import Call, Fixed, Random
from ..formula.source import Span
from .linear import random_term
from .monotone import monotone_term
from .smooth import POOLING, refuse_unknown_options, smooth_term
from .spatial import ThinPlateSurface
from .splines import BASES, CubicShrinkage, CyclicCubic

_INSTEAD = {
    "ts": "Write bs='cs', which also shrinks to nothing.",
    "bs": "Write bs='ps'.",
    "cp": "Write cc(x).",
    "mrf": "Write mrf(region, graph=).",
    "sz": "Write s(x, by=group), which has an overall curve and each group's departure from it.",
    "ad": "There is no adaptive spline. Write s(x) + rw(x), which can turn sharply.",
    "gp": "Write gp(x).",
    "ds": "Write bs='tp'.",
}


def _random_effect(call: Call, context: Context) -> Term:
    """``bs="re"``: a level for each combination of the factors, or a slope in a number beside them."""
    refuse_unknown_options(call, ())
    variables = list(map(Expression, call.arguments))
    if not variables:
        raise call.span.error("Expected s(group, bs='re').")
    groups = [each for each in variables if each.is_categorical or context.frame.values(each).dtype == object]
    slopes = tuple(each for each in variables if each not in groups)
    if not groups:  # mgcv would give one slope, which is seldom what is meant
        raise call.span.error(
            f"{variables[0].text} is a number, so this would be one slope. "
            f"For a level for each value, write (1|{variables[0].text})."
        )
    effects = Fixed(call.span, not slopes, (slopes,) if slopes else ())
    return random_term(Random(call.span, effects, tuple(groups), correlated=True), context)


def _factor_smooth(call: Call, context: Context) -> Term:
    """``bs="fs"``: a level and a curve for each group, all shrunk to zero, with one smoothness."""
    refuse_unknown_options(call, ("k", "damp"))
    if len(call.arguments) != 2:
        raise call.span.error("Expected s(x, group, bs='fs').")
    x, group = sorted(call.arguments, key=lambda span: context.frame.values(Expression(span)).dtype == object)
    options = call.options | {"by": group, "pool": Span("False", 0, 5), "shared": Span("True", 0, 4)}
    term = smooth_term(
        CubicShrinkage, "level and penalised spline", replace(call, arguments=(x,), options=options), context
    )
    name, by = f"{context.formula}.{term.label}.group_level", Grouping([Expression(group)], context.frame)
    curve, scale = term.blocks[0].design, context.priors.scale(f"{name}_sd", context.effect_size, article=1)
    flat = replace(constant(), variables=curve.variables, basis=lambda x: x[:, None] * 0 + 1)
    level = Block(name, flat, (scale,), independent(1), by)
    return replace(term, blocks=(*term.blocks, level), provides=(*term.provides, f"Intercept|{by.name}"))


def _cyclic(call: Call, context: Context) -> Term:
    return smooth_term(CyclicCubic, "cyclic spline", replace(call, name=Span("cc", 0, 2)), context)


def _falling(call: Call, context: Context) -> Term:
    return monotone_term(replace(call, options=call.options | {"decreasing": Span("True", 0, 4)}), context)


_OTHER_KINDS: dict[str, Callable[[Call, Context], Term]] = {
    "re": _random_effect,
    "fs": _factor_smooth,
    "cc": _cyclic,
    "mpi": monotone_term,
    "mpd": _falling,
}


def spline_term(call: Call, context: Context) -> Term:
    """A spline on the basis that `bs` names."""
    options = dict(call.options)
    span = options.pop("bs", None)
    name, bare = span.text.strip("'\"") if span else "cs", replace(call, options=options)
    if span and name not in BASES:
        if name in _OTHER_KINDS:
            return _OTHER_KINDS[name](bare, context)
        raise span.error(
            f"Unknown basis {name!r}. {_INSTEAD.get(name) or suggest(name, [*BASES, *_OTHER_KINDS])}"
        )
    parameters = inspect.signature(BASES[name]).parameters
    if len(call.arguments) == 2 and sum(p.default is p.empty for p in parameters.values()) == 1:
        if span and name != "tp":
            raise span.error("A surface is a thin plate. Remove bs=, or write te(x, z, bs=).")
        if any(context.frame.values(Expression(each)).dtype == object for each in call.arguments):
            raise call.span.error("A surface is along two numbers. For groups, write s(x, by=group).")
        if TIMES & {each.text for each in call.arguments}:
            raise call.span.error("s(x, z) needs one unit for both, as on a map. With time, write te(x, z).")
        return smooth_term(ThinPlateSurface, "thin-plate spline", bare, context)
    refuse_unknown_options(call, [*list(parameters)[1:], "bs", *POOLING])
    return smooth_term(BASES[name], f"penalised spline ({name})", bare, context)
