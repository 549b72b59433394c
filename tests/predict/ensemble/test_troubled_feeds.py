"""Whatever befalls a feed, the answer stays near the truth, agrees with itself, and says what is odd."""

import warnings

import numpy as np
import pytest
from helpers import DRAWS, MONDAY, table

import delayformula as dl

DATES = 40
STEP = np.add.outer(np.arange(DATES), np.arange(5))[:, None]
TROUBLES = "missed", "backlog", "bad release", "turn", "both ways", "pause"


def troubled(troubles, seed):
    """Weekly snapshots, and the final counts."""
    rng = np.random.default_rng([seed, *map(TROUBLES.index, troubles)])
    groups, first = rng.integers(1, 3), rng.uniform(0.3, 0.9)
    growth = np.full(DATES, rng.normal(0, 0.03))
    if "turn" in troubles:
        growth[-rng.integers(2, 6) :] = rng.choice([-0.3, 0.3])
    means = 10 ** rng.uniform(2, 4.5) * np.exp(growth.cumsum())[:, None, None] * np.ones((groups, 1))
    running = rng.poisson(means * np.r_[first, (1 - first) * np.array([0.6, 0.25, 0.1, 0.05])]).cumsum(-1)
    if "both ways" in troubles:
        running = (running[..., -1:] * np.exp(rng.normal(0, 0.05, running.shape))).astype(int)
    truth, is_kept = running[..., -1].copy(), (STEP < DATES) & np.ones(running.shape, bool)
    step = DATES - rng.integers(2, 5)
    if "backlog" in troubles:
        held = np.concatenate([0 * running[..., :1], running[..., :-1]], -1)
        running = np.where((step == STEP) & (np.arange(5) < 4), (4 * held + running) // 5, running)
    if "bad release" in troubles:
        running = np.where(step - 1 == STEP, running * rng.choice([0.4, 3]), running).astype(int)
    if "missed" in troubles:
        is_kept &= (DATES - 1 - rng.integers(2, 8) > STEP) | (STEP == DATES - 1)
    if "pause" in troubles:
        is_kept &= (np.abs(STEP - 20) > 5) & (np.abs(STEP[..., :1] - 20) > 5)
    return table(running, days=7)[is_kept.ravel()], truth


def fit_and_warnings(rows, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = dl.nowcast(rows, shape="cumulative", by="region", max_delay=4, draws=100, **options)
    return fit, " ".join(str(each.message) for each in caught)


def assert_sane(troubles, seed):
    rows, truth = troubled(troubles, seed)
    fit, _ = fit_and_warnings(rows)
    draws = fit.nowcast(1)
    low, median, high = draws.quantile([0.025, 0.5, 0.975], DRAWS).values
    assert np.abs(np.log(median[-5:-1] / truth[-4:])).max() < np.log(2)
    assert (high[-5:-1] < 4 * truth[-4:]).all() and (draws.mean(DRAWS)[-5:-1] < 3 * truth[-4:]).all()
    counting = 2 / np.sqrt(median[-2])  # a count strays this far from its mean by chance
    assert (np.abs(np.log(fit.expected().median(DRAWS)[-1] / median[-2])) < 0.15 + counting).all()
    assert np.abs(np.log(median[-1] / median[-2])).max() < 0.6
    assert (np.log(high[-1] / low[-1]) > 0.7 * np.log(high[-2] / low[-2])).all()


@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.slow
def test_one_trouble(trouble):
    assert_sane([trouble], 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 25))
def test_two_troubles_at_once(seed):
    assert_sane(np.random.default_rng(seed).choice(TROUBLES, 2, replace=False).tolist(), seed)


def test_a_correction_without_precedent_is_named_with_its_dates():
    """A rigid level takes a true fall for slow reports."""
    counts = np.random.default_rng(0).poisson([800, 100, 50, 30, 20], (DATES, 1, 5))
    counts[-2:] //= 4
    data = dl.Triangle.from_counts(table(counts), max_delay=4, now=MONDAY + np.timedelta64(DATES - 1, "D"))
    rigid = dl.Model("y ~ 1", "delay ~ psi(d) + shock(t, last=3)", data=data)
    with pytest.warns(dl.DataWarning, match="For 2024-02-09, the nowcast adds far more"):
        fit = dl.Ensemble(rigid, corrections=False).fit(draws=50)
    assert "adds far more" in str(fit)


@pytest.mark.slow
def test_a_release_that_takes_back_more_than_ever_is_named():
    rows, _ = troubled([], 0)
    assert "took back" not in fit_and_warnings(rows)[1]
    rows.loc[rows["report_date"] == rows["report_date"].max(), "count"] //= 2
    assert "The reports of 2024-09-30 took back" in fit_and_warnings(rows)[1]
