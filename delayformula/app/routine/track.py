"""The estimates that earlier runs gave, beside what came to be."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.output.report import pictures, words
from delayformula.output.report.charts import Chart, figure
from delayformula.output.report.disclosure import Disclosure
from delayformula.output.report.findings import Findings

from .digest import Digest, Estimate

_SHOWN = 60  # judged: steps
# judged: of an earlier interval's width; with today's narrower than this, today's can judge it
_SETTLED = 0.25
_TO_COME = 0.05  # judged: of an estimate; with more still to be reported, it is no outcome
_ENOUGH = 8  # judged: settled estimates; as many dates as a fit's own record replays
CAPTION = (
    "Each orange dot is the estimate that a run gave for its latest date, with its likely range. "
    "The blue line is what we know now, and its band shows where that may still change."
)


class Track(NamedTuple):
    """Each earlier estimate that has settled comes with its outcome."""

    chart: Chart
    nowcasts: list[tuple[Estimate, float]]
    forecasts: list[tuple[Estimate, float]]

    def is_enough(self, horizon: int) -> bool:
        """Whether it says as much as replaying the past would."""
        return min(len(self.nowcasts), len(self.forecasts) if horizon else _ENOUGH) >= _ENOUGH


def _periods(
    found: Findings, first: int
) -> tuple[Float[np.ndarray, "draws dates"], Float[np.ndarray, " dates"]]:
    """The totals and the counts so far, of all groups, in the periods that begin from the step `first`.

    Dates before the fit's have their final totals, or NaN.
    """
    data, added = found.posterior.spec.data, found.disclosure.added
    start, count = max(first - data.first, 0), max(data.first - first, 0)
    own = added(np.r_[found.posterior.totals(0, start), data.so_far[None, start:]], -1)
    older = np.r_[np.full(count, np.nan), added(data.older, 1)]
    sums = found.periods(np.c_[np.tile(older[len(older) - count :], (len(own), 1)), own])
    return sums[:-1], sums[-1]


def track(found: Findings, today: Digest, earlier: Sequence[Digest]) -> Track | None:
    """Of several runs on the same latest date, the last stands for them all. Damaged ones do not count."""
    latest, steps = today.estimate.last, found.steps
    runs = {
        each.estimate.last: each
        for each in earlier
        if each.has_target_of(today) and not each.is_damaged and latest - _SHOWN < each.estimate.last < latest
    }
    runs = {last: each for last, each in runs.items() if each.estimate.first == last + 1 - steps}
    if not runs or today.is_damaged:
        return None
    first = min(min(runs) - 2, latest - steps - 2)
    first = max(first, min(*runs, found.posterior.spec.data.first + steps - 1))
    totals, so_far = _periods(found, first + 1 - steps)

    def settled(estimates: list[Estimate | None]) -> list[tuple[Estimate, float]]:
        known = [each for each in estimates if each and each.last <= latest and each.high > each.low]
        pairs = [(each, Estimate.of(0, 0, 0, totals[:, each.last - first])) for each in known]
        return [
            (old, now.median)
            for old, now in pairs
            if now.high - now.low <= _SETTLED * (old.high - old.low)
            and abs(now.median - so_far[old.last - first]) <= _TO_COME * now.median
        ]

    estimates = [each.estimate for each in (*runs.values(), today)]
    marks = {each.last: (each.low, each.median, each.high) for each in estimates}
    meaning = "The estimates of earlier runs, beside what is known now"
    chart = Chart(today.calendar, first, totals, meaning, marks=marks, disclosure=found.disclosure)
    return Track(
        chart,
        *(settled([getattr(each, kind) for each in runs.values()]) for kind in ("estimate", "forecast")),
    )


def _verdict(pairs: list[tuple[Estimate, float]], what: str, disclosure: Disclosure) -> str:
    held = sum(old.low <= outcome <= old.high for old, outcome in pairs)
    error = disclosure.about(fmean([abs(old.median - outcome) for old, outcome in pairs]))
    size = disclosure.roughly(fmean([outcome for _, outcome in pairs]))
    if len(pairs) == 1:
        return (
            f"One earlier {what} can be judged so far. Its likely range {'held' if held else 'missed'} the "
            f"outcome of {size}, and it was out by {error}"
        )
    return (
        f"So far {len(pairs)} earlier {what}s can be judged, and the likely range held the outcome in "
        f"{held} of them. {words.verdict(held / len(pairs), len(pairs), len(pairs))} On totals of {size}, "
        f"they were out by {error} on average"
    )


def in_words(found: Track, disclosure: Disclosure) -> str:
    """How they did."""
    if not found.nowcasts:
        return "No earlier estimate can be judged yet, because reports for those dates are still arriving."
    raw = disclosure.about(fmean([abs(old.so_far - outcome) for old, outcome in found.nowcasts]))
    text = (
        f"{_verdict(found.nowcasts, 'estimate', disclosure)}, where the count reported at the time was out "
        f"by {raw}."
    )
    return text + (f" {_verdict(found.forecasts, 'forecast', disclosure)}." if found.forecasts else "")


def picture(found: Findings, past: Track) -> str:
    return figure(past.chart, f"{pictures.period_title(found)}: past estimates", CAPTION)
