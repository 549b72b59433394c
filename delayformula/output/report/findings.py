"""Every number that a report states, worked out once."""

from __future__ import annotations

import numbers
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from delayformula.errors import DataWarning, FitError, warn
from delayformula.results import quantities, ratios
from delayformula.results.chances import populations
from delayformula.results.posterior import Posterior
from delayformula.results.reproduction import Renewal, reproduction_number
from delayformula.support.markup import in_sentence

from .brief import Brief
from .change import Change, changes, period

_LEAST_SHOWN = 42  # judged: dates


class Threshold(NamedTuple):
    """How a total stands to one threshold."""

    name: str
    value: float  # a rate, if the report has a population
    cases: float  # the same, as a count
    chance: float  # that the latest total is above it

    @property
    def label(self) -> str:
        return self.name or f"{self.value:,.10g}"

    @property
    def in_sentence(self) -> str:
        """A name is in quotes, since it is often an adjective such as "high"."""
        return f"“{self.name}”" if self.name[:1].isalpha() else self.label


class Standing(NamedTuple):
    """Of one group, or of all together."""

    change: Change
    so_far: Float[np.ndarray, " shown"]
    totals: Int[np.ndarray, "draws shown"]  # and any forecast
    per_case: float | None  # what one case adds to its rate
    thresholds: list[Threshold]  # from the lowest
    reproduction: Float[np.ndarray, "draws dates"] | None  # up to the latest date

    @property
    def passed(self) -> Threshold | None:
        """The highest threshold that it is more likely above than not."""
        return next((each for each in reversed(self.thresholds) if each.chance >= 0.5), None)


class Findings(NamedTuple):
    posterior: Posterior
    brief: Brief
    counted: str
    steps: int  # in the period that the headline is about
    first: int  # the step of the first date that charts show
    whole: Standing
    groups: list[Standing]
    no_reproduction: str  # why there is no R, if it was asked for


def rolling_sums(values: np.ndarray, steps: int) -> np.ndarray:
    """Along the last axis, for each whole period."""
    return np.asarray(np.lib.stride_tricks.sliding_window_view(values, steps, -1).sum(-1))


def _flat(values: xr.DataArray) -> Float[np.ndarray, "draws dates"]:
    return values.values.reshape(-1, values.sizes["reference_date"])


def _people(posterior: Posterior, brief: Brief) -> np.ndarray:
    """Of all groups together, and then of each; or NaN. One number is the population of them all."""
    unknown = np.full(posterior.spec.groups, np.nan)
    if brief.population is None or isinstance(brief.population, numbers.Real):
        return np.r_[brief.population or np.nan, unknown]
    each = populations(posterior, brief.population)
    return np.r_[each.sum(), each]


def _reproduction(posterior: Posterior, brief: Brief) -> list[np.ndarray | None]:
    """Likewise. Imported cases infect every group, so with those only the total has an R."""
    data = posterior.spec.data
    found: list[np.ndarray | None] = [None] * (1 + len(data.groups))
    if brief.generation_time is not None:
        asked = Renewal(brief.generation_time, 0, data.by, 1, brief.imported, brief.infection_delay)
        found[0] = _flat(reproduction_number(posterior, asked))
        if data.groups[1:] and brief.imported is None:
            each = reproduction_number(posterior, asked._replace(sum_over=None))[:, :, -1:]
            found[1:] = [_flat(each.sel(dict(zip(data.by, group, strict=True)))) for group in data.groups]
    return found


def share(posterior: Posterior) -> Float[np.ndarray, "draws dates"]:
    """Of a part, for each 100 cases of its whole."""
    return 100 * _flat(quantities.share(posterior, 0, posterior.spec.data.by))


def ratios_to_leaders(posterior: Posterior) -> dict[str, Float[np.ndarray, "draws dates"]]:
    """Of a series with no groups, for each 100 cases. A leader that is probably unrelated has no ratio."""
    inputs = posterior.spec.variables.inputs
    trust = inputs.trust(posterior.relations)
    leaders = [name for name in inputs.leaders if posterior.spec.groups == 1 and trust.get(name, 1) >= 0.5]
    return {name: 100 * _flat(ratios.ratio(posterior, name, 0)) for name in leaders}


def findings(posterior: Posterior, brief: Brief) -> Findings:
    """A series that is too young to have an R still gets its report."""
    data, (whole, groups) = posterior.spec.data, changes(posterior)
    brief.check(data)
    first = max(data.dates - max(_LEAST_SHOWN, 2 * data.max_delay), 0)
    totals, so_far = posterior.totals(brief.horizon, first), data.so_far[first:]
    per_case, limits, no_reproduction = brief.per / _people(posterior, brief), brief.limits(data), ""
    try:
        numbers = _reproduction(posterior, brief)
    except FitError as error:
        numbers, no_reproduction = [None] * len(per_case), str(error)
        warn(f"The report has no R. {error}", DataWarning)

    def standing(i: int, change: Change) -> Standing:
        columns, scale = slice(i - 1, i) if i else slice(None), 1 if brief.population is None else per_case[i]
        thresholds = [
            Threshold(name, values[i], count, float((change.latest > count * (1 + 1e-12)).mean()))
            for name, values in limits
            if np.isfinite(count := values[i] / scale)
        ]
        own = totals[..., i - 1] if i else totals.sum(-1)
        rate = None if np.isnan(per_case[i]) else float(per_case[i])
        return Standing(change, so_far[:, columns].sum(1), own, rate, thresholds, numbers[i])

    of_all, *of_groups = (standing(i, change) for i, change in enumerate([whole, *groups]))
    counted = in_sentence(brief.target or posterior.spec.counted)
    return Findings(
        posterior, brief, counted, period(posterior), data.first + first, of_all, of_groups, no_reproduction
    )
