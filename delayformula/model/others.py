"""Settle what a model's formulas ask of other series."""

from __future__ import annotations

from collections.abc import Mapping

from delayformula.data.triangle.cells import Cells
from delayformula.language.design.lags import Lag
from delayformula.language.formula.parser import Formula
from delayformula.language.terms.leading import follow_term, lag_of, lagged_term
from delayformula.language.terms.registry import forecasts, kind_of

from .definition import Definition
from .leading.alignment import Aligned
from .leading.inputs import Inputs
from .leading.leader import WHOLE


def inputs_of(definition: Definition, formulas: Mapping[str, Formula], data: Cells) -> Inputs:
    """Each series is checked against the data, whether or not a formula names it."""
    others = definition.others
    series = {name: Aligned(name, leader, data) for name, leader in others.items()}
    lagged: tuple[str, Lag] | None = None
    followed: dict[str, Lag] = {}
    for role, formula in formulas.items():
        for call in formula.calls:
            if (kind := kind_of(call)) not in (lagged_term, follow_term):
                continue
            if role != "y" or WHOLE in others:
                this = "the formula for a share of a whole=" if role == "y" else "this formula"
                raise call.span.error(
                    f"{call.name.text}() predicts a total, and {this} does not. "
                    "Use the series' name as a variable, as in log(lag(admissions, 7) + 1)."
                )
            name, lag = lag_of(call, others)
            if kind is follow_term:
                followed[name] = lag
                if sum(each.trust or 0 for each in followed.values()) > 1:
                    raise call.span.error("The trust in all the leaders adds up to more than 1. Lower it.")
                if not any(map(forecasts, formula.calls)):
                    raise call.span.error("follow() steers the forecaster. Add ahead(), or write lagged().")
            elif lagged:
                raise call.span.error("A total can be in proportion to one series only. Write follow() here.")
            else:
                lagged = name, lag
    return Inputs(data, series, lagged, followed, definition.relations)
