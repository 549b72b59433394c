"""The cases that come later than `max_delay`, by a chain ladder on the dates that are old enough to show."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from ..design.block import generator
from ..errors import DataWarning, FitError, warn
from ..likelihood.factors import sample_negative_binomial
from ..triangle.cells import Cells
from ..triangle.groups import positions
from .posterior import Posterior

_LEAST_DATES = 5  # that must have reached a delay, for it to be judged
_POOLING = 20.0  # late cases, after which a group's own record counts as much as that of all


def longest_delay(data: Cells) -> int:
    """That enough dates have reached."""
    return data.dates - _LEAST_DATES - data.calendar.part_steps


def _late(data: Cells) -> Float[np.ndarray, "dates groups delays"]:
    """Net reports at each delay beyond `max_delay`."""
    reports, records = data.reports, data.reports.records
    dates, beyond = (
        data.calendar.index(records.reference) - data.first,
        reports.delays() - reports.max_delay - 1,
    )
    used = (dates >= 0) & (beyond >= 0) & (reports.step_of(records.report) <= data.latest)
    groups = positions(reports.groups, data.groups)[records.group[used]]
    late = np.zeros((data.dates, len(data.groups), beyond[used].max(initial=0) + 1))
    np.add.at(late, (dates[used], groups, beyond[used]), records.cases[used])
    return late


def eventual(posterior: Posterior, horizon: int) -> Int[np.ndarray, "draws dates groups"]:
    """Each draw weighs the old dates afresh, which is the Bayesian bootstrap."""
    data, totals = posterior.spec.data, posterior.totals(horizon)
    limit = data.reports.max_delay
    if longest_delay(data) <= limit or data.reports.is_single:
        raise FitError(
            f"The eventual total needs the report dates of {_LEAST_DATES} dates that are more than "
            f"{data.calendar.units(limit)} old, to show what comes later. Add earlier data, or use nowcast()."
        )
    late = _late(data)
    if not late.any():
        warn(
            f"No report came more than {data.calendar.units(limit)} late, so the eventual total is the "
            "nowcast. If later reports were removed from the table, put them back.",
            DataWarning,
        )
        return totals
    judged, rng = late[..., : longest_delay(data) - limit], generator(posterior.prediction.seed, "eventual")
    ages = data.dates - 1 - np.arange(totals.shape[1])
    is_seen = ages[:, None] > limit + np.arange(judged.shape[2])
    seen, sizes = is_seen[: data.dates], data.so_far
    weights = rng.exponential(size=(len(totals), data.dates))
    rates = (
        weights @ judged.sum(1) / (weights @ (sizes.sum(1)[:, None] * seen) + 1e-9)
    )  # for each case in time

    usual = np.abs(judged).sum((0, 1)) / (sizes.sum(1) @ seen + 1e-9)
    expected, found = sizes * (seen @ usual)[:, None], np.abs(judged).sum(2)
    by_group = rng.gamma(
        found.sum(0) + _POOLING, 1 / (expected.sum(0) + _POOLING), (len(totals), sizes.shape[1])
    )
    by_group /= np.average(by_group, 1, expected.sum(0) + 1e-9)[:, None]
    expected *= by_group.mean(0)
    noise = max(((found - expected) ** 2 - expected).sum() / ((expected**2).sum() + 1e-9), 1e-6)

    means = totals * (rates @ ~is_seen.T)[..., None] * by_group[:, None]
    to_come = [
        sample_negative_binomial(
            generator(posterior.prediction.seed, "eventual", t), np.abs(mean), 1 / noise + 0 * mean
        )
        for t, mean in enumerate(means.transpose(1, 0, 2))
    ]
    so_far = np.pad(late.sum(2), [(0, horizon), (0, 0)])
    return np.maximum(totals + so_far + np.sign(means) * np.stack(to_come, 1), 0).astype(np.int64)
