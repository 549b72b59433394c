"""Settle which formula each side has, from the user's, their edits and the defaults."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

from delayformula.errors import suggest
from delayformula.language.formula.editing import edited, has_dot, sides
from delayformula.language.formula.parser import Formula, separated
from delayformula.language.terms.registry import parse_formula

from .registry import left_sides

FIRST_SIDES = "delay", "theta", "phi", "reporting"


def by_role(texts: Sequence[str], countable: Collection[str] = ()) -> dict[str, Formula]:
    """Each formula under the name of what it predicts; the total's is "y", whatever its left side.

    A side that is `countable` is the total's name, if no other is.
    """
    formulas: dict[str, Formula] = {}
    parsed = [parse_formula(each) for text in texts for each in separated(text)]
    lefts = [formula.left.text for formula in parsed]
    reserved = known = left_sides()
    if all(name in known for name in lefts):
        total = next((name for name in lefts if name in countable), None)
        reserved = tuple(name for name in known if name != total)
    for formula in parsed:
        name = formula.left.text
        if not name:
            raise formula.left.error("The left side is missing. Write y for the total, or delay.")
        role = name if name in reserved else "y"
        if role in formulas:
            what = name if name in known else f"the total ({formulas['y'].left.text})"
            is_known = name in (*known, formulas[role].left.text)
            hint = "Join them with +." if is_known else suggest(name, known)
            raise formula.left.error(f"There is already a formula for {what}. {hint}")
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
            raise left.error(f"The model has no formula for {name}. {suggest(name, [total, *known])}")
        role = "y" if name == total else name
        before = found.get(role) or usual().get(role) or parse_formula(f"{name} ~ 1")
        found[role] = parse_formula(f"{name} ~ {edited(before, right, parse_formula)}")
    return found


def settled(
    texts: Sequence[str], usual: Callable[[], Mapping[str, Formula]], countable: Collection[str]
) -> dict[str, Formula]:
    """With no formula, or with a dot in any, the defaults are the start. The total always has one."""
    if not texts or any(has_dot(each) for text in texts for each in separated(text)):
        return updated(usual(), texts, usual)
    found = by_role(texts, countable)
    return found if "y" in found else {"y": usual()["y"], **found}
