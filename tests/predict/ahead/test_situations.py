"""Seeded series that die out, stay level and take off, each against the truth that made it."""

import numpy as np
import pytest
from helpers import quietly, triangle
from scipy import stats

import delayformula as dl
from delayformula.data.triangle.calendar import Calendar
from delayformula.predict.ahead import movement as own
from delayformula.predict.ahead.dynamics import learned
from delayformula.predict.ahead.paths import paths
from delayformula.predict.ahead.signals import Past

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])[:, None]


def forecast(totals, step, horizon, seed):
    """(draws, horizon), from final totals that end in July."""
    calendar, totals = Calendar(step), np.asarray(totals, float)[:, None]
    past = Past(np.repeat(totals[None], 400, 0), totals[:0], calendar, int(calendar.index(19905)))
    curve = past.totals[:, -calendar.week :].mean(1)
    return paths(past, curve, horizon, seed, learned(), {}).totals()[..., 0]


def wis(quantiles, truth):
    return 2 * (((truth < quantiles) - LEVELS) * (quantiles - truth)).mean()


@pytest.mark.parametrize("seed", range(12))
def test_three_weeks_after_the_last_case_none_is_likely(seed):
    rng = np.random.default_rng(seed)
    height, decay = 10 ** rng.uniform(0.5, 3), rng.uniform(0.15, 0.5)
    wave = rng.poisson(height * np.exp(-decay * np.arange(-15, 80).clip(0)))
    totals = np.r_[np.trim_zeros(wave, "b"), np.zeros(21 + seed)]
    second_week = forecast(totals, "day", 14, seed)[:, 7:].sum(1)
    assert (second_week == 0).mean() > 0.25 and np.median(second_week) <= 2 and second_week.mean() < 10


@pytest.mark.parametrize("level", [15, 300, 20_000])
def test_a_steady_feed_does_about_as_well_as_a_flat_line_and_its_intervals_are_not_idle(level):
    """The flat line is the hubs' baseline: the last total, with the spread of its own past changes."""
    rng, ours, flat, held = np.random.default_rng(level), [], [], []
    for seed in range(25):
        season = 0.08 * np.sin(2 * np.pi * (np.arange(56) / 52 + rng.random()))
        totals = rng.poisson(level * np.exp(season + rng.normal(0, 0.025, 56)))
        past, truth = totals[:52], totals[52:]
        quantiles = np.quantile(forecast(past, "week", 4, seed), LEVELS[:, 0], axis=0)
        changes = [np.r_[past[h:] - past[:-h], past[:-h] - past[h:]] for h in range(1, 5)]
        flat.append(wis(past[-1] + np.array([np.quantile(each, LEVELS[:, 0]) for each in changes]).T, truth))
        ours.append(wis(quantiles, truth))
        held.append([(quantiles[i] <= truth) & (truth <= quantiles[-1 - i]) for i in (0, 2)])
    wide, narrow = np.mean(held, axis=(0, 2))
    assert np.sum(ours) < 1.1 * np.sum(flat) and wide > 0.9 and 0.35 < narrow < 0.75


def test_a_few_cases_in_a_short_series_allow_for_a_take_off():
    """Outbreaks that double every five to ten days, seen for one to three weeks from their first cases."""
    rng, held = np.random.default_rng(0), []
    for seed in range(40):
        seen, doubling = rng.integers(7, 22), rng.uniform(5, 10)
        totals = rng.poisson(rng.uniform(0.3, 1.5) * 2 ** (np.arange(seen + 14) / doubling))
        held.append(totals[seen:] <= np.quantile(forecast(totals[:seen], "day", 14, seed), 0.975, axis=0))
    # Every one of these takes off, and few real clusters do, so the limit is passed more than 1 time in 40.
    assert np.mean(held) > 0.85 and np.mean(held, 0)[-1] > 0.75


@pytest.mark.parametrize("dates", [20, 60])
@pytest.mark.filterwarnings("ignore")
def test_weekdays_of_which_nothing_is_known_cannot_make_cases(dates):
    with quietly():
        fit = dl.nowcast(triangle(np.zeros((dates, 1, 4), int)), draws=100)
    assert fit.summary(horizon=14)["mean"].max() < 2


def test_a_series_own_level_and_course_are_those_of_a_gaussian_process():
    """By SciPy's conditional normal, at the scales that were chosen. The draws differ in their last weeks."""
    rng, ago = np.random.default_rng(0), np.arange(30)[::-1]
    weekly = np.repeat(rng.poisson(200 * np.exp(np.sin(np.arange(30) / 4)))[None, :, None], 3, 0) * 1.0
    weekly[:, :2] *= np.array([0.8, 1, 1.2])[:, None, None]
    counts = weekly.mean(0)[::-1, 0]
    counting = 1 / (np.convolve(np.pad(counts, 1, "edge"), [0.25, 0.5, 0.25], "valid") + 1)
    mean = np.log(counts + 0.7).mean()
    scales = own._likeliest(np.log(counts + 0.7)[None] - mean, counting[None], ago)[0]
    joint = own._covariance(scales, np.r_[ago, 0, -4])
    joint[:30, :30] += np.diag(counting + np.exp(2 * scales[2]))
    precision = stats.Covariance.from_precision(np.linalg.inv(joint)[30:, 30:])
    slopes = -precision.covariance @ np.linalg.inv(joint)[30:, :30]
    now, later = mean + slopes @ (np.log(weekly[:, ::-1, 0] + 0.7) - mean).T
    found = own.movement(weekly, weekly.mean(0))
    np.testing.assert_allclose(found.level[:, 0], np.exp(now) - 0.7, rtol=1e-6)
    np.testing.assert_allclose(found.change[:, 0], later - now, atol=1e-6)
    assert found.variance[0] == pytest.approx(precision.covariance[1, 1], rel=1e-6)


def test_the_movement_that_is_found_is_that_of_the_series():
    rng, weeks = np.random.default_rng(0), np.arange(52)[:, None]
    weekly = rng.poisson(5000 * np.exp(np.sin(weeks / 4) * [0, 0.1, 1] + rng.normal(0, 0.03, (52, 3)))) * 1.0
    level, small, large = np.sqrt(own.movement(weekly[None], weekly).variance)
    assert level < 0.03 < small < 0.15 < large
