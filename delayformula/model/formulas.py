"""Settle which formula each side has, from the user's, their edits and the defaults."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Collection, Mapping, Sequence

from delayformula.errors import FormulaError, suggest
from delayformula.language.formula.editing import edited, has_dot, sides
from delayformula.language.formula.parser import Formula, separated
from delayformula.language.terms.registry import parse_formula

from .processes.delay_parameters import PARAMETER_LIKE, THE_PARAMETERS
from .registry import left_sides

FIRST_SIDES = "delay", "theta", "phi", "reporting"
# Given every formula, the left sides that may name the total instead.
Countable = Callable[[Sequence[Formula]], Collection[str]]
_ELSEWHERE = {  # what users of other packages may write for a left side
    **dict.fromkeys(("hazard", "lag", "psi"), "delay"),
    **dict.fromkeys(("disp", "dispersion", "dispformula"), "theta"),
    **dict.fromkeys(("hu", "zero", "zeros", "ziformula"), "zi"),
}
_ALIKE = 0.8  # judged: by difflib's measure, which then finds one slip in a name of five letters


def meant_side(name: str) -> str | None:
    """The left side that a name may be a slip for."""
    near = difflib.get_close_matches(name.casefold(), left_sides(), 1, _ALIKE)
    return _ELSEWHERE.get(name.casefold(), near[0] if near else None)


def _second_total(first: Formula, second: Formula) -> FormulaError:
    """Either may be a slip for another side."""
    for left in (second.left, first.left):
        if (side := meant_side(left.text)) or left.text in PARAMETER_LIKE:
            hint = f"Did you mean {side!r}?" if side else THE_PARAMETERS
            return left.error(f"{left.text} is not a left side, and the total has a formula. {hint}")
    name = second.left.text
    hint = "Join them with +." if name == first.left.text else suggest(name, left_sides())
    return second.left.error(f"There is already a formula for the total ({first.left.text}). {hint}")


def by_role(texts: Sequence[str], countable: Countable = lambda _: ()) -> dict[str, Formula]:
    """Each formula under the name of what it predicts; the total's is "y", whatever its left side.

    A side that is `countable` is the total's name, if no other is.
    """
    formulas: dict[str, Formula] = {}
    parsed = [parse_formula(each) for text in texts for each in separated(text)]
    lefts = [formula.left.text for formula in parsed]
    reserved = known = left_sides()
    if all(name in known for name in lefts):
        plain = countable(parsed)
        total = next((name for name in lefts if name in plain), None)
        reserved = tuple(name for name in known if name != total)
    for formula in parsed:
        name = formula.left.text
        if not name:
            raise formula.left.error("The left side is missing. Write y for the total, or delay.")
        role = name if name in reserved else "y"
        if role in formulas and name not in known:
            raise _second_total(formulas[role], formula)
        if role in formulas:
            raise formula.left.error(f"There is already a formula for {name}. Join them with +.")
        formulas[role] = formula
    return formulas


def updated(
    formulas: Mapping[str, Formula], changes: Sequence[str], usual: Callable[[], Mapping[str, Formula]]
) -> dict[str, Formula]:
    """After each change in turn. On a side that has no formula yet, a dot stands for the `usual` one."""
    found, known = dict(formulas), left_sides()
    for change in (each for text in changes for each in separated(text)):
        left, right = sides(change) or (parse_formula(change).left,) * 2
        total = found["y"].left.text
        name = total if left.text in ("", ".", "y") else left.text
        if name not in (total, *known):
            hint = (
                THE_PARAMETERS
                if name in PARAMETER_LIKE
                else suggest(meant_side(name) or name, [total, *known])
            )
            raise left.error(f"The model has no formula for {name}. {hint}")
        role = "y" if name == total else name
        before = found.get(role) or usual().get(role) or parse_formula(f"{name} ~ 1")
        found[role] = parse_formula(f"{name} ~ {edited(before, right, parse_formula)}")
    return found


def has_defaults(texts: Sequence[str]) -> bool:
    """With no formula, or with a dot in any, the defaults are the start."""
    return not texts or any(has_dot(each) for text in texts for each in separated(text))


def settled(
    texts: Sequence[str], usual: Callable[[], Mapping[str, Formula]], countable: Countable
) -> dict[str, Formula]:
    """From any defaults. The total always has a formula."""
    if has_defaults(texts):
        return updated(usual(), texts, usual)
    found = by_role(texts, countable)
    return found if "y" in found else {"y": usual()["y"], **found}
