"""``delay ~``: how soon cases are reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from delayformula.language.design.block import PARAMETRIC_SLOTS, Term
from delayformula.language.design.frame import Frame
from delayformula.language.design.layout import Slot
from delayformula.language.formula.parser import Call, Formula, parse
from delayformula.language.formula.source import Span
from delayformula.language.terms.smooth import flag

from ..observations import Observations
from .side import Built, Side


def _pooled(call: Call) -> Call:
    """Several baselines can only be departures from one overall curve."""
    if not flag(call, "pool", True):
        raise call.options["pool"].error("Several psi() terms share one overall curve. Remove pool=False.")
    has_groups = len(call.arguments) > 1 or "by" in call.options
    return replace(call, options=call.options | {"pool": Span("True", 0, 4)}) if has_groups else call


class Delay(Side):
    """Its terms go to three slots: the baseline, shifts of a whole row, and shifts of single cells."""

    def level(self, seen: Observations, built: Built) -> None:
        return None

    def complete(self, formula: Formula | None, seen: Observations) -> Formula:
        """Supply the baseline curve where it is left out."""
        baseline = parse("delay ~ psi(d)")
        formula = formula or baseline
        is_free = seen.likelihood.link == "log" and seen.anchor is None
        if len(own := [call for call in formula.calls if call.name.text == "psi"]) > 1:
            return replace(
                formula, calls=tuple(_pooled(call) if call in own else call for call in formula.calls)
            )
        if is_free or own:
            return formula
        if not formula.fixed.intercept:
            raise formula.fixed.span.error(
                "The delay formula's intercept is psi(d), and it cannot be removed. Drop the 0."
            )
        return replace(formula, calls=baseline.calls + formula.calls)

    def link(self, seen: Observations) -> str:
        return seen.likelihood.link

    def slots(self, terms: Sequence[Term], frame: Frame, seen: Observations) -> dict[str, Slot]:
        def slot_of(names: set[str]) -> str:
            return "cell" if names & seen.variables.by_delay else "delay"

        slots = {}
        for name in ("delay", "psi", "cell", *PARAMETRIC_SLOTS):
            blocks = tuple(b for term in terms for b in term.blocks if (b.slot or slot_of(b.names)) == name)
            offsets = tuple(term for term in terms if term.offset and slot_of(set(term.offset.names)) == name)
            if blocks or offsets or (name, seen.likelihood.link) == ("cell", "log"):
                slots[name] = Slot(frame, frame.shape[0] if name in ("psi", "cell") else 1, blocks, offsets)
        return slots or {"delay": Slot(frame, 1, (), ())}


DELAY = Delay("delay", by_delay=True, symbol="logit ν_tgd", subject="Reporting varies", effect_size=0.5)
