"""An ensemble's members, and each one's draws of the totals that are still open."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.data.triangle.cells import Cells
from delayformula.errors import FitError, check_choice
from delayformula.model.defaults import VARIANTS
from delayformula.model.definition import Definition
from delayformula.model.leading.leader import Leader
from delayformula.model.specification import Specification, specify
from delayformula.support.plug_ins import PLUG_INS, Described, check_name, fingerprint, instance_of
from delayformula.support.runtime import generator

from ..stage import checked_counts
from .corrections import past_corrections


def quantiles_of(
    draws: Float[np.ndarray, "draws *rows"], levels: Float[np.ndarray, " levels"]
) -> Float[np.ndarray, "levels *rows"]:
    """The nearest draws, since NumPy's own is slow for a thousand levels. A row with any NaN is all NaN."""
    ordered = np.sort(draws, axis=0)
    return ordered[(levels * len(draws)).astype(int)] + 0.0 * ordered[-1]


class Member(Described):
    """A source of nowcasts that an `Ensemble` can pool with its models.

    A subclass replaces `draws`, or else `quantiles`. The first line of its docstring is printed with the
    ensemble.
    """

    def draws(self, data: Cells, recent: int, seed: int) -> Float[np.ndarray, "draws recent groups"]:
        """Its draws of the latest totals. Each row is pooled by itself, so they need not be joint.

        Parameters
        ----------
        data : the triangle
            It has `counts` (dates, groups, delays), with NaN where nothing can be known yet; `so_far`
            (dates, groups), which is their sum; `groups`, a tuple of labels for each; `step`; and
            `max_delay`. It must not be changed.
        recent : int
            How many of the latest dates are wanted.
        seed : int
            For any random numbers.

        Returns
        -------
        array, (any number of draws, recent, groups)
            With NaN for a date and group of which it has nothing to say.
        """
        raise FitError(f"{type(self).__name__} has no method draws(data, recent, seed). Write one.")

    def quantiles(
        self, data: Cells, recent: int, levels: Float[np.ndarray, " levels"], seed: int
    ) -> Float[np.ndarray, "levels recent groups"]:
        """The same as quantiles, at some rising `levels`. By default they come from `draws`.

        Returns
        -------
        array, (levels, recent, groups)
        """
        shape = -1, recent, len(data.groups)
        return quantiles_of(checked_counts(self.draws(data, recent, seed), shape, "It", True), levels)


@dataclass(frozen=True, eq=False)
class ModelMember(Member):
    """A model, fitted at its mode."""

    definition: Definition

    def draws(self, data: Cells, recent: int, seed: int) -> Float[np.ndarray, "draws recent groups"]:
        return draws_at_mode(specify(self.definition, data), seed)


class PastCorrections(Member):
    description = "each count changes as earlier counts did after the same delay"

    def quantiles(
        self, data: Cells, recent: int, levels: Float[np.ndarray, " levels"], seed: int
    ) -> Float[np.ndarray, "levels recent groups"]:
        return past_corrections(data, recent, levels)


class Absent(Member):
    """Of a saved fit, whose code this program has not registered. The fit's own answer does not need it."""

    def __init__(self, key: str | None, description: str) -> None:
        self.key, self._description = key, description

    @property
    def description(self) -> str:
        return self._description


MEMBERS: dict[str, Member] = {}


def register_member(name: str, member: type[Member] | Member) -> None:
    """Give a member a name, by which a saved fit finds it again for a refit, a record or a backtest.

    Parameters
    ----------
    name : str
        An `Ensemble` also takes it in place of the member.
    member : subclass of Member, or an instance of one
    """
    check_name(name, ())
    MEMBERS[name], PLUG_INS[register_member, name] = instance_of(Member, member), member


def key_of(member: Member) -> str | None:
    """The name under which it, or one just like it, was registered."""
    keys = (
        key
        for key, each in MEMBERS.items()
        if type(each) is type(member) and fingerprint(each) == fingerprint(member)
    )
    return member.key if isinstance(member, Absent) else next(keys, None)


