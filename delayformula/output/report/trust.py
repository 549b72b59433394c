"""How far the estimate can be trusted, in plain words: its record, and whatever is odd about the feed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from delayformula.data.triangle.cautions import cautions
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.gaps import by_step
from delayformula.data.triangle.groups import group_name
from delayformula.data.triangle.lateness import share_within
from delayformula.predict.ahead.forecast import usual_horizon
from delayformula.predict.ensemble.record import EarlyRecord
from delayformula.results.posterior import Posterior

from . import words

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


def _error(cases: float) -> str:
    return f"{cases:,.1f}" if cases < 10 else words.about(cases)


def record(posterior: Posterior, counted: str) -> str:
    """How recent nowcasts did."""
    found = posterior.record
    if found is None:
        return "This estimate was not tested on earlier dates, so it has no record to show."
    if not found.judged:
        return "No earlier count can test the method yet: the series is too short, or is never corrected."
    low, high = found.coverage95_limits
    if high < 0.95:
        verdict = "That is too seldom, so treat the ranges as too narrow."
    elif found.coverage95 < 0.88:
        verdict = "That may be too seldom, though so short a test cannot settle it."
    else:
        verdict = "That is about as it should be."
    if not isinstance(found, EarlyRecord):
        verdict += f" The true rate could be anything from {low:.0%} to {high:.0%}."
    times = "one recent date" if len(found.dates) == 1 else f"{len(found.dates)} recent dates"
    return (
        f"We made this estimate again for {times}, using only what was known then, and compared "
        f"{found.judged:,} of its figures with what is known now. The likely range was right "
        f"{found.coverage95:.0%} of the time, and aims for 95%. {verdict} {_each_figure(posterior)}, the "
        f"best estimate was out by {_error(found.error)} {counted} on average, where the count reported at "
        f"the time was out by {_error(found.error_so_far)}."
    )


def forecasts(posterior: Posterior, horizon: int, counted: str) -> str:
    """How recent forecasts did."""
    found, calendar = posterior.record and posterior.record.forecasts, posterior.spec.data.calendar
    if not found or not found.judged:
        return "The forecast could not be tested on earlier dates of this series, so treat it with caution."
    verdict = "better" if found.error < 0.95 * found.error_flat else "no better"
    return (
        f"We also made the forecast again, for up to {found.reach} ahead, and compared {found.judged:,} of "
        f"its figures with what followed. The likely range was right {found.coverage95:.0%} of the time. "
        f"{_each_figure(posterior)}, it was out by {_error(found.error)} {counted} on average, which is "
        f"{verdict} than assuming no change ({_error(found.error_flat)})."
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


def oddities(posterior: Posterior, counted: str) -> list[str]:
    """A sentence or two on each."""
    data = posterior.spec.data
    found = list(_gaps(data))
    if data.ends_part_way:
        found.append(f"The latest {data.step} is not over. Its estimate includes the days still to come.")
    if data.withdrawn:
        found.append(
            f"{data.withdrawn:,} {counted} were reported and later taken back."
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
            found.append(f"{tally.cases:,} {counted} {meaning}. {fate}.")
    if (within := round(share_within(data.reports), 2)) < 0.95:
        found.append(
            f"{1 - within:.0%} of {counted} were reported more than "
            f"{data.calendar.units(data.reports.max_delay)} late. They are not in these figures."
        )
    if data.dates - data.max_delay < 3:
        found.append(
            "The series is still too short to show how late reports can be, so the estimate is rough."
        )
    if not found and cautions(data):
        found.append("Reading the data raised a warning. It is given at the end of this page.")
    return found
