"""Make a term of any basis. Arguments, `by=` and pooling are written here, once for all of them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from delayformula.errors import DataError, suggest

from ..design.block import Block, Context, Design, Role, Term
from ..design.frame import TIMES, Frame, Grouping
from ..design.parts import Part, has_constant, independent, parts_of
from ..design.structures import Penalties
from ..formula.expression import Expression, literal
from ..formula.functions import REGRESSION_BASES
from ..formula.parser import Call, grouping
from ..formula.source import Span
from .columns import column_spreads
from .roles import has_weekdays
from .splines import Basis

_INSTEAD = {  # arguments from mgcv and brms, with our nearest
    "fx": "For a spline with no penalty, write ns(x, df=4).",
    "df": "Write k= for the most knots, or ns(x, df=4) for a spline with no penalty.",
    "sp": "Smoothness is learned. To steer it, give the term's sd a prior with priors=.",
    "id": "For one smoothness in all groups, write shared=True.",
    "m": "Splines are penalised by their second derivative. For the first, write rw(x).",
    "xt": "Name the neighbours with graph=, as in mrf(region, graph=borders).",
    "bs": "Only s() and te() have a choice of basis. For a cycle that changes, write cc(x, by=I(t // 28)).",
    "gr": "Write by=.",
    "time": "Give the variable alone, as in ar(t).",
}
POOLING = ("by", "pool", "shared", "group_k")
NATURAL_GROUPS = ("d", "d_band", "dow", "report_dow", "week", "month")  # though they are numbers
GROUP_SHARE = 0.5  # judged: groups are expected to differ by less than the curve that they share


def refuse_unknown_options(call: Call, known: Collection[str]) -> None:
    """Underline a named argument that the term does not take."""
    for name, value in call.options.items():
        if name not in known:
            start = call.span.source.rfind(name, 0, value.start)
            spot = replace(value, start=start, end=start + len(name))
            advice = _INSTEAD.get(name) or suggest(name, known)
            raise spot.error(f"{call.name.text}() has no argument {name!r}. {advice}")


def flag(call: Call, name: str, default: bool) -> bool:
    """A named argument that is True or False."""
    value = literal(call.options[name]) if name in call.options else default
    if not isinstance(value, bool):
        raise call.options[name].error(f"{name} must be True or False.")
    return value


def _options(
    call: Call, context: Context, factory: type, variables: tuple[Expression, ...]
) -> dict[str, object]:
    """The named arguments that belong to the basis, checked against its signature."""
    parameters = list(inspect.signature(factory).parameters.values())
    required = [p for p in parameters if p.kind is not p.KEYWORD_ONLY and p.default is p.empty]
    if len(variables) != len(required):
        example = ", ".join(p.name for p in required)
        raise call.span.error(
            f"Expected {call.name.text}({example}), then any named arguments, such as by=group."
        )
    named = {p.name: p for p in parameters if p not in required}
    refuse_unknown_options(call, [*named, *POOLING])
    options: dict[str, object] = {}
    for name, span in call.options.items():
        if name == "graph" and (word := span.text.strip("'\"")).isidentifier():
            if word not in context.graphs:
                raise span.error(
                    f"No graph is called {word!r}. Pass graphs={{{word!r}: ...}}. "
                    f"{suggest(word, context.graphs)}"
                )
            options[name] = context.graphs[word]
        elif name not in POOLING:
            options[name] = literal(span, context.frame.clock)
    if "period" in named and variables[0].text in context.periods:
        options.setdefault("period", context.periods[variables[0].text])
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in options:
            raise call.span.error(f"{call.name.text}() needs the argument {name}=.")
    return options


def _checked(call: Call, basis: Basis) -> Callable[..., np.ndarray]:
    """The basis's `evaluate`, held to the protocol, since it may come from a plug-in."""
    title = f"The basis {type(basis).__name__}"
    if not callable(getattr(basis, "evaluate", None)):
        raise call.span.error(
            f"{title} has no evaluate(x) method. Add one that returns a (len(x), k) matrix."
        )
    size = None
    if not hasattr(basis, "split_into_parts"):
        penalty = np.asarray(getattr(basis, "penalty", None))
        is_square = penalty.ndim == 2 and penalty.dtype.kind in "iuf" and 0 < len(penalty) == penalty.shape[1]
        if not is_square or not np.isfinite(penalty).all():
            raise call.span.error(f"{title} needs an attribute penalty: a square matrix of finite numbers.")
        limit, size = 1e-8 * np.abs(penalty).max(), len(penalty)
        if np.abs(penalty - penalty.T).max() > limit or np.linalg.eigvalsh(penalty)[0] < -limit:
            raise call.span.error(f"{title} needs a penalty that is symmetric, with no negative eigenvalue.")

    def evaluate(*columns: np.ndarray) -> np.ndarray:
        try:
            matrix = np.asarray(basis.evaluate(*columns), float)
        except ValueError as error:
            raise DataError(f"{call.span.text} cannot be evaluated. {error}") from error
        if size is not None and matrix.shape != (len(columns[0]), size):
            raise call.span.error(
                f"{title} returned shape {matrix.shape} from evaluate(). "
                f"With this penalty it must be {(len(columns[0]), size)}."
            )
        if not np.isfinite(matrix).all():
            raise call.span.error(
                f"{title} returned NaN or infinity from evaluate(). It must be finite everywhere."
            )
        return matrix

    return evaluate


