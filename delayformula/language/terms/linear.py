"""Fixed effects, random effects and offsets."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..design.block import Block, Context, Term, constant
from ..design.frame import TIMES, Frame, Grouping
from ..design.structures import Correlated, Penalties, Structure
from ..formula.expression import Expression
from ..formula.functions import REGRESSION_BASES
from ..formula.parser import Call, Fixed, Random
from ..priors.bounds import CORRELATION
from ..priors.standard import Standard
from .columns import Columns, column_spreads
from .smooth import refuse_unknown_options

MOST_CORRELATED = 8  # judged: a limit


def is_idle(product: Sequence[Expression], frame: Frame) -> bool:
    """Whether a factor in time is the same on every date, as a step is once a window has passed it."""
    return any(TIMES & {*each.names} and len(frame.points([each]).weights) == 1 for each in product)


def fixed_terms(fixed: Fixed, context: Context, level: tuple[float, float] | None) -> list[Term]:
    """A term for the intercept and for each product.

    `level` is the centre and spread of the prior for the predictor's overall level, or None if
    another term is the intercept.
    """
    if level is None:
        fixed = replace(fixed, intercept=True)
    if not (fixed.intercept or fixed.products):
        return []
    columns = Columns(fixed, context.frame)
    variables = list(columns.variables.values())
    points = context.frame.points(variables)
    matrix = columns.design(variables, list(range(len(columns.labels)))).matrix(points.columns)
    products = [()] * fixed.intercept + list(fixed.products)
    sizes = np.linalg.norm(matrix, axis=0)
    novelty = np.zeros(len(sizes))
    novelty[np.flatnonzero(sizes)[: len(matrix)]] = np.abs(np.linalg.qr(matrix[:, sizes > 0]).R.diagonal())

    spreads = 2 * context.effect_size / column_spreads(matrix, points.weights)
    centres = np.zeros(len(spreads))
    carrier = next((own for own in columns.slices if own and np.allclose(matrix[:, own].sum(1), 1)), None)
    if level is not None and carrier is not None:
        # A covariate far from zero moves the intercept, so the intercept's prior must leave room.
        numeric = ~np.isin(matrix, (0, 1)).all(0)
        centres[carrier] = level[0]
        spreads[carrier] = np.hypot(level[1], np.linalg.norm((points.weights @ matrix * spreads)[numeric]))

    terms = []
    for product, own in zip(products, columns.slices, strict=True):
        if not own or (not product and level is None):
            continue
        label = ":".join(factor.text for factor in product) or "Intercept"
        span = product[0].span if product else fixed.span
        if (novelty[own] < 1e-9 * sizes[own]).any() and not is_idle(product, context.frame):
            raise span.error(
                f"{label} duplicates the fixed effects before it: the data cannot tell them apart. Remove it."
            )
        name = f"{context.formula}.{label}"
        if len(product) == 1 and len(own) == len(columns.levels.get(label, ())):
            # One coefficient for each level: as a grouping, inference can treat the groups separately.
            prior = context.priors.normal(name, centres[own[0]], np.full((len(own), 1), spreads[own[0]]))
            block = Block(name, constant(), (prior,), grouping=Grouping(product, context.frame))
        else:
            design = columns.design(product, own) if product else constant()
            block = Block(name, design, (context.priors.normal(name, centres[own], spreads[own]),))
        texts = sorted(factor.names[0] if factor.is_categorical else factor.text for factor in product)
        provides = (f"Intercept|{':'.join(texts)}",) if all(f.text in columns.levels for f in product) else ()
        is_curve = len(product) == 1 and product[0].function in REGRESSION_BASES
        terms.append(
            Term(label, span, (block,), "fixed effect" if product else "intercept", provides, is_curve)
        )
    return terms


def random_term(random: Random, context: Context) -> Term:
    """``(effects|group)``, with an LKJ(2) prior on the correlations."""
    groups = Grouping(random.groups, context.frame)
    columns = Columns(random.effects, context.frame)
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
