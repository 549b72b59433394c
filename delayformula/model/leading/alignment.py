"""Put a leader's draws on the dates and groups of the series that follows it."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import group_name, label_key
from delayformula.data.triangle.history import unbroken
from delayformula.errors import DataError, listing
from delayformula.support.runtime import generator

from .leader import WHOLE, Leader

_LEAST_DAYS, _LEAST_STEPS = 28, 8  # judged: that two series must share, unless the follower has fewer
_DOUBT = 0.2  # judged: the sd of the weekly growth that a leader had before its first date
_FADING = 2.0  # judged: weeks, for which its earliest growth is carried back
Series = Float[np.ndarray, "draws dates groups"]


def _called(name: str) -> str:
    return "The whole" if name == WHOLE else f"The leading series {name!r}"


def _check_steps(name: str, leader: Cells, data: Cells) -> None:
    theirs, ours = leader.calendar, data.calendar
    edges = ours.first_day(np.arange(data.first, data.latest + 2))
    if theirs.dated != ours.dated or (theirs.first_day(theirs.index(edges)) != edges).any():
        raise DataError(
            f"{_called(name)} is by {leader.step}, with one from "
            f"{theirs.day_text(theirs.first_day(leader.latest))}, and those do not add up to this series' "
            f"{data.step}s, with one from {ours.day_text(edges[-2])}. Read both with one step and week_start."
        )


def _check_now(name: str, leader: Cells, data: Cells) -> None:
    """Where a date labels its whole step, any day of that step is the same moment."""
    nows = np.array([leader.reports.now, data.reports.now])
    is_same = nows[0] == nows[1] or (leader.step, leader.latest) == (data.step, data.latest)
    steps = (each.calendar.index(nows) for each in (leader, data) if each.calendar.whole_steps)
    if not (is_same or any(first == second for first, second in steps)):
        theirs, ours, earlier = map(data.calendar.day_text, (*nows, nows.min()))
        raise DataError(
            f"{_called(name)} was fitted with now={theirs}, and this series has now={ours}. "
            f"Both must know the same moment, so read or fit both with now={earlier!r}."
        )


def _columns(name: str, leader: Cells, data: Cells) -> tuple[Float[np.ndarray, "theirs sums"], np.ndarray]:
    """Which of the leader's groups go into each sum, and which sum leads each group of the follower."""
    shared = [column for column in data.by if column in leader.by]
    theirs, ours = (
        [tuple(label_key(group[each.by.index(column)]) for column in shared) for group in each.groups]
        for each in (leader, data)
    )
    counts = len(theirs), len(ours)
    if min(counts) > 1 and not shared:
        raise DataError(
            f"{_called(name)} is by {listing(leader.by)}, and this series by {listing(data.by)}. "
            "Give the columns one name; or, to use its sum, read it with no by=."
        )
    if min(counts) == 1 and not {*theirs} & {*ours}:  # one of them is a total, whatever it is called
        theirs, ours = [()] * counts[0], [()] * counts[1]
    if absent := [group for group, key in zip(data.groups, ours, strict=True) if key not in theirs]:
        raise DataError(
            f"{_called(name)} has no group for {listing(map(group_name, absent))}. "
            f"It has {listing(map(group_name, leader.groups))}. Give both series the same labels."
        )
    keys = list(dict.fromkeys(ours))
    if name == WHOLE and len(keys) < len(ours):
        raise DataError(f"Each group of a part needs a whole of its own. Read both by {listing(data.by)}.")
    return np.array([[key == each for each in keys] for key in theirs], float), np.array(
        list(map(keys.index, ours))
    )