def possible_multiplier(call: Call) -> Expression | None:
    """What stands in ``by=``, unless the formula alone shows that it makes groups."""
    if [name for name in POOLING if name in call.options] != ["by"]:
        return None
    factor, *others = map(Expression, call.options["by"].split(":"))
    return (
        None
        if others or not factor.names or factor.is_categorical or factor.text in NATURAL_GROUPS
        else factor
    )


def multiplier_of(call: Call, frame: Frame) -> Expression | None:
    """As in mgcv, a number in ``by=`` multiplies the curve.

    But it makes groups if it is a weekday or such, if it is worked out and is whole, like ``I(t // 28)``, or
    if another argument speaks of groups.
    """
    if (factor := possible_multiplier(call)) is None:
        return None
    (values,) = frame.points([factor]).columns
    return factor if values.dtype != object and (factor.function is None or (values % 1).any()) else None


def _varying(
    prefix: str, designs: Sequence[Design], parts: Sequence[Part], factor: Expression, context: Context
) -> list[Block]:
    """The coefficient's mean, and a curve about it."""
    (values,), weights, _ = context.frame.points([factor])
    (spread,) = column_spreads(values[:, None], weights)
    variables, unit = (*designs[0].variables, factor), float(np.sqrt(weights @ values**2)) or 1.0
    flat = Design(variables, lambda x, *_: np.ones((len(x), 1)), np.eye(1), unit=1.0)
    mean = context.priors.normal(f"{prefix}mean", 0.0, 2 * context.effect_size / float(spread))
    curves = (
        _block(context, prefix, replace(design, variables=variables, unit=unit), part, context.effect_size)
        for design, part in zip(designs, parts, strict=True)
    )
    return [*curves, Block(mean.name, flat, (mean,))]


