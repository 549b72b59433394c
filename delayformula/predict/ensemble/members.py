"""An ensemble's members, and each one's draws of the totals that are still open."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from delayformula.data.triangle.cells import Cells
from delayformula.errors import FitError, check_choice
from delayformula.inference.laplace import laplace_at_mode
from delayformula.inference.response import with_leaders
from delayformula.model.defaults import VARIANTS
from delayformula.model.definition import Definition
from delayformula.model.leading.leader import Leader
from delayformula.model.prediction import Prediction
from delayformula.model.specification import Specification
from delayformula.support.runtime import generator, serial_blas

CORRECTIONS = "past corrections"
_DRAWS = 400  # of a model that only lends its quantiles


class Member(NamedTuple):
    """A model, or with no definition the rule from past corrections. The first of an ensemble leads it."""

    name: str
    definition: Definition | None
    odds: float = 1.0  # multiplies its weight


def default_members(lead: Definition) -> tuple[Member, ...]:
    """A model and past corrections; and the default's other variants, unless the user shaped that model."""
    if lead.formulas or lead.priors.given or (lead.family, lead.link) != ("gdm", "survivor"):
        return Member("model", lead), Member(CORRECTIONS, None)
    variants = (
        Member(name, replace(lead, variant=name, link=link, missing_dates=False))
        for name, link in VARIANTS.items()
        if name != lead.variant
    )
    return Member(lead.variant, lead), *variants, Member(CORRECTIONS, None)


def named(members: tuple[Member, ...], name: str | None, definition: Definition) -> tuple[Member, ...]:
    """With one more model. It is named after its variant of the default, or else by its place."""
    taken = {member.name for member in members} | {CORRECTIONS}
    if name is None:
        is_variant = not definition.formulas and definition.variant not in taken
        name = definition.variant if is_variant else f"model {len(members) + 1}"
    if not isinstance(name, str) or name in taken:
        raise FitError(f"{name!r} cannot name a member: each needs a text of its own. Choose another name.")
    return *members, Member(name, definition)


def with_odds(members: tuple[Member, ...], odds: Mapping[str, float]) -> tuple[Member, ...]:
    """With the weights of some multiplied."""
    for name, value in odds.items():
        check_choice("member", name, [member.name for member in members], FitError)
        if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
            raise FitError(f"The weight of {name!r} must be a number above 0, not {value!r}.")
    return tuple(member._replace(odds=float(odds.get(member.name, 1))) for member in members)


def each_changed(members: Sequence[Member], change: Callable[[Definition], Definition]) -> tuple[Member, ...]:
    """With the same change made to every model."""
    return tuple(each._replace(definition=each.definition and change(each.definition)) for each in members)


def leaders_as_of(data: Cells, then: Cells, method: str, seed: int) -> Callable[[Definition], Definition]:
    """What takes a model's other series back to when `data` stood as `then`. Models share their refits."""
    made: dict[Leader, Leader] = {}

    def change(definition: Definition) -> Definition:
        for name, leader in definition.others.items():
            if leader not in made:
                made[leader] = leader.as_of(data, then, method, int(generator(seed, name).integers(2**31)))
        return replace(definition, others={name: made[each] for name, each in definition.others.items()})

    return change


def led_by(members: tuple[Member, ...], lead: Definition) -> tuple[Member, ...]:
    """With another model in the first place, if there are any members."""
    return members and (members[0]._replace(definition=lead), *members[1:])


def prediction_at_mode(spec: Specification, seed: int) -> Prediction:
    """From the approximation at the posterior's mode."""
    with serial_blas:
        return with_leaders(Prediction(spec, laplace_at_mode(spec, _DRAWS, seed), 1, seed))
