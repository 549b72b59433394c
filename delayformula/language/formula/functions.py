"""What each operator and function of an expression does. Names and meanings are R's."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable

import numpy as np

Values = np.ndarray  # floats or labels; or, from `c` and its kin, a flat list of either
_LONGEST_LIST = 1000  # judged: a limit


class NotNumeric(TypeError):
    """Arithmetic was asked of labels."""


def number(values: object) -> Values:
    """As floats."""
    if np.asarray(values).dtype.kind in "OUS":
        raise NotNumeric
    return np.asarray(values, float)


def _numeric(function: Callable[..., Values]) -> Callable[..., Values]:
    return lambda *values: function(*map(number, values))


def _of_one(function: Callable[[Values], Values]) -> Callable[[Values], Values]:
    return lambda x: function(number(x))


def _of_several(function: Callable[[Values, Values], Values]) -> Callable[..., Values]:
    return lambda x, *others: functools.reduce(function, map(number, others), number(x))


def _sequence(start: float, to: float, by: float | None = None) -> Values:
    step = np.sign(number(to) - number(start) + 1e-300) if by is None else number(by)
    count = np.floor((to - start) / step + 1e-10) + 1
    if not 0 < count <= _LONGEST_LIST:
        raise ValueError(f"A sequence must have from 1 to {_LONGEST_LIST:,} numbers.")
    return start + step * np.arange(count)


def _joined(*parts: Values) -> Values:
    items = [item for part in parts for item in np.ravel(part).tolist()]
    return np.array(items, object if any(isinstance(item, str) for item in items) else float)


def _among(x: Values, choices: Values) -> Values:
    return np.any([x == each for each in np.ravel(choices).tolist()], axis=0)


def _either(test: Values, yes: Values, no: Values) -> Values:
    has_labels = any(np.asarray(each).dtype.kind in "OUS" for each in (yes, no))
    return np.where(
        number(test) != 0, *(np.asarray(each, object if has_labels else float) for each in (yes, no))
    )


def interval_labels(breaks: Values, right: float = True) -> list[str]:
    """Such as "(0,7]"."""
    if np.size(breaks) < 2 or not (np.diff(number(breaks)) > 0).all():
        raise ValueError("breaks must be an increasing list, such as c(-Inf, 7, 14, Inf).")
    return [f"({a:g},{b:g}]" if right else f"[{a:g},{b:g})" for a, b in itertools.pairwise(breaks)]


def _cut(x: Values, breaks: Values, right: float = True) -> Values:
    labels = np.array([None, *interval_labels(breaks, right), None], object)
    return labels[np.searchsorted(breaks, number(x), "left" if right else "right")]


def _factor(x: Values, levels: Values | None = None) -> Values:
    return x


def _ramp(x: Values, start: Values, to: float = np.inf) -> Values:
    if not number(start) < number(to):
        raise ValueError("A ramp must end after it starts.")
    return number(x).clip(number(start), number(to)) - number(start)


OPERATORS: dict[str, Callable[..., Values]] = {
    "+": _numeric(lambda x, y=0: x + y),
    "-": _numeric(lambda x, y=None: -x if y is None else x - y),
    "*": _numeric(np.multiply),
    "/": _numeric(np.divide),
    "^": _numeric(np.power),
    **dict.fromkeys(("//", "%/%"), _numeric(np.floor_divide)),
    **dict.fromkeys(("%", "%%"), _numeric(np.mod)),
    "&": _numeric(np.logical_and),
    "|": _numeric(np.logical_or),
    "!": _numeric(np.logical_not),
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "%in%": _among,
    ":": _sequence,
}
_AS_IN_NUMPY = ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sin", "cos", "tan", "floor", "sign")
FUNCTIONS: dict[str, Callable[..., Values]] = {
    "log": lambda x, base=np.e: np.log(number(x)) / np.log(number(base)),
    **{name: _of_one(getattr(np, name)) for name in _AS_IN_NUMPY},
    "ceiling": _of_one(np.ceil),
    "round": lambda x, digits=0: np.round(number(x), int(digits)),
    **dict.fromkeys(("trunc", "as.integer"), _of_one(np.trunc)),
    **dict.fromkeys(("as.numeric", "as.double"), _of_one(np.positive)),
    "as.logical": lambda x: number(x) != 0,
    "pmax": _of_several(np.maximum),
    "pmin": _of_several(np.minimum),
    "ifelse": _either,
    "step": lambda x, at: number(x) >= number(at),
    "ramp": _ramp,
    "as.Date": lambda x: x,
    "cut": _cut,
    "c": _joined,
    "seq": _sequence,
    **dict.fromkeys(("I", "C", "as.factor", "as.character"), lambda x: x),
    "factor": _factor,
    "relevel": lambda x, ref: x,
    # `Expression` works the rest out itself, so only their arguments matter here.
    "lag": lambda x, n=1: x,
    **dict.fromkeys(("center", "scale", "mean", "median", "sd", "min", "max"), lambda x: x),
    "poly": lambda x, degree=1, raw=False: x,
    "ns": lambda x, df=None, knots=None, intercept=False, Boundary_knots=None: x,
    "bs": lambda x, df=None, knots=None, degree=3, intercept=False, Boundary_knots=None: x,
}
STATISTICS: dict[str, Callable[..., Values | np.floating]] = {
    "mean": np.nanmean,
    "median": np.nanmedian,
    "sd": functools.partial(np.nanstd, ddof=1),
    "min": np.nanmin,
    "max": np.nanmax,
}
CATEGORICAL = ("C", "factor", "as.factor", "as.character", "relevel", "cut")
REGRESSION_BASES = ("poly", "ns", "bs")
LISTS = ("c", "seq", ":")
# Where the other arguments are options, and so may hold no variable.
ONE_VARIABLE = (*CATEGORICAL, *REGRESSION_BASES, "lag", "round", "%in%", "step", "ramp")

# Spellings from R and its packages that are not supported, with our nearest.
INSTEAD = {
    **dict.fromkeys(("ymd", "date", "as_date", "Date"), "Write the date in quotes, as in t >= '2020-04-20'."),
    "f": "For INLA's f(), write rw(x, order=), ar(x), mrf(region, graph=) or (1|group).",
    "rw1": "Write rw(x).",
    "rw2": "Write rw(x, order=2).",
    "interaction": "Write a:b.",
    "ordered": "Write factor(x), or rw(x) for levels that change gradually.",
    "mo": "Write mono(x), or mono(x, decreasing=True).",
    "rcs": "Write ns(x, df=4).",
    "pspline": "Write s(x, bs='ps').",
    "lead": "A nowcast cannot use later values. For earlier ones, write lag(x, 7).",
    "crossbasis": "Write dlag(x, 14).",
    "diff": "Write I(x - lag(x, 1)).",
    "cbind": "Write one term for each column.",
    "is.na": "A covariate may have no gaps. Fill them, and give the indicator as a column of its own.",
    **dict.fromkeys(("lo", "loess"), "Write s(x)."),
    **dict.fromkeys(("ar1", "arma", "corAR1"), "Write ar(t)."),
    **dict.fromkeys(("car", "icar", "bym2"), "Write mrf(region, graph=)."),
    **dict.fromkeys(("weekdays", "wday"), "Write factor(dow), or cc(dow)."),
    **dict.fromkeys(("month", "months"), "Write factor(month), or cc(month)."),
    **dict.fromkeys(
        ("harmonic", "fourier"), "Write cc(x, period=), or sin(2 * pi * x / p) + cos(2 * pi * x / p)."
    ),
    **dict.fromkeys(("if_else", "fifelse", "case_when"), "Write ifelse(test, yes, no)."),
}
