"""``y ~``: the log mean of the total; or, for a part of a whole, the logit of its share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import logit

from delayformula.language.design.block import Context, Level, Term
from delayformula.language.design.frame import Frame
from delayformula.language.design.layout import Slot
from delayformula.language.formula.parser import Formula, parse
from delayformula.language.priors.book import Choices, PriorBook
from delayformula.language.terms.linear import offset_term

from ..leading.leader import WHOLE
from ..likelihood.parts import EMPTY
from ..observations import Observations
from .side import Built, Side

_OF_WHOLE = f"y ~ offset(log({WHOLE} + {EMPTY}))"


class Total(Side):
    """The user may give this side any name that another does not have."""

    name, symbol, needs = "y", "log λ_tg", ("reporting",)
    has_light_tails = True

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        if formula and seen.is_part:
            if not seen.likelihood.family.has_total:
                raise formula.left.error("A share needs a model of the total: family='gdm' or 'multinomial'.")
            if seen.rows.undated is not None:
                raise formula.left.error("A share cannot be combined with missing dates. Remove one of them.")
            for call in formula.calls:
                if call.name.text == "ahead":
                    raise call.span.error(
                        "ahead() forecasts counts, and the whole's fit has it. Remove it here."
                    )
        return formula

    def slots(self, terms: Sequence[Term], frame: Frame, seen: Observations) -> dict[str, Slot]:
        """To the likelihood, a part is the cases of the whole that happen to be reported."""
        slot = super().slots(terms, frame, seen)[self.name]
        if not seen.is_part:
            return {self.name: slot}
        whole = offset_term(parse(_OF_WHOLE).calls[0], Context(self.name, frame, PriorBook(Choices.of(None))))
        return {self.name: Slot(frame, 1, (), (whole,)), "reporting": slot}

    def level(self, seen: Observations, built: Built) -> Level:
        """Centred on the typical count of the older dates."""
        dates = seen.dates
        older = seen.rows.so_far.reshape(dates, -1)[: max(dates - seen.data.max_delay, (dates + 1) // 2)]
        if seen.is_part:
            whole = seen.variables.inputs.totals(WHOLE, range(len(older)), None)
            return float(logit((older.sum() + 0.5) / (np.maximum(whole, older).sum() + 1))), 1.5
        level = np.log((older.sum(0) + 0.5) / len(older)).mean()
        if seen.likelihood.link == "log":
            level -= np.log(seen.delays + 1)
        if "reporting" in built:
            prior = built["reporting"][0].blocks[0].priors[0]
            level += np.logaddexp(0, -prior.coefficient(np.asarray(prior.typical)).mean())
        return float(level), 1.5