class Aligned:
    """One leader, as one follower sees it. Nothing is drawn until it is asked for."""

    def __init__(self, name: str, leader: Leader, data: Cells, is_underlying: bool = False) -> None:
        _check_steps(name, leader.data, data)
        _check_now(name, leader.data, data)
        self.name, self.leader, self._data = name, leader, data
        self.is_underlying = is_underlying
        self._sums, self._columns = _columns(name, leader.data, data)
        self._drawn: Series = np.zeros((0, 0, 0))
        self._older = unbroken(leader.data.older)
        self._first = leader.data.first - len(self._older)
        day = leader.data.calendar.first_day(self._first)
        self.begins = int(data.calendar.index(day - 1)) + 1 - data.first  # among the follower's dates
        self.require(min(data.dates, _LEAST_DAYS if data.step == "day" else _LEAST_STEPS), "It")

    def underlying(self) -> Aligned:
        """The leader's underlying curve, in place of its totals."""
        return Aligned(self.name, self.leader, self._data, is_underlying=True)

    def require(self, dates: int, user: str) -> None:
        """Refuse a leader that does not cover so many of the follower's latest dates."""
        data, calendar = self._data, self._data.calendar
        if (covered := data.dates - self.begins) < dates:
            raise DataError(
                f"{_called(self.name)} has too short a history: it covers {calendar.units(max(covered, 0))} "
                f"of this series. {user} needs {calendar.units(dates)}. Fit it with "
                f"start={calendar.day_text(calendar.first_day(data.latest + 1 - dates))!r} or earlier, "
                f"or fit this series with window={max(covered, 1)}."
            )

    @property
    def is_daily(self) -> bool:
        """Or else numbered, which is more often days than not."""
        return self.leader.data.calendar.days == 1

    def _own_steps(self, first: int, stop: int, draws: Int[np.ndarray, " draws"] | None) -> Series:
        """With no `draws`, their mean. Before its first date, its earliest growth is carried back."""
        data = self.leader.data
        if self._drawn.shape[1] < max(stop - self._first, 1):
            source = self.leader.underlying if self.is_underlying else self.leader.totals
            totals = source(max(stop - 1 - data.latest, 0)) @ self._sums
            older = np.broadcast_to(
                self._older @ self._sums, (len(totals), len(self._older), totals.shape[2])
            )
            self._drawn = np.concatenate([older, totals], axis=1)
        known = self._drawn[:, max(first - self._first, 0) : max(stop - self._first, 0)]
        known = known.mean(0, keepdims=True) if draws is None else known[draws % len(known)]
        if first >= self._first:
            return known
        week = data.calendar.week
        earliest = self._drawn[:, : 2 * week].mean(0)
        level, later = (part.mean(0) + 1 / week for part in (earliest[:week], earliest[-week:]))
        doubt = 0 if draws is None else generator(0, "before").normal(0, _DOUBT, draws.max() + 1)[draws]
        weeks = (self._first + (week - 1) / 2 - np.arange(first, min(stop, self._first)))[:, None] / week
        falls = np.log(later / level).clip(-1, 1) * _FADING * -np.expm1(-weeks / _FADING)
        before = (level - 1 / week) * np.exp(np.reshape(doubt, (-1, 1, 1)) * np.sqrt(weeks) - falls)
        return np.concatenate([before, known], axis=1)

    def lagged(
        self, dates: range, weights: Float[np.ndarray, "#draws lags"], draws: Int[np.ndarray, " draws"] | None
    ) -> Series:
        """The leader's totals, spread over later steps, and then added up into the follower's."""
        data = self._data
        days = data.calendar.first_day(data.first + np.arange(dates.start, dates.stop + 1))
        edges = self.leader.data.calendar.index(days)
        totals = self._own_steps(int(edges[0]) + 1 - weights.shape[1], int(edges[-1]), draws)
        windows = np.lib.stride_tricks.sliding_window_view(totals, weights.shape[1], 1)
        spread = np.einsum("...tgk,...k->...tg", windows, weights[:, ::-1])
        return np.add.reduceat(spread, edges[:-1] - edges[0], axis=1)[..., self._columns]

    def totals(self, dates: range, draws: Int[np.ndarray, " draws"] | None) -> Series:
        """With no lag."""
        return self.lagged(dates, np.ones((1, 1)), draws)
