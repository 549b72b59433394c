"""The families and processes that a model can have: the built-in ones, and the user's."""

from __future__ import annotations

from collections.abc import Iterable
from typing import cast

from delayformula.errors import FormulaError
from delayformula.support.plug_ins import PLUG_INS, check_name, instance_of

from .likelihood.families.family import Family
from .likelihood.families.gdm import Gdm
from .likelihood.families.independent import Direct, Marginal
from .likelihood.families.multinomial import Multinomial, Poisson
from .likelihood.families.share import Share
from .likelihood.families.split import Split
from .processes.delay_parameters import DelayParameters
from .processes.missing import MissingDates
from .processes.process import Process
from .processes.reporting import UnderReporting
from .processes.withdrawals import Withdrawals
from .processes.zeros import ZeroInflation
from .sides.delay import DELAY
from .sides.dispersions import PHI, THETA
from .sides.side import Side

FAMILIES: dict[str, Family] = {
    "gdm": Gdm(),
    "multinomial": Multinomial(),
    "poisson": Poisson(),
    "marginal": Marginal(),
    "direct": Direct(),
}
PROCESSES: dict[str, Process] = {
    "reporting": UnderReporting(),
    "withdrawals": Withdrawals(),
    "missing_dates": MissingDates(),
    "zero_inflation": ZeroInflation(),
    "delay_parameters": DelayParameters(),
}
_BUILT_IN_FAMILIES, _BUILT_IN_PROCESSES = tuple(FAMILIES), tuple(PROCESSES)
_TAKEN = (
    "y",
    "whole",
    "psi",
    "curve",
    "cell",
    "level",
    "mean",
    "hazard",
    "stay",
)  # by slots, and in a family's p


def family_of(name: str, is_part: bool, processes: Iterable[Process] = ()) -> Family:
    """For a part of a whole, the same split of a total that is a share."""
    family = FAMILIES[name]
    for process in processes:
        family = process.family(family)
    if not is_part:
        return family
    if not isinstance(family, Split):
        raise FormulaError(
            f"A share of a whole= has a total of its own, which family={name!r} cannot split. "
            "Use family='gdm' or 'multinomial'."
        )
    return Share(family)


def sides_of(family: Family, processes: Iterable[Process]) -> list[Side]:
    """All but the total's, in the order in which a model shows them."""
    added = [*cast(tuple[Side, ...], family.sides), *(side for each in processes for side in each.sides)]
    return [DELAY, THETA, PHI, *added]


def left_sides() -> tuple[str, ...]:
    """The names that are not the total's."""
    every = (side for family in FAMILIES.values() for side in sides_of(family, PROCESSES.values()))
    return tuple(dict.fromkeys(side.name for side in every))


def _check_sides(owner: Family | Process, others: Iterable[Side]) -> None:
    taken = [*_TAKEN, *(side.name for side in others)]
    if not isinstance(owner.sides, tuple | list) or not all(isinstance(each, Side) for each in owner.sides):
        raise FormulaError('sides must be a tuple of dl.extend.Side, such as (Side("zeros"),).')
    for side in owner.sides:
        if not isinstance(side.name, str) or not side.name.isidentifier() or side.name in taken:
            raise FormulaError(
                f"The left side {side.name!r} is taken, or is not a plain name. Choose another."
            )
        taken.append(side.name)


def register_family(name: str, family: type[Family] | Family) -> None:
    """Make ``family="name"`` a choice of every model. Its densities are first tried against its samplers.

    Parameters
    ----------
    name : str
        What models and saved fits will call it.
    family : subclass of Family, or an instance of one
    """
    from .likelihood.families.verification import verify  # JAX is slow to import

    check_name(name, _BUILT_IN_FAMILIES)
    made = instance_of(Family, family)
    _check_sides(made, sides_of(Family(), (each for each in PROCESSES.values() if not each.has_baseline)))
    verify(made, {side.name: float(side.prior[0]) for side in sides_of(made, ())})
    FAMILIES[name], PLUG_INS[register_family, name] = made, family


def register_process(name: str, process: type[Process] | Process) -> None:
    """Make a process's left sides those of every model.

    Parameters
    ----------
    name : str
        What saved fits will call it.
    process : subclass of Process, or an instance of one
    """
    from .processes.autodiff import verify  # JAX is slow to import

    check_name(name, _BUILT_IN_PROCESSES)
    made, others = instance_of(Process, process), [each for key, each in PROCESSES.items() if key != name]
    _check_sides(made, (side for family in FAMILIES.values() for side in sides_of(family, others)))
    if not made.sides or any(side.by_delay for side in made.sides):
        raise FormulaError(
            "A process needs sides, each with one value for a date and group. Remove any by_delay."
        )
    verify(made)
    PROCESSES[name], PLUG_INS[register_process, name] = made, process
