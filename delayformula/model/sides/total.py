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
from delayformula.language.terms.registry import forecasts

from ..leading.leader import WHOLE
from ..likelihood.families.share import EMPTY
from ..observations import Observations
from .side import Built, Side

# derived: times the sd of the log of a share. The counts fix the product of the level and that share, so a
# narrower prior for the level would speak of the share too. This one takes at most 2% from its sd.
_ROOM = 5
_DRAWS = 2000  # judged: from the share's prior
_OF_WHOLE = f"y ~ offset(log({WHOLE} + {EMPTY}))"


def _older(seen: Observations) -> np.ndarray:
    """The totals of the dates that are complete, or nearest to it."""
    dates, unknown = seen.dates, seen.data.unknown
    totals = seen.rows.so_far.reshape(dates, -1)
    usual = totals.sum(0) / np.maximum((~unknown).sum(0), 1)
    return np.where(unknown, usual, totals)[: max(dates - seen.data.max_delay, (dates + 1) // 2)]


class Total(Side):
    """The user may give this side any name that another does not have."""

    has_light_tails = True

    def level(self, seen: Observations, built: Built) -> Level:
        """Centred on the typical count of the older dates."""
        older = _older(seen)
        level = np.log((older.sum(0) + 0.5) / len(older)).mean()
        if seen.likelihood.link == "log":
            level -= np.log(seen.delays + 1)
        spread = self.prior[1]
        for name in seen.likelihood.mean.logits:  # the counts are only a share of what it predicts
            block = built[name][0].blocks[0]
            prior = block.priors[0]
            logits = prior.coefficient(prior.sample(np.random.default_rng(0), (_DRAWS, *block.shape)))
            logs = np.logaddexp(0, -logits)
            level, spread = level + logs.mean(), np.hypot(spread, _ROOM * logs.std(0).max())
        return float(level), float(f"{spread:.3g}")


class ShareOfWhole(Total):
    """It takes the total's place in a part of a whole."""

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        for call in filter(forecasts, formula.calls if formula else ()):
            raise call.span.error(
                f"{call.name.text}() forecasts counts, and with whole= the whole's fit has that. "
                "Remove it here."
            )
        return formula

    def slots(self, terms: Sequence[Term], frame: Frame, seen: Observations) -> dict[str, Slot]:
        whole = offset_term(parse(_OF_WHOLE).calls[0], Context(self.name, frame, PriorBook(Choices.of(None))))
        return super().slots(terms, frame, seen) | {WHOLE: Slot(frame, 1, (), (whole,))}

    def level(self, seen: Observations, built: Built) -> Level:
        older = _older(seen)
        whole = seen.variables.inputs.totals(WHOLE, range(len(older)), None)
        return float(logit((older.sum() + 0.5) / (np.maximum(whole, older).sum() + 1))), self.prior[1]


TOTAL = Total("y", symbol="log λ_tg", scale="log of the mean total\nup is more", subject="The totals vary")
SHARE = ShareOfWhole(
    "y", symbol="logit π_tg", scale="logit of the share of the whole\nup is more", subject="The share varies"
)
