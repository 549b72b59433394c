"""How much of the gap to the default model do check()'s first suggestions close, on the real feeds?

    python benchmarks/mending.py [FEED ...]

On each of the league's dates, start from the two formulas of `plain_formulas`. Check, take the first
suggestion, and refit, up to four times. Every fit sees only what was known on that date.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
from common import OUTPUT
from feeds import feeds
from scoring import LEVELS, wis

import delayformula as dl

STEPS, MOST_DATES = 4, 13
every_feed = cache(feeds)


def start(data):
    """Without the terms that one series, or weekly data, cannot have."""
    if data.counts.sizes["group"] > 1:
        total, delay = "y ~ s(t, by=group) + (1|group)", "delay ~ psi(d, group) + s(t)"
    else:
        total, delay = "y ~ s(t)", "delay ~ psi(d) + s(t)"
    return dl.Model(total, delay + " + cc(dow)" * (data.step == "day"), data=data)


def score(fit, truth, task):
    """Of the dates that the league scores: the last four, or a hub's 7-day sums."""
    dates, days = task.get("scored", 4), task.get("sum", 1)
    quantiles = fit.nowcast(rolling=days)[:, :, -dates:].quantile(LEVELS, ("chain", "draw")).values
    return wis(quantiles, pd.DataFrame(truth).rolling(days).sum().to_numpy()[-dates:]).mean()


def one(name, now):
    warnings.simplefilter("ignore")
    feed = every_feed()[name]
    try:
        data = feed.triangle(now)
        model, default, truth = start(data), dl.Model(data=data).fit("laplace", seed=1), feed.truth(data)
    except (dl.DelayFormulaError, AttributeError):  # too few dates for a spline, or no rows
        return {}
    began = time.perf_counter()
    fit = model.fit("laplace", seed=1)
    fitted = time.perf_counter()
    suggestions = fit.check().suggestions
    row = {"feed": name, "now": now, "cost": (time.perf_counter() - fitted) / (fitted - began)}
    row |= {
        "seconds": fitted - began,
        "default": score(default, truth, feed.task),
        0: score(fit, truth, feed.task),
    }
    taken = []
    for step in range(1, STEPS + 1):
        if suggestions:
            taken.append(suggestions[0])
            fit = fit.update(taken[-1])
            suggestions = fit.check().suggestions if step < STEPS else []
        row[step] = score(fit, truth, feed.task)
    return row | {"taken": "; ".join(taken)}


if __name__ == "__main__":
    cases = []
    for name in sys.argv[1:] or every_feed():
        nows = pd.to_datetime(every_feed()[name].task["nows"])
        cases += [(name, now) for now in nows[:: -(-len(nows) // MOST_DATES)]]
    with ProcessPoolExecutor(2) as pool:
        found = pd.DataFrame(filter(None, pool.map(one, *zip(*cases, strict=True))))
    found.to_csv(OUTPUT / "mending.csv", index=False)
    means = found.groupby("feed", sort=False)[["default", *range(STEPS + 1)]].mean()
    ratios = means.drop(columns="default").div(means["default"], axis=0)
    ratios["closed"] = (ratios[0] - ratios[STEPS]) / (ratios[0] - 1)
    behind = ratios[ratios[0] > 1.1]
    print("WIS over the default's, after each suggestion\n", behind.round(2).to_string())
    for title, some in (("over a tenth behind", behind), ("others", ratios.drop(behind.index))):
        typical = np.exp(np.log(some.drop(columns="closed")).mean())
        print(f"\n{len(some)} feeds {title}: geometric means {typical.round(2).tolist()}")
    typical = np.exp(np.log(behind[[0, STEPS]]).mean())
    print(f"Share of the gap closed: {(typical[0] - typical[STEPS]) / (typical[0] - 1):.0%}", end="; ")
    print(f"median {behind['closed'].median():.0%}; half or more on {(behind['closed'] >= 0.5).sum()} feeds")
    print(f"Time of check() over the fit's: {found['cost'].quantile([0.1, 0.5, 0.9]).round(2).tolist()}")
    print(found["taken"].str.split("; ").explode().value_counts().head(15).to_string())
