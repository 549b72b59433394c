"""Formulas that build a model, but probably not the one that was meant."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from delayformula.data.triangle.groups import group_name
from delayformula.errors import listing, suggest
from delayformula.language.design.block import Role, Term
from delayformula.language.design.frame import TIMES, Frame
from delayformula.language.formula.expression import ORDERING, Expression, literal, order_for
from delayformula.language.formula.functions import STATISTICS
from delayformula.language.formula.parser import Formula, summands_of
from delayformula.language.formula.source import Span
from delayformula.language.formula.syntax import Apply, Name, Value, walk
from delayformula.language.terms.fixed import is_idle
from delayformula.language.terms.smooth import multiplier_of

from .baseline import BASELINE
from .defaults import quoted
from .formulas import meant_side
from .leading.leader import WHOLE
from .processes.delay_parameters import PARAMETER_LIKE, THE_PARAMETERS
from .registry import left_sides
from .specification import Specification
from .variables import PERIODS

_MOST_CODES = 12  # judged: values; so few may be labels or doses
_LARGE_OFFSET = 1.5  # derived: the sd of the prior for the start of psi
_FAR = 3  # judged: sds, from a variable's mean to zero
_THRESHOLDS = (*ORDERING, "step", "ramp", "cut", "pmax", "pmin")


def _may_hold_a_level(term: Term) -> bool:
    is_free = term.label.startswith(("mrf(", "ar(", "gp(")) or any(block.design.unit for block in term.blocks)
    return not term.is_curve or is_free or len(term.provides) > 1


def _curves_without_levels(spec: Specification) -> Iterator[str]:
    terms = spec.terms["y"]
    flat = list(filter(_may_hold_a_level, terms))
    names = {name for term in flat for block in term.blocks for name in block.names}
    names |= {name for term in terms if term.offset for name in term.offset.names}
    # A covariate or a finer column may carry the groups' levels, so any of those is enough.
    frame = spec.slots["y"].frame
    if any(name in frame.variables and frame.variables[name]().shape[2] > 1 for name in names):
        return
    for term in terms:
        by = next((block.grouping for block in term.blocks if block.grouping), None)
        if by and len(by.levels) > 1 and by.locate(frame)[0].shape[2] > 1:
            yield (
                f"The curves of {term.label} each average zero, and no term gives each {by.name} a level, "
                f"so all are forced to one level. Add (1|{by.name})."
            )
            return


def _cycles_as_lines(formula: Formula) -> Iterator[str]:
    products = [*formula.fixed.products, *(p for random in formula.random for p in random.effects.products)]
    for name in dict.fromkeys(factor.text for product in products for factor in product):
        if name in PERIODS:
            yield (
                f"{name} is a number, so it enters as a straight line that jumps back when the cycle ends. "
                f"Write cc({name}) or factor({name}); or I({name}), if a line is meant."
            )


def _codes_as_numbers(formula: Formula, frame: Frame) -> Iterator[str]:
    for call in formula.calls:
        if call.name.text != "mono" and (factor := multiplier_of(call, frame)):
            (values,) = frame.points([factor]).columns
            if 2 < len(values) <= _MOST_CODES:
                yield (
                    f"by={factor.text} is a number, so it multiplies the curve, as in mgcv. "
                    f"For a curve for each of its {len(values)} values, write by=factor({factor.text})."
                )


def _constant_terms(spec: Specification) -> list[str]:
    """A sentence on each fixed effect that the data's dates leave with nothing to compare."""
    found = []
    for role, terms in spec.terms.items():
        frame = spec.frame(role, range(spec.dates), unseen=False)
        for term in terms:
            factors = [
                each for block in term.blocks if not block.structure for each in block.design.variables
            ]
            is_zero = any(not np.any(frame.points([each]).columns[0]) for each in factors if each.function)
            if term.meaning == "fixed effect" and (is_zero or is_idle(factors, frame)):
                found.append(
                    f"{term.label} is the same on every date, so its effect is only its prior. "
                    f"Here t is 0 on {spec.data.calendar.text(spec.variables.origin)}. "
                    "Correct the term, or remove it."
                )
    return found


def _days_in(spec: Specification) -> Iterator[tuple[Span, set[int], bool]]:
    """The dates of each expression or option, and whether they are set against a time."""
    for each in spec.expressions:
        yield each.span, each.days, bool(TIMES & {*each.names})
    for call in (call for formula in spec.formulas.values() for call in formula.calls):
        if knots := call.options.get("knots"):
            days: set[int] = set()
            literal(knots, lambda day, days=days: days.add(day) or 0)  # type: ignore[misc]
            yield knots, days, call.arguments[0].text in TIMES


