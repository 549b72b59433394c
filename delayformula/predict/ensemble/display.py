"""An ensemble as text and as HTML: its members, their weights and their formulas."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from delayformula.model.specification import Specification
from delayformula.support.markup import card

_RULE = ("each count changes as earlier counts did after the same delay",)


class Shown(NamedTuple):
    """What is printed."""

    lead: Specification
    weights: Mapping[str, float]
    formulas: Mapping[str, Sequence[str]]  # of the members that are models
    is_fitted: bool

    @property
    def title(self) -> str:
        when = "in this fit" if self.is_fitted else "before fitting"
        dates = self.lead.data.calendar.units(self.lead.dates)
        return f"Ensemble of {len(self.weights)} for {dates}, with each member's weight {when}"

    def _members(self) -> dict[str, Sequence[str]]:
        return {
            f"{name}, {share:.0%}": self.formulas.get(name, _RULE) for name, share in self.weights.items()
        }

    def as_text(self) -> str:
        members = ("\n  ".join([head, *lines]) for head, lines in self._members().items())
        return "\n\n".join([self.title, *members])

    def as_html(self) -> str:
        return card(self.title, {head: "; ".join(lines) for head, lines in self._members().items()})
