"""Stretches of real epidemic curves, each with what the forecaster reads from it and what came next."""

import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import OUTPUT
from feeds import feeds

from delayformula.data.triangle.calendar import Calendar
from delayformula.predict.ahead.christmas import Dip
from delayformula.predict.ahead.signals import Past, read

# Each stretch is scored at one lead from each band, in steps.
BANDS = {"day": [0, 3, 7, 11, 14, 28, 56, 91, 182], "week": [0, 1, 2, 3, 4, 6, 8, 13, 26]}
_STRETCHES = 300  # of each curve
_YOUNG = 0.1  # the share of them that end in its first weeks
_MOST_GROUPS = 8  # that are scored in one stretch
_VAGUE = Dip(0.5, -0.5, 0.5)  # so that nothing learned goes into the stretches
_REPEATS = ("us_flu_2024",)  # it has the rows of another feed


class Curve(NamedTuple):
    """Final totals, which are NaN where the feed has a hole."""

    feed: str
    source: str
    calendar: Calendar
    first: int
    totals: np.ndarray
    is_league: bool


def _tables():
    """The league's feeds, and then the curves of two R packages: r-cran-surveillance and r-cran-epiestim."""
    for feed in feeds().values():
        if feed.name not in _REPEATS:
            yield feed.name, feed.source, feed.task["step"], feed.final_totals(), True
    if not (path := OUTPUT / "more_curves.csv").exists():
        subprocess.run(["Rscript", Path(__file__).with_name("more_curves.R"), path], check=True)
    more = pd.read_csv(path, parse_dates=["date"])
    for (name, source, step), rows in more.groupby(["name", "source", "step"]):
        yield name, source, step, rows.pivot(index="date", columns="group", values="count"), False


def curves():
    """Every one; and a daily one by week as well."""
    for name, source, step, table, is_league in _tables():
        totals, day = table.to_numpy(float, copy=True), table.index[0].value // (86400 * 10**9)
        sums = table.sum(axis=1)
        totals[(sums == 0) & (sums.where(sums > 0).interpolate(limit_direction="both") > 20)] = np.nan
        weekly = Calendar("week", (day + 3) % 7)
        if step == "day":
            yield Curve(name, source, Calendar("day"), day, totals, is_league)
            totals = totals[: len(totals) // 7 * 7].reshape(-1, 7, totals.shape[1]).sum(1)
        if len(totals) > 12:
            yield Curve(name, source, weekly, weekly.index(day), totals, is_league)


def _stretch(curve, rng):
    """The groups or their sum, perhaps thinned, up to some date and in a window such as users have."""
    totals, week = curve.totals, curve.calendar.week
    least, is_young = max(week, 3), rng.random() < _YOUNG
    end = rng.integers(least, min(least + 4 * week, len(totals)) if is_young else len(totals))
    start = max(end - rng.choice([6 * week, 10 * week, 52 * week, 52 * week, len(totals)]), 0)
    is_summed, is_thinned = rng.random(2) < (0.2, 0.15)
    if is_summed:
        totals = totals.sum(1, keepdims=True)
    if is_thinned:
        totals = rng.binomial(np.nan_to_num(totals).astype(int), 10 ** rng.uniform(-2, -0.5)) + 0 * totals
    whole = max([start, *np.flatnonzero(np.isnan(totals[:end]).any(1)) + 1])
    if end - whole < min(6 * week, end - start) or not np.nansum(totals[start:end]):
        return None
    bands = np.array(BANDS[curve.calendar.step])
    ahead = rng.integers(bands[:-1], bands[1:]) + 1
    past = Past(totals[None, whole:end], totals[start:whole], curve.calendar, curve.first + end - 1)
    found = read(past, bands[-1], _VAGUE, None)
    factors = (found.weekdays * np.exp(found.christmas))[0, ahead]
    of_group = {
        "level": found.level,
        "noise": found.noise,
        "is_quiet": ~past.totals[0, -3 * week :].any(0) & (past.totals[0, -8 * week :].sum(0) > 20),
        "kind": 2 * is_summed + is_thinned,
        **found.signals,
    }
    of_lead = {
        "truth": np.pad(totals[end - 1 :], [(0, bands[-1]), (0, 0)], constant_values=np.nan)[ahead],
        "flat": totals[end - week : end].mean(0) * factors,
        "factors": factors,
        "change": found.season.change[ahead],
        "leads": found.leads[ahead, None],
    }
    some = rng.permutation(groups := totals.shape[1])[:_MOST_GROUPS]
    rows = {name: np.broadcast_to(each, (1, groups))[0, some] for name, each in of_group.items()}
    return rows | {
        name: np.broadcast_to(each, (len(ahead), groups)).T[some] for name, each in of_lead.items()
    }


def stretches(some_curves, seed):
    """Arrays by name, with a row for each group of each stretch."""
    rng, found = np.random.default_rng(seed), []
    for i, curve in enumerate(some_curves):
        for _ in range(min(_STRETCHES, 3 * len(curve.totals))):
            if rows := _stretch(curve, rng):
                numbers = {"curve": i, "stretch": len(found)}
                found.append(rows | {name: np.full(len(rows["level"]), n) for name, n in numbers.items()})
    return {name: np.concatenate([each[name] for each in found]) for name in found[0]}
