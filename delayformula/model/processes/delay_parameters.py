"""Formulas for the two parameters of a parametric delay. They act before it is truncated at `max_delay`."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from delayformula.data.triangle.cells import Cells
from delayformula.language.design.block import DISTRIBUTIONS, PARAMETRIC_SLOTS, Level
from delayformula.language.formula.parser import Call, Formula
from delayformula.language.terms.baseline import distribution_of, parameter_levels
from delayformula.language.terms.registry import parse_formula

from ..definition import Definition
from ..likelihood.families.family import Family
from ..observations import Observations
from ..sides.side import Built, Side
from .process import Process


def _names(distribution: str) -> tuple[str, str]:
    return DISTRIBUTIONS[distribution][0]


@dataclass(frozen=True, eq=False)
class _Parameter(Side):
    """The log of a typical delay, or of a shape."""

    position: int = 0
    has_covariates = True

    @property
    def slot(self) -> str:
        return PARAMETRIC_SLOTS[self.position]

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        assert seen.likelihood.baseline is not None
        return super().complete(formula, seen) if self.name in _names(seen.likelihood.baseline.name) else None

    def level(self, seen: Observations, built: Built) -> Level:
        assert seen.likelihood.baseline is not None
        return parameter_levels(seen.likelihood.baseline.name, seen.data.max_delay)[self.position]


def _side(name: str, position: int) -> _Parameter:
    symbol = name if name == "meanlog" else f"log {name}"
    return _Parameter(
        name,
        position=position,
        symbol=f"{symbol}_tg",
        scale=symbol + "\nup is slower" * (position == 0),
        subject=f"The delay's {name} varies",
        effect_size=0.5,
    )


_POSITIONS = {name: i for distribution in DISTRIBUTIONS for i, name in enumerate(_names(distribution))}
PARAMETER_LIKE = {"mu", "sigma", "sd", "rate", "median", "location", "alpha", "beta"}  # of other packages
THE_PARAMETERS = "A delay's parameters are {}.".format(
    "; ".join(f"{' and '.join(_names(name))} for a {name}" for name in DISTRIBUTIONS)
)


def plain_words(formulas: Sequence[Formula]) -> set[str]:
    """The parameters that may name the total instead, since nothing else speaks of a distribution."""
    plain, given = {"mean", "scale", "shape"}, {each.left.text for each in formulas} & _POSITIONS.keys()
    calls = (call for each in formulas for call in each.calls if call.name.text == "psi")
    return set() if len(given) > 1 or any(map(distribution_of, calls)) else plain


def _given(formulas: Mapping[str, Formula], family: Family) -> list[Formula]:
    """A user's family may have a side of the same name, which is then that family's."""
    own = {side.name for side in family.sides}
    return [formulas[name] for name in _POSITIONS if name in formulas and name not in own]


class DelayParameters(Process):
    """The likelihood has them already, so there is nothing to add to it."""

    sides = tuple(_side(name, position) for name, position in _POSITIONS.items())
    has_baseline = True

    def is_wanted(
        self, definition: Definition, formulas: Mapping[str, Formula], data: Cells, family: Family
    ) -> bool:
        return bool(_given(formulas, family))

    def complete(self, formulas: Mapping[str, Formula]) -> Mapping[str, Formula]:
        """With the distribution that the names imply, if the delay's formula has no baseline."""
        given, delay = [formulas[name] for name in _POSITIONS if name in formulas], formulas.get("delay")
        calls = [call for call in delay.calls if call.name.text == "psi"] if delay else []
        name = _distribution(calls, given)
        for role, formula in formulas.items():
            left = formula.left
            if left.text in (PARAMETER_LIKE if role == "y" else _POSITIONS) and left.text not in _names(name):
                otherwise = "call the total y" if role == "y" else "change dist="
                raise left.error(
                    f"A {name} delay has no parameter {left.text}. "
                    f"Write a formula for {' or '.join(_names(name))}, or {otherwise}."
                )
        if calls:
            return formulas
        others = f" + {delay.text.partition('~')[2].strip()}".removesuffix(" + 1") if delay else ""
        return {**formulas, "delay": parse_formula(f'delay ~ psi(d, dist="{name}"){others}')}


def _distribution(calls: Collection[Call], given: list[Formula]) -> str:
    first = given[0].left
    possible = [name for name in DISTRIBUTIONS if first.text in _names(name)]
    remedy = f"Write 'delay ~ psi(d, dist=\"{possible[0]}\")'"
    for call in calls:
        if not distribution_of(call):
            raise call.span.error(
                f"{first.text} is a parameter of a distribution, and this is a free curve. {remedy}."
            )
        if len(call.arguments) > 1 or "by" in call.options:
            raise call.span.error(
                f"With a formula for {first.text}, the groups belong in the parameters' formulas. "
                "Remove them from psi(), and add them there."
            )
    if not calls and len(possible) > 1:
        raise first.error(f"{first.text} could be of a {' or a '.join(possible)} delay. {remedy}.")
    return next((name for call in calls if (name := distribution_of(call))), possible[0])
