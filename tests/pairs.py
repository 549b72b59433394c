"""Two related series, simulated without the package."""

import numpy as np
from helpers import draw_counts, survivor_hazards, triangle
from scipy import stats

BEFORE = 60  # days of the leader that come before the data
SLOW = survivor_hazards(np.array([-1.2, -0.4, 0.3, 1.0]))


def waves(days, seed, groups=1, size=300):
    rng, t = np.random.default_rng(seed), np.arange(days)[:, None]
    periods, phases = rng.uniform(45, 70, groups), rng.uniform(0, 7, groups)
    return size * np.exp(0.7 * np.sin(2 * np.pi * t / periods + phases))


def split(totals, seed, hazard=SLOW):
    """Into delays, with a beta-binomial at each."""
    rng, left, cells = np.random.default_rng(seed), totals.copy(), []
    for each in hazard:
        cells.append(rng.binomial(left, rng.beta(80 * each, 80 * (1 - each), left.shape)))
        left = left - cells[-1]
    return np.stack([*cells, left], -1)


def pair(seed=0, dates=70, ratio=0.2, mean=9.0, sd=4.0, groups=1, horizon=14):
    """Each of the leader's cases may have an outcome, after a gamma lag. Gives both series' cells."""
    rng, days = np.random.default_rng(seed), BEFORE + dates + horizon
    leader = draw_counts(np.log(waves(days, seed, groups)), SLOW, seed=seed)
    follower = np.zeros((days, groups), int)
    for g in range(groups):
        day = np.repeat(np.arange(days), leader[:, g].sum(-1))
        lags = stats.gamma.rvs((mean / sd) ** 2, scale=sd**2 / mean, size=len(day), random_state=rng)
        later = (day + rng.random(len(day)) + lags).astype(int)
        chance = ratio(later - BEFORE) if callable(ratio) else ratio
        follower[:, g] = np.bincount(later[rng.random(len(day)) < chance], minlength=days)[:days]
    return leader[BEFORE:], split(follower, seed + 1)[BEFORE:]


def part_and_whole(seed, shares, size=200):
    """The part is reported later."""
    whole = draw_counts(np.log(waves(len(shares), seed, shares.shape[1], size)), seed=seed)
    return split(np.random.default_rng(seed).binomial(whole.sum(-1), shares), seed + 1), whole


def known(cells, horizon=14, **options):
    return triangle(cells[: len(cells) - horizon], **options)
