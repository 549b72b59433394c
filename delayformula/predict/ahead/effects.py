"""The part of a total's formula that is no trend, and so is known for any date."""

from __future__ import annotations

from dataclasses import replace

from delayformula.language.design.block import Block
from delayformula.language.formula.functions import REGRESSION_BASES
from delayformula.model.prediction import Prediction

from .rhythms import Series


def _is_trend(block: Block) -> bool:
    """A step or ramp from a date, and a coefficient that varies, have causes of their own."""
    is_dated = any(each.days and each.function not in REGRESSION_BASES for each in block.expressions)
    return "t" in block.names and not is_dated and block.design.unit is None


def known_effects(trend: Prediction, dates: range) -> Series:
    """On the log total, of all that is not the trend: weekdays, holidays, covariates and offsets."""
    spec = trend.spec
    slot = spec.slots["y"]
    known = slot._replace(blocks=tuple(block for block in slot.blocks if not _is_trend(block)))
    alone = replace(trend, spec=replace(spec, slots={**spec.slots, "y": known}), departures=None)
    return alone.slot("y", dates) + trend.log_share_reported(dates)
