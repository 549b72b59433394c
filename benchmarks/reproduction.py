"""Set today's R beside what hindsight gives, on the league's daily feeds. It takes about ten minutes.

Hindsight is the ratio of Cori et al. (2013) on the final totals, for the week that is centred on the date.
The baseline is that ratio on our own nowcast, for the week that ends on it. Errors are on the log scale.
"""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from feeds import feeds
from scipy import stats

import delayformula as dl

GENERATION = np.diff(stats.gamma(4, scale=1.2).cdf(np.r_[0, np.arange(14) + 0.5]))
GENERATION /= GENERATION.sum()
INFECTION_DELAY = stats.poisson(5)
DATES, MORNINGS = 4, 2  # of each feed; and in a row from each date
FEWEST = 50  # cases in the week; hindsight is too noisy with fewer
DRAWS = ("chain", "draw")


def cori(totals, end):
    """For the seven days before `end`."""
    return totals[end - 7 : end].sum() / np.convolve(totals, GENERATION)[end - 7 : end].sum()


def morning(feed, now):
    data, final = feed.triangle(now), feed.final_totals().sum(axis=1)
    fit, totals = dl.nowcast(data, seed=1), final[data.start :].to_numpy()
    dates = data.counts.sizes["reference_date"]
    if dates < 21 or len(totals) < dates + 8 or totals[dates - 4 : dates + 3].sum() < FEWEST:
        return {}
    ours, dated = (
        fit.reproduction_number(GENERATION, sum_over="group", infection_delay=delay)[:, :, -1].values
        for delay in (None, INFECTION_DELAY)
    )
    low, high = np.quantile(ours, [0.025, 0.975])
    found = {
        "ours": np.median(ours),
        "Cori": cori(fit.nowcast(sum_over="group").median(DRAWS).values, dates),
        "hindsight": cori(totals, dates + 3),
        "ours by infection": np.median(dated),
        "hindsight by infection": cori(totals, dates + 8),
    }
    return {name: np.log(value) for name, value in found.items()} | {"held": low < found["hindsight"] < high}


def run(feed):
    warnings.simplefilter("ignore")
    nows = pd.to_datetime(feed.task["nows"])
    found = {
        (feed.name, now, later): row
        for now in nows[np.linspace(1, len(nows) - 2, DATES).astype(int)]
        for later in range(MORNINGS)
        if (row := morning(feed, now + later * feed.step))
    }
    return pd.DataFrame(found.values(), found.keys(), dtype=float)


if __name__ == "__main__":
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        daily = [feed for feed in feeds().values() if feed.task["step"] == "day"]
        table = pd.concat(each for each in pool.map(run, daily) if len(each))
    errors = {
        "error": {name: table[name] - table["hindsight"] for name in ("ours", "Cori")},
        "error by infection": {
            "ours": table["ours by infection"] - table["hindsight by infection"],
            "Cori": table["Cori"] - table["hindsight by infection"],
        },
        "change from one morning to the next": table[["ours", "Cori"]].groupby(level=[0, 1]).diff(),
    }
    print(f"{len(table)} mornings of {table.index.get_level_values(0).nunique()} feeds")
    print(pd.DataFrame({name: pd.DataFrame(each).abs().mean() for name, each in errors.items()}).T.round(3))
    print(f"Our 95% intervals held hindsight's value {table['held'].mean():.0%} of the time.")
