"""``dlag``: a covariate whose effect is spread over the steps that follow it."""

from __future__ import annotations

import numpy as np

from ..design.block import Block, Context, Design, Term
from ..design.structures import Penalties
from ..formula.expression import Expression, literal
from ..formula.parser import Call
from ..formula.source import Span
from .columns import column_spreads
from .smooth import refuse_unknown_options

_MOST_LAGS = 100  # judged: a limit


def _lags(span: Span) -> list[int]:
    given = literal(span)
    lags = list(range(min(given, _MOST_LAGS) + 1)) if type(given) is int else given
    if not (
        isinstance(lags, list | tuple)
        and 2 <= len(lags) <= _MOST_LAGS
        and all(type(each) is int and each == lags[0] + i >= 0 for i, each in enumerate(lags))
    ):
        raise span.error(
            f"Give the longest lag, such as 14; or a run of 2 to {_MOST_LAGS} lags, such as 3:14."
        )
    return list(lags)


def distributed_lag_term(call: Call, context: Context) -> Term:
    """The weights add up to the effect of a lasting change, and follow a random walk from lag to lag."""
    refuse_unknown_options(call, ())
    if len(call.arguments) != 2:
        raise call.span.error("Expected a variable and its longest lag, as in dlag(temperature, 14).")
    span, lags = call.arguments[0], _lags(call.arguments[1])
    variable, count = Expression(span), len(lags)
    if (
        variable.is_categorical
        or context.frame.values(Expression(span, f"lag({span.text}, {lags[0]})")).dtype == object
    ):
        raise span.error("A spread of lags needs a number. For a category, write dlag(I(x == 'a'), 14).")
    variables = tuple(Expression(span, f"lag({span.text}, {lag})") for lag in lags)
    columns, weights, _ = context.frame.points(variables)
    matrix = np.column_stack(columns)
    if not np.ptp(matrix):
        raise span.error(
            "This variable has only one value in the data, so it has no effect. Remove the term."
        )
    (unit,) = column_spreads(matrix.reshape(-1, 1), np.repeat(weights, count) / count)

    def design(transform: np.ndarray, *labels: str) -> Design:
        return Design(
            variables, lambda *x: np.column_stack(x), transform, labels or None, centre=weights @ matrix
        )

    angles = np.pi * np.arange(1, count) / count
    waves, roughness = np.cos(np.outer(np.arange(count) + 0.5, angles)), np.sin(angles / 2) ** 2
    label, size = f"dlag({variable.text})", float(context.effect_size / unit)
    name = f"{context.formula}.{label}"
    total, scale = (
        context.priors.normal(f"{name}.total", 0.0, 2 * size),
        context.priors.scale(f"{name}.sd", 2 * size / count, 1),
    )
    # Scaled so that sd is the weights' root mean square.
    structure = Penalties(roughness[None] * (0.5 / roughness).sum())
    blocks = (
        Block(total.name, design(np.full((count, 1), 1 / count), "Intercept"), (total,)),
        Block(f"{name}.shape", design(waves), (scale,), structure),
    )
    meaning = f"effect spread over lags {lags[0]} to {lags[-1]}"
    return Term(label, call.span, blocks, meaning, (label,), dimension="lag", positions=lags)
