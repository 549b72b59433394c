"""An ensemble as text and as HTML: its members, their weights and their formulas."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from delayformula.model.specification import Specification
from delayformula.support.markup import card

from .pool import RULE

_POOL = (
    "In each row, a member weighs more the surer it is and the nearer it lies to the others.",
    f"The rows vary together as the first model's do, with a correlation of {RULE.correlation:g} added.",
    f"{RULE.dissent:.0%} of the draws stay that model's own.",
)


class Shown(NamedTuple):
    """What is printed."""

    lead: Specification
    weights: Mapping[str, float]
    lines: Mapping[str, Sequence[str]]  # a model's formulas and options, or another member's description
    is_fitted: bool

    @property
    def title(self) -> str:
        when = "in this fit" if self.is_fitted else "before fitting"
        dates = self.lead.data.calendar.units(self.lead.dates)
        return f"Ensemble of {len(self.weights)} for {dates}, with each member's weight {when}"

    def _members(self) -> dict[str, Sequence[str]]:
        found = {f"{name}, {share:.0%}": self.lines[name] for name, share in self.weights.items()}
        return found | {"Then the pool": _POOL} if len(found) > 1 else found

    def as_text(self) -> str:
        members = ("\n  ".join([head, *lines]) for head, lines in self._members().items())
        return "\n\n".join([self.title, *members])

    def as_html(self) -> str:
        return card(self.title, {head: "; ".join(lines) for head, lines in self._members().items()})