class Entry(NamedTuple):
    """A member's place in an ensemble. The first is a model, and leads."""

    name: str
    member: Member
    odds: float = 1.0  # multiplies its weight

    @property
    def definition(self) -> Definition | None:
        return self.member.definition if isinstance(self.member, ModelMember) else None


CORRECTIONS = Entry("past corrections", PastCorrections())


def refuse_absent(members: Sequence[Entry]) -> None:
    """Before anything is done that would ask them."""
    for name, member, _ in members:
        if isinstance(member, Absent):
            call = f"Call dl.extend.register_member({member.key!r}, ...), and load the fit again."
            remedy = call if member.key else "It was never registered, so build the Ensemble again."
            raise FitError(f"The member {name!r} is a user's own, and a file holds no code. {remedy}")


def default_members(lead: Definition) -> tuple[Entry, ...]:
    """A model and past corrections; and the default's other variants, unless the user shaped that model."""
    if lead.formulas or lead.priors.given or (lead.family, lead.link) != ("gdm", "survivor"):
        return Entry("model", ModelMember(lead)), CORRECTIONS
    variants = (
        Entry(name, ModelMember(replace(lead, variant=name, link=link, missing_dates=False)))
        for name, link in VARIANTS.items()
        if name != lead.variant
    )
    return Entry(lead.variant, ModelMember(lead)), *variants, CORRECTIONS


def named(members: tuple[Entry, ...], name: str | None, member: Member) -> tuple[Entry, ...]:
    """With one more. A model is named after its variant of the default, or else by its place."""
    taken = {each.name for each in (*members, CORRECTIONS)}
    if name is None and isinstance(member, ModelMember):
        is_variant = not member.definition.formulas and member.definition.variant not in taken
        name = member.definition.variant if is_variant else f"model {len(members) + 1}"
    name = key_of(member) or type(member).__name__ if name is None else name
    if not isinstance(name, str) or name in taken:
        raise FitError(f"{name!r} cannot name a member: each needs a text of its own. Choose another name.")
    return *members, Entry(name, member)


def with_odds(members: tuple[Entry, ...], odds: Mapping[str, float]) -> tuple[Entry, ...]:
    """With the weights of some multiplied."""
    for name, value in odds.items():
        check_choice("member", name, [member.name for member in members], FitError)
        if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
            raise FitError(f"The weight of {name!r} must be a number above 0, not {value!r}.")
    return tuple(member._replace(odds=float(odds.get(member.name, 1))) for member in members)


def each_changed(members: Sequence[Entry], change: Callable[[Definition], Definition]) -> tuple[Entry, ...]:
    """With the same change made to every model."""
    return tuple(
        each._replace(member=ModelMember(change(each.definition))) if each.definition else each
        for each in members
    )


def leaders_as_of(data: Cells, then: Cells, method: str, seed: int) -> Callable[[Definition], Definition]:
    """What takes a model's other series back to when `data` stood as `then`. Models share their refits."""
    made: dict[Leader, Leader] = {}

    def change(definition: Definition) -> Definition:
        for name, leader in definition.others.items():
            if leader not in made:
                made[leader] = leader.as_of(data, then, method, int(generator(seed, name).integers(2**31)))
        return replace(definition, others={name: made[each] for name, each in definition.others.items()})

    return change


def led_by(members: tuple[Entry, ...], lead: Definition) -> tuple[Entry, ...]:
    """With another model in the first place, if there are any members."""
    return members and (members[0]._replace(member=ModelMember(lead)), *members[1:])


def draws_at_mode(spec: Specification, seed: int) -> Float[np.ndarray, "draws recent groups"]:
    """Of the latest totals, as they are pooled: given any whole's mean."""
    from ..answer import at_mode  # a member goes through the pipeline that pools it

    answer = at_mode(spec, seed).staged()
    return answer.recent - answer.fitted.explained_by_whole(answer.recent)
