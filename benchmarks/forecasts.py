"""Score the default's forecasts on the league's dates, with dynamics that did not see the feed's source.

Run `dynamics.py` first. It takes about ten minutes on two cores. It leaves a folder of quantiles for each
way of forecasting, which `league.py score FOLDER --ahead` sets beside the peers'.
"""

import json
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from common import OUTPUT
from feeds import feeds
from scoring import LEVELS, wis

import delayformula as dl
from delayformula.api.wrapping import inner
from delayformula.predict.ahead.dynamics import Dynamics
from delayformula.predict.ahead.forecast import ByTerms, usual_horizon

FOLDER = OUTPUT / "forecasts"
SEASONAL = "dengue", "salmonella", "parana", "de_norovirus", "de_rotavirus"
PEAK_WEEKS = 6  # on each side of now


def truths(feed, data, horizon):
    """From the first date to the horizon; NaN where the feed had not finished reporting."""
    dates, totals = inner(data).date_labels(horizon), feed.final_totals()
    return totals.reindex(dates, columns=data.counts["group"].values.astype(str)).to_numpy()


def scored(draws, truth):
    """For each lead and group, and for each lead's sum."""
    for of, (some, true) in {"groups": (draws, truth), "sum": (draws.sum(2), truth.sum(1))}.items():
        limits = np.quantile(some, LEVELS, axis=0)
        columns = {"wis": wis(limits, true), "lead": np.indices(true.shape)[0] + 1}
        for name, low, high in (("coverage95", 0, -1), ("coverage50", 2, -3)):
            columns[name] = (limits[low] <= true) & (true <= limits[high])
        if of == "groups" or truth.shape[1] > 1:
            yield pd.DataFrame({name: each.ravel() for name, each in columns.items()}).dropna().assign(of=of)


def write_quantiles(way, feed, data, draws):
    cells = inner(data)
    labels = cells.date_labels(draws.shape[1])[cells.dates :], [group for (group,) in cells.groups]
    index = pd.MultiIndex.from_product(labels, names=["reference_date", "group"])
    limits = np.quantile(draws, LEVELS, axis=0).reshape(len(LEVELS), -1).T
    table = pd.DataFrame(limits, index, [f"q{level}" for level in LEVELS])
    (FOLDER / way).mkdir(parents=True, exist_ok=True)
    path = FOLDER / way / f"{feed.name}.{data.now:%Y-%m-%d}.csv"
    table.assign(task=feed.name, model="delayformula", now=data.now).to_csv(path)


def judged_peak(posterior, feed, data):
    """Of the sum, within some weeks of now. The true one is that of the weekly totals."""
    week = inner(data).calendar.week
    horizon = PEAK_WEEKS * week
    sums = pd.Series(truths(feed, data, horizon + week).sum(1)).rolling(week, center=True).mean()
    around = sums.to_numpy()[week // 2 : -week][-2 * horizon - 1 :]
    if np.isnan(around).any():
        return []
    first = horizon + 1 - len(around)
    true = around.argmax() + first
    draws = posterior.underlying(horizon).sum(2)[:, -len(around) :].argmax(1) + first
    low, median, high = np.quantile(draws, [0.1, 0.5, 0.9])
    found = {"weeks ahead": true / week, "chance passed": (draws < 0).mean(), "passed": true < 0}
    return [found | {"coverage80": low <= true <= high, "error": abs(median - true) / week}]


def run(feed):
    """Scores, peaks and seconds."""
    warnings.simplefilter("ignore")
    horizon, scores, peaks, seconds = usual_horizon(feed.task["step"]), [], [], []
    held_out = json.loads((OUTPUT / "dynamics_without_each_source.json").read_text())[feed.source]
    league = pd.to_datetime(feed.task["nows"])
    for now in league.union(feed.nows()) if feed.name in SEASONAL else league:
        data, began = feed.triangle(now), time.process_time()
        fit = dl.nowcast(data, seed=1)
        fit.nowcast()
        fitted = time.process_time()
        fit.nowcast(horizon)
        seconds.append({"feed": feed.name, "fit": fitted - began, "forecast": time.process_time() - fitted})
        posterior = replace(inner(fit), dynamics=Dynamics.of(held_out))
        ways = {
            "held_out": posterior.origin().totals(horizon),
            "terms": ByTerms().totals(posterior.origin(), horizon),
        }
        older = feed.totals()[: data.start - feed.step].reindex(
            columns=data.counts["group"].values.astype(str)
        )
        if len(older) and data.step == "week":
            longer = inner(data.with_history(older.rename_axis(columns="group").stack()))
            ways["history"] = replace(posterior, spec=replace(posterior.spec, data=longer)).totals(horizon)
        truth = truths(feed, data, horizon)[-horizon:]
        for way, draws in ways.items():
            about = {
                "feed": feed.name,
                "now": now,
                "way": way,
                "is_league": now in league,
                "older": len(older),
            }
            scores += [table.assign(**about) for table in scored(draws[:, -horizon:], truth)]
            if now in league:
                write_quantiles(way, feed, data, draws[:, -horizon:])
        peaks += judged_peak(posterior, feed, data)
    return pd.concat(scores), pd.DataFrame(peaks), pd.DataFrame(seconds)


def show(title, table):
    print(f"\n{title}", table.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        found = pool.map(run, [feed for feed in feeds().values() if feed.task.get("sum", 1) == 1])
        scores, peaks, seconds = map(pd.concat, zip(*found, strict=True))
    longest = scores.groupby("feed")["lead"].transform("max")
    ends = scores.assign(lead=np.where(scores["lead"] == 1, "shortest", "longest"))
    ends = ends[scores["is_league"] & ((scores["lead"] == 1) | (scores["lead"] == longest))]
    by_feed = ends.query("way != 'history'").groupby(["way", "of", "lead", "feed"])[
        ["coverage95", "coverage50"]
    ]
    show("Coverage, as a mean over feeds", by_feed.mean().groupby(["way", "of", "lead"]).mean())

    by_date = scores.query("of == 'groups' and older > 0").pivot_table("wis", ["feed", "now"], "way")
    by_feed = by_date.dropna().groupby("feed")
    gain = by_feed["history"].sum() / by_feed["held_out"].sum()
    show("WIS with history, over that without", pd.DataFrame({"dates": by_feed.size(), "ratio": gain}))

    bands = pd.cut(peaks["chance passed"], [-1, 0.1, 0.35, 0.65, 0.9, 1])
    by_band = peaks.groupby(bands, observed=True)[["chance passed", "passed"]]
    show("Whether the peak has passed", by_band.mean().assign(dates=by_band.size()))
    by_band = peaks.groupby(pd.cut(peaks["weeks ahead"], [-7, -0.1, 2, 4, 6]), observed=True)
    show("The peak's date", by_band[["coverage80", "error"]].mean().assign(dates=by_band.size()))
    by_feed = seconds.groupby("feed").sum()
    show("The forecast's time, over the fit's", (by_feed["forecast"] / by_feed["fit"]).describe())