def smooth_term(factory: type, meaning: str, call: Call, context: Context) -> Term:
    """Learn the basis on the data, and give it an overall curve, a curve for each group, or both."""
    variables = tuple(map(Expression, call.arguments))
    for variable in variables:
        if variable.function in REGRESSION_BASES:
            raise variable.span.error("This is a curve already. Use it alone, or give the variable itself.")
    options = _options(call, context, factory, variables)
    factor = multiplier_of(call, context.frame)
    by = (
        Grouping(grouping(call.options["by"]), context.frame) if "by" in call.options and not factor else None
    )
    pool = flag(call, "pool", True)
    shared = flag(call, "shared", False)
    for name in ("pool", "shared", "group_k"):
        if by is None and name in call.options:
            raise call.options[name].error(f"{name}= says how groups relate, so it needs by=.")
    if by and {factor.text for factor in by.factors} & {variable.text for variable in variables}:
        raise call.options["by"].error("A curve cannot be grouped by its own variable. Remove one of them.")
    points = context.frame.points(variables)
    try:
        basis = factory(*points.columns, **options)
    except (ValueError, TypeError, OverflowError) as error:
        spot = call.options["k"] if str(error).startswith("k") and "k" in call.options else call.span
        raise spot.error(str(error)) from error
    texts = [variable.text for variable in variables]
    if hasattr(basis, "taken") and context.has_baseline and "d" in texts:
        # psi(d) is the intercept at every delay, so the term is centred at each.
        basis.taken = texts.index("d")
    evaluate = _checked(call, basis)
    matrix = evaluate(*points.columns)
    context.refuse_large(call.span, matrix.shape[1] * (len(by.levels) if by else 1))
    is_centred = hasattr(basis, "split_into_parts") or context.edition == 1 or has_constant(matrix)
    centre = 0.0 if is_centred else points.weights @ matrix
    parts = [part for part in parts_of(basis, matrix - centre, points.weights) if part.transform.size]
    if not parts:
        raise call.span.error("This term is constant on the data, so it duplicates the intercept. Remove it.")

    meaning += getattr(basis, "remark", "")
    order = ", order=2" * (options.get("order") == 2)
    head = f"{call.name.text}({', '.join(texts)}{order}"
    label = f"{head}, by={by.name})" if by else f"{head})"
    name = f"{context.formula}.{label}"
    size = context.effect_size
    knots, blocks = getattr(basis, "knots", None), []
    designs = [
        Design(variables, evaluate, part.transform, None, knots, part.continuation, centre=centre)
        for part in parts
    ]
    if factor:
        label = f"{head}, by={factor.text})"
        blocks = _varying(f"{context.formula}.{label}.", designs, parts, factor, context)
        return Term(
            label, call.span, tuple(blocks), f"{meaning}, times {factor.text}", (label,), is_curve=True
        )
    for part, design in zip(parts, designs, strict=True):
        if by is None or pool:
            blocks.append(_block(context, f"{name}.", design, part, size))
        if by is not None:
            if "group_k" in call.options and part.has_local_scales:  # a jump is no smooth pattern
                continue
            if "group_k" in call.options and part.structure is not None:
                part = _smoothest(part, call.options["group_k"])
                design = replace(design, transform=part.transform)
            block = _block(
                context, f"{name}.group_", design, part, size * GROUP_SHARE if pool else size, pool
            )
            blocks.append(
                replace(
                    block,
                    grouping=by,
                    shared=(shared or part.structure is None) and not part.has_local_scales,
                )
            )
    if by is not None:
        meaning += f" for each {by.name}" + ", around an overall one" * pool
    provides = [f"{head})"] if by is None else [label]
    is_weekly = options.get("period") == 7 and {*texts} <= TIMES and has_weekdays(context.frame)
    role = Role.CALENDAR if is_weekly else None
    term = Term(label, call.span, tuple(blocks), meaning, tuple(provides), is_curve=True, role=role)
    return replace(term, includes=f"{head})") if by and pool else term


def _smoothest(part: Part, span: Span) -> Part:
    """Only the first few directions."""
    count = literal(span)
    if type(count) is not int or count < 1:
        raise span.error(f"group_k must be a whole number of at least 1, not {count!r}.")
    if not isinstance(part.structure, Penalties):
        raise span.error("group_k applies to splines and to rw(). Remove it.")
    return part._replace(
        transform=part.transform[:, :count], structure=Penalties(part.structure.weights[:, :count])
    )


def _block(
    context: Context, prefix: str, design: Design, part: Part, size: float, deviates: bool = False
) -> Block:
    if part.priors is not None and part.has_local_scales:
        priors = part.priors(context.priors, prefix, size)
        return Block(f"{prefix}jumps", design, priors, part.structure, shared=False, has_local_scales=True)
    if part.priors is not None:
        return Block(f"{prefix}curve", design, part.priors(context.priors, prefix, size), part.structure)
    name = f"{prefix}unpenalised"
    if deviates:
        scale = context.priors.scale(f"{name}_sd", size, article=1)
        return Block(name, design, (scale,), independent(part.transform.shape[1]))
    return Block(name, design, (context.priors.normal(name, 0.0, 2 * size),))
