"""Whether simulated ratios, lags and shares are recovered, and how often their intervals hold the truth.

    python benchmarks/related_series.py  # about five minutes

It ends with the share of flu among the SARI tests that European countries report.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import OUTPUT
from feeds import feeds
from scipy.special import expit, logit
from scoring import LEVELS, wis

import delayformula as dl

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from pairs import known, pair, part_and_whole

RUNS = 24
warnings.simplefilter("ignore")


def judged(draws, truth):
    low, lower, median, upper, high = draws.quantile(
        [0.025, 0.25, 0.5, 0.75, 0.975], ["chain", "draw"]
    ).values
    return {
        "95% held": np.mean((low <= truth) & (truth <= high)),
        "50% held": np.mean((lower <= truth) & (truth <= upper)),
        "error": np.mean(np.abs(median / truth - 1)),
    }


def ratios(seed):
    """The ratio moves by up to a half, up or down, over ten weeks."""
    rng = np.random.default_rng(seed)
    mean, slope = rng.uniform(4, 16), rng.uniform(-0.4, 0.4) / 70
    leader, follower = pair(
        seed, ratio=lambda t: 0.2 * np.exp(slope * t), mean=mean, sd=mean * rng.uniform(0.3, 0.7)
    )
    leading, found = {"x": dl.nowcast(known(leader), draws=100)}, {}
    for name, formulas in {"default": (), "lagged": ("y ~ lagged(x) + s(t)",)}.items():
        fit = dl.nowcast(known(follower), *formulas, leading=leading, draws=100)
        lag, truth = fit.lag(), 0.2 * np.exp(slope * np.arange(70))[:, None]
        found[name, "ratio"] = judged(fit.ratio(), truth)
        found[name, "mean lag"] = judged((lag * lag["lag"]).sum("lag"), mean)
        found[name, "nowcast"] = judged(fit.nowcast()[:, :, -4:], follower[66:70].sum(-1))
        found[name, "forecast"] = judged(fit.nowcast(14)[:, :, -14:], follower[70:].sum(-1))
    return pd.DataFrame(found).T


def shares(seed):
    """Each wanders on the logit scale, with noise from day to day."""
    rng, found = np.random.default_rng(seed), {}
    for level in (0.1, 0.4, 0.8):
        logits = logit(level) + rng.normal(0, 0.05, (57, 1)).cumsum(0) + rng.normal(0, 0.1, (57, 1))
        part, whole = part_and_whole(seed, expit(logits))
        fit = dl.nowcast(known(part, 7), whole=dl.nowcast(known(whole, 7), draws=100), draws=100)
        draws, truth = fit.share(7), part.sum(-1) / whole.sum(-1)
        found[f"share of {level}", "nowcast"] = judged(draws[:, :, -11:-7], truth[-11:-7])
        found[f"share of {level}", "forecast"] = judged(draws[:, :, -7:], truth[-7:])
    return pd.DataFrame(found).T


def europe(now):
    """The WIS of the flu counts, alone and as a part; and of the share in all countries together."""
    flu, tests = (feeds()[name] for name in ("eu_sari_flu", "eu_sari_tests"))
    data, whole = flu.triangle(now), dl.nowcast(tests.triangle(now))
    fits, truth = [dl.nowcast(data), dl.nowcast(data, whole=whole)], flu.truth(data)[-4:]
    scores = [
        wis(each.nowcast()[:, :, -4:].quantile(LEVELS, ["chain", "draw"]).values, truth).mean()
        for each in fits
    ]
    share = truth.sum(1) / np.maximum(tests.truth(data)[-4:], truth).sum(1)
    drawn = fits[1].share(sum_over="group")[:, :, -4:]
    so_far = (each.counts.sum(["delay", "group"]).values[-4:] for each in (data, whole.data))
    dl.plots.share(fits[1], horizon=4)[0].figure.savefig(OUTPUT / f"share_{now:%Y-%m-%d}.png")
    return {
        "alone": scores[0],
        "as a part": scores[1],
        "share's 95% held": judged(drawn, share)["95% held"],
        "its error": np.abs(drawn.median(["chain", "draw"]).values - share).mean(),
        "that of the raw share": np.nanmean(np.abs(np.divide(*so_far) - share)),
    }


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for work in (ratios, shares):
            print(pd.concat(pool.map(work, range(RUNS))).groupby(level=[0, 1]).mean().round(2), flush=True)
        nows = pd.to_datetime(feeds()["eu_sari_flu"].task["nows"])
        print(pd.DataFrame(pool.map(europe, nows)).mean().round(3).to_string())
