"""The first three weeks of real outbreaks, with and without a delay from a like feed.

    python benchmarks/borrowed_delays.py  # about two minutes

A score is the WIS of the last four dates with the borrowed delay, over that without. No lender has seen any
report of the outbreak that it lends to.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from leading import feed
from scoring import LEVELS, wis

import delayformula as dl

DOUBTS = (0.3, 0.6, 1.0)
# The young feed and its first date; the lender and the date of its fit.
OUTBREAKS = {
    "Taiwan's dengue, from its 2014 summer": ("taiwan_dengue", "2014-09-15", "taiwan_dengue", "2014-09-14"),
    "MERS in 2015, from 2014": ("mers_saudi", "2015-08-05", "mers_saudi", "2014-06-01"),
    "Ebola in Bombali, from Kenema": ("ebola/Bombali", "2014-08-25", "ebola/Kenema", "2014-08-25"),
    "Ebola in Port Loko, from Kailahun": ("ebola/Port Loko", "2014-08-25", "ebola/Kailahun", "2014-08-25"),
    "Colombia's second wave, from its first": ("colombia", "2020-12-10", "colombia", "2020-09-01"),
    "Italy's Delta deaths, from the spring": ("italy_deaths", "2021-08-01", "italy_deaths", "2021-05-01"),
    "Ohio's deaths, from Sweden's": ("ohio_deaths", "2020-07-29", "sweden", "2020-06-01"),
    "Sweden's deaths, from England's": ("sweden", "2020-04-02", "england", "2020-04-20"),
    "Belgium's cases, from England's": ("belgium_cases", "2022-01-01", "england_cases", "2021-02-01"),
    "Measles, from norovirus": ("measles", "2013-06-01", "norovirus", "2023-10-01"),
    "Recife's dengue, from Taiwan's": ("recife_dengue", "2024-01-15", "taiwan_dengue", "2014-11-01"),
}
warnings.simplefilter("ignore")


def scores(outbreak):
    name, start, lender, then = outbreak
    young, lent = feed(name), dl.nowcast(feed(lender).triangle(pd.Timestamp(then)), seed=1)
    young, found = young._replace(task=young.task | {"start": start}), []
    for days in (6, 9, 13, 16, 20):
        data = young.triangle(pd.Timestamp(start) + pd.Timedelta(days=days))
        if data is not None:
            options = [{}, *({"delay_prior": lent, "delay_doubt": doubt} for doubt in DOUBTS)]
            draws = [dl.nowcast(data, seed=1, **each).nowcast()[:, :, -4:].values for each in options]
            quantiles, truth = np.quantile(draws, LEVELS, axis=(1, 2)), young.truth(data)[-4:]
            held = (quantiles[0] <= truth) & (truth <= quantiles[-1])
            found.append([wis(quantiles, truth).mean((1, 2)), held.mean((1, 2))])
    score, held = np.mean(found, axis=0)
    return [*(score[1:] / score[0]), held[0], held[2]]


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        columns = [*(f"doubt {doubt}" for doubt in DOUBTS), "95% held without", "with"]
        table = pd.DataFrame(pool.map(scores, OUTBREAKS.values()), list(OUTBREAKS), columns)
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(table.round(2).to_string())
