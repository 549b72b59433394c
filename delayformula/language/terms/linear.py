"""Random effects and offsets."""

from __future__ import annotations

import itertools

import numpy as np

from ..design.block import Block, Context, Term, constant
from ..design.frame import Grouping
from ..design.structures import Correlated, Penalties, Structure
from ..formula.expression import Expression
from ..formula.parser import Call, Random
from ..priors.bounds import CORRELATION
from ..priors.standard import Standard
from .columns import Columns, column_spreads
from .smooth import refuse_unknown_options

MOST_CORRELATED = 8  # judged: a limit


def random_term(random: Random, context: Context) -> Term:
    """``(effects|group)``, with an LKJ(2) prior on the correlations."""
    groups = Grouping(random.groups, context.frame)
    columns = Columns(random.effects, context.frame, context.centres_numbers)
    variables = list(columns.variables.values())
    names = columns.labels
    design = columns.design(variables, list(range(len(names)))) if variables else constant()
    context.refuse_large(random.span, len(names) * len(groups.levels))
    points = context.frame.points(variables)
    spreads = column_spreads(design.matrix(points.columns), points.weights)

    effects = [":".join(factor.text for factor in product) for product in random.effects.products]
    left = " + ".join(effects if random.effects.intercept else ["0", *effects]) or "1"
    label = f"({left}{'|' if random.correlated else '||'}{groups.name})"
    name = f"{context.formula}.{label}"
    priors = [
        context.priors.scale(
            f"{name}.sd" + f"[{column}]" * (len(names) > 1), context.effect_size / spread, article=1
        )
        for column, spread in zip(names, spreads, strict=True)
    ]
    structure: Structure = Penalties(np.eye(len(names)))
    if random.correlated and len(names) > 1:
        if len(names) > MOST_CORRELATED:
            raise random.span.error(
                f"At most {MOST_CORRELATED} effects can be correlated, not {len(names)}. Use ||."
            )
        structure = Correlated(np.eye(len(names)))
        for i, j in sorted(itertools.combinations(range(len(names)), 2), key=lambda pair: pair[::-1]):
            kind = "cor" if i == 0 else "partial_cor"
            suffix = f"[{names[i]}, {names[j]}]" * (len(names) > 2)
            default = Standard("SymmetricBeta", 2 + (len(names) - 2 - i) / 2)
            priors.append(context.priors.choose(f"{name}.{kind}{suffix}", default, 0.0, CORRELATION))
    key = ":".join(sorted(factor.text for factor in random.groups))
    block = Block(f"{name}.effect", design, tuple(priors), structure, groups)
    return Term(
        label,
        random.span,
        (block,),
        f"random effect for each {groups.name}",
        tuple(f"{c}|{key}" for c in names),
    )


def offset_term(call: Call, context: Context) -> Term:
    """``offset(x)``: a coefficient fixed at 1."""
    refuse_unknown_options(call, ())
    if len(call.arguments) != 1:
        raise call.span.error("Expected one argument, as in offset(log(population)).")
    expression = Expression(call.arguments[0])
    values = context.frame.points([expression]).columns[0]
    if values.dtype == object:
        raise expression.span.error("An offset must be numeric.")
    if np.abs(values).max() > 50:
        raise expression.span.error(
            f"An offset is added on the predictor's scale, where {np.abs(values).max():,.0f} is absurd. "
            f"Did you mean offset(log({expression.text}))?"
        )
    label = f"offset({expression.text})"
    return Term(label, call.span, (), "offset", (label,), offset=expression)
