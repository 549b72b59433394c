"""What a reader must not miss. A report opens with these, and a routine's front page marks them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.gaps import by_step
from delayformula.data.triangle.groups import group_name
from delayformula.results.posterior import Posterior

from . import words
from .findings import Findings, Standing

_ADVICE = "Ask an analyst before relying on these numbers."


class Point(NamedTuple):
    mark: str  # a few words, for a table
    heading: str
    text: str
    keys: tuple[str, ...]  # it is news if the run before lacked any of these


def _names(some: list[Standing], most: int) -> str:
    return words.series([each.change.name for each in some], most)


def _alerts(found: Findings) -> Iterator[Point]:
    calendar, whole = found.posterior.spec.data.calendar, found.whole
    if whole.alerts:
        text = (
            f"The {found.counted} {words.within(calendar, whole.alerts[-1], found.steps)} are unusually "
            f"high for the time of year."
        )
        yield Point("alert", "Alert.", text, ("alert",))
    if some := [each for each in found.parts if each.alerts]:
        text = f"Recent {found.counted} are unusually high for the time of year in {_names(some, 8)}."
        yield Point(
            f"alert in {_names(some, 3)}",
            "Alert.",
            text,
            tuple(f"alert: {each.change.name}" for each in some),
        )


def _top_thresholds(found: Findings) -> Iterator[Point]:
    above: dict[str, list[Standing]] = {}
    for each in found.parts:
        if each.passed and each.passed is each.thresholds[-1]:
            above.setdefault(each.passed.in_sentence if each.passed.name else "the threshold", []).append(
                each
            )
    for name, some in above.items():
        verb, keys = "are" if some[1:] else "is", tuple(f"top: {each.change.name}" for each in some)
        text = f"{_names(some, 8)} {verb} estimated to be above {name}."
        yield Point(f"{_names(some, 3)} above {name}", "Over the top threshold.", text, keys)


def _silences(data: Cells) -> Iterator[Point]:
    """Gaps that last up to now. Days with no reporting do not end one."""
    if not data.gaps:
        return
    is_gap = by_step(np.any([cells for _, cells in data.gaps], axis=0)) > 0
    steps = data.first + np.arange(data.dates)
    is_silent = is_gap | (data.reports.is_closed(steps) | data.reports.is_missed(steps))[:, None]
    is_last = np.logical_and.accumulate(is_silent[::-1])[::-1] & is_gap
    lengths = np.where(is_last.any(0), data.dates - is_last.argmax(0), 0)
    if len(groups := np.flatnonzero(lengths)):
        names = [group_name(data.groups[i]) or "The feed" for i in groups]
        span = "up to " * bool(np.ptp(lengths[groups])) + data.calendar.units(int(lengths.max()))
        text = (
            f"There has been no usable report from {words.series(names, 8)} for {span}. The estimate fills "
            f"in for that."
        )
        keys = tuple(f"silent: {name}" for name in names)
        yield Point(f"{words.series(names, 3)} silent for {span}", "Reports are missing.", text, keys)


def _doubts(posterior: Posterior) -> Iterator[Point]:
    if posterior.problems:
        yield Point("ask an analyst", "The calculation failed some of its checks.", _ADVICE, ("checks",))
    for text in posterior.surprises:
        yield Point(
            "ask an analyst", "This estimate comes with a warning.", f"{text} {_ADVICE}", ("surprise",)
        )


def points(found: Findings) -> list[Point]:
    """Doubts about the estimate, and then what it shows."""
    data = found.posterior.spec.data
    said = [*_doubts(found.posterior), *_silences(data)]
    if data.ends_part_way:
        heading = f"The latest {data.step} is not over."
        said.append(
            Point(f"unfinished {data.step}", heading, "Its estimate includes the days still to come.", ())
        )
    return [*said, *_alerts(found), *_top_thresholds(found)]
