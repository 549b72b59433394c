"""What a series' own last year says of it: its level, how far it moves, and how long its growth persists.

The logs of its weekly totals are taken for a Gaussian process, seen through noise. The process has three
scales, and the series' own past chooses them. So a steady feed is smoothed over months, and an epidemic over
a week or two.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from delayformula.support.runtime import runs

from .rhythms import Series

WEEKS = 52  # judged: that are read
LEAD = 4  # judged: weeks, over which movement is measured
_AT_ONCE = 16  # judged: groups, each of which needs 40 matrices
_SHIFT = 0.7  # judged: cases a week, added before a log is taken
# judged: the scales that are tried, as logs. They are the sd of weekly growth; the weeks for which growth
# persists; and the sd of the noise beyond counting.
_SCALES = np.log(list(itertools.product([0.004, 0.015, 0.05, 0.15, 0.5], [2, 6], [0.01, 0.03, 0.1, 0.3])))


class Movement(NamedTuple):
    """Changes are in the log, over the next four weeks."""

    level: Float[np.ndarray, "draws groups"]  # cases in the last week, without its noise
    change: Float[np.ndarray, "draws groups"]  # that is expected
    variance: Float[np.ndarray, " groups"]  # of the log by then


def _covariance(
    scales: Float[np.ndarray, "*some 3"], ago: Float[np.ndarray, " weeks"]
) -> Float[np.ndarray, "*some weeks weeks"]:
    """Matérn's of order 3/2, whose growth persists; of order 1/2, whose growth does not; and a free level."""
    speed, length, _ = np.exp(np.moveaxis(scales, -1, 0))[..., None, None]
    apart = np.abs(ago[:, None] - ago) / length
    return speed**2 * length * (length * (1 + apart) + 0.5) * np.exp(-apart) + 1


def _noise(scales: Float[np.ndarray, "*some 3"], counting: np.ndarray) -> np.ndarray:
    return (counting + np.exp(2 * scales[..., 2:]))[..., None] * np.eye(counting.shape[-1])


def _likeliest(
    logs: Float[np.ndarray, "groups weeks"], counting: Float[np.ndarray, "groups weeks"], ago: np.ndarray
) -> Float[np.ndarray, "groups 3"]:
    """The posterior mean of the scales. Each week's surprise has a Student's tails, for outbreaks."""
    weeks = len(ago)
    bordered = np.empty((len(logs), len(_SCALES), weeks + 1, weeks + 1))
    bordered[..., :-1, :-1] = _covariance(_SCALES, ago) + _noise(_SCALES, counting[:, None])
    bordered[..., -1, :-1] = bordered[..., :-1, -1] = logs[:, None]
    bordered[..., -1, -1] = 1e30
    roots = np.linalg.cholesky(bordered)  # the last row has each week's surprise, given those before it
    sds, surprises = roots.diagonal(0, -2, -1)[..., 1:-1], roots[..., -1, 1:-1]
    return softmax(-(np.log(sds) + 3 * np.log1p(surprises**2 / 4)).sum(-1), axis=-1) @ _SCALES


def movement(weekly: Series, year: Float[np.ndarray, "weeks groups"]) -> Movement:
    """Both have the latest week first. `year` is the mean of the draws, and goes on into older totals."""
    ago = np.flatnonzero(np.isfinite(year[:WEEKS]).all(1))[::-1]
    counts = year[ago].T
    padded = np.pad(counts, [(0, 0), (1, 1)], mode="edge")
    counting = 1 / ((padded[:, :-2] + 2 * counts + padded[:, 2:]) / 4 + 1)
    logs = np.log(counts + _SHIFT)
    mean = logs.mean(1)
    centred = logs - mean[:, None]
    scales = np.concatenate(
        [_likeliest(centred[some], counting[some], ago) for some in runs(len(logs), _AT_ONCE)]
    )
    joint = _covariance(scales, np.r_[ago, 0, -LEAD])
    weights = np.linalg.solve(joint[:, :-2, :-2] + _noise(scales, counting), joint[:, :-2, -2:])
    drawn = np.log(weekly[:, ::-1] + _SHIFT) - logs.T[-weekly.shape[1] :]
    now, later = (
        mean + (centred * each).sum(1) + (drawn * each.T[-weekly.shape[1] :]).sum(1)
        for each in np.moveaxis(weights, -1, 0)
    )
    variance = joint[:, -1, -1] - (weights[..., 1] * joint[:, :-2, -1]).sum(1)
    return Movement(np.maximum(np.exp(now) - _SHIFT, 0), later - now, variance)
