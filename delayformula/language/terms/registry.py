"""The kinds of term that a formula can call, and the building of a whole formula."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np

from delayformula.errors import FormulaError
from delayformula.support.plug_ins import PLUG_INS, check_name

from ..design.block import Context, Role, Term
from ..formula.expression import unknown_function
from ..formula.functions import FUNCTIONS
from ..formula.parser import BUILT_IN, Call, Formula, parse
from .ahead import acting_term, ahead_term
from .baseline import baseline_term
from .distributed_lag import distributed_lag_term
from .fixed import fixed_terms
from .gaussian_process import GaussianProcess
from .iid import iid_term
from .leading import follow_term, lagged_term
from .linear import offset_term, random_term
from .monotone import monotone_term
from .overlaps import refuse_duplicates, with_one_overall_curve
from .roles import role_of
from .shock import shock_term
from .smooth import smooth_term
from .spatial import Neighbours
from .spline_term import spline_term
from .splines import BASES, CyclicCubic
from .tensor import SeparableTensor, TensorInteraction, TensorProduct
from .walks import Autoregressive, RandomWalk


def _interaction(call: Call, context: Context) -> Term:
    """As in mgcv, ``ti(x)`` is a main effect."""
    if len(call.arguments) == 1:
        return spline_term(call, context)
    return smooth_term(TensorInteraction, "smooth interaction", call, context)


Kind = Callable[[Call, Context], Term]
OURS: dict[str, Kind] = {
    "s": spline_term,
    "cc": partial(smooth_term, CyclicCubic, "cyclic spline"),
    "te": partial(smooth_term, TensorProduct, "tensor-product smooth"),
    "ti": _interaction,
    "t2": partial(smooth_term, SeparableTensor, "tensor-product smooth"),
    "rw": partial(smooth_term, RandomWalk, "random walk"),
    "ar": partial(smooth_term, Autoregressive, "autoregression"),
    "gp": partial(smooth_term, GaussianProcess, "Gaussian process"),
    "mono": monotone_term,
    "mrf": partial(smooth_term, Neighbours, "neighbour-structured effect"),
    "dlag": distributed_lag_term,
    "psi": baseline_term,
    "shock": shock_term,
    "iid": iid_term,
    "ahead": ahead_term,
    "lagged": lagged_term,
    "follow": follow_term,
    "offset": offset_term,
}
TERMS = dict(OURS)
# A plug-in may take any other name, and then stands in for what is built in. So no new term breaks a program.
_BUILT_IN_TERMS = (
    *("s", "cc", "te", "rw", "ar", "mrf", "psi", "offset", "C", "I", "center", "scale"),
    *("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos"),
)
_BUILT_IN_BASES = "cs", "cr", "ps"


def _check_plug_in(name: str, basis: object, taken: tuple[str, ...]) -> None:
    check_name(name, taken)
    if not inspect.isclass(basis) or not callable(getattr(basis, "evaluate", None)):
        title = getattr(basis, "__name__", repr(basis))
        raise FormulaError(
            f"{title} cannot be registered as {name!r}: it must be a class with an evaluate(x) method."
        )
    if not inspect.signature(basis).parameters:
        raise FormulaError(f"{basis.__name__} cannot be registered as {name!r}: it needs __init__(self, x).")


def register_term(name: str, basis: type) -> None:
    """Make ``name(x, ...)`` a term of every formula.

    Parameters
    ----------
    name : str
        What formulas will call it.
    basis : class
        Follows the `Basis` protocol. The term also takes `by`, `pool` and `shared`.
    """
    _check_plug_in(name, basis, _BUILT_IN_TERMS)
    TERMS[name] = partial(smooth_term, basis, f"{basis.__name__} curve")
    PLUG_INS[register_term, name] = basis


def register_basis(name: str, basis: type) -> None:
    """Make ``s(x, bs="name")`` use a class that follows the `Basis` protocol."""
    _check_plug_in(name, basis, _BUILT_IN_BASES)
    BASES[name] = PLUG_INS[register_basis, name] = basis


def register_action(name: str, factory: type, base: type, role: Role) -> None:
    """Make ``name(...)`` a term of the total's formula that acts once it has been fitted."""
    check_name(name, _BUILT_IN_TERMS)
    if not inspect.isclass(factory) or not issubclass(factory, base):
        raise FormulaError(f"{factory!r} is no {role.value}. Give a subclass of dl.extend.{base.__name__}.")
    TERMS[name] = partial(acting_term, factory, role)


def kind_of(call: Call) -> Kind | None:
    """What builds it."""
    return (OURS if call.is_built_in else TERMS).get(call.name.text)


def forecasts(call: Call) -> bool:
    """Whether it is ``ahead()``, or a user's forecaster."""
    kind = kind_of(call)
    return kind is ahead_term or Role.FORECASTER in getattr(kind, "args", ())


def unshadowed(formula: str, plug_ins: Collection[str] = ()) -> str:
    """With each term that is not among `plug_ins` spelled so that it means the built-in one."""
    shadowed = {name for name, kind in OURS.items() if TERMS[name] is not kind and name not in plug_ins}
    for call in reversed(parse_formula(formula).calls) if shadowed else ():
        if call.name.text in shadowed and not call.is_built_in:
            formula = formula[: call.span.start] + BUILT_IN + formula[call.span.start :]
    return formula


def parse_formula(text: str) -> Formula:
    """Parse a user's formula, in which plug-ins are terms."""
    return parse(text, TERMS)


def build_terms(formula: Formula, context: Context, level: tuple[float, float] | None) -> list[Term]:
    """Every term of a formula, in an order that does not depend on how it was written.

    `level` is the centre and spread of the prior for the whole predictor's level, if it has one.
    """
    terms = [random_term(random, context) for random in formula.random]
    for call in formula.calls:
        if (kind := kind_of(call)) is None:
            known = [*TERMS, *FUNCTIONS]
            raise call.name.error(
                f"Unknown term or function {call.name.text!r}. {unknown_function(call.name.text, known)}"
            )
        terms.append(kind(call, context))
    if level is not None:
        offsets = (context.frame.points([term.offset]) for term in terms if term.offset)
        level = (
            level[0] - sum(float(np.dot(points.weights, points.columns[0])) for points in offsets),
            level[1],
        )
    terms += fixed_terms(formula.fixed, context, level)

    terms.sort(key=lambda term: term.span.start)
    refuse_duplicates(terms)
    terms = [replace(term, role=role_of(term, context.frame)) for term in terms]
    terms.sort(key=lambda term: (term.label != "Intercept", term.label))
    return with_one_overall_curve(terms, context) if context.edition > 1 else terms
