"""``withdrawn ~`` and ``withdrawn_phi ~``: how much of a running total is taken back at each delay."""

from __future__ import annotations

import numpy as np

from delayformula.language.design.block import Level
from delayformula.language.design.frame import Frame
from delayformula.language.formula.parser import Formula, parse

from ..defaults import withdrawal_formulas
from ..observations import Observations
from .side import Built, Side


class Withdrawn(Side):
    """The logit of the expected share. A model has it whenever it models withdrawals."""

    name, symbol, by_delay = "withdrawn", "logit ω_tgd", True

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        if seen.rows.withdrawn is not None:
            return formula or parse(withdrawal_formulas(seen.data)[self.name])
        if formula:
            raise formula.left.error(
                "Withdrawals need withdrawals=True and a model of the total: family='gdm' or 'multinomial'."
            )
        return None

    def frame(self, seen: Observations, dates: range, unseen: bool) -> Frame:
        """Every delay, whether or not its reports are modelled one by one."""
        return seen.cell_frame(dates, unseen, seen.data.max_delay + 1)

    def level(self, seen: Observations, built: Built) -> Level:
        """Centred on the share in the data as a whole."""
        withdrawn, kept = seen.rows.withdrawn, seen.rows.kept
        assert withdrawn is not None and kept is not None
        return float(np.log((withdrawn.sum() + 0.5) / (kept.sum() + 50))), 1.5


class WithdrawnDispersion(Withdrawn):
    """The log dispersion of that share."""

    name, symbol = "withdrawn_phi", "log κ_tgd"

    def level(self, seen: Observations, built: Built) -> Level:
        """Most cells have none and a few have many, so it is centred where the share's sd is three means."""
        return max(-super().level(seen, built)[0] - 2, 1.0), 2.0
