"""Write a formula from terms as values; and change one as R's ``update`` does, with a dot for its terms."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from delayformula.errors import suggest

from .parser import BUILT_IN, Formula, summands_of
from .source import Span

_EMPTY = "1", "Inf"  # right sides that have no term to carry over


class Written(NamedTuple):
    """A term, before it is printed."""

    name: str
    arguments: tuple[str, ...] | None = None  # None for a variable, or a random effect in its brackets
    options: tuple[tuple[str, object], ...] = ()

    def __str__(self) -> str:
        if self.arguments is None:
            return self.name
        named = (f"{name}={value}" for name, value in self.options)
        return f"{self.name}({', '.join([*self.arguments, *named])})"


def term(name: str, *arguments: str, **options: object) -> Written:
    """A call. An option that is None is left out."""
    return Written(
        name, arguments, tuple((key, value) for key, value in options.items() if value is not None)
    )


def intercepts(group: str) -> Written:
    """A random one for each level."""
    return Written(f"(1|{group})")


def formula_of(left: str, terms: Iterable[Written]) -> str:
    return f"{left} ~ {' + '.join(map(str, terms)) or 1}"


def sides(text: str) -> tuple[Span, Span] | None:
    """The left and the right; or None, if the parser must say what is wrong."""
    found = Span(text, 0, len(text)).split("~") if isinstance(text, str) else []
    return (found[0], found[1]) if len(found) == 2 else None


def has_dot(text: str) -> bool:
    """Whether it is an edit of another formula."""
    found = sides(text)
    return found is not None and any(summand.text == "." for _, summand in summands_of(found[1]))


def short_form(term: Span) -> str:
    """Without spaces, and without the named arguments that leave it the same term."""
    head = re.match(rf"(?:{re.escape(BUILT_IN)})?(\w+)\s*\(", term.text)
    if head is None or (inside := term.inside(head.end() - 1)) is None:
        return term.key
    kept = [part.key for part in inside.split(",") if not re.match(r"(?!by\b)\w+\s*=(?!=)", part.text)]
    return f"{head[1]}({','.join(kept)})"


def _is_fixed_effect(term: Span, formula: Formula) -> bool:
    """Whether it is the intercept, or one of those that ``a * b`` expands to."""
    factors = sorted(part.key for part in term.split(":"))
    products = (sorted(factor.span.key for factor in product) for product in formula.fixed.products)
    return factors in products or (term.text == "1" and formula.fixed.intercept)


def edited(formula: Formula, change: Span, parse: Callable[[str], Formula]) -> str:
    """The right side, after the terms of `change` have been taken away and added from left to right."""
    left, right = sides(formula.text) or (change, change)
    terms: list[tuple[str, Span]] = []

    def written() -> str:
        return " ".join(f"{sign} {term.text}" for sign, term in terms).removeprefix("+ ") or "1"

    for sign, term in summands_of(change):
        if term.text == "." and sign == "+":
            terms += [each for each in summands_of(right) if each[1].text not in _EMPTY or each[0] == "-"]
        elif sign == "+":
            terms = [each for each in terms if (each[0], each[1].key) != ("-", term.key)]
            terms += [(sign, term)] * all(each.key != term.key for _, each in terms)
        else:
            added = [each for each in terms if each[0] == "+"]
            meant = [each for each in added if each[1].key == term.key]
            meant = meant or [each for each in added if short_form(each[1]) == term.key]
            # Beside a forecaster, the default formulas of earlier releases had a damp= with no effect.
            meant = meant or [each for each in added if each[1].key == re.sub(r",damp=[\d.]+", "", term.key)]
            if meant:
                terms.remove(meant[0])
            elif _is_fixed_effect(term, parse(f"{left.text} ~ {written()}")):
                terms.append((sign, term))
            else:
                hint = suggest(term.text, [each.text for _, each in added])
                raise term.error(f"The formula for {left.text} has no such term to remove. {hint}")
    return written()
