"""The cases that come later than `max_delay`, by a chain ladder on the dates that are old enough to show."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import positions
from delayformula.data.triangle.lateness import unusual_reports
from delayformula.errors import DataWarning, FitError, warn
from delayformula.model.likelihood.factors import sample_negative_binomial
from delayformula.support.runtime import generator

from .posterior import Posterior

_LEAST_DATES = 5  # judged: that must have reached a delay, for it to be judged
_POOLING = 20.0  # judged: late cases, after which a group's own record counts as much as that of all


def _by_row(data: Cells, which: np.ndarray) -> Float[np.ndarray, "dates groups delays"]:
    """Some records' net reports: first those within `max_delay`, and then those at each delay beyond it."""
    reports, records = data.reports, data.reports.records
    dates = data.calendar.index(records.reference) - data.first
    beyond = (reports.delays() - reports.max_delay).clip(0)
    used = which & (dates >= 0) & (reports.step_of(records.report) <= data.latest)
    groups = positions(reports.groups, data.groups)[records.group[used]]
    found = np.zeros((data.dates, len(data.groups), beyond[used].max(initial=0) + 1))
    np.add.at(found, (dates[used], groups, beyond[used]), records.cases[used])
    return found


def _caught_up(data: Cells) -> Bool[np.ndarray, "dates groups"]:
    """Rows that were not seen at `max_delay`, but have been since. What they then had was not all late."""
    reports, steps = data.reports, data.first + np.arange(data.dates)
    last_snapshot = reports.step_of(np.array(reports.snapshots or [reports.now]))[-1]
    has_snapshot = (steps + data.max_delay < min(last_snapshot, data.latest))[:, None]
    in_gap = np.logical_or.reduce([gap.cells[..., -1] for gap in data.gaps])
    has_late = _by_row(data, reports.delays() > reports.max_delay).any(2)
    return np.asarray(np.isnan(data.final()) & has_snapshot & (has_late | ~in_gap) & ~data.unknown)


def _judged(data: Cells) -> Bool[np.ndarray, "dates groups"]:
    """Rows whose late reports can be told from the others."""
    return ~_caught_up(data) & ~_by_row(data, unusual_reports(data.reports).backlog)[..., 1:].any(2)


def longest_delay(data: Cells) -> int:
    """That enough of those have reached."""
    first = int(np.argmax(np.r_[_judged(data).any(1), True]))
    return data.dates - first - _LEAST_DATES - data.calendar.part_steps


def eventual(posterior: Posterior, horizon: int) -> Int[np.ndarray, "draws dates groups"]:
    """Each draw weighs the old dates afresh, which is the Bayesian bootstrap."""
    data, totals = posterior.spec.data, posterior.totals(horizon)
    limit, longest = data.reports.max_delay, longest_delay(data)
    if longest <= limit or data.reports.is_single:
        raise FitError(
            f"The eventual total needs the report dates of {_LEAST_DATES} dates that are more than "
            f"{data.calendar.units(limit)} old, to show what comes later. Add earlier data, or use nowcast()."
        )
    backfill, is_caught_up, is_judged = (
        unusual_reports(data.reports).backfill,
        _caught_up(data),
        _judged(data),
    )
    every = _by_row(data, np.ones_like(backfill))
    late = every[..., 1:].sum(2)
    if is_caught_up.any():  # their count so far is known, and takes the place of the model's estimate
        unknown = posterior.in_triangle(horizon)[:, : data.dates] * is_caught_up
        totals, late = totals.copy(), late * ~is_caught_up
        totals[:, : data.dates] += (every.sum(2).clip(0) * is_caught_up - unknown).astype(totals.dtype)
    so_far = np.pad(late, [(0, horizon), (0, 0)])
    judged = _by_row(data, ~backfill)[..., 1 : longest - limit + 1] * is_judged[..., None]
    if not judged.any():
        if not every[..., 1:].any():
            warn(
                f"No report came more than {data.calendar.units(limit)} late, so the eventual total is the "
                "nowcast. If later reports were removed from the table, put them back.",
                DataWarning,
            )
        return np.maximum(totals + so_far, 0).astype(np.int64)
    rng = generator(posterior.fitted.seed, "eventual")
    ages = data.dates - 1 - np.arange(totals.shape[1])
    is_seen = ages[:, None] > limit + np.arange(judged.shape[2])
    seen, sizes = is_seen[: data.dates], data.so_far * is_judged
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
            generator(posterior.fitted.seed, "eventual", t), np.abs(mean), 1 / noise + 0 * mean
        )
        for t, mean in enumerate(means.transpose(1, 0, 2))
    ]
    return np.maximum(totals + so_far + np.sign(means) * np.stack(to_come, 1), 0).astype(np.int64)
