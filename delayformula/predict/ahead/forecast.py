"""A fitted model's forecast: by the learned forecaster if it has ``ahead()``, or else by its terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.model.leading.lags import Relation
from delayformula.model.prediction import Prediction

from .dynamics import Dynamics
from .effects import known_effects
from .following import followed_paths
from .paths import Paths, dip_prior, paths
from .rhythms import Series, Totals
from .signals import Past

_SEASONAL = {"week", "month"}  # variables


def usual_horizon(step: str) -> int:
    """As far as hubs ask, and as far as a record looks."""
    return 14 if step == "day" else 4


def scored_horizon(step: str) -> int:
    """As far as the forecaster's paths have been scored on real curves."""
    return 56 if step == "day" else 8


class Forecaster(NamedTuple):
    """All that a forecast goes on from."""

    trend: Prediction  # its total's formula follows `recent`
    recent: Totals
    dynamics: Dynamics
    relations: Mapping[str, Relation]  # to the series that it follows
    scenario: Prediction | None = None  # the same with other covariates; the past counts stay as they are

    @property
    def scales(self) -> Mapping[str, float] | None:
        """The options of ``ahead()``; or None, if the formula has none."""
        term = self.trend.spec.forecaster
        return None if term is None else term.scales

    def _past(self, factors: Series) -> Past:
        """Older totals cannot be freed of a formula's own season, so such a formula does without them."""
        spec, data, count = self.trend.spec, self.trend.spec.data, self.recent.shape[1]
        totals = data.so_far / factors
        totals[:, -count:] = self.recent / factors[:, -count:]
        has_season = any(_SEASONAL & block.names for block in spec.slots["y"].blocks)
        return Past(totals, data.older[: 0 if has_season else None], data.calendar, data.latest)

    def _supposed(self, calm: bool = False) -> Prediction:
        trend = self.scenario or self.trend
        return trend.without_holidays() if calm else trend

    def paths(self, horizon: int, calm: bool = False) -> Paths:
        """If `calm`, they go on as if no date were a holiday. They begin from the same totals either way."""
        trend, dates = self.trend, self.trend.spec.dates
        known = known_effects(trend, range(dates))
        factors = np.exp((known - (usual := known.mean(1, keepdims=True))).clip(-30, 30))
        curve = trend.expected(range(dates - 1, dates))[:, 0] / factors[:, -1]
        found = paths(self._past(factors), curve, horizon, trend.seed, self.dynamics, self.scales or {})
        later = known_effects(self._supposed(calm), range(dates, dates + horizon)) - usual
        found = found._replace(parts=found.parts | {"other terms": later})
        return followed_paths(trend, self.recent, self.relations, found) if self.relations else found

    def totals(self, horizon: int) -> Totals:
        """Of the steps after now."""
        return self._supposed().forecast(horizon) if self.scales is None else self.paths(horizon).totals()

    def expected(self, horizon: int, calm: bool) -> Series:
        """From the first date. If `calm`, the paths also lack Christmas, and weekdays that no term has."""
        trend, dates = self._supposed(calm), self.trend.spec.dates
        if self.scales is None or not horizon:
            return trend.expected(range(dates + horizon))
        ahead = self.paths(horizon, calm).means(without=("weekdays", "christmas") * calm)
        return np.concatenate([trend.expected(range(dates)), ahead], axis=1)

    def christmas(self) -> Float[np.ndarray, " dates"]:
        """What it has added to the log total of each date so far, if the forecaster allows for it."""
        spec = self.trend.spec
        if self.scales is None:
            return np.zeros(spec.dates)
        past = self._past(np.ones((len(self.recent), spec.dates, 1)))
        earlier, lately = past.christmas(dip_prior(self.dynamics, self.scales), 0)
        return np.r_[earlier, lately.mean(0)][-spec.dates :]
