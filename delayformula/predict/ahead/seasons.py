"""What earlier years, or a proxy's, say of the steps ahead, and how far they have been worth hearing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_SMOOTHING = 1.5  # judged: weeks
_BORROWED = 20  # judged: cases a week of the sum's shape, which steady a small group's
_MOST_YEARS = 10  # judged: earlier ones that are read
_TRIAL = 4  # judged: weeks; a season is judged by changes over so long
_USUAL = np.array([0.5, 0.2])  # judged: of other years' change that comes true; and of an excess that is lost
_CAUTION = 0.5  # judged: years of trials that those count for
_FLOOR = 0.05  # judged: of a proxy's mean, added before a log is taken


class Season(NamedTuple):
    """Means of logs over earlier years, each shrunk to the share of it that has come true."""

    change: Float[np.ndarray, "leads groups"]  # from this time of year to each lead
    growth: Float[np.ndarray, " groups"]  # in the week or two before this time of year
    excess: Float[np.ndarray, " groups"]  # of this year over those
    explained: float  # the share of the variance of past changes


def _mean(values: np.ndarray) -> np.ndarray:
    """Of those that are known along the first axis, or else 0."""
    return np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(0), 1)


def _smoothed(weekly: Float[np.ndarray, "weeks groups"], width: float) -> Float[np.ndarray, "weeks groups"]:
    """By a weighted line at each week, so that neither an end nor a hole flattens it."""
    apart = np.arange(-5, 6)
    padded = np.pad(weekly, [(5, 5), (0, 0)], constant_values=np.nan)
    near = np.lib.stride_tricks.sliding_window_view(padded, len(apart), 0)
    weights = np.exp(-0.5 * (apart / width) ** 2) * np.isfinite(near) + 1e-300
    weights, near = weights / weights.sum(-1, keepdims=True), np.nan_to_num(near)
    centre = weights @ apart
    slope = (weights * near * (apart - centre[..., None])).sum(-1) / (weights @ apart**2 - centre**2 + 0.3)
    return (weights * near).sum(-1) - slope * centre + 0 * weekly


def _at(curve: Float[np.ndarray, "weeks groups"], ago: np.ndarray) -> np.ndarray:
    """Between weeks; NaN beyond the curve, unless within a week and a half of its start."""
    place = ago.clip(0, len(curve) - 1)
    lower = np.minimum(place.astype(int), len(curve) - 2)
    part = (place - lower)[..., None]
    is_within = (ago >= 0) & (ago <= len(curve) + 0.5)
    return np.where(is_within[..., None], (1 - part) * curve[lower] + part * curve[lower + 1], np.nan)


def _trial(year: float) -> int:
    return max(round(_TRIAL * year / 52), 1)


def _trials(
    curve: Float[np.ndarray, "weeks groups"], year: float, years: int
) -> tuple[Float[np.ndarray, " 2"], float]:
    """Foretell every stretch of the past from the other years: by their change, and by its excess over them.

    Gives the weights that did best, drawn towards the usual ones; and the share of the variance explained.
    """
    trial, weeks = _trial(year), np.arange(len(curve))
    others = _at(curve, year * np.r_[-years:0, 1 : years + 1][:, None] + weeks)
    changes, foretold = curve[:-trial] - curve[trial:], others[:, :-trial] - others[:, trial:]
    is_tried = np.isfinite(foretold).any(0) & np.isfinite(changes)
    if not is_tried.any():
        return _USUAL, 0.0
    guides = np.stack([_mean(foretold), -_excess(curve, others, year)[trial:]])[:, is_tried]
    changes, trials = changes[is_tried], is_tried.mean(1).sum() / 2
    squares = guides @ guides.T + 1e-9 * np.eye(2)
    prior = np.diag(squares.diagonal()) * _CAUTION * year / trials
    weights = np.linalg.solve(squares + prior, guides @ changes + prior @ _USUAL).clip(0, 1)
    explained = 1 - ((changes - weights @ guides) ** 2).sum() / (changes @ changes + 1e-9)
    return weights, max(explained, 0) * trials / (trials + _CAUTION * year)


def _excess(curve: np.ndarray, others: np.ndarray, year: float) -> Float[np.ndarray, "weeks groups"]:
    """Over the other years, less what has lasted through the year before."""
    above = np.where(np.isfinite(others).any(0), curve - _mean(others), np.nan)
    running = np.pad(np.nancumsum(above, 0), [(1, 0), (0, 0)])
    lasting = running[np.minimum(np.arange(len(curve)) + int(year), len(curve))] - running[:-1]
    return np.nan_to_num(above - lasting / int(year))


def _logs(weekly: Float[np.ndarray, "weeks groups"]) -> Float[np.ndarray, "weeks groups"]:
    total = weekly.sum(1, keepdims=True)
    return np.log(weekly + _BORROWED * total / (_mean(total) + 1e-9) * (weekly.shape[1] > 1) + 1)


def _usual_course(
    proxy: Float[np.ndarray, "weeks groups"], year: float, ago: Int[np.ndarray, " some"]
) -> Float[np.ndarray, "some groups"]:
    """A proxy's mean course through some weeks in a row, over the other years, and without its trend.

    Each group's is half its own and half that of all. One that has no proxy takes that of all.
    """
    if np.nanmin(proxy) >= 0:
        proxy = np.log(proxy / (_mean(proxy) + 1e-300) + _FLOOR)
    steps = proxy[:-1] - proxy[1:]
    of_all = np.where(np.isfinite(steps).any(1), _mean(steps.T), np.nan)[:, None]
    steps = np.where(np.isnan(steps), of_all, (steps + of_all) / 2)
    shifts = year * np.arange(-ago.max() // year, (len(steps) - ago.min()) // year + 1)
    usual = _mean(_at(steps, shifts[shifts != 0, None] + ago)) - _mean(steps)
    return usual - usual.cumsum(0)


def _lent(
    weekly: Float[np.ndarray, "weeks groups"],
    proxy: Float[np.ndarray, "older groups"],
    year: float,
    leads: Float[np.ndarray, " leads"],
) -> tuple[Season, Float[np.ndarray, "weeks groups"]]:
    """The season that a proxy lends, and what that has added to the log of each week.

    Its weight is the slope of the feed's past changes on the proxy's usual ones, with busy weeks counting
    most. James and Stein's rule shrinks that, to nothing if chance could explain it.
    """
    trial, ahead = _trial(year), int(year) + 1
    course = _usual_course(proxy, year, np.arange(-ahead, len(weekly) + 2))
    course -= course[ahead]
    past, logs = course[ahead:-2], _logs(weekly)
    changes, foretold = logs[:-trial] - logs[trial:], past[:-trial] - past[trial:]
    is_tried = np.isfinite(changes)
    roots = np.exp((logs[:-trial] + logs[trial:] - 2 * _mean(logs)) / 4)[is_tried]
    changes, foretold = roots * changes[is_tried], roots * foretold[is_tried]
    slope = foretold @ changes / (foretold @ foretold + 1e-300)
    explained = slope * (foretold @ changes) / (changes @ changes + 1e-300)
    spare = is_tried.any(1).sum() / (2 * trial) - 1  # trials that overlap count for less
    trust = 1 - (1 - explained) / (explained * spare) if explained * spare > 1 - explained else 0.0
    course *= slope * trust
    change, growth = _at(course, ahead - leads % year), -_at(course, np.array(ahead + 1.5))
    return Season(change, growth, 0 * growth, trust * explained), course[ahead:-2]


def season(
    weekly: Float[np.ndarray, "weeks groups"],
    year: float,
    leads: Float[np.ndarray, " leads"],
    proxy: Float[np.ndarray, "older groups"] | None = None,
) -> Season:
    """Both series have the latest week first, and NaN where nothing is known. `year` is in weeks too.

    The feed's own years are asked for what a proxy leaves unexplained.
    """
    if proxy is not None and np.isfinite(proxy).any(1).sum() >= year:
        lent, past = _lent(weekly, proxy, year, leads)
        own = season(weekly * np.exp(_mean(past) - past), year, leads)
        explained = 1 - (1 - lent.explained) * (1 - own.explained)
        return Season(lent.change + own.change, lent.growth + own.growth, own.excess, explained)
    years, none = min(int((len(weekly) + 0.5) / year), _MOST_YEARS), np.zeros(weekly.shape[1])
    if not years:
        return Season(np.outer(leads, none), none, none, 0.0)
    curve = _smoothed(_logs(weekly[: int(year * (years + 1))]), _SMOOTHING * year / 52)
    (of_change, of_excess), explained = _trials(curve, year, years)
    ago = year * np.arange(1, years + 1)
    earlier = _at(curve, ago[:, None] + np.arange(len(curve)))
    return Season(
        change=of_change * _mean(_at(curve, ago[:, None] - leads % year) - earlier[:, :1]),
        growth=of_change * _mean(earlier[:, 0] - _at(curve, ago + 1.5)),
        excess=of_excess * _excess(curve, earlier, year)[0],
        explained=explained,
    )
