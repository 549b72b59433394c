"""Zero inflation. ``zi ~`` is the logit of the chance that a date has no case at all, whatever its mean."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from delayformula.data.triangle.cells import Cells
from delayformula.language.formula.parser import Formula
from delayformula.support.runtime import generator

from ..definition import Definition
from ..leading.leader import WHOLE
from ..likelihood.families.family import Family
from ..likelihood.families.inflated import SLOT, ZeroInflated
from ..sides.side import Side
from .process import Process

if TYPE_CHECKING:
    from ..prediction import Prediction


class _Chance(Side):
    has_covariates = True


class ZeroInflation(Process):
    """The total's formula then describes the other dates."""

    sides = (
        _Chance(
            SLOT,
            (-2.0, 1.5),
            symbol="logit q_tg",
            scale="logit of the chance of an extra zero\nup is more zeros",
            subject="The chance of an extra zero varies",
        ),
    )
    notation = "q is the chance that the total is 0 instead."

    def is_wanted(
        self, definition: Definition, formulas: Mapping[str, Formula], data: Cells, family: Family
    ) -> bool:
        if (formula := formulas.get(SLOT)) is None or formula.is_empty:  # as in glmmTMB
            return False
        if not family.has_total:
            raise formula.left.error(
                "Zero inflation needs a model of the total: family='gdm' or 'multinomial'."
            )
        if WHOLE in definition.others:
            raise formula.left.error("Zero inflation cannot be combined with whole=. Remove one of them.")
        if "reporting" in formulas:
            raise formula.left.error(
                "Under-reporting and zero inflation cannot be combined, since a zero could then be of "
                "the cases or of the reports. Remove one of them."
            )
        return True

    def family(self, family: Family) -> Family:
        return ZeroInflated(family)

    def equations(self, lines: list[str]) -> list[str]:
        mixed = "y_tg ∼ q_tg Zero + ( 1 − q_tg ) "
        return [line.replace("y_tg ∼ ", mixed) if line.startswith("y_tg") else line for line in lines]

    def chance_open(self, prediction: Prediction, dates: range) -> np.ndarray:
        return expit(-prediction.slot(SLOT, dates))

    share_kept = chance_open

    def as_if_open(
        self, prediction: Prediction, totals: np.ndarray
    ) -> Float[np.ndarray, "draws dates groups"]:
        family = prediction.spec.likelihood.family
        assert isinstance(family, ZeroInflated)
        is_zero, rng = totals == 0, generator(prediction.seed, "as if open")
        if not is_zero.any():
            return totals
        p = prediction.of_totals(range(totals.shape[1])).map(lambda field: field[..., is_zero])
        with np.errstate(divide="ignore"):
            by_chance = np.log(family.usual.total_cumulative(totals[is_zero], p))
        filled = totals.copy()
        filled[is_zero] = family.usual.new_totals(rng, p) * (
            rng.random(len(by_chance)) < expit(p.others[SLOT] - by_chance)
        )
        return filled
