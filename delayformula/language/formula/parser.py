"""Split a formula into its terms. The algebra of fixed effects is formulaic's."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass

import formulaic

from delayformula.errors import FormulaError

from .expression import Expression
from .functions import FUNCTIONS
from .source import Span
from .syntax import AS_IN_PYTHON, BINDING, NAME, parse_expression, written

LONGEST_FORMULA = 2000  # judged: characters
MOST_FIXED_TERMS = 256  # judged: a limit
BUILT_IN = "dl."
_MOST_FORMULAS = 10  # judged: a limit
_STAND_IN = "ᐁ"  # a letter that no variable begins with


@dataclass(frozen=True)
class Call:
    """A term such as ``s(t, k=8)``, not yet interpreted."""

    span: Span
    name: Span
    arguments: tuple[Span, ...]
    options: dict[str, Span]
    is_built_in: bool = False  # written with `BUILT_IN` before it, so that no plug-in stands in for it


@dataclass(frozen=True)
class Fixed:
    """Fixed effects: an intercept or none, and products of factors."""

    span: Span
    intercept: bool
    products: tuple[tuple[Expression, ...], ...]


@dataclass(frozen=True)
class Random:
    """A random effect for one grouping. ``(1|a/b)`` is parsed into two."""

    span: Span
    effects: Fixed
    groups: tuple[Expression, ...]
    correlated: bool


@dataclass(frozen=True)
class Formula:
    """A parsed formula."""

    text: str
    left: Span
    fixed: Fixed
    random: tuple[Random, ...]
    calls: tuple[Call, ...]

    @property
    def is_empty(self) -> bool:
        """As in ``zi ~ 0``."""
        return not (self.fixed.intercept or self.fixed.products or self.random or self.calls)

    @property
    def is_infinite(self) -> bool:
        """As in ``theta ~ Inf``."""
        return self.fixed.span.text == "Inf"


def separated(text: str) -> list[str]:
    """The formulas in a string, which may have several, between new lines, semicolons or commas."""
    if not isinstance(text, str) or len(text) > _MOST_FORMULAS * LONGEST_FORMULA:
        return [text]
    text = text.strip().removesuffix(";") if text.rstrip().endswith(";") else text
    cuts = [
        i
        for i, char in Span(text, 0, len(text)).top_level()
        if char in "\n;," and re.match(r"\s*\w+\s*~", text[i + 1 :])
    ]
    parts = (text[start + 1 : end] for start, end in itertools.pairwise([-1, *cuts, len(text)]))
    return [part.strip() for part in parts if part.strip()] if cuts else [text]


def parse(text: str, plug_ins: Collection[str] = ()) -> Formula:
    """Parse ``left ~ right``, or raise a `FormulaError` that underlines the fault.

    A name among `plug_ins` is a term, even if there is a function of that name.
    """
    if not isinstance(text, str):
        raise FormulaError(
            f"A formula is a string such as 'y ~ s(t)', not {type(text).__name__}. Pass data as data=."
        )
    if len(text) > LONGEST_FORMULA:
        raise FormulaError(
            f"A formula may have {LONGEST_FORMULA:,} characters at most, not {len(text):,}. Shorten it."
        )
    whole = Span(text, 0, len(text))
    sides = whole.split("~")
    if len(sides) != 2:
        spot = whole if len(sides) < 2 else Span(text, sides[1].end, sides[2].end)
        raise spot.error("A formula has exactly one '~', as in 'y ~ s(t)'.")
    left, right = sides
    if left.text and not left.text.isidentifier():
        raise left.error("The left side is one name, such as y or delay.")

    fixed, random, calls, seen = [], [], [], set()
    for sign, summand in summands_of(right):
        if (sign, summand.key) in seen:
            raise summand.error("This term appears twice. Remove one.")
        seen.add((sign, summand.key))
        call, effects = _call(summand, plug_ins), _random(summand)
        if sign == "-" and (call or effects):
            raise summand.error("Only a fixed effect can be subtracted. Leave this term out instead.")
        calls += [call] if call else []
        random += effects
        fixed += [] if call or effects else [(sign, summand)]
    return Formula(_tidied(text), left, _fixed(right, fixed), tuple(random), tuple(calls))


def _tidied(text: str) -> str:
    """With single spaces, except inside a name or a label."""
    return re.sub(r"""(`[^`]*`|'[^']*'|"[^"]*")|\s+""", lambda match: match[1] or " ", text.strip())


def summands_of(span: Span) -> list[tuple[str, Span]]:
    """The terms between + and − signs, each with its sign."""
    cuts = [(-1, "+"), *((i, char) for i, char in span.top_level() if char in "+-"), (len(span.text), "")]
    summands = [(sign, span.part(start + 1, end)) for (start, sign), (end, _) in itertools.pairwise(cuts)]
    if len(summands) > 1 and not summands[0][1].text:
        del summands[0]  # a leading sign
    for _, summand in summands:
        if not summand.text:
            raise summand.error("A term is missing here. Write 1 for an intercept alone.")
        if len(parts := summand.split("|")) > 1:
            raise Span(span.source, parts[0].end, parts[1].start).error(
                "Put a random effect in brackets: (1|group)."
            )
    return summands


def _call(span: Span, plug_ins: Collection[str]) -> Call | None:
    match = re.match(rf"(?:{re.escape(BUILT_IN)})?(\w+)\s*\(", span.text)
    inside = span.inside(match.end() - 1) if match else None
    if match is None or inside is None or (match[1] in FUNCTIONS and match[1] not in plug_ins):
        return None
    arguments: list[Span] = []
    options: dict[str, Span] = {}
    for part in inside.split(",") if inside.text else []:
        keyword = re.match(r"(\w+)\s*=(?!=)", part.text)
        if keyword is None and options:
            raise part.error("Variables come before named arguments, and commas only go between arguments.")
        if keyword is None:
            arguments.append(part)
        elif keyword[1] in options:
            raise part.error(f"{keyword[1]} is given twice. Remove one.")
        else:
            options[keyword[1]] = part.part(keyword.end())
    return Call(span, span.part(*match.span(1)), tuple(arguments), options, match.start(1) > 0)


def grouping(span: Span) -> tuple[Expression, ...]:
    """The variables of ``a`` or ``a:b``."""
    factors = tuple(Expression(part) for part in span.split(":"))
    for factor in factors:
        if not factor.names or any(char in "+*" for _, char in factor.span.top_level()):
            raise factor.span.error("Groups are given by a variable, without quotes, or by several as a:b.")
    if len({factor.text for factor in factors}) < len(factors):
        raise span.error("A variable appears twice in these groups. Remove one.")
    return factors


def _random(span: Span) -> list[Random]:
    inside = span.inside(0)
    parts = inside.split("|") if inside else []
    if len(parts) < 2:
        return []
    if len(parts) > 3 or (len(parts) == 3 and parts[1].text):
        raise span.error("A random effect is (effects|group), or (effects||group) for no correlations.")
    effects = _fixed(parts[0], summands_of(parts[0]))
    if not (effects.intercept or effects.products):
        raise parts[0].error("This random effect has nothing in it. Write (1|group) for an intercept.")
    nested = itertools.accumulate(map(grouping, parts[-1].split("/")))
    return [Random(span, effects, groups, correlated=len(parts) == 2) for groups in nested]


def _most_terms(span: Span) -> int:
    """An upper bound on the number of terms, found without expanding them."""
    cuts = [-1, *(i for i, char in span.top_level() if char in "+-"), len(span.text)]
    total = 0
    for summand in (span.part(start + 1, end) for start, end in itertools.pairwise(cuts)):
        marks = list(summand.top_level())
        powers = [int(n[:3]) for n in re.findall(r"(?:\*\*|\^)\D*([0-9]+)", "".join(c for _, c in marks))]
        size = 2 ** sum(char in "*/" for _, char in marks)
        for (start, char), (end, _) in itertools.pairwise(marks):
            if char == "(" and not summand.text[:start].rstrip()[-1:].isalnum():
                if re.search(r"(\*\*|\^)[\s(+]*$", summand.text[:start]):
                    raise summand.error("The power of a sum of terms is a plain number, as in (a + b)^2.")
                size *= _most_terms(summand.part(start + 1, end)) + 1
        for power in powers:
            size = min(max(size // 4 if "**" in summand.text else size, 2) ** power, 10**6)
        total += size
    return total


def function_calls(span: Span) -> Iterator[Span]:
    """Each ``f(...)`` or ``{...}`` among fixed effects."""
    for (start, char), (end, _) in itertools.pairwise(span.top_level()):
        name = re.search(rf"{NAME}\s*$", span.text[:start]) if char == "(" else None
        if name or char == "{":
            yield span.part(name.start() if name else start, end + 1)
        elif char in "([":
            yield from function_calls(span.part(start + 1, end))


def in_python_style(call: str) -> str | None:
    """A call as Python would write it, which is how fixed effects are labelled; None if Python cannot."""
    try:
        return str(_formulaic(call)[-1].factors[0].expr)
    except (FormulaError, IndexError):
        return None


def _labelled(call: Span) -> Expression:
    """Its label is spaced as Python would space it, and has brackets wherever Python and R would disagree."""
    text = call.text.strip("{}")
    tree = parse_expression(call, text)
    for label in map(in_python_style, (call.text, written(tree))):
        with suppress(FormulaError):
            if label and all(parse_expression(call, label, each) == tree for each in (BINDING, AS_IN_PYTHON)):
                return Expression(call, text, label)
    return Expression(call, text)


def _fixed(span: Span, summands: list[tuple[str, Span]]) -> Fixed:
    if not summands:
        return Fixed(span, True, ())
    if sum(_most_terms(summand) for _, summand in summands) > 4 * MOST_FIXED_TERMS:
        raise span.error(
            f"This could expand to more than {MOST_FIXED_TERMS} fixed terms. Use fewer interactions."
        )
    # Each summand keeps its place in the text, so that formulaic's positions are the user's.
    text = [" "] * len(span.source)
    for sign, summand in summands:
        text[summand.start : summand.end] = summand.text
        if summand.start > span.start:
            text[summand.start - 1] = sign
    # formulaic would read a function's arguments as Python, so a plain name stands in for each call.
    calls: dict[str, Expression] = {}
    for spot in (spot for _, summand in summands for spot in function_calls(summand)):
        call = _labelled(spot)
        labels = [each.text for each in calls.values()]
        name = f"{_STAND_IN}{labels.index(call.text) if call.text in labels else len(calls)}"
        calls.setdefault(name, call)
        text[spot.start : spot.end] = name.ljust(len(spot.text))
    try:
        terms = _formulaic("".join(text))
    except FormulaError:
        for _, summand in summands:
            _formulaic("".join(text[summand.start : summand.end]), summand)
        raise span.error("These fixed effects cannot be read together.") from None

    products = []
    for term in terms:
        factors = []
        for factor in term.factors:
            token = factor.token
            known = token is not None and token.source_start is not None and token.source_end is not None
            spot = Span(span.source, token.source_start, token.source_end + 1) if known else span
            if factor.eval_method.value != "literal":
                factors.append(calls.get(factor.expr) or Expression(spot, f"`{factor.expr}`"))
            elif factor.expr != "1" or len(term.factors) > 1:
                raise spot.error("The only numbers that are terms are 0 and 1. For arithmetic, use I(2 * x).")
        products.append(tuple(factors))
    if len(products) > MOST_FIXED_TERMS:
        raise span.error(f"This expands to more than {MOST_FIXED_TERMS} fixed terms. Use fewer interactions.")
    return Fixed(span, () in products, tuple(product for product in products if product))


def _formulaic(text: str, span: Span | None = None) -> list[formulaic.parser.types.Term]:
    try:
        terms = formulaic.Formula(text)
        if isinstance(terms, formulaic.SimpleFormula):
            return list(terms)
        reason = "It has a '~' or '|' out of place."
    except Exception as error:  # formulaic lets Python's own errors through for some malformed text
        is_worded = isinstance(error, formulaic.errors.FormulaSyntaxError)
        reason = str(error).split("\n")[0] if is_worded else "Check its brackets and operators."
    if re.search(r"[<>=!&]|%[/%]", text):
        reason = "Put arithmetic and comparisons inside I(), as in I(t > 14)."
    raise (span or Span(text, 0, len(text))).error(f"This term cannot be read. {reason}")
