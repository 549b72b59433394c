"""Alerts on simulated series with delays, beside farringtonFlexible and bodaDelay; and on real feeds.

python benchmarks/alerts.py [peers|groups|real]

`peers` needs R with the package surveillance, and takes about half an hour of CPU time.
"""

import itertools
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED

import delayformula as dl

WEEKS, LONGEST = 6 * 52, 4
RATE, MORNINGS = 0.01, 6  # that is asked for; and for which an outbreak is followed
QUIET, OUTBREAKS = 600, 120  # series
SHAPE = np.array([0.6, 1, 1, 0.8, 0.5, 0.3])  # of an outbreak, week by week
DELAYS = [0.45, 0.3, 0.13, 0.08, 0.04], [0.1, 0.4, 0.27, 0.15, 0.08]
KINDS = list(itertools.product([2, 10, 50, 300], [10, 100], DELAYS))  # mean, theta, delays
warnings.simplefilter("ignore")


def series(seed, has_outbreak=False, groups=1):
    """Counts by week, group and delay. Half of the series had three outbreaks in earlier years."""
    rng, (level, theta, delays) = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    t = np.arange(WEEKS + MORNINGS)[:, None]
    angle = 2 * np.pi * (t / 52.18 + rng.random())
    season = rng.uniform(0.2, 0.8) * np.sin(angle) + rng.uniform(0, 0.2) * np.cos(2 * angle)
    sizes = rng.normal(0, 0.8 * (groups > 1), groups)
    mean = level * np.exp(season + rng.normal(0, 0.04) * (t - WEEKS) / 52 + sizes)
    sd, extra = np.sqrt(mean + mean**2 / theta), np.zeros(mean.shape)
    starts = [(start, rng.uniform(3, 10)) for start in rng.integers(0, WEEKS - 30, 3 * rng.integers(2))]
    for start, height in starts + [(WEEKS, rng.uniform(2, 6))] * has_outbreak:
        extra[start : start + len(SHAPE)] += height * SHAPE[:, None] * sd[start]
    totals = rng.poisson(mean * rng.gamma(theta, 1 / theta, mean.shape) + extra)
    return rng.multinomial(totals, rng.dirichlet(100 * np.array(delays), totals.shape))


def known(counts, weeks):
    """The triangle once there are so many weeks."""
    is_seen = np.add.outer(np.arange(weeks), np.arange(LONGEST + 1)) < weeks
    return np.where(is_seen[:, None], counts[:weeks], np.nan)


def fitted(cells):
    week, group, delay = np.nonzero(~np.isnan(cells))
    dates = pd.date_range("2018-01-01", periods=len(cells), freq="7D")
    rows = {"reference_date": dates[week], "report_date": dates[week + delay], "group": group}
    table = pd.DataFrame(rows | {"count": cells[week, group, delay]})
    return dl.nowcast(table, by="group", max_delay=LONGEST, window=52, progress=False)


def mornings():
    """Each with its series, and the weeks since its outbreak began, or −1."""
    return [(seed, -1) for seed in range(QUIET)] + [
        (QUIET + seed, week) for seed in range(OUTBREAKS) for week in range(MORNINGS)
    ]


def cells_of(morning):
    seed, week = morning
    return known(series(seed, week >= 0), WEEKS + week + 1)


def ours(morning):
    fit = fitted(cells_of(morning))
    table = fit.alerts(RATE)
    return np.array([table["alert"], fit.alerts(0.05)["alert"], table["p_value"]], float)


def theirs(some):
    with tempfile.TemporaryDirectory() as name:
        given, found = Path(name) / "in.csv", Path(name) / "out.csv"
        tables = [
            pd.DataFrame(cells_of(each)[:, 0]).add_prefix("d").assign(morning=i)
            for i, each in enumerate(some)
        ]
        pd.concat(tables).to_csv(given, index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), given, found, str(RATE)], check=True)
        return pd.read_csv(found)


