"""The syntax of an expression, with R's operators and their precedence."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from delayformula.errors import FormulaError

from .source import Span

LONGEST = 200  # judged: characters

# How tightly each operator binds. `%`, `//` and `**` are Python's spellings, and keep their places there.
BINDING: Mapping[str, int] = {
    "|": 1,
    "&": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 4),
    **dict.fromkeys("+-", 7),
    **dict.fromkeys(("*", "/", "//", "%"), 8),
    **dict.fromkeys(("%%", "%/%", "%in%"), 9),
    ":": 10,
    "^": 12,
}
COMPARING = BINDING["=="]
# derived: from Python's order of operators
AS_IN_PYTHON = {**BINDING, "|": COMPARING + 1, "&": COMPARING + 2}
_PREFIXES = {"!": 3, "+": 11, "-": 11}  # cited: likewise
_SYNONYMS = {"**": "^", "&&": "&", "||": "|"}
_WORDS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "Inf": float("inf")}
NAME = r"(?:\w+::)?[^\W\d](?:\w|\.(?!_))*"  # with any R package before it
_TOKEN = re.compile(
    r"(?P<number>0[xXoObB][0-9a-fA-F_]+|(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)"
    r"""|(?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|`(?P<quoted>[^`]+)`"""
    rf"|(?P<name>{NAME})|(?P<mark>%in%|%/%|%%|\*\*|//|&&|\|\||[<>=!]=|\S)"
)


@dataclass(frozen=True)
class Name:
    """A variable."""

    name: str


@dataclass(frozen=True)
class Value:
    """A number, a truth value or a label."""

    value: float | str


@dataclass(frozen=True)
class Apply:
    """An operator or a function, and what it is applied to."""

    name: str
    arguments: tuple[Node, ...]
    options: tuple[tuple[str, Node], ...] = ()

    @property
    def is_operator(self) -> bool:
        return self.name in BINDING or self.name in _PREFIXES


Node = Name | Value | Apply


def walk(node: Node) -> Iterator[Node]:
    """The node and everything in it, from left to right."""
    yield node
    if isinstance(node, Apply):
        for child in (*node.arguments, *(value for _, value in node.options)):
            yield from walk(child)


def written(node: Node, is_operand: bool = False) -> str:
    """Text for a node, with brackets round every inner operation."""
    if isinstance(node, Name):
        return node.name if node.name.isidentifier() and node.name not in _WORDS else f"`{node.name}`"
    if isinstance(node, Value):
        return repr(node.value)
    parts = [written(each, node.is_operator) for each in node.arguments]
    if not node.is_operator:
        return f"{node.name}({', '.join(parts + [f'{name}={written(each)}' for name, each in node.options])})"
    text = f" {node.name} ".join(parts) if len(parts) > 1 else node.name + parts[0]
    return f"({text})" if is_operand else text


class _Parser:
    """By precedence climbing."""

    def __init__(self, span: Span, text: str, binding: Mapping[str, int]) -> None:
        self._span, self._binding = span, binding
        self._tokens = list(_TOKEN.finditer(text))[::-1]  # the next one is last

    def _peek(self, ahead: int = 1) -> str:
        mark = self._tokens[-ahead]["mark"] if len(self._tokens) >= ahead else None
        return _SYNONYMS.get(mark, mark) if mark else ""

    def _take(self, mark: str) -> bool:
        return self._peek() == mark and bool(self._tokens.pop())

    def _fault(self) -> FormulaError:
        if not self._tokens:
            return self._span.error("Something is missing here. Complete the expression.")
        advice = {
            "=": "To compare, write ==.",
            "$": "Name the column alone, and pass its table in covariates=.",
            "and": "Write &.",
            "or": "Write |.",
            "in": "Write x %in% c(1, 2).",
        }.get(self._tokens[-1][0], "Put a name that has spaces or symbols in `backticks`.")
        return self._span.error(f"This cannot be read from {self._tokens[-1][0]!r} on. {advice}")

    def whole(self) -> Node:
        node = self._expression(0)
        if self._tokens:
            raise self._fault()
        return node

    def _expression(self, least: int) -> Node:
        node = self._operand()
        while (binding := self._binding.get(mark := self._peek(), 0)) > least:
            self._tokens.pop()
            node = Apply(mark, (node, self._expression(binding - (mark == "^"))))
            if binding == COMPARING == self._binding.get(self._peek()):
                raise self._span.error("Comparisons cannot be chained. Write a < x & x < b.")
        return node

    def _operand(self) -> Node:
        if (mark := self._peek()) in _PREFIXES:
            self._tokens.pop()
            return Apply(mark, (self._expression(_PREFIXES[mark]),))
        if self._take("("):
            node = self._expression(0)
            if not self._take(")"):
                raise self._fault()
            return node
        if mark or not self._tokens:
            raise self._fault()
        token = self._tokens.pop()
        if token["name"] and self._take("("):
            return self._call(token["name"].rpartition("::")[2])
        if token["name"] in _WORDS:
            return Value(_WORDS[token["name"]])
        if token["name"] or token["quoted"]:
            return Name(token["name"] or token["quoted"])
        try:
            return Value(ast.literal_eval(token[0].removesuffix("L")))
        except (SyntaxError, ValueError):
            raise self._span.error(f"{token[0]} cannot be read as a number or a label.") from None

    def _call(self, name: str) -> Apply:
        arguments, options = [], []
        while not self._take(")"):
            if self._peek(2) == "=" and (option := self._tokens[-1]["name"]):
                del self._tokens[-2:]
                options.append((option, self._expression(0)))
            else:
                arguments.append(self._expression(0))
            if not self._take(",") and self._peek() != ")":
                raise self._fault()
        return Apply(name, tuple(arguments), tuple(options))


def parse_expression(span: Span, text: str, binding: Mapping[str, int] = BINDING) -> Node:
    """The tree of `text`. An error underlines `span`."""
    if date := re.search(r"(?<![\w.'\"`])\d{4}-\d\d-\d\d(?![\w.'\"`])", text):
        raise span.error(f"That would subtract three numbers. Put a date in quotes: '{date[0]}'.")
    if len(text) > LONGEST:
        raise span.error(f"An expression may have {LONGEST} characters at most. Compute it as a covariate.")
    return _Parser(span, text, binding).whole()
