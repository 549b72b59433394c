"""Every number that a report states, worked out once. Counts are hidden only as they are written."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import Label, group_name
from delayformula.errors import DataError, DataWarning, FitError, warn
from delayformula.results import ratios
from delayformula.results.chances import populations
from delayformula.results.posterior import Posterior
from delayformula.results.reproduction import Renewal, reproduction_number
from delayformula.results.summaries import trailing_sums
from delayformula.results.thresholds import Threshold
from delayformula.results.unusual.alerts import Alerts, alerts
from delayformula.results.unusual.baseline import Asked, Baseline
from delayformula.support.markup import in_sentence

from .brief import Brief
from .change import Change, change_of, period
from .disclosure import Disclosure

_LEAST_SHOWN = 42  # judged: dates
_WATCHED = 4  # judged: the latest steps on which an alert is still news; or a week of days
SHARE, RATE, COUNT = "share", "rate", "count"


class Level(NamedTuple):
    """How a total stands to one threshold."""

    name: str
    kind: str  # a share, a rate or a count
    value: float  # on the latest date. A share is a percentage
    line: Float[np.ndarray, " shown"]  # the same on every date
    cases: float  # the value, as a count
    chance: float  # that the latest total is above it
    chance_ahead: float | None  # at the end of any forecast

    @property
    def number(self) -> str:
        return f"{self.value:,.10g}" + "%" * (self.kind == SHARE)

    @property
    def label(self) -> str:
        return self.name or self.number

    @property
    def in_sentence(self) -> str:
        """A name is in quotes, since it is often an adjective such as "high"."""
        return f"“{self.name}”" if self.name[:1].isalpha() else self.label


class Usual(NamedTuple):
    """How a total stands to an ordinary year."""

    totals: Int[np.ndarray, "draws shown"]
    alerts: Alerts  # each a vector, of the periods that end on the latest dates
    steps: list[int]  # on which the periods with an alert end


class Standing(NamedTuple):
    """Of one group, of some, or of all together."""

    labels: Mapping[str, Label]  # of the group columns that are not added up
    change: Change
    so_far: Float[np.ndarray, " shown"]
    totals: Int[np.ndarray, "draws shown"]  # and any forecast
    wholes: Int[np.ndarray, "draws shown"] | None  # of which those are parts
    per_case: float | None  # what one case adds to its rate
    thresholds: list[Level]  # from the lowest
    reproduction: Float[np.ndarray, "draws dates"] | None  # up to the latest date
    usual: Usual | None

    @property
    def passed(self) -> Level | None:
        """The highest threshold that it is more likely above than not."""
        return next((each for each in reversed(self.thresholds) if each.chance >= 0.5), None)

    @property
    def alerts(self) -> list[int]:
        return self.usual.steps if self.usual else []


class Findings(NamedTuple):
    posterior: Posterior
    brief: Brief
    counted: str
    steps: int  # in the period that the headline is about
    first: int  # the step of the first date that charts show
    whole: Standing
    groups: list[Standing]
    margins: Mapping[str, list[Standing]]  # of crossed or nested groups, by the column that is kept
    no_reproduction: str  # why there is no R, if it was asked for
    baseline: Baseline | None
    no_baseline: str  # likewise

    @property
    def disclosure(self) -> Disclosure:
        return self.brief.disclosure

    @property
    def parts(self) -> list[Standing]:
        """The margins, and then the groups if there are several."""
        return [
            *(each for some in self.margins.values() for each in some),
            *self.groups * bool(self.groups[1:]),
        ]

    def periods(self, values: np.ndarray) -> np.ndarray:
        """Along the last axis, the sum over each whole period."""
        return trailing_sums(values, self.steps, -1, self.disclosure.added)


def _flat(values: xr.DataArray) -> Float[np.ndarray, "draws dates"]:
    return values.values.reshape(-1, values.sizes["reference_date"])


class _Part(NamedTuple):
    labels: Mapping[str, Label]
    groups: list[int]


def _parts(data: Cells) -> list[_Part]:
    """All groups, then each, and then those that share each label of a column that several share."""
    found = [_Part({}, list(range(len(data.groups))))]
    found += [_Part(dict(zip(data.by, group, strict=True)), [i]) for i, group in enumerate(data.groups)]
    for name, labels in zip(data.by, zip(*data.groups, strict=True), strict=True):
        if 1 < len({*labels}) < len(labels):
            found += [
                _Part({name: label}, [i for i, each in enumerate(labels) if each == label])
                for label in dict.fromkeys(labels)
            ]
    return found


def _per_case(posterior: Posterior, brief: Brief, parts: list[_Part]) -> list[float | None]:
    """One number is the population of all groups together."""
    if brief.population is None or isinstance(brief.population, numbers.Real):
        return [brief.per / float(brief.population) if brief.population else None, *[None] * len(parts[1:])]
    each = populations(posterior, brief.population)
    return [float(brief.per / each[part.groups].sum()) for part in parts]


def _reproduction(posterior: Posterior, brief: Brief, parts: list[_Part]) -> list[np.ndarray | None]:
    """Imported cases infect every group, so with those only the total has an R."""
    by, known = posterior.spec.data.by, dict[tuple[str, ...], xr.DataArray]()
    found: list[np.ndarray | None] = []
    for labels, groups in parts:
        is_all = len(groups) == posterior.spec.groups
        if brief.generation_time is None or (labels and (is_all or brief.imported is not None)):
            found.append(None)
            continue
        if (others := tuple(name for name in by if name not in labels)) not in known:
            asked = Renewal(brief.generation_time, 0, others, 1, brief.imported, brief.infection_delay)
            known[others] = reproduction_number(posterior, asked)
        found.append(_flat(known[others].sel(labels)))
    return found


def ratios_to_leaders(posterior: Posterior) -> dict[str, Float[np.ndarray, "draws dates"]]:
    """Of a series with no groups, for each 100 cases. A leader that is probably unrelated has no ratio."""
    inputs = posterior.spec.variables.inputs
    trust = inputs.trust(posterior.relations)
    leaders = [name for name in inputs.leaders if posterior.spec.groups == 1 and trust.get(name, 1) >= 0.5]
    return {name: 100 * _flat(ratios.ratio(posterior, name, 0)) for name in leaders}


def _usual(baseline: Baseline, brief: Brief, parts: list[_Part], first: int, steps: int) -> list[Usual]:
    """All are watched together. A group that is the whole is watched once."""
    data = baseline.answer.spec.data
    watched = parts if data.groups[1:] else parts[:1]

    def sums(values: np.ndarray) -> np.ndarray:
        return trailing_sums(np.stack([values[..., part.groups].sum(-1) for part in watched], -1), steps, -2)

    recent = max(min(_WATCHED, data.max_delay + 1), data.calendar.week)
    found = alerts(baseline, max(data.dates - recent - steps + 1, 0), sums, brief.false_alarms)
    ends = data.latest + 1 + np.arange(-len(found.alert), 0)
    is_told = found.alert & (found.reported >= brief.disclosure.least)
    if (found.alert & ~is_told).any():
        warn(
            "There is an alert on a count that is hidden, so the page leaves it out. See fit.alerts().",
            DataWarning,
        )
    found, totals = found._replace(alert=is_told), baseline.totals(brief.horizon, first)
    each = [
        Usual(
            totals[..., part.groups].sum(-1), Alerts(*(a[:, i] for a in found)), ends[is_told[:, i]].tolist()
        )
        for i, part in enumerate(watched)
    ]
    return each * (len(parts) // len(each))


def _level(
    name: str, given: Threshold, standing: Standing, part: _Part, brief: Brief, steps: int
) -> Level | None:
    """A share or a rate suits any groups. A count suits only the total, unless it is given for each group."""
    kind = SHARE if given.is_share else COUNT if brief.population is None else RATE
    if given.is_by_group and part.groups[1:]:
        return None
    if (kind == COUNT and part.labels and not given.is_by_group) or (kind == RATE and not standing.per_case):
        return None
    line = given.values[-standing.totals.shape[1] :, part.groups[0]]
    ends = [-1 - brief.horizon, -1]
    if kind != SHARE:
        cases = line[None, ends] / (standing.per_case or 1)
    elif standing.wholes is None:
        raise FitError(
            "A threshold for a share needs the series that this one is a part of. Pass its fit as whole=."
        )
    else:
        cases, line = line[ends] * trailing_sums(standing.wholes, steps, -1)[:, ends], 100 * line
    now, ahead = (trailing_sums(standing.totals, steps, -1)[:, ends] > cases * (1 + 1e-12)).mean(0).tolist()
    has_later = brief.horizon and np.isfinite(line[-1])
    return Level(
        name,
        kind,
        float(line[ends[0]]),
        line,
        float(np.median(cases[:, 0])),
        now,
        ahead if has_later else None,
    )


def findings(posterior: Posterior, brief: Brief) -> Findings:
    """A series that is too young to have an R or a baseline still gets its report."""
    spec, data, steps, added = posterior.spec, posterior.spec.data, period(posterior), brief.disclosure.added
    brief.check(data)
    first, parts = max(data.dates - max(_LEAST_SHOWN, 2 * data.max_delay), 0), _parts(data)
    totals, means = posterior.totals(brief.horizon, first), posterior.underlying(0)[:, -2 * steps :]
    wholes = posterior.fitted.whole(range(first, data.dates + brief.horizon)) if spec.is_part else None
    per_case, limits = _per_case(posterior, brief, parts), brief.limits(data, spec.is_part)
    no_reproduction, no_baseline, baseline = "", "", None
    try:
        numbers = _reproduction(posterior, brief, parts)
    except FitError as error:
        numbers, no_reproduction = [None] * len(parts), str(error)
        warn(f"The report has no R. {error}", DataWarning)
    usual: Sequence[Usual | None] = [None] * len(parts)
    try:
        if brief.false_alarms:
            baseline = posterior.baseline(Asked())
            usual = _usual(baseline, brief, parts, first, steps)
    except FitError as error:
        baseline, no_baseline = None, str(error)
    except DataError as error:  # it may quote a table
        baseline, no_baseline = None, "A covariate does not cover the dates that are needed."
        warn(f"The report has no alerts. {error}", DataWarning)

    def standing(i: int, part: _Part) -> Standing:
        so_far, own = (added(each[..., part.groups], -1) for each in (data.so_far[first:], totals))
        name = group_name(tuple(part.labels.values())) if i else "All"
        change = change_of(
            name, so_far, own[:, : len(so_far)], means[..., part.groups].sum(-1), steps, brief.disclosure
        )
        of_whole = None if wholes is None else added(wholes[..., part.groups], -1)
        found = Standing(part.labels, change, so_far, own, of_whole, per_case[i], [], numbers[i], usual[i])
        if change.is_hidden:  # any of these would say more of a small count than that it is small
            return found._replace(reproduction=None)
        levels = (_level(name, each, found, part, brief, steps) for name, each in limits)
        return found._replace(thresholds=sorted(filter(None, levels), key=lambda each: each.cases))

    whole, *others = (standing(i, part) for i, part in enumerate(parts))
    margins: dict[str, list[Standing]] = {}
    for each in others[spec.groups :]:
        margins.setdefault(next(iter(each.labels)), []).append(each)
    counted = in_sentence(brief.target or spec.counted)
    return Findings(
        *(posterior, brief, counted, steps, data.first + first, whole, others[: spec.groups], margins),
        *(no_reproduction, baseline, no_baseline),
    )
