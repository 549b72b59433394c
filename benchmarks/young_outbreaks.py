"""The default nowcast in the first weeks of an outbreak, beside the count so far.

    python benchmarks/young_outbreaks.py

The simulated ones are sharp, and their delays shorten as awareness grows. The others are real.
"""

import warnings

import numpy as np
import pandas as pd
from common import SHARED
from scoring import LEVELS, wis

import delayformula as dl

FIRST = pd.Timestamp("2024-01-01")


def simulated(seed, peak, top):
    """The mean delay falls from 9 days to 3 around the peak."""
    rng, t = np.random.default_rng(seed), np.arange(70)
    onset = np.repeat(t, rng.poisson(0.3 + peak * np.exp(-(np.log((t + 1) / top) ** 2) / 0.12)))
    report = onset + rng.gamma(2, np.interp(onset, [top - 4, top + 6], [9, 3]) / 2).round().astype(int)
    days = {"reference_date": onset, "report_date": report}
    return pd.DataFrame({name: FIRST + pd.to_timedelta(each, "D") for name, each in days.items()}).assign(
        count=1
    )


def real(name):
    rows = pd.read_csv(SHARED / "league/data" / f"{name}.csv", parse_dates=["reference_date", "report_date"])
    daily = rows.groupby("reference_date")["count"].sum().cumsum()
    return rows[rows["reference_date"] >= daily.index[daily >= 10][0]]  # from the tenth case


OUTBREAKS = {
    "simulated, 15 a day": lambda: simulated(1, 15, 18),
    "simulated, 60 a day": lambda: simulated(2, 60, 21),
    "measles": lambda: real("measles"),
    "ebola": lambda: real("ebola"),
    "colombia": lambda: real("colombia"),
}
warnings.simplefilter("ignore")
for name, load in OUTBREAKS.items():
    rows, found = load(), []
    start = rows["reference_date"].min()
    data = dl.Triangle.from_counts(rows, max_delay=14, start=start, now=start + pd.Timedelta(days=60))
    for day in range(16, 40, 4):
        known = data.as_of(start + pd.Timedelta(days=day))
        truth = data.counts.sum("delay").values[day - 3 : day + 1]
        misses = (
            dl.nowcast(known, seed=1).nowcast()[:, :, -4:].quantile(LEVELS, ["chain", "draw"]).values - truth
        )
        so_far = np.abs(known.counts.sum("delay").values[-4:] - truth).mean()
        found.append([wis(misses, 0).mean(), so_far, ((misses[0] <= 0) & (misses[-1] >= 0)).mean()])
    scores, so_far, coverage = np.transpose(found)
    print(
        f"{name}: WIS {scores.mean():.1f}, count so far {so_far.mean():.1f}, "
        f"95% coverage {coverage.mean():.2f}, "
        f"worse than it on {(scores > so_far).sum()} of {len(found)} dates",
        flush=True,
    )