def refuse_stray_dates(spec: Specification, before: Specification | None = None) -> None:
    """One of several may lie a little way outside, as the end of a ramp or an outer knot may.

    So may any that the model `before` had, since it may have been moved to later data.
    """
    excused = [days for _, days, _ in _days_in(before)] if before else []
    data, calendar = spec.data, spec.data.calendar
    for span, days, is_time in _days_in(spec):
        if days and not is_time:
            raise span.error("A date stands for a value of t or report_t, so compare it with one of those.")
        steps = {day: int(calendar.index(day)) for day in days}
        apart = {day: max(data.first - len(data.older) - at, at - data.latest) for day, at in steps.items()}
        if apart and days not in excused and (min(apart.values()) > 0 or max(apart.values()) > data.dates):
            raise span.error(
                f"{calendar.day_text(max(apart, key=apart.__getitem__))} lies outside the data, "
                f"which run from {calendar.text(data.first)} to {calendar.text(data.latest)}. "
                "Correct it, or remove the term."
            )


def _moved_origin(before: Specification, after: Specification) -> list[str]:
    """Of each term that compares t with a number, if the new data begin on another date."""
    expressions = [each for each in after.expressions if TIMES & {*each.names}]
    return [
        f"t now counts from {after.data.calendar.text(after.data.first)}, so {text} has moved with it. "
        "To keep its date, write that in quotes, as in t >= '2020-04-20'."
        for text in dict.fromkeys(each.text for each in expressions if _has_threshold(each))
        if before.data.first != after.data.first and after.data.calendar.dated
    ]


def _has_threshold(expression: Expression) -> bool:
    nodes = [node for node in walk(expression.tree) if isinstance(node, Apply)]
    is_relative = any(node.name in STATISTICS for node in nodes)
    return not (expression.days or is_relative) and any(node.name in _THRESHOLDS for node in nodes)


def _idle_powers(formula: Formula) -> Iterator[str]:
    for _, span in summands_of(formula.fixed.span):
        if match := re.fullmatch(r"([\w.]+)(?:\^|\*\*)(\d+)", span.key):
            yield f"As in R, {span.text} is just {match[1]}. For the power, write I({match[1]}^{match[2]})."


def _idle_damping(spec: Specification) -> Iterator[str]:
    ended = {term.span for term in spec.terms["y"] if term.role is Role.TREND}
    for call in spec.formulas["y"].calls if spec.forecaster else ():
        if spec.forecaster and "damp" in call.options and call.span in ended:
            yield (
                f"In {call.span.text}, damp= has no effect beside {spec.forecaster.label}, "
                "which makes the forecast. Remove one of them."
            )


def _unknown_labels(spec: Specification, role: str, frame: Frame) -> Iterator[str]:
    expressions = [each for term in spec.terms[role] for block in term.blocks for each in block.expressions]
    for node in dict.fromkeys(node for each in expressions for node in walk(each.tree)):
        if isinstance(node, Apply) and node.name in ("==", "!=", "%in%"):
            variable, other = sorted(node.arguments, key=lambda each: not isinstance(each, Name))
            if isinstance(variable, Name) and variable.name in frame.variables:
                known = set(frame.variables[variable.name]().ravel().tolist())
                for label in (each.value for each in walk(other) if isinstance(each, Value)):
                    is_label = isinstance(label, str) or any(isinstance(each, str) for each in known)
                    if is_label and label not in known:
                        yield f"{variable.name} is never {label!r}. {suggest(label, sorted(map(str, known)))}"


def _compared_by_alphabet(expression: Expression, frame: Frame) -> Iterator[str]:
    """The variables that it sets before or after some text, where their own order cannot decide."""
    for node in walk(expression.tree):
        if not isinstance(node, Apply) or node.name not in ORDERING or order_for(node, frame.orders):
            continue
        if any(isinstance(side, Value) and isinstance(side.value, str) for side in node.arguments):
            yield from (part.name for part in walk(node) if isinstance(part, Name))


def _alphabetical_comparisons(spec: Specification, role: str, frame: Frame) -> Iterator[str]:
    """Labels have a place only beside one of their own."""
    for each in (each for term in spec.terms[role] for each in term.expressions):
        for name in _compared_by_alphabet(each, frame):
            if (order := list(frame.orders.get(name, ()))) != sorted(order):
                yield (
                    f"{each.text} goes by the alphabet, since it does not set {name} against one of "
                    f"its own labels. To keep their order, use one of {listing(map(repr, order))}."
                )


def _mistaken_total(spec: Specification) -> Iterator[str]:
    name, sides = spec.name("y"), left_sides()
    if name == "missing" and spec.data.reports.undated is not None:
        yield (
            "With no other formula for it, missing is the total's name. "
            "For cases with no reference date, pass the formula as missing_dates=."
        )
    elif name in (*sides, BASELINE):
        yield (
            f"With no other formula for it, {name} is the total's name. "
            f"If the left side {name} is meant, give the total a formula too, such as 'y ~ .'."
        )
    elif name != "share" and (side := meant_side(name)):
        yield f"{name} is not a left side, so it is taken for the total's name. Did you mean {side!r}?"
    elif name in PARAMETER_LIKE and spec.likelihood.baseline:
        yield f"{name} is not a left side, so it is taken for the total's name. {THE_PARAMETERS}"


