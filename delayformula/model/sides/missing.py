"""``missing ~`` and ``missing_phi ~``: the share of each date's reports that have no reference date."""

from __future__ import annotations

import numpy as np

from delayformula.language.design.block import Level
from delayformula.language.formula.parser import Formula, parse

from ..defaults import missing_formulas
from ..observations import Observations
from .side import Built, Side


class Missing(Side):
    """Its logit. Here `t`, `dow` and a covariate's reference date stand for the date of the report."""

    name, symbol = "missing", "logit m_tg"

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        if seen.rows.undated is None:
            return None
        return formula or parse(missing_formulas(seen.data)[self.name])

    def level(self, seen: Observations, built: Built) -> Level:
        """Centred on the share in the data as a whole."""
        undated, dated = seen.rows.undated, seen.rows.dated
        assert undated is not None and dated is not None
        return float(np.log((undated.sum() + 0.5) / (dated.sum() + 5))), 1.5


class MissingDispersion(Missing):
    """The log dispersion of that share."""

    name, symbol = "missing_phi", "log ρ_tg"

    def level(self, seen: Observations, built: Built) -> Level:
        return 4.0, 1.5
