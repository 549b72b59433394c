"""Score the default's nowcasts on past dates of real feeds, beside each feed's best peer.

python benchmarks/score.py [FEED ...]

With the reference folder it takes every feed of the league, and scores the peers' own predictions. Without
it, it takes the three that `dl.datasets` downloads, and their best peers' scores as they are recorded there.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from feeds import feeds
from scoring import LEVELS, wis

import delayformula as dl

KEY = ["now", "reference_date", "group"]
COLUMNS = [f"q{level}" for level in LEVELS]


def nowcast(feed, now):
    """Its quantiles of the latest dates, beside what they came to and what had been reported."""
    task, span = feed.task, feed.task.get("sum", 1)
    # A sum is read max_delay steps after its last date, so on average its dates have had half its span more.
    data = feed._replace(task=task | {"max_delay": task["max_delay"] + span // 2}).triangle(now)
    with warnings.catch_warnings(action="ignore"):
        draws = dl.nowcast(data, seed=1, history=feed.history(data)).nowcast(rolling=span)
    draws = draws.isel(reference_date=slice(-task.get("scored", 4), None))
    groups = list(map(str, draws["group"].values))
    sets = {name: [name] for name in groups} | ({"total": groups} if task.get("total") else {})
    rows = []
    for date in draws["reference_date"].to_index():
        own = feed.rows[feed.rows["reference_date"].between(date - (span - 1) * feed.step, date)]
        own = own[own["report_date"] <= date + task["max_delay"] * feed.step]
        for name, some in sets.items():
            cases = own[own["group"].isin(some)]
            counts = cases["count"].sum(), cases.loc[cases["report_date"] <= now, "count"].sum()
            summed = draws.sel(reference_date=date, group=some).sum("group")
            rows.append([now, date, name, *counts, *np.quantile(summed, LEVELS)])
    return pd.DataFrame(rows, columns=[*KEY, "truth", "so_far", *COLUMNS])


def errors(table):
    return wis(table[COLUMNS].to_numpy(float).T, table["truth"].to_numpy())


def best_peer(feed, ours):
    """Its name, and our error over its own on the counts that it answered, if those are half or more."""
    if feed.folder is None:
        return feed.task["peer"], ours["wis"].mean() / feed.task["peer_wis"]
    ratios = {"count so far": ours["wis"].mean() / (ours["truth"] - ours["so_far"]).abs().mean()}
    options = {"parse_dates": KEY[:2], "dtype": {"group": str}, "keep_default_na": False}
    peers = pd.concat(pd.read_csv(path, **options) for path in feed.folder.glob(f"peers/{feed.name}.*"))
    for name, theirs in peers.merge(ours[[*KEY, "truth", "wis"]]).groupby("model"):
        if 2 * len(theirs) >= len(ours):
            ratios[name] = theirs["wis"].mean() / errors(theirs).mean()
    return max(ratios.items(), key=lambda each: each[1])


def scores(feed):
    """A row for its groups, and one for any total that is scored too."""
    table = pd.concat([nowcast(feed, now) for now in pd.to_datetime(feed.task["nows"])], ignore_index=True)
    table = table.assign(
        wis=errors(table), held=table["truth"].between(table[COLUMNS[0]], table[COLUMNS[-1]])
    )
    for is_total, ours in table.groupby(table["group"] == "total"):
        worst = ours.groupby("now")["wis"].mean().idxmax().date()
        name = f"{feed.name} total" if is_total else feed.name
        yield name, ours["wis"].mean(), *best_peer(feed, ours), ours["held"].mean(), worst


def listed(feed):
    return list(scores(feed))


if __name__ == "__main__":
    every = feeds()
    with ProcessPoolExecutor(2, get_context("spawn")) as workers:
        rows = [row for found in workers.map(listed, map(every.get, sys.argv[1:] or every)) for row in found]
    result = pd.DataFrame(rows, columns=["feed", "WIS", "best peer", "ratio", "95% coverage", "worst date"])
    print(result.round(2).to_string(index=False))
    mean, wins = np.exp(np.log(result["ratio"]).mean()), (result["ratio"] < 1).sum()
    print(f"The geometric mean of the ratios is {mean:.2f}, with {wins} wins of {len(result)}.")