def _sides_without_a_level(spec: Specification) -> Iterator[str]:
    for role, formula in spec.formulas.items():
        terms = [term for term in spec.terms.get(role, ()) if not term.action]
        if not (formula.fixed.intercept or formula.fixed.products or any(map(_may_hold_a_level, terms))):
            yield (
                f"No term gives {formula.left.text} a level, so its predictor averages 0. That makes a share "
                "a half, and a mean or a dispersion 1. To estimate the level, keep the intercept."
            )


def _far_from_zero(spec: Specification, role: str, frame: Frame) -> Iterator[str]:
    """Where zero has a meaning that the model must keep, and lies far from a variable's values."""
    formula, found = spec.formulas[role], dict[Expression, str]()
    for call in formula.calls:
        if call.name.text not in ("mono", "psi") and (factor := multiplier_of(call, frame)):
            found[factor] = f"{call.span.text} adds nothing"
    if spec.sides[role].link(spec) is None:  # or else they are centred
        for random in formula.random:
            slopes = (factor for product in random.effects.products for factor in product)
            found |= dict.fromkeys(slopes, f"the priors of {random.span.text} compare the groups")
        is_centred = any(block.centring for term in spec.terms[role] for block in term.blocks)
        if formula.fixed.intercept and not (is_centred or formula.is_infinite):
            slopes = (factor for product in formula.fixed.products for factor in product)
            found |= dict.fromkeys(slopes, "the prior that you gave is of the level")
    for factor, meaning in found.items():
        (values,), weights, _ = frame.points([factor])
        if factor.function is None and values.dtype != object and len(values) > 2:
            mean = weights @ values
            if abs(mean) > _FAR * np.sqrt(weights @ (values - mean) ** 2):
                yield (
                    f"{factor.text} lies near {mean:.3g}, but {meaning} where it is 0. "
                    f"Write center({quoted(factor.text)}); or I({quoted(factor.text)}), if zero is meant."
                )


def _offsets_against_psi(spec: Specification) -> Iterator[str]:
    """An offset is added as it stands, and the baseline's prior does not allow for it."""
    for term in spec.terms["delay"]:
        if term.offset:
            (values,), weights, _ = spec.fitted_frame("delay").points([term.offset])
            if abs(mean := weights @ values) > _LARGE_OFFSET:
                yield (
                    f"{term.label} averages {mean:.3g}, which psi(d) must undo against its prior. "
                    f"Write offset(center({term.offset.text}))."
                )


def _unused_leaders(spec: Specification) -> Iterator[str]:
    inputs = spec.variables.inputs
    used = {name for each in spec.expressions for name in each.names} | {
        *inputs.followed,
        *(inputs.lagged or ()),
    }
    for name in inputs.leaders:
        if name not in used:
            yield (
                f"No formula names the leading series {name!r}, so it changes nothing. "
                f"Add lagged({quoted(name)}), or follow({quoted(name)}) + ahead(), to the total's."
            )


def excesses(spec: Specification) -> list[str]:
    """A sentence, if more of a part has been reported than its whole is likely to come to."""
    if not spec.is_part:
        return []
    data = spec.data
    rows = np.argwhere(data.so_far > spec.variables.inputs.series[WHOLE].totals(range(data.dates), None)[0])
    places = (
        " ".join([data.calendar.text(data.first + t), group_name(data.groups[g])]).strip() for t, g in rows
    )
    return [
        f"The part exceeds the whole in {len(rows):,} of {data.so_far.size:,} rows: {listing(places, 3)}. "
        "Those counts are kept, and their share is taken to be 1. Check that both count the same people."
    ] * bool(len(rows))


def lints(spec: Specification) -> list[str]:
    """A sentence on each, with the spelling that was likely meant."""
    if not spec.definition.formulas:
        return list(_unused_leaders(spec)) if spec.is_part else []
    found = list(_curves_without_levels(spec)) if spec.likelihood.link != "log" else []
    found += [*_unused_leaders(spec), *_idle_damping(spec)]
    found += [*_mistaken_total(spec), *_sides_without_a_level(spec), *_offsets_against_psi(spec)]
    labels: list[str] = []
    for role, formula in spec.formulas.items():
        frame = spec.frame(role, range(spec.dates), unseen=False)
        found += [*_cycles_as_lines(formula), *_codes_as_numbers(formula, frame), *_idle_powers(formula)]
        found += [*_far_from_zero(spec, role, frame), *_alphabetical_comparisons(spec, role, frame)]
        labels += _unknown_labels(spec, role, frame)
    return list(dict.fromkeys(found + (labels or _constant_terms(spec))))  # such a label makes one constant


def lints_on_other_data(before: Specification, after: Specification) -> list[str]:
    """Those that arise when a model is moved to another triangle."""
    return _constant_terms(after) + _moved_origin(before, after) if after.definition.formulas else []


def foresight(spec: Specification, horizon: int) -> list[str]:
    """The lagged covariates that a backtest would read beyond each fit's date."""
    lags = {(name, lag) for each in spec.expressions for name, lag in each.lags().items()}
    return [
        f"Forecasts beyond {lag} steps use values of {name} from after each fit's date, which flatters the "
        "scores. Give its table a column known_date; if its values are known in advance, an early one."
        for name, lag in sorted(lags)
        if lag < horizon and spec.variables.is_timeless(name)
    ]