def waits(alarms):
    """For each outbreak, the weeks until an alarm on one of its dates; or MORNINGS, if none came."""
    is_its = np.arange(LONGEST + 1)[::-1] <= np.arange(MORNINGS)[:, None]
    is_found = (alarms[QUIET:].reshape(OUTBREAKS, MORNINGS, -1) & is_its).any(-1)
    return np.where(is_found.any(1), is_found.argmax(1), MORNINGS)


def line(name, alarms):
    found = waits(alarms)
    print(
        f"{name:34} false alarms {alarms[:QUIET].mean():.4f}  found {(found < MORNINGS).mean():.2f}  "
        f"by the second week {(found < 2).mean():.2f}  mean wait {found.mean():.2f}"
    )


def compare(own, others):
    for i, rate in enumerate((RATE, 0.05)):
        alarms = own[:, i] > 0
        line(f"delayformula at {rate}", alarms)
        print("  by age, the oldest first:", alarms[:QUIET].mean(0).round(3))
        print(f"  standard error: {alarms[:QUIET].mean(1).std() / np.sqrt(QUIET):.4f}")
    for name in ("farringtonFlexible", "bodaDelay"):
        alarms = (others[name] == 1).to_numpy().reshape(len(own), -1)
        line(f"{name} at {RATE}", alarms)
        print(f"  no answer in {others[name].isna().mean():.1%} of rows")
        matched = own[:, 2] < np.sort(own[:QUIET, 2].ravel())[alarms[:QUIET].sum()]
        line("  delayformula at that rate", matched)
        sooner = waits(alarms) - waits(matched)
        print(
            f"  sooner by {sooner.mean():.2f} weeks, standard error {sooner.std() / np.sqrt(OUTBREAKS):.2f}"
        )


def peers():
    every = mornings()
    with ProcessPoolExecutor(2) as pool:
        own = np.array(list(pool.map(ours, every, chunksize=10)))
        others = pd.concat(pool.map(theirs, [every[i : i + 60] for i in range(0, len(every), 60)]))
    compare(own, others)


def of_groups(seed):
    fit = fitted(known(series(seed, groups=20), WEEKS))
    return [fit.alerts(rate).groupby("reference_date")["alert"].any().mean() for rate in (RATE, 0.05)]


def groups():
    with ProcessPoolExecutor(2) as pool:
        found = np.array(list(pool.map(of_groups, range(128))))
    print("20 groups: the share of dates with any alert, at 0.01 and 0.05:", found.mean(0).round(3))
    print("  standard errors:", (found.std(0) / np.sqrt(len(found))).round(3))


def real():
    """Every fourth week, as it was then. So each date is looked at once."""
    feeds = {
        "salmonella": (SHARED / "league/data/salmonella.csv", 6, "2006-01-02", "2015-08-24"),
        "dengue": (SHARED / "data/puerto_rico_dengue.csv", 10, "1994-01-03", "2010-11-29"),
    }
    for name, (path, longest, first, last) in feeds.items():
        rows, found, seconds = pd.read_csv(path), [], np.zeros(2)
        for now in pd.date_range(first, last, freq="28D"):
            start = time.process_time()
            fit = dl.nowcast(rows, max_delay=longest, now=now, progress=False)
            middle = time.process_time()
            found.append(fit.alerts(last=4).assign(now=now))
            seconds += middle - start, time.process_time() - middle
        table = pd.concat(found)
        print(
            f"{name}: {table['alert'].sum()} alerts on {len(table)} weeks; time added: "
            f"{seconds[1] / seconds[0]:.0%}"
        )
        ages = (table["now"] - table["reference_date"]).dt.days // 7
        print(
            "  the share with an alert, by age in weeks:",
            table["alert"].groupby(ages).mean().round(3).to_dict(),
        )
        print(table[table["alert"]].to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("peers", "groups", "real"):
        {"peers": peers, "groups": groups, "real": real}[part]()
