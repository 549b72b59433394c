"""What the forecaster reads from a series, against known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from delayformula.data.triangle.calendar import Calendar
from delayformula.predict.ahead import rhythms
from delayformula.predict.ahead.christmas import Dip
from delayformula.predict.ahead.dynamics import PARTS, learned, path_factor
from delayformula.predict.ahead.paths import paths
from delayformula.predict.ahead.seasons import season
from delayformula.predict.ahead.signals import Past, read

WEEKLY, DAILY, YEAR = Calendar("week"), Calendar("day"), 365.25 / 7
JULY = WEEKLY.index(pd.Timestamp("2024-07-01").value // (86400 * 10**9))


def past_of(totals, calendar=WEEKLY, latest=JULY, draws=1):
    totals = np.asarray(totals, float).reshape(len(totals), -1)
    return Past(np.repeat(totals[None], draws, 0), totals[:0], calendar, latest)


def means_after(totals, horizon=4, **scales):
    past = past_of(totals, draws=2000)
    return paths(past, past.totals[:, -1], horizon, 0, learned(), scales).means()


@pytest.mark.parametrize("theta", [5, 50, 500])
def test_noise_is_one_over_theta(theta):
    means = 2000 * np.exp(np.sin(np.arange(56) / 20))[:, None] * np.ones((300, 1, 1))
    totals = np.random.default_rng(0).negative_binomial(theta, theta / (theta + means))
    assert np.mean(rhythms.noise(totals.astype(float))) == pytest.approx(1 / theta, rel=0.25)


def test_weekdays_are_found_in_a_growing_series_and_not_in_noise():
    rng, days = np.random.default_rng(0), np.arange(45)
    cycle = np.array([1.3, 1.2, 1.1, 1.1, 1.0, 0.7, 0.6])
    totals = rng.poisson((500 * np.exp(0.03 * days) * cycle[days % 7])[None, :, None]).astype(float)
    np.testing.assert_allclose(rhythms.weekdays(totals)[0, :, 0], cycle[(45 + np.arange(7)) % 7], atol=0.06)
    assert rhythms.weekdays(rng.poisson(5, (200, 45, 1)).astype(float)).std() < 0.07  # unshrunk, 0.19


@pytest.mark.parametrize("calendar", [DAILY, WEEKLY, Calendar("week", 6)])
def test_the_share_of_each_step_at_christmas(calendar):
    days = pd.Series(pd.date_range("2021-11-01", "2024-02-01"))
    is_festive = days.dt.strftime("%m-%d").between("12-24", "12-31") | (days.dt.day_of_year == 1)
    shares = is_festive.groupby(calendar.index(days.to_numpy("datetime64[D]").astype(int))).mean()
    np.testing.assert_allclose(calendar.christmas(range(shares.index[0], shares.index[-1] + 1)), shares)


def test_the_dips_posterior_is_that_of_a_grid():
    prior, estimate, sd = Dip(0.2, -0.8, 0.4), -0.35, 0.15
    grid = np.linspace(-4, 2, 6001)
    slab = 0.2 * stats.norm(-0.8, 0.4).pdf(grid) * stats.norm(grid, sd).pdf(estimate) * 0.001
    chance = slab.sum() / (slab.sum() + 0.8 * stats.norm(0, sd).pdf(estimate))
    mean = np.average(grid, weights=slab)
    expected = chance, mean, np.average((grid - mean) ** 2, weights=slab) ** 0.5
    np.testing.assert_allclose(prior.given(estimate, sd**2), expected, rtol=1e-4)


def test_a_season_counts_as_far_as_it_has_come_true():
    rng, ago, leads = np.random.default_rng(0), np.arange(320)[:, None], np.arange(9.0)
    found = season(rng.poisson(500 * np.exp(np.sin(-2 * np.pi * ago / YEAR))).astype(float), YEAR, leads)
    np.testing.assert_allclose(found.change[:, 0], np.sin(2 * np.pi * leads / YEAR), atol=0.1)
    assert found.explained > 0.8
    walks = [season(500 * np.exp(rng.normal(0, 0.1, (320, 1)).cumsum(0)), YEAR, leads) for _ in range(20)]
    assert np.mean([abs(each.change[4, 0]) for each in walks]) < 0.02  # a month's change is about 0.2
    assert np.mean([each.explained for each in walks]) < 0.1


@pytest.mark.parametrize("persistence", [0.0, 0.4, 0.9])
def test_a_path_is_a_sum_of_autoregressive_moves(persistence):
    moves = persistence ** np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    covariance = moves.cumsum(0).cumsum(1)
    sds, root = np.sqrt(covariance.diagonal()), path_factor(persistence, 6)
    np.testing.assert_allclose(root @ root.T, covariance / np.outer(sds, sds))


def test_every_learned_weight_is_of_a_part_and_every_part_has_its_signals():
    parts = {"now": ["level"], "rise": ["spread"], "fall": ["spread"]}
    for on, weights in learned().weights.items():
        assert {*weights} <= {
            name for part in parts.get(on, ["growth", "reversion", "season"]) for name in PARTS[part]
        }
    signals = read(past_of([1, 2]), 1, learned().christmas, None).signals
    assert {"own course", "swing", "unsure", *(name for part in PARTS.values() for name in part)} == set(
        signals
    )


def test_growth_goes_on_and_fades_and_the_spread_widens():
    logs = np.log(means_after(100 * np.exp(0.3 * np.arange(10)), 8)[..., 0])
    growth = np.diff(np.median(logs, 0), prepend=np.log(100) + 2.7)
    assert 0.1 < growth[0] < 0.3 and (np.diff(growth[:4]) < 0).all() and growth[-1] < 0
    assert (np.diff(logs.std(0)) > 0).all()


def test_a_small_group_follows_the_others():
    others = [3000 * np.exp(rate * np.arange(10)) for rate in (-0.25, 0.25)]
    falling, rising = (np.median(means_after(np.c_[[4] * 10, each])[:, 1, 0]) for each in others)
    assert falling < 3 and rising > 5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_any_series_has_finite_paths_that_the_horizon_does_not_change(seed):
    rng = np.random.default_rng(seed)
    calendar = [DAILY, WEEKLY, Calendar("month"), Calendar("step", dated=False)][seed % 4]
    dates, older, groups = rng.choice([1, 2, 5, 13, 60]), rng.choice([0, 3, 60, 800]), rng.integers(1, 4)
    totals = rng.poisson(10 ** rng.uniform(-3, 9) * rng.gamma(0.5, size=(older + dates, groups))).astype(
        float
    )
    totals[:older][rng.random((older, groups)) < rng.choice([0, 0.3, 1])] = np.nan
    past = Past(np.repeat(totals[None, older:], 5, 0), totals[:older], calendar, int(rng.integers(900, 2000)))
    near, far = (paths(past, past.totals[:, -1], horizon, seed, learned(), {}) for horizon in (3, 400))
    assert np.isfinite(far.means()).all() and (far.totals() >= 0).all()
    np.testing.assert_allclose(near.means(), far.means()[:, :3], rtol=1e-9)
