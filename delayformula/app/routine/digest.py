"""What a run said of one series, in a small file beside its fit. Later runs compare themselves with these."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from delayformula.data.triangle.calendar import Calendar
from delayformula.errors import DataWarning, warn
from delayformula.model.delays import reported_fraction
from delayformula.output.report import cells
from delayformula.output.report.attention import points
from delayformula.output.report.findings import Findings

FORMAT_VERSION = 3  # derived: one more than the last format's
_COUNTING = (
    "where",
    "query",
    "count",
    "hub_target",
    "reference",
    "report",
    "delay",
    "missing_dates",
)  # settings
_MOST_RUNS = 366  # judged: that are read back


class Estimate(NamedTuple):
    """Of all groups' total over some steps."""

    first: int
    last: int
    so_far: int
    low: float  # of the 95% interval
    median: float
    high: float

    @classmethod
    def of(cls, first: int, last: int, so_far: float, draws: np.ndarray) -> Estimate:
        low, high = np.quantile(draws, [0.025, 0.975], method="inverted_cdf").tolist()
        return cls(first, last, int(so_far), low, float(np.median(draws)), high)


class Digest(NamedTuple):
    day: str  # of the run
    now: int  # the day of the last reports that it saw
    step: str
    first_weekday: int
    max_delay: int
    counted: str
    settings: Mapping[str, str]
    estimate: Estimate  # the headline
    forecast: Estimate | None  # over as many steps, ending at the horizon
    groups: Mapping[str, float]  # each one's part of the headline
    arrivals: list[float]  # further reports expected for the headline's dates, within 0, 1, ... steps
    so_far: list[int]  # for each date, up to the latest
    trend: str
    level: str  # among its thresholds
    is_damaged: bool = False
    points: Sequence[str] = ()  # the keys of what needed attention
    fingerprint: str = ""  # of all that its fit depends on
    alone: str = ""  # why it was fitted without the series that inform it
    warnings: Sequence[str] = ()  # that fitting gave, as a page may quote them

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.step, self.first_weekday)

    def is_like(self, other: Digest) -> bool:
        """Whether both count the same thing in the same steps."""
        is_same = (self.settings.get(key) == other.settings.get(key) for key in _COUNTING)
        return self.calendar == other.calendar and all(is_same)

    def has_target_of(self, other: Digest) -> bool:
        """Whether both also count reports for as long, so that one's estimate can judge the other's."""
        return self.is_like(other) and self.max_delay == other.max_delay


def _arrivals(found: Findings) -> list[float]:
    """What is still to come, shared over the later delays as the model's delays share it."""
    posterior, data, steps = found.posterior, found.posterior.spec.data, found.steps
    shares = reported_fraction(posterior.fitted.thinned(40), every_delay=True)[:, -steps:].mean(0)
    shares = np.pad(shares, [(0, 0), (0, 0), (1, 0)])  # from before the first report
    delays = (np.arange(steps)[::-1, None] + np.arange(data.max_delay + 1)).clip(max=data.max_delay)
    seen = np.take_along_axis(shares, data.reached()[-steps:, :, None] + 1, -1)
    later = (np.take_along_axis(shares, delays[:, None] + 1, -1) - seen) / (1 - seen + 1e-9)
    # Undated cases are left out, since they never join a date.
    to_come = posterior.in_triangle(0, data.dates - steps) - data.so_far[-steps:]
    by_then = np.average(later, (0, 1), np.abs(to_come.mean(0)) + 1e-9)
    return [0.0, *(by_then[1:] * np.median(to_come.sum((1, 2)))).round(1).tolist()]


def digest_of(found: Findings, day: dt.date, settings: Mapping[str, str]) -> Digest:
    data, whole, horizon = found.posterior.spec.data, found.whole, found.brief.horizon
    first, last = data.latest + 1 - found.steps, data.latest
    ahead = whole.totals[:, -found.steps :].sum(1)
    return Digest(
        day=day.isoformat(),
        now=int(data.reports.now),
        step=data.step,
        first_weekday=int(data.calendar.first_weekday),
        max_delay=data.reports.max_delay,
        counted=found.counted,
        settings=settings,
        estimate=Estimate.of(first, last, whole.change.so_far, whole.change.latest),
        forecast=Estimate.of(first + horizon, last + horizon, 0, ahead) if horizon else None,
        groups={each.change.name: float(np.median(each.change.latest)) for each in found.groups},
        arrivals=_arrivals(found),
        so_far=data.so_far.sum(1).astype(int).tolist(),
        trend=whole.change.trend,
        level=cells.level(whole).text if whole.thresholds else "",
        points=[key for each in points(found) for key in each.keys],
    )


def as_json(digest: Digest) -> str:
    return json.dumps({"format_version": FORMAT_VERSION} | digest._asdict(), ensure_ascii=False)


def _from_json(text: str) -> Digest:
    fields = json.loads(text)
    if fields.pop("format_version") > FORMAT_VERSION:
        raise ValueError("it is from a later release")
    estimates = {name: fields[name] and Estimate(*fields[name]) for name in ("estimate", "forecast")}
    return Digest(**fields | estimates)


def earlier_digests(folder: Path, day: dt.date) -> list[Digest]:
    """Those of the runs before `day`, oldest first. A run for a past date so learns nothing of its future."""
    paths = sorted(path for path in folder.glob("????-??-??.json") if path.stem < day.isoformat())
    found = []
    for path in paths[-_MOST_RUNS:]:
        try:
            found.append(_from_json(path.read_text("utf-8")))
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            warn(
                f"{path} cannot be read ({error}), so that run is left out. Restore it or delete it.",
                DataWarning,
            )
    return found
