"""Arithmetic on variables, such as ``log(population / 1000)``.

A formula is data: it arrives in saved files and on command lines. So an expression is checked
against a short list of functions and then interpreted here. It never reaches `eval`.
"""

from __future__ import annotations

import ast
import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from delayformula.errors import as_list, suggest

from . import functions
from .functions import CATEGORICAL, FUNCTIONS, OPERATORS, REGRESSION_BASES, STATISTICS, Values, number
from .source import Span
from .syntax import LONGEST, Apply, Name, Node, Value, parse_expression, walk, written

Lookup = Callable[[str, int], np.ndarray]  # a variable's values, so many steps earlier
LONGEST_LAG = 10_000  # judged: a limit
CONSTANTS = {"pi": np.pi, "T": True, "F": False}  # unless there is a variable of that name
ORDERING = "<", "<=", ">", ">="
Orders = Mapping[str, Sequence[str]]  # the labels of each variable that has them, from first to last
Clock = Callable[[int], float]  # from a day since 1970


def is_date(value: object) -> bool:
    """Whether it is meant as one. It need not exist."""
    return isinstance(value, str) and bool(re.fullmatch(r"\d{4}[-/]\d\d?[-/]\d\d?", value))


def day_of(text: object) -> int:
    """Days since 1970."""
    try:
        year, month, day = map(int, re.split("[-/]", str(text)) if is_date(text) else ())
        return int(np.datetime64(f"{year:04}-{month:02}-{day:02}").astype(np.int64))
    except ValueError:
        raise ValueError(f"{text!r} is not a date. Write one in quotes, as '2020-04-20'.") from None


def as_times(values: object, clock: Clock | None, insist: bool = False) -> object:
    """Constants that are all dates, as numbers. Unless told to `insist`, anything else stays as it is."""
    found = np.asarray(values)
    if found.dtype.kind not in "OU" or found.ndim > 1 or not (insist or all(map(is_date, found.flat))):
        return values
    if clock is None:
        raise ValueError("A date needs data with dates, and these times are plain numbers. Give a number.")
    return np.reshape([float(clock(day_of(each))) for each in found.ravel().tolist()], found.shape)


def unknown_function(name: str, known: list[str]) -> str:
    """Advice on a name that is called, and that the language does not have."""
    return functions.INSTEAD.get(name) or suggest(name, known)


def literal(span: Span, clock: Clock | None = None) -> object:
    """The value of an argument such as ``8``, ``"cr"``, ``c(5, 4)``, ``(5, 4)`` or ``FALSE``."""
    value = _literal(span, clock)
    if not isinstance(value, str | list | tuple) or not value or not all(map(is_date, as_list(value))):
        return value
    try:
        return np.asarray(as_times(value, clock)).tolist()
    except ValueError as error:
        raise span.error(str(error)) from None


def _literal(span: Span, clock: Clock | None) -> object:
    try:
        if len(span.text) <= LONGEST:
            return ast.literal_eval(" ".join(span.text.splitlines()))
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError, OverflowError):
        pass
    expression = Expression(span)
    expression.clock = clock
    if set(expression.names) - CONSTANTS.keys():
        raise span.error("Expected a number, True, False or a quoted word here.")
    return expression.constant(expression.tree)


def plain(value: object) -> object:
    """A value as a user would write it: 3, not 3.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def order_for(node: Apply, orders: Orders) -> Sequence[str]:
    """That of a variable's labels, if the node asks whether it comes before or after one of them."""
    if node.name not in ORDERING:
        return ()
    labels = [each.value for each in node.arguments if isinstance(each, Value)]
    names = [each.name for each in walk(node) if isinstance(each, Name)]
    order = orders.get(names[0], ()) if len(labels) == len(names) == 1 else ()
    return order if order and labels[0] in order else ()


def _places(labels: Values, order: Sequence[str]) -> np.ndarray:
    """NaN for a label that the order lacks."""
    places = {label: i for i, label in enumerate(order)}
    return np.asarray(np.vectorize(lambda label: places.get(label, np.nan), [float])(labels))


