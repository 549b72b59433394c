"""Arithmetic on variables, such as ``log(population / 1000)``.

A formula is data: it arrives in saved files and on command lines. So an expression is checked
against a short list of forms and then interpreted here. It never reaches `eval`.
"""

from __future__ import annotations

import ast
import operator
import re
import warnings
from collections.abc import Callable

import numpy as np

from ..errors import suggest
from .source import Span

_ELEMENTWISE = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
}
FUNCTIONS = (*_ELEMENTWISE, "C", "I", "center", "scale")
_OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_LONGEST = 200  # characters
_PLACEHOLDER = "_quoted_"


def _tree(span: Span, text: str) -> ast.expr:
    if len(text) > _LONGEST:
        raise span.error(f"An expression may have {_LONGEST} characters at most. Compute it as a covariate.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.splitlines()).strip(), mode="eval").body
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        problem = "This cannot be read" if text.strip() else "Something is missing here"
        raise span.error(f"{problem}. Put a name that has spaces or symbols in `backticks`.") from None


def literal(span: Span) -> object:
    """The value of an argument such as ``8``, ``"cr"``, ``(5, 4)`` or ``False``."""
    try:
        return ast.literal_eval(_tree(span, {"TRUE": "True", "FALSE": "False"}.get(span.text, span.text)))
    except (ValueError, TypeError, OverflowError):
        raise span.error("Expected a number, True, False or a quoted word here.") from None


class Expression:
    """A checked expression. `center` and `scale` keep what they learn on their first use."""

    def __init__(self, span: Span, text: str | None = None) -> None:
        self.span = span
        self.text = " ".join((span.text if text is None else text).split())
        self._quoted: dict[str, str] = {}
        self._learned: dict[ast.AST, tuple[float, float]] = {}
        self.names: list[str] = []
        text = span.text if text is None else text
        text = f"`{text}`" if re.fullmatch(r"[^\W\d][\w.]*", text) else text
        self._tree = _tree(span, re.sub(r"`([^`]+)`|'[^']*'|\"[^\"]*\"|\^", self._to_python, text))
        self._check(self._tree)
        if isinstance(self._tree, ast.Name):
            self.text = self.names[0]
        self.is_categorical = isinstance(self._tree, ast.Call) and ast.unparse(self._tree.func) == "C"

    def _to_python(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return "**" if match[0] == "^" else match[0]
        self._quoted[f"{_PLACEHOLDER}{len(self._quoted)}"] = match[1]
        return list(self._quoted)[-1]

    def _check(self, node: ast.expr) -> None:
        match node:
            case ast.Name(id=name):
                self.names.append(self._quoted.get(name, name))
            case ast.Constant(value=int() | float() | str()):
                pass
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                self._check(operand)
            case (
                ast.BinOp(left=left, op=op, right=right)
                | ast.Compare(left=left, ops=[op], comparators=[right])
            ) if type(op) in _OPERATORS:
                self._check(left)
                self._check(right)
            case ast.Call(func=ast.Name(id=name), args=args, keywords=keywords):
                if name not in FUNCTIONS:
                    raise self.span.find(name).error(
                        f"{name!r} is not a function of variables. {suggest(name, FUNCTIONS)} A "
                        "term such as s(t) stands alone between + signs, and takes groups with by=."
                    )
                if len(args) != 1 or keywords:
                    raise self.span.error(f"{name}() takes exactly one argument.")
                self._check(args[0])
            case _:
                raise self.span.error(
                    "A formula cannot run Python. "
                    f"Use variables, numbers, arithmetic, comparisons and {', '.join(FUNCTIONS)}."
                )

    def evaluate(self, variable: Callable[[str], np.ndarray]) -> np.ndarray:
        """The values, as floats or as labels, given a way to look variables up."""
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self._evaluate(self._tree, variable))
        except (TypeError, ValueError, AttributeError, OverflowError):
            raise self.span.error(
                "This does arithmetic on something that is not a number. Check its variables."
            ) from None
        return values.astype(object if values.dtype.kind in "OUS" else float)

    def _evaluate(self, node: ast.expr, variable: Callable[[str], np.ndarray]) -> np.ndarray | float | str:
        def number(child: ast.expr) -> np.ndarray:
            values = np.asarray(self._evaluate(child, variable))
            if values.dtype.kind in "OUS":
                raise TypeError
            return values.astype(float)

        match node:
            case ast.Name(id=name):
                return variable(self._quoted.get(name, name))
            case ast.Constant(value=int() | float() | str() as value):
                return value if isinstance(value, str) else float(value)
            case ast.UnaryOp(op=op, operand=operand):
                return _OPERATORS[type(op)](number(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return _OPERATORS[type(op)](number(left), number(right))
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return _OPERATORS[type(op)](self._evaluate(left, variable), self._evaluate(right, variable))
            case ast.Call(func=ast.Name(id="C" | "I"), args=[argument]):
                return self._evaluate(argument, variable)
            case ast.Call(func=ast.Name(id="center" | "scale" as name), args=[argument]):
                values = number(argument)
                centre, spread = self._learned.setdefault(node, (np.nanmean(values), np.nanstd(values)))
                return (values - centre) / (spread if name == "scale" else 1)
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return _ELEMENTWISE[name](number(argument))
        raise AssertionError("`_check` admits no other node")
