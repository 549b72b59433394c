"""What the forecaster reads from a series of totals. A *week* is seven days, or else one step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.data.triangle.calendar import Calendar
from delayformula.data.triangle.history import unbroken

from . import rhythms
from .christmas import Dip, festive_effect
from .movement import WEEKS, Movement, movement
from .proxy import lent
from .rhythms import Series
from .seasons import Season, season

_WEEKS = 26  # judged: that are read, apart from earlier years
FEWEST = 0.05  # judged: cases a step, so that a series of zeros can come back
_RECENT = 8  # judged: weeks
# judged: the variance of an epidemic's weekly change in the log, beside which noise is measured
_MOVEMENT = 0.04
ByGroup = Float[np.ndarray, "draws groups"]


class Past(NamedTuple):
    """The totals up to now."""

    totals: Series
    older: Float[np.ndarray, "older groups"]  # before those; NaN where unknown
    calendar: Calendar
    latest: int  # the last step
    proxy: Float[np.ndarray, "steps groups"] | None = None  # up to that step; NaN where unknown

    @property
    def week(self) -> int:
        return self.calendar.week

    @property
    def lately(self) -> Series:
        return self.totals[:, -_WEEKS * self.week :]

    @property
    def earlier(self) -> Float[np.ndarray, "steps groups"]:
        """All before that, as the mean of the draws."""
        return np.concatenate([self.older, self.totals[:, : -_WEEKS * self.week].mean(0)])

    def christmas(
        self, prior: Dip, horizon: int, rng: np.random.Generator | None = None
    ) -> tuple[Float[np.ndarray, " steps"], Float[np.ndarray, "draws later"]]:
        """What it adds to the log: of the earlier steps; and of the rest, up to the horizon.

        The latest Christmas is judged draw by draw, so that a nowcast which shows no dip has none taken out.
        """
        earlier, lately = self.earlier.sum(1), self.lately.sum(2)
        steps = range(self.latest + 1 - len(earlier) - lately.shape[1], self.latest + 1 + horizon)
        before, seen, ahead = np.split(self.calendar.christmas(steps), [len(earlier), len(steps) - horizon])
        usual, evidence = (
            prior.given(*festive_effect(earlier, before, self.week)),
            festive_effect(lately, seen, self.week),
        )
        dips = usual.as_nowcast().given(*evidence), usual.in_one_year().given(*evidence)
        sizes = (dip.draws(len(lately), rng) if rng else dip.typical for dip in dips)
        return usual.typical * before, np.hstack(list(map(np.outer, sizes, (seen, ahead))))


class Features(NamedTuple):
    """Its leads begin with now."""

    level: ByGroup  # cases a step, over the last week or so
    signals: dict[str, ByGroup]
    season: Season
    leads: Float[np.ndarray, " leads"]  # in weeks from the middle of the last one
    noise: ByGroup
    weekdays: Float[np.ndarray, "draws leads groups"]  # factors
    christmas: Float[np.ndarray, "draws leads 1"]  # added to the log


class _Shape(NamedTuple):
    """Of one series. Changes are in logs."""

    level: ByGroup  # cases a week: the last week's, smoothed so far as it is noisy
    noise: ByGroup  # the variance of a week's log total
    last_week: ByGroup  # above the level
    last_days: ByGroup  # above the last week
    growth: ByGroup  # in the last week
    trend: ByGroup  # weekly growth over the last three
    steadiness: ByGroup  # from 0 to 1, as those three agree and stand out from the noise
    above_recent: ByGroup
    above_trough: ByGroup
    volatility: ByGroup  # the log variance of recent growth

    def clarity(self, movement: float = _MOVEMENT) -> ByGroup:
        """From 0 to 1, as so much movement would stand out from the noise."""
        return movement / (movement + self.noise)


def _in_a_year(calendar: Calendar) -> float:
    """How many weeks, or longer steps."""
    if calendar.step == "step":
        return np.inf
    return 12 / calendar.months if calendar.months else 365.25 / (calendar.days * calendar.week)


def _limited(values: np.ndarray, most: float) -> np.ndarray:
    """So that no signal goes far beyond those that were learned from."""
    return most * np.tanh(values / most)


def _by_week(totals: Series, week: int) -> Series:
    """The latest first."""
    if not (weeks := totals.shape[1] // week):
        return totals.mean(1, keepdims=True) * week
    return totals[:, -weeks * week :].reshape(len(totals), weeks, week, -1).sum(2)[:, ::-1]


def _shape(weekly: Series, last_days: ByGroup, noise: ByGroup) -> _Shape:
    logs, recent = np.log(weekly + 1), weekly[:, :_RECENT]
    noise = noise + 1 / (weekly[:, :3].mean(1) + 1)
    gain = 2 / (1 + np.sqrt(1 + 4 * noise / _MOVEMENT))  # Kalman's, for a random walk seen with noise
    weights = (1 - gain[:, None]) ** np.arange(recent.shape[1])[:, None]
    level = (weights * recent).sum(1) / weights.sum(1)
    growths = -np.diff(logs[:, : _RECENT + 1], axis=1)
    latest = _limited(np.pad(growths, [(0, 0), (0, 3), (0, 0)])[:, :3], 0.8)
    trend, square = (np.average(each, 1, [3, 2, 1]) for each in (latest, latest**2))
    log = np.log(level + 1)
    return _Shape(
        level=level,
        noise=noise,
        last_week=_limited(logs[:, 0] - log, 2),
        last_days=_limited(np.log((last_days + 3) / (weekly[:, 0] + 3)), 0.4),
        growth=latest[:, 0],
        trend=trend,
        steadiness=trend**2 / (square + noise + 1e-3),
        above_recent=_limited(log - np.log(recent.mean(1) + 1), 2),
        above_trough=_limited(log - logs.min(1), 4),
        volatility=np.log(((np.minimum(growths**2, 4)).sum(1) + 0.05) / (growths.shape[1] + 1) + 0.003) + 3,
    )


def _own_past(
    weekly: Series, older: Float[np.ndarray, "older groups"], smoothed: ByGroup, week: int
) -> dict[str, ByGroup]:
    """What the last year says. `smoothed` is the level that the paths would otherwise start from."""
    year = np.concatenate([weekly.mean(0), older])
    own = movement(weekly, year)
    of_all: Movement = own
    if year.shape[1] > 1:
        of_all = movement(weekly.sum(2, keepdims=True), year.sum(1, keepdims=True))
    gap = np.log((own.level / week + FEWEST) / (smoothed / week + FEWEST))
    logs = np.log(year[:WEEKS].sum(1) + 1)
    logs = logs[np.isfinite(logs)]
    noise = (np.diff(logs) ** 2).sum() / (2 * max(len(logs) - 1, 1))
    return {
        "swing": np.sqrt(max(logs.var() - noise, 0) + 1 / len(logs) ** 2),  # a few weeks prove no calm
        "unsure": np.log(weekly[:, 0].sum(1) + 1).var(),
        "own level": gap,
        "plain level": _limited(-gap, 0.5),
        "own course": _limited(own.change, 2),
        "above own level": _limited(np.log((weekly[:, 0] + 1) / (own.level + 1)), 1),
        "above year": _limited(np.log((own.level + 1) / (np.nanmean(year[:WEEKS], 0) + 1)), 3),
        "few cases": 1 / (1 + own.level),
        "movement": np.log(own.variance) / 2,
        "movement of all": np.log(of_all.variance) / 2,
    }


def _signals(own: _Shape, of_all: _Shape, years: Season, weeks: float) -> dict[str, ByGroup | float]:
    """docs/how-to/forecasts.md says what each means."""
    doubt, short = 1 - own.clarity(), 3 / (weeks + 2)
    size = np.minimum(np.log(own.level + 1), 10) / 3 - 1.5
    return {
        "usual": 1.0,
        "short series": short,
        "young outbreak": short * np.maximum(1 - size, 0),
        "last week": own.last_week,
        "last days": own.last_days * own.clarity(),
        "steady growth": own.growth * own.steadiness,
        "steady growth of all": of_all.growth * of_all.steadiness,
        "clear growth of all": of_all.growth * of_all.clarity(_MOVEMENT / 8),
        "trend of all, if noisy": of_all.trend * of_all.steadiness * doubt,
        "level of all, if noisy": of_all.above_recent * doubt,
        "above trough": own.above_trough,
        "volatility": own.volatility,
        "volatility of all": of_all.volatility,
        "speed of all": np.abs(of_all.growth) * of_all.clarity(),
        "size": size,
        "seasonal": years.explained,
        "seasonal growth": _limited(years.growth, 1),
        "seasonal excess": _limited(years.excess, 1),
    }


def read(past: Past, horizon: int, dip: Dip, rng: np.random.Generator | None) -> Features:
    """`dip` is the prior for Christmas. Without `rng`, each draw has its posterior mean."""
    week, (count, own, _) = past.week, past.lately.shape
    before, christmas = (each[..., None] for each in past.christmas(dip, horizon, rng))
    earlier, totals = past.earlier * np.exp(-before), past.lately * np.exp(-christmas[:, :own])
    leads = (np.arange(horizon + 1) + (week - 1) / 2) / week
    whole = _by_week(np.concatenate([earlier, totals.mean(0)])[None], week)[0]
    proxy = None if past.proxy is None else _by_week(past.proxy[None], week)[0]
    borrowed = lent(whole, proxy, _in_a_year(past.calendar), leads)
    whole = whole * np.exp(-borrowed.past)  # so that growth which the season explains does not count twice
    years = season(whole, _in_a_year(past.calendar), leads)
    years = years._replace(
        change=years.change + borrowed.ahead,
        explained=years.explained + (1 - years.explained) * borrowed.explained,
    )

    older = unbroken(earlier[max(len(earlier) - (_WEEKS * week - own), 0) :])
    weekly = _by_week(np.concatenate([np.broadcast_to(older, (count, *older.shape)), totals], 1), week)
    weekly[:, : len(whole)] *= np.exp(-borrowed.past[: weekly.shape[1]])
    cycle = rhythms.weekdays(totals) if week > 1 else np.ones((count, 7, 1))
    weekdays = cycle[:, np.arange(-own, horizon) % 7]
    last_days = totals[:, -3:].sum(1) / (weekdays[:, :own][:, -3:].sum(1) + 1e-3) * week
    # The last three days lie two days after the middle of their week.
    last_days = last_days * np.exp(-borrowed.ahead[0] * 2 / 3) if week > 1 else weekly[:, 0]

    evened = totals / np.maximum(weekdays[:, :own], 0.2)
    noise, noise_of_all = rhythms.noise(evened), rhythms.noise(evened.sum(2, keepdims=True))
    of_each = _shape(weekly, last_days, noise / week)
    of_all = _shape(weekly.sum(2, keepdims=True), last_days.sum(1, keepdims=True), noise_of_all / week)
    found = _signals(of_each, of_all, years, (len(older) + own) / week)
    found |= _own_past(weekly, whole[weekly.shape[1] :], of_each.level, week)
    signals = {name: np.broadcast_to(values, of_each.level.shape) for name, values in found.items()}
    ahead = slice(own - 1, None)
    return Features(
        of_each.level / week, signals, years, leads, noise, weekdays[:, ahead], christmas[:, ahead]
    )
