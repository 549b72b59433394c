"""The chain ladder: a running total grows, at each delay, as recent ones did at that delay.

It needs no model of the epidemic, so it errs in other ways than the GDM does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

_PRIOR_CASES = 10.0  # a weekday or a group moves halfway to its own rate on about this many


class Projection(NamedTuple):
    """The latest rows, carried on to every delay."""

    so_far: Float[np.ndarray, "dates groups"]
    path: Float[np.ndarray, "dates groups delays"]  # the running total
    movement: Float[np.ndarray, "dates groups delays"]  # the cases added or withdrawn from now until then


def _weights(
    age: Int[np.ndarray, "dates delays"], usable: Bool[np.ndarray, "dates groups delays"], half_life: float
) -> Float[np.ndarray, "dates groups delays"]:
    return 0.5 ** (age.clip(0) / half_life)[:, None] * usable


def _by_weekday(
    changes: Float[np.ndarray, "dates delays"], before: Float[np.ndarray, "dates delays"]
) -> Float[np.ndarray, "dates delays"]:
    """How many times the usual rate each date's weekday has, at each delay."""
    weekday = np.arange(len(changes)) % 7
    usual = changes.sum(0) / (before.sum(0) + 1e-9) + 1e-9
    seen, expected = (np.equal.outer(np.arange(7), weekday) @ each for each in (changes, before * usual))
    return ((seen + _PRIOR_CASES) / (expected + _PRIOR_CASES))[weekday]


def _by_group(
    seen: Float[np.ndarray, "2 groups delays"], expected: Float[np.ndarray, "2 groups delays"]
) -> Float[np.ndarray, "2 groups delays"]:
    """How much each group departs from the rest in each band of delays, as a share of its movement."""
    band = np.frexp(np.arange(seen.shape[-1]))[1]
    excess, size = (each @ np.equal.outer(band, band) for each in (seen - expected, expected[1]))
    excess -= excess.sum(1, keepdims=True) * size / (size.sum(0) + 1e-9)
    return excess / (size + 3 * _PRIOR_CASES)


def project(
    changes: Float[np.ndarray, "dates groups delays"], step: int, half_life: float, has_weekdays: bool
) -> Projection:
    """From what had been reported by `step`. A cell's weight halves every `half_life` steps."""
    delays = np.arange(changes.shape[2])
    age = step - np.add.outer(np.arange(step + 1), delays)
    is_seen = (age >= 0)[:, None] & ~np.isnan(changes[: step + 1])
    net = np.where(is_seen, changes[: step + 1], 0)
    running = net.cumsum(-1)
    usable = is_seen & np.roll(is_seen, 1, -1) & (delays > 0)  # a cell after a gap holds two
    before, both = running - net + 0.5, np.stack([net, np.abs(net)])

    recent, longer = (
        _weights(age, usable, life) for life in (half_life, max(2 * half_life, 14 * has_weekdays))
    )
    weekdays = np.ones((step + 1, 1, len(delays)))
    if has_weekdays:
        weekdays = _by_weekday((longer * both[1]).sum(1), (longer * before).sum(1))[:, None]
    before = before * weekdays
    rates = np.einsum("tgd,ktgd->kd", recent, both) / ((recent * before).sum((0, 1)) + 1e-9)
    departure = _by_group(np.einsum("tgd,ktgd->kgd", longer, both), (longer * before).sum(0) * rates[:, None])

    latest = slice(-(len(delays) - 1), None)
    pending = ~np.logical_or.accumulate(is_seen[latest, :, ::-1], -1)[..., ::-1] & (delays > 0)
    growth, movement = (rates[:, None] + departure * rates[1])[:, None] * weekdays[latest] * pending
    growth, start = np.maximum(1 + growth, 0.01), running[latest, :, -1:] + 0.5
    path = start * growth.cumprod(-1)
    return Projection(
        running[latest, :, -1], (path - 0.5).clip(0), (path / growth * movement.clip(0)).cumsum(-1)
    )
