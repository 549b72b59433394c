"""All the other series of one model, and the variables that they give its formulas."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

from delayformula.data.triangle.cells import Cells
from delayformula.language.design.lags import LAGGED, Lag

from .alignment import Aligned, Series
from .leader import WHOLE, Relation
from .transfer import FEWEST

_TYPICAL = 200  # judged: draws of the lag, whose mean is fitted
Index = Int[np.ndarray, " draws"] | None  # which of the leaders' draws; None is their mean


@dataclass(frozen=True, eq=False)
class Inputs:
    """They are empty in a model of one series."""

    data: Cells
    series: Mapping[str, Aligned] = field(default_factory=dict)
    lagged: tuple[str, Lag] | None = None  # of its lagged() term
    followed: Mapping[str, Lag] = field(default_factory=dict)  # of its follow() terms
    saved: Mapping[str, Relation] = field(default_factory=dict)

    @property
    def is_part(self) -> bool:
        return WHOLE in self.series

    @property
    def leaders(self) -> list[str]:
        return [name for name in self.series if name != WHOLE]

    @cached_property
    def underlying(self) -> Inputs:
        """With each series' underlying curve in place of its totals."""
        saved = {self.lagged[0]: self.relation} if self.lagged else {}
        return replace(
            self, series={name: each.underlying() for name, each in self.series.items()}, saved=saved
        )

    @cached_property
    def relation(self) -> Relation:
        """Of the lagged() term."""
        assert self.lagged is not None
        name, lag = self.lagged
        return self.saved.get(name) or self.series[name].leader.relation(name, self.data, lag)

    def lag_weights(self, draws: Index) -> Float[np.ndarray, "#draws lags"]:
        """Of the lagged() term."""
        assert self.lagged is not None
        shapes = self.relation.drawn(_TYPICAL if draws is None else draws.max() + 1).shapes
        weights = self.lagged[1].spread(shapes)
        return weights.mean(0, keepdims=True) if draws is None else weights[draws]

    def lagged_totals(self, dates: range, draws: Index) -> Series:
        """Of the lagged() term."""
        assert self.lagged is not None
        series = self.series[self.lagged[0]]
        series.require(self.data.dates, "lagged()")
        return series.lagged(dates, self.lag_weights(draws), draws) + FEWEST

    def totals(self, name: str, dates: range, draws: Index) -> Series:
        """A whole is never less than what has been reported of its part."""
        self.series[name].require(self.data.dates, "A formula that names it" if name != WHOLE else "A part")
        totals = self.series[name].totals(dates, draws)
        shared = range(max(dates.start, 0), min(dates.stop, self.data.dates))
        if name == WHOLE and shared and not self.series[name].is_underlying:
            rows = slice(shared.start - dates.start, shared.stop - dates.start)
            totals[:, rows] = np.maximum(totals[:, rows], self.data.so_far[shared.start : shared.stop])
        return totals

    def variables(self, dates: range, draws: Index) -> dict[str, Callable[[], np.ndarray]]:
        """By name. The first axis, which a total's frame leaves at 1, holds the draws."""
        found: dict[str, Callable[[], np.ndarray]] = {
            name: partial(self.totals, name, dates, draws) for name in self.series
        }
        return found | ({LAGGED: partial(self.lagged_totals, dates, draws)} if self.lagged else {})

    def trust(self, relations: Mapping[str, Relation]) -> dict[str, float]:
        """The chance that each followed series is the one that leads. At first, none is as likely as any."""
        given = {name: lag.trust for name, lag in self.followed.items() if lag.trust is not None}
        odds = {name: relations[name].evidence for name in self.followed if name not in given}
        chances = softmax([*odds.values(), np.log(max(len(odds), 1))]) * (1 - sum(given.values()))
        return given | dict(zip(odds, chances[:-1].tolist(), strict=True))
