"""What has changed since the last run, and why."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from delayformula.data.triangle.cells import Cells, tabulate
from delayformula.errors import DataError
from delayformula.output.report import words
from delayformula.output.report.attention import points
from delayformula.output.report.disclosure import Disclosure
from delayformula.output.report.findings import Findings

from .digest import Digest, Estimate
from .exports import day_number
from .keeping import COSMETIC

_FEW = 10  # judged: cases; a smaller difference is not worth explaining
# judged: times the cases that were seen before. An export may be cleaned a little, or have its last day
# filled in.
_LEAST, _MOST = 0.95, 1.5


def run_of(digest: Digest) -> str:
    """Such as "the run of 4 May 2020"."""
    return f"the run of {words.day(digest.calendar, day_number(dt.date.fromisoformat(digest.day)))}"


def period_of(digest: Digest, estimate: Estimate) -> str:
    return words.within(digest.calendar, estimate.last, estimate.last + 1 - estimate.first)


def _rewritten(data: Cells, before: Digest) -> tuple[int, int]:
    """The cases that today's export has for the reports that the last run saw, and those that it had then."""
    first, last = before.estimate.last + 1 - len(before.so_far), before.estimate.last
    try:
        reports = replace(
            data.reports, start=int(data.calendar.first_day(data.first)), max_delay=before.max_delay
        )
        then = tabulate(reports.until(min(before.now, reports.now)))
    except DataError:  # the two have no date in common, or the export is a single snapshot
        return 0, 0
    shared = range(max(first, then.first), min(last, then.latest) + 1)
    counts = then.so_far.sum(1)
    return sum(int(counts[step - then.first]) for step in shared), sum(
        before.so_far[step - first] for step in shared
    )


def _damage(found: Findings, before: Digest) -> str:
    data, count = found.posterior.spec.data, found.disclosure.count
    if data.reports.now < before.now:
        ours, theirs = (words.day(data.calendar, day) for day in (data.reports.now, before.now))
        return f"Its reports end on {ours}, but those of {run_of(before)} went up to {theirs}."
    now, then = _rewritten(data, before)
    if abs(now - then) <= _FEW or _LEAST * then <= now <= _MOST * then:
        return ""
    return (
        f"For the reports that {run_of(before)} had already seen, it now has {count(now)} {before.counted} "
        f"where it had {count(then)}. Rows may have been {'lost' if now < then else 'repeated'}."
    )


def damage(found: Findings, today: Digest, earlier: Sequence[Digest], trusted_from: dt.date | None) -> str:
    """Why the export seems to have lost or repeated rows; or nothing.

    It is compared with the last two that seemed sound, so it is flagged for as long as it is damaged.
    To agree with either is enough, since a first run has nothing to be checked against.
    """
    if trusted_from is not None and trusted_from.isoformat() <= today.day:
        earlier = [each for each in earlier if each.day >= trusted_from.isoformat()]
        earlier = [each._replace(is_damaged=False) for each in earlier[:1]] + earlier[1:]
    sound = [each for each in earlier if not each.is_damaged][-2:]
    reasons = [_damage(found, each) if today.is_like(each) else "" for each in sound]
    if not (reasons and all(reasons)):
        return ""
    return f"{reasons[-1]} If the export is right, set trusted_from to the date of this run."


def _reasons(before: Digest, today: Digest, again: Estimate, disclosure: Disclosure) -> Iterator[str]:
    """The revision is the surprise in what arrived, plus the change in what is still to come."""
    old, steps = before.estimate, today.estimate.last - before.estimate.last
    if today.now == before.now:
        return

    def amount(cases: float) -> str:
        if abs(cases) < 0.5 and not disclosure.least:
            return "no change"
        if disclosure.hides(abs(cases)):
            return "little change"
        return f"{disclosure.roughly(abs(cases))} {'more' if cases > 0 else 'fewer'}"

    arrived, to_come = again.so_far - old.so_far, again.median - again.so_far
    verb = "more have been reported" if arrived >= 0 else "have been taken back"
    text = f"Since that run, {disclosure.count(abs(arrived))} {verb} for those dates"
    if not arrived or disclosure.hides(abs(arrived)):
        text = f"Since that run, those counts have {'hardly' if disclosure.least else 'not'} moved"
    if steps == 0:  # part of the way through a step, where the delays say nothing
        yield f"{text}."
        return
    expected = before.arrivals[min(steps, len(before.arrivals) - 1)]
    left = old.median - old.so_far - expected
    yield (
        f"{text}, as we expected."
        if disclosure.shown(arrived) == disclosure.shown(round(expected))
        else f"{text}, where we expected {amount(expected)}."
    )
    if abs(to_come - left) >= max(1, 0.25 * abs(again.median - old.median), 0.05 * abs(left)):
        yield f"From later reports we now expect {amount(to_come)}, where we had expected {amount(left)}."


def _by_group(found: Findings, before: Digest, revision: float) -> Iterator[str]:
    """The groups that moved most in the same direction."""
    columns = _columns(found, before.estimate)
    moves = {
        name: np.median(each.totals[:, columns].sum(1)) - before.groups[name]
        for each in found.groups
        if (name := each.change.name) in before.groups
    }
    if len(moves) > 1 and abs(revision) >= max(_FEW, 0.01 * before.estimate.median):
        largest = sorted(moves, key=lambda name: -moves[name] * revision)[:3]
        names = [
            f"{name} ({'up' if revision > 0 else 'down'} {found.disclosure.about(abs(moves[name]))})"
            for name in largest
            if moves[name] / revision >= 0.1 and not found.disclosure.hides(abs(moves[name]))
        ]
        if names:
            yield f"It moved most in {words.series(names)}."


