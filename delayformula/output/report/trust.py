"""How far the estimate can be trusted, in plain words: its record, and whatever is odd about the feed."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from delayformula.data.triangle.cautions import cautions
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.gaps import by_step
from delayformula.data.triangle.groups import group_name
from delayformula.data.triangle.lateness import share_within
from delayformula.predict.ahead.forecast import usual_horizon
from delayformula.predict.ensemble.record import EarlyRecord
from delayformula.results.posterior import Posterior
from delayformula.support.markup import capitalised

from . import words
from .disclosure import Disclosure
from .findings import Findings

_LOST = {  # reasons for setting rows aside that leave the counts too low
    "no reference date": "have no date of their own",
    "no report date": "have no date of report",
    "no group label": "belong to no group",
    "reported before the reference date": "were reported before their own date",
}


def _each_figure(posterior: Posterior) -> str:
    """What an error is the error of. It is often far smaller than the headline's total."""
    data = posterior.spec.data
    if not data.groups[1:]:
        return f"For a single {data.step}"
    group = data.by[0].replace("_", " ") if len(data.by) == 1 else "group"
    return f"For a single {group} in a single {data.step}, which is only a part of the total above"


def _error(cases: float, disclosure: Disclosure) -> str:
    return f"{cases:,.1f}" if cases < 10 and not disclosure.least else disclosure.about(cases)


def record(found: Findings) -> str:
    """How recent nowcasts did."""
    past, error = found.posterior.record, partial(_error, disclosure=found.disclosure)
    if past is None:
        return "This estimate was not tested on earlier dates, so it has no record to show."
    if not past.judged:
        return "No earlier count can test the method yet: the series is too short, or is never corrected."
    verdict = words.verdict(past.coverage95, past.judged, len(past.dates), past.coverage95_limits[1])
    if not isinstance(past, EarlyRecord):
        verdict += " The true rate could be anything from {:.0%} to {:.0%}.".format(*past.coverage95_limits)
    times = "one recent date" if len(past.dates) == 1 else f"{len(past.dates)} recent dates"
    return (
        f"We made this estimate again for {times}, using only what was known then, and compared "
        f"{past.judged:,} of its figures with what is known now. The likely range was right "
        f"{past.coverage95:.0%} of the time, and aims for 95%. {verdict} "
        f"{_each_figure(found.posterior)}, the "
        f"best estimate was out by {error(past.error)} {found.counted} on average, where the count "
        f"reported at "
        f"the time was out by {error(past.error_so_far)}."
    )


def forecasts(found: Findings) -> str:
    """How recent forecasts did."""
    posterior, horizon, error = (
        found.posterior,
        found.brief.horizon,
        partial(_error, disclosure=found.disclosure),
    )
    past, calendar = posterior.record and posterior.record.forecasts, posterior.spec.data.calendar
    if not posterior.record or not past or not past.judged:
        return "The forecast could not be tested on earlier dates of this series, so treat it with caution."
    verdict = words.verdict(past.coverage95, past.judged, len(posterior.record.dates))
    beside = "better" if past.error < 0.95 * past.error_flat else "no better"
    return (
        f"We also made the forecast again, for up to {past.reach} ahead, and compared {past.judged:,} of "
        f"its figures with what followed. The likely range was right {past.coverage95:.0%} of the time. "
        f"{verdict} "
        f"{_each_figure(posterior)}, it was out by {error(past.error)} {found.counted} on average, which is "
        f"{beside} than assuming no change ({error(past.error_flat)})."
    ) + f" This page looks {calendar.units(horizon)} ahead, which is further than that test." * (
        horizon > usual_horizon(calendar.step)
    )


def _when(data: Cells, steps: np.ndarray) -> str:
    """Each run of steps is given by its ends, the latest first."""
    runs = np.split(data.first + steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    texts = [
        words.span(data.calendar, run[0], run[-1])
        if run[1:].size
        else f"for {words.step(data.calendar, run[0])}"
        for run in reversed(runs)
    ]
    return words.series(texts if len(texts) < 5 else [*texts[:3], f"at {len(texts) - 3} other times"])


def _gaps(data: Cells) -> Iterator[str]:
    unseen = np.flatnonzero(data.reports.is_missed(data.first + np.arange(data.dates)))
    if len(unseen):
        yield f"No update was received {_when(data, unseen)}. The estimate allows for that."
    if len(unknown := np.flatnonzero(data.unknown.any(1))):
        yield f"Counts that are known to be wrong {_when(data, unknown)} were left out, and are estimated."
    for _, cells in data.gaps:
        steps = by_step(cells) > 0
        names = [group_name(data.groups[group]) for group in np.flatnonzero(steps.any(0))]
        source = f" from {words.series(names)}" if len(names) < len(data.groups) else ""
        yield (
            f"Reports{source} were missing {_when(data, np.flatnonzero(steps.any(1)))}. "
            "They are treated as unknown, not as zero."
        )


def oddities(findings: Findings) -> list[str]:
    """A sentence or two on each."""
    posterior, counted, disclosure = findings.posterior, findings.counted, findings.disclosure
    data = posterior.spec.data
    found = list(_gaps(data))
    if data.withdrawn:
        found.append(
            f"{capitalised(disclosure.count(data.withdrawn))} {counted} were reported and later taken back."
            + " The estimate allows for more of that, so it can be lower than the count so far."
            * posterior.spec.may_fall
        )
    for reason, meaning in _LOST.items():
        if (tally := data.tallies.get(reason)) and tally.cases:
            is_spread = reason == "no reference date" and "missing" in posterior.spec.sides
            fate = (
                "They are spread over the dates that they probably belong to"
                if is_spread
                else "They are left out"
            )
            found.append(f"{capitalised(disclosure.count(abs(tally.cases)))} {counted} {meaning}. {fate}.")
    if (within := round(share_within(data.reports), 2)) < 0.95:
        late = round(20 * (1 - within)) / 20 if disclosure.least else 1 - within  # or it would give a count
        found.append(
            f"{late:.0%} of {counted} were reported more than "
            f"{data.calendar.units(data.reports.max_delay)} late. They are not in these figures."
        )
    if data.dates - data.max_delay < 3:
        found.append(
            "The series is still too short to show how late reports can be, so the estimate is rough."
        )
    if not found and cautions(data):
        found.append("Reading the data raised a warning. It is given at the end of this page.")
    return found
