"""Write a formula from terms as values; and change one as R's ``update`` does, with a dot for its terms."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from delayformula.errors import FormulaWarning, suggest, warn

from .expression import Expression
from .parser import BUILT_IN, Formula, function_calls, summands_of
from .source import Span
from .syntax import Name, written

_EMPTY = "1", "Inf"  # right sides that have no term to carry over
# What the delay's default had in earlier releases, so that programs may take it away; and what it has now.
_RETIRED, _NEWER = ("rw(t)", "(1|report_t)", "shock(report_t)"), ("iid(report_t,", "ar(report_t,last=")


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


def _dots(span: Span) -> Iterator[Span]:
    """Those that stand alone, outside any name, number, quotes or call."""
    calls = list(function_calls(span))
    for found in re.finditer(r"""`[^`]*`|"[^"]*"|'[^']*'|(?<![\w.])(\.)(?![\w.])""", span.text):
        dot = span.part(*found.span())
        if found[1] and not any(call.start <= dot.start < call.end for call in calls):
            yield dot


def has_dot(text: str) -> bool:
    """Whether it is an edit of another formula."""
    found = sides(text)
    return found is not None and any(_dots(found[1]))


def short_form(term: Span) -> str:
    """Without spaces, and without the named arguments that leave it the same term."""
    head = re.match(rf"(?:{re.escape(BUILT_IN)})?(\w+)\s*\(", term.text)
    if head is None or (inside := term.inside(head.end() - 1)) is None:
        return term.key
    kept = [part.key for part in inside.split(",") if not re.match(r"(?!by\b)\w+\s*=(?!=)", part.text)]
    return f"{head[1]}({','.join(kept)})"


_Effects = dict[
    frozenset[str], str
]  # fixed effects as they are spelled, by their factors; none for the intercept


def _effects(formula: Formula) -> _Effects:
    found = {
        frozenset(factor.text for factor in product): ":".join(map(_spelled, product))
        for product in formula.fixed.products
    }
    return {frozenset(): "1", **found} if formula.fixed.intercept else found


def _spelled(factor: Expression) -> str:
    return written(factor.tree) if isinstance(factor.tree, Name) else factor.span.text


class _Draft:
    """A right side while it is edited. It keeps the user's spelling, so far as that says what is meant."""

    def __init__(self, left: str, parse: Callable[[str], Formula]) -> None:
        self._left, self._parse, self._terms = left, parse, list[tuple[str, Span]]()
        self._effects: _Effects = {frozenset(): "1"}  # that R would have by now

    def _of(self, term: Span) -> _Effects:
        """Those that one summand stands for."""
        return _effects(self._parse(f"{self._left} ~ {'1' if term.text == '0' else f'0 + {term.text}'}"))

    def _count(self, sign: str, term: Span) -> None:
        own = self._of(term)
        if (sign == "+") != (term.text == "0"):
            self._effects |= own
        else:
            self._effects = {key: text for key, text in self._effects.items() if key not in own}

    def keep(self, sign: str, term: Span) -> None:
        """Add a summand, with either sign."""
        if term.text != "Inf":
            self._count(sign, term)
        opposite = "+-"[sign == "+"], term.key
        self._terms = [each for each in self._terms if sign == "-" or (each[0], each[1].key) != opposite]
        if all((each[0], each[1].key) != (sign, term.key) for each in self._terms):
            self._terms.append((sign, term))

    def remove(self, term: Span) -> None:
        added = [each for each in self._terms if each[0] == "+"]
        meant = [each for each in added if each[1].key == term.key]
        meant = meant or [each for each in added if short_form(each[1]) == term.key]
        # Beside a forecaster, the default formulas of earlier releases had a damp= with no effect.
        meant = meant or [each for each in added if each[1].key == re.sub(r",damp=[\d.]+", "", term.key)]
        if meant:
            self._terms.remove(meant[0])
            self._count("-", meant[0][1])
        elif term.text == "0" or self._of(term).keys() & self._effects.keys():
            self.keep("-", term)
        elif short_form(term) in _RETIRED and (since := [e for e in added if e[1].key.startswith(_NEWER)]):
            if term.key == "(1|report_t)" and since[0][1].key.startswith("iid"):
                self._terms.remove(since[0])
            warn(f"The default formulas have changed, and no longer have {term.text}.", FormulaWarning)
        else:
            hint = suggest(term.text, [each.text for _, each in added])
            raise term.error(f"The formula for {self._left} has no such term to remove. {hint}")

    def __str__(self) -> str:
        text = " ".join(f"{sign} {term.text}" for sign, term in self._terms).removeprefix("+ ") or "1"
        if text == "Inf" or _effects(self._parse(f"{self._left} ~ {text}")).keys() == self._effects.keys():
            return text
        others = [term.text for _, term in self._terms if not self._of(term)]
        fixed = [text for key, text in self._effects.items() if key]
        return " + ".join(([] if frozenset() in self._effects else ["0"]) + fixed + others) or "1"


def _with_dots_filled(term: Span, formula: Formula) -> Span:
    """In a product, such as ``.*region`` or ``.^2``, a dot is the sum of the fixed effects."""
    fixed = " + ".join(text for key, text in _effects(formula).items() if key)
    if not fixed:
        raise term.error("In a product, a dot stands for the fixed effects, and there are none. Remove it.")
    text = term.text
    for dot in reversed(list(_dots(term))):
        text = f"{text[: dot.start - term.start]}({fixed}){text[dot.end - term.start :]}"
    for other in [call.span.text for call in formula.calls] + [each.span.text for each in formula.random]:
        raise term.error(
            f"In a product, a dot stands for fixed effects, and {other} is not one. "
            f"Keep the dot apart, as in . + {text}."
        )
    return Span(text, 0, len(text))


def edited(formula: Formula, change: Span, parse: Callable[[str], Formula]) -> str:
    """The right side, after the terms of `change` have been taken away and added from left to right."""
    left, right = sides(formula.text) or (change, change)
    draft = _Draft(left.text, parse)
    for sign, term in summands_of(change):
        if term.text == "." and sign == "+":
            for each in summands_of(right):
                if each[1].text not in _EMPTY or each[0] == "-" or len(summands_of(right)) > 1:
                    draft.keep(*each)
            continue
        has_dots = any(_dots(term))
        filled = _with_dots_filled(term, formula) if has_dots else term
        if sign == "-":
            draft.remove(filled)
            continue
        if has_dots and not formula.fixed.intercept:
            draft.keep("+", Span("0", 0, 1))
        draft.keep(sign, filled)
    return str(draft)