def _columns(found: Findings, old: Estimate) -> slice:
    return slice(old.first - found.first, old.last + 1 - found.first)


def revised(found: Findings, today: Digest, before: Digest) -> Estimate | None:
    """The last run's headline, as it is estimated today; if today's dates hold it."""
    old, whole = before.estimate, found.whole
    if not today.has_target_of(before) or old.first < found.first or old.last > today.estimate.last:
        return None
    columns, added = _columns(found, old), found.disclosure.added
    return Estimate.of(
        old.first, old.last, added(whole.so_far[columns], 0).item(), added(whole.totals[:, columns], 1)
    )


def frozen(found: Findings, today: Digest, before: Digest) -> str:
    """Why a single snapshot is stale; or nothing. It has no report dates, so only its counts can tell."""
    steps, again = today.estimate.last - before.estimate.last, revised(found, today, before)
    if not found.posterior.spec.data.reports.is_single or again is None or steps < 1:
        return ""
    is_same = again.so_far == before.estimate.so_far and not any(today.so_far[-steps:])
    was_due = before.estimate.median - before.estimate.so_far >= _FEW
    return f"Its counts are those of {run_of(before)}, though many more were due." * (is_same and was_due)


def _is_inside(old: Estimate, again: Estimate, disclosure: Disclosure) -> bool:
    return bool(disclosure.shown(old.low) <= disclosure.shown(again.median) <= disclosure.shown(old.high))


def _revision(found: Findings, before: Digest, today: Digest) -> Iterator[str]:
    old, whole, disclosure = before.estimate, found.whole, found.disclosure
    if (again := revised(found, today, before)) is None:
        yield f"The dates of {run_of(before)} are too far from today's to compare."
        return
    size = disclosure.change(old.median, again.median)
    then, now = disclosure.about(old.median, old.so_far), disclosure.about(again.median, again.so_far)
    verdict = (
        "That has hardly changed" if size == "level" else f"That is now {now}" + f", {size}" * bool(size)
    )
    is_inside = _is_inside(old, again, disclosure)
    yield " ".join(
        [
            f"The last run estimated {then} {today.counted} {period_of(before, old)}.",
            verdict + ("." if is_inside else ", and outside the range that was given."),
            *_reasons(before, today, again, disclosure),
            *_by_group(found, before, again.median - old.median),
        ]
    )
    steps = today.estimate.last - old.last
    if 0 < steps < found.steps == old.last + 1 - old.first:
        new, gone = (
            np.median(disclosure.added(whole.totals[:, first - found.first :][:, :steps], 1))
            for first in (old.last + 1, old.first)
        )
        days = "day" if steps == 1 else f"{steps} days"
        yield (
            f"The headline has moved on: it gains the latest {days}, with {disclosure.roughly(new)}, and "
            f"drops the earliest, with {disclosure.about(gone)}."
        )


def _other_causes(found: Findings, before: Digest, today: Digest) -> Iterator[str]:
    data = found.posterior.spec.data
    keys = {*before.settings, *today.settings} - COSMETIC - {"max_delay"}
    if changed := sorted(key for key in keys if before.settings.get(key) != today.settings.get(key)):
        yield f"The routine's settings changed: {words.series(changed)}."
    if today.max_delay != before.max_delay:
        yield (
            f"Reports now count if they are up to {data.calendar.units(today.max_delay)} late, "
            f"and before it was {before.max_delay}, so the estimates are not compared."
        ) + " To keep that steady, set max_delay." * ("max_delay" not in today.settings)
    for verb, some, others in (("New", today, before), ("Gone", before, today)):
        if names := [name for name in some.groups if name not in others.groups and name]:
            yield f"{verb} among the groups: {words.series(names)}."
    now, then = _rewritten(data, before)
    if now != then:
        size = "a few" if found.disclosure.hides(abs(now - then)) else found.disclosure.count(abs(now - then))
        yield (
            f"The export's past has changed: it has {size} {'more' if now > then else 'fewer'} in the "
            f"reports already seen."
        )


def _turns(today: Digest, before: Digest) -> Iterator[str]:
    if today.level != before.level and today.level and before.level:
        yield f"Among its thresholds, it has gone from {before.level} to {today.level}."
    if today.trend != before.trend:
        yield f"The trend has gone from “{before.trend}” to “{today.trend}”."


def headlines(found: Findings, today: Digest, before: Digest | None) -> Iterator[str]:
    """What is new enough for the top of the front page. On a first run, all that stands out is."""
    before = before if before and today.is_like(before) else None
    known = {*before.points} if before else set()
    yield from (f"{each.heading} {each.text}" for each in points(found) if {*each.keys} - known)
    if found.whole.passed and not (before and before.level):
        yield f"It is {today.level}."
    if before is None:
        return
    yield from _turns(today, before)
    if "alert" in known - {*today.points}:
        yield "Its alert has ended."
    if (again := revised(found, today, before)) and not _is_inside(before.estimate, again, found.disclosure):
        way = "up" if again.median > before.estimate.median else "down"
        yield f"The last run's estimate has been revised {way}, beyond the range that it gave."


def news(found: Findings, today: Digest, before: Digest) -> list[str]:
    """A few sentences, the most important first."""
    if not today.is_like(before):
        return [
            "The series now counts other rows or other steps, so it cannot be compared with the last run."
        ]
    said = list(_turns(today, before))
    if today.now == before.now:
        said.append("The export has no newer reports.")
    if today.has_target_of(before) and (today.now, today.estimate) != (before.now, before.estimate):
        said += _revision(found, before, today)
    return [*said, *_other_causes(found, before, today)]
