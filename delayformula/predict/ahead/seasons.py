"""What earlier years say of the steps ahead, and how far they have been worth hearing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_SMOOTHING = 1.5  # judged: weeks
_BORROWED = 20  # judged: cases a week of the sum's shape, which steady a small group's
_MOST_YEARS = 10  # judged: earlier ones that are read
_TRIAL = 4  # judged: weeks; a season is judged by changes over so long
_USUAL = np.array([0.5, 0.2])  # judged: of other years' change that comes true; and of an excess that is lost
_CAUTION = 0.5  # judged: years of trials that those count for


class Season(NamedTuple):
    """Means of logs over earlier years, each shrunk to the share of it that has come true."""

    change: Float[np.ndarray, "leads groups"]  # from this time of year to each lead
    growth: Float[np.ndarray, " groups"]  # in the week or two before this time of year
    excess: Float[np.ndarray, " groups"]  # of this year over those
    explained: float  # the share of the variance of past changes


def known_mean(values: np.ndarray) -> np.ndarray:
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


def between_weeks(curve: Float[np.ndarray, "weeks groups"], ago: np.ndarray) -> np.ndarray:
    """Between weeks; NaN beyond the curve, unless within a week and a half of its start."""
    place = ago.clip(0, len(curve) - 1)
    lower = np.minimum(place.astype(int), len(curve) - 2)
    part = (place - lower)[..., None]
    is_within = (ago >= 0) & (ago <= len(curve) + 0.5)
    return np.where(is_within[..., None], (1 - part) * curve[lower] + part * curve[lower + 1], np.nan)


def trial_length(year: float) -> int:
    """In weeks, or longer steps."""
    return max(round(_TRIAL * year / 52), 1)


def _trials(
    curve: Float[np.ndarray, "weeks groups"], year: float, years: int
) -> tuple[Float[np.ndarray, " 2"], float]:
    """Foretell every stretch of the past from the other years: by their change, and by its excess over them.

    Gives the weights that did best, drawn towards the usual ones; and the share of the variance explained.
    """
    trial, weeks = trial_length(year), np.arange(len(curve))
    others = between_weeks(curve, year * np.r_[-years:0, 1 : years + 1][:, None] + weeks)
    changes, foretold = curve[:-trial] - curve[trial:], others[:, :-trial] - others[:, trial:]
    is_tried = np.isfinite(foretold).any(0) & np.isfinite(changes)
    if not is_tried.any():
        return _USUAL, 0.0
    guides = np.stack([known_mean(foretold), -_excess(curve, others, year)[trial:]])[:, is_tried]
    changes, trials = changes[is_tried], is_tried.mean(1).sum() / 2
    squares = guides @ guides.T + 1e-9 * np.eye(2)
    prior = np.diag(squares.diagonal()) * _CAUTION * year / trials
    weights = np.linalg.solve(squares + prior, guides @ changes + prior @ _USUAL).clip(0, 1)
    explained = 1 - ((changes - weights @ guides) ** 2).sum() / (changes @ changes + 1e-9)
    return weights, max(explained, 0) * trials / (trials + _CAUTION * year)


def _excess(curve: np.ndarray, others: np.ndarray, year: float) -> Float[np.ndarray, "weeks groups"]:
    """Over the other years, less what has lasted through the year before."""
    above = np.where(np.isfinite(others).any(0), curve - known_mean(others), np.nan)
    running = np.pad(np.nancumsum(above, 0), [(1, 0), (0, 0)])
    lasting = running[np.minimum(np.arange(len(curve)) + int(year), len(curve))] - running[:-1]
    return np.nan_to_num(above - lasting / int(year))


def steadied_logs(weekly: Float[np.ndarray, "weeks groups"]) -> Float[np.ndarray, "weeks groups"]:
    """With a few cases borrowed from the sum over groups."""
    total = weekly.sum(1, keepdims=True)
    return np.log(weekly + _BORROWED * total / (known_mean(total) + 1e-9) * (weekly.shape[1] > 1) + 1)


def season(
    weekly: Float[np.ndarray, "weeks groups"], year: float, leads: Float[np.ndarray, " leads"]
) -> Season:
    """`weekly` has the latest week first, and NaN where nothing is known. `year` is in weeks too."""
    years, none = min(int((len(weekly) + 0.5) / year), _MOST_YEARS), np.zeros(weekly.shape[1])
    if not years:
        return Season(np.outer(leads, none), none, none, 0.0)
    curve = _smoothed(steadied_logs(weekly[: int(year * (years + 1))]), _SMOOTHING * year / 52)
    (of_change, of_excess), explained = _trials(curve, year, years)
    ago = year * np.arange(1, years + 1)
    earlier = between_weeks(curve, ago[:, None] + np.arange(len(curve)))
    return Season(
        change=of_change * known_mean(between_weeks(curve, ago[:, None] - leads % year) - earlier[:, :1]),
        growth=of_change * known_mean(earlier[:, 0] - between_weeks(curve, ago + 1.5)),
        excess=of_excess * _excess(curve, earlier, year)[0],
        explained=explained,
    )