class Expression:
    """A checked expression. What it learns on its first use, such as a mean, it keeps.

    Attributes
    ----------
    text : str
        Its name in the labels of terms and priors.
    names : list of str
        The variables in it.
    """

    def __init__(self, span: Span, text: str | None = None, label: str | None = None) -> None:
        self.span, text = span, span.text if text is None else text
        is_name = re.fullmatch(r"[^\W\d][\w.]*", text) and text not in ("TRUE", "FALSE")
        self.tree = Name(text) if is_name else parse_expression(span, text)
        self.text = self.tree.name if isinstance(self.tree, Name) else " ".join((label or text).split())
        self._learned: dict[Node, tuple[float, float]] = {}
        self._orders: Orders = {}  # as first given
        self.clock: Clock | None = None  # as last given
        self.days: set[int] = set()  # of the dates in it that have been read as times
        self.names = self._variables(self.tree)
        self.function = self.tree.name if isinstance(self.tree, Apply) else None
        self.is_categorical = self.function in CATEGORICAL
        for node in walk(self.tree):
            if isinstance(node, Apply):
                self._check(node)

    @staticmethod
    def _variables(node: Node) -> list[str]:
        return [each.name for each in walk(node) if isinstance(each, Name)]

    def _bound(self, node: Apply) -> dict[str, Node]:
        """A function's arguments by name."""
        renamed = {"from": "start", "k": "n"}
        options = {renamed.get(name, name.replace(".", "_")): value for name, value in node.options}
        signature = inspect.signature(FUNCTIONS[node.name])
        try:
            if len(options) == len(node.options):
                return dict(signature.bind(*node.arguments, **options).arguments)
        except TypeError:
            pass
        usage = ", ".join(signature.parameters).replace("_", ".")
        hint = f" To go cell by cell, write p{node.name}()." * (node.name in ("min", "max"))
        raise self.span.error(f"These arguments do not fit {node.name}({usage}).{hint}")

    def _check(self, node: Apply) -> None:
        if not node.is_operator:
            if node.name not in FUNCTIONS:
                raise self.span.find(node.name).error(
                    f"{node.name!r} is not a function of variables. "
                    f"{unknown_function(node.name, list(FUNCTIONS))} A "
                    "term such as s(t) stands alone between + signs, and takes groups with by=."
                )
            self._bound(node)
        children = [*node.arguments, *(value for _, value in node.options)]
        fixed = (
            children if node.name in functions.LISTS else children[1:] * (node.name in functions.ONE_VARIABLE)
        )
        if any(set(self._variables(child)) - CONSTANTS.keys() for child in fixed):
            raise self.span.error(f"Only numbers and quoted labels can go there, in {written(node)}.")
        for i, child in enumerate(children):
            kind = child.name if isinstance(child, Apply) else None
            takes_list = node.name in functions.LISTS or (i and node.name in functions.ONE_VARIABLE)
            if kind in functions.LISTS and not (takes_list or node.name == "as.Date"):
                raise self.span.error("A list cannot be used there. To test for it, write x %in% c(1, 2).")
            if kind in REGRESSION_BASES:
                raise self.span.error(f"{kind}() gives several columns, so nothing can be done to it.")
            if kind in CATEGORICAL and node.name not in (*CATEGORICAL, "==", "!=", "%in%"):
                raise self.span.error(f"A factor is not a number. Remove the {kind}() inside.")

    def constant(self, node: Node, reads_dates: bool = False) -> object:
        """The value of a part that has no variable, as plain Python."""
        node = Apply("I", (node,)) if reads_dates else node
        values = self._computed(node, lambda name, _: np.asarray(CONSTANTS[name]))
        return tuple(map(plain, values.tolist())) if values.ndim else plain(values.item())

    def options(self) -> dict[str, object]:
        """The constant arguments of the outermost function."""
        bound = self._bound(self.tree) if isinstance(self.tree, Apply) else {}
        is_labels = self.is_categorical and self.function != "cut"
        return {name: self.constant(node, not is_labels) for name, node in bound.items() if name != "x"}

    @property
    def subject(self) -> str:
        """What its values are of: the x of ``ns(x, 3)``, and otherwise the whole."""
        is_basis = isinstance(self.tree, Apply) and self.function in REGRESSION_BASES
        return (
            written(self._bound(self.tree)["x"]) if isinstance(self.tree, Apply) and is_basis else self.text
        )

    def evaluate(
        self, variable: Lookup, clock: Clock | None = None, orders: Orders | None = None
    ) -> np.ndarray:
        """The values, as floats or as labels, given a way to look variables up."""
        self.clock, self._orders = clock, self._orders or orders or {}
        values = self._computed(self.tree, variable)
        return values.astype(object if values.dtype.kind in "OUS" else float)

    def _computed(self, node: Node, variable: Lookup) -> Values:
        try:
            with np.errstate(all="ignore"):
                return np.asarray(self._evaluate(node, variable))
        except ValueError as error:
            raise self.span.error(f"This cannot be worked out. {error}") from None
        except (TypeError, AttributeError, OverflowError):
            raise self.span.error(
                "This does arithmetic on something that is not a number. Check its variables."
            ) from None

    def _evaluate(self, node: Node, variable: Lookup) -> Values:
        if isinstance(node, Name):
            return variable(node.name, 0)
        if isinstance(node, Value):
            return np.asarray(node.value, object if isinstance(node.value, str | bool) else float)[()]
        if node.is_operator:
            arguments = self._arguments(node, node.arguments, variable)
            if order := order_for(node, self._orders):
                left, right = (_places(each, order) for each in arguments)
                return OPERATORS[node.name](left, right) + 0 * (left + right)  # a new label has no answer
            return OPERATORS[node.name](*arguments)
        bound = self._bound(node)
        if node.name == "lag":
            steps = self._steps(bound.get("n", Value(1)))
            return self._evaluate(bound["x"], lambda name, lag: variable(name, lag + steps))
        if node.name in STATISTICS:
            values = number(self._evaluate(bound["x"], variable))
            return np.asarray(self._learned.setdefault(node, (float(STATISTICS[node.name](values)), 1))[0])
        if node.name in ("center", "scale"):
            values = number(self._evaluate(bound["x"], variable))
            centre, spread = self._learned.setdefault(node, (np.nanmean(values), np.nanstd(values)))
            return (values - centre) / (spread if node.name == "scale" else 1)
        if not node.options:
            return FUNCTIONS[node.name](*self._arguments(node, node.arguments, variable))
        return FUNCTIONS[node.name](
            **dict(zip(bound, self._arguments(node, bound.values(), variable), strict=True))
        )

    def _arguments(self, node: Apply, arguments: Iterable[Node], variable: Lookup) -> list[Any]:
        """Their values. Text that looks like a date is one, unless it stands beside a variable's labels."""
        values = [self._evaluate(each, variable) for each in arguments]
        has_labels = any(np.ndim(each) > 1 and each.dtype == object for each in values)
        if has_labels or node.name in ("c", "ifelse", "factor", "relevel"):
            return values

        def clock(day: int) -> float:
            self.days.add(day)
            return self.clock(day)  # type: ignore[misc]

        insist = node.name in ("as.Date", "step", "ramp", *ORDERING) and (
            len(values) < 2 or any(np.asarray(each).dtype.kind == "f" for each in values)
        )
        return [as_times(each, self.clock and clock, insist) for each in values]

    def lags(self) -> dict[str, int]:
        """The variables that are lagged, and by how many steps at the least."""
        found: dict[str, int] = {}
        for node in walk(self.tree):
            if isinstance(node, Apply) and node.name == "lag":
                steps = self._steps(self._bound(node).get("n", Value(1)))
                found |= {name: min(steps, found.get(name, steps)) for name in self._variables(node)}
        return found

    def _steps(self, node: Node) -> int:
        steps = self.constant(node)
        if type(steps) is not int or not 0 <= steps <= LONGEST_LAG:
            raise self.span.error(
                f"A lag is a whole number of steps from 0 to {LONGEST_LAG:,}, not {steps!r}. "
                "It always looks back, so leave out any minus sign."
            )
        return steps
