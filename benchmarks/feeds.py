"""Past dates of the league's real feeds, each with what was known then and what came of it."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import SHARED

import delayformula as dl

_MOST_DATES = 12  # of the league's own, for one feed
_BETWEEN = 8  # further dates, which the league does not score
# Older feeds that do not name their source, but share one with others.
_SOURCES = {
    "us_flu": "us_nhsn",
    "us_flu_2024": "us_nhsn",
    "england_cases": "england",
    "hub_age_late": "hub_age",
}
# The league's tasks on the public data sets, with the WIS that each one's best peer has there.
_PUBLIC = {
    "england": {
        "download": dl.datasets.england,
        "by": "region",
        "step": "day",
        "max_delay": 13,
        "start": "2020-04-02",
        "nows": pd.date_range("2020-04-15", "2020-05-04"),
        "peer": "mgcv GAM",
        "peer_wis": 5.191,
    },
    "dengue": {
        "download": dl.datasets.puerto_rico,
        "by": None,
        "step": "week",
        "max_delay": 10,
        "window": 104,
        "nows": pd.date_range("1993-01-04", periods=40, freq="161D"),
        "peer": "mgcv GAM",
        "peer_wis": 2.96,
    },
    "parana": {
        "download": dl.datasets.parana,
        "by": "region",
        "step": "week",
        "max_delay": 26,
        "window": 104,
        "nows": pd.date_range("2015-03-01", periods=8, freq="91D"),
        "peer": "past corrections",
        "peer_wis": 0.3511,
    },
}


class Feed(NamedTuple):
    name: str
    task: dict
    rows: pd.DataFrame
    folder: Path | None = None  # of the league, which has its peers

    @property
    def source(self):
        """Feeds from one source share their habits, so they are held out together."""
        return self.task.get("source") or _SOURCES.get(self.name, self.name)

    @property
    def step(self):
        return pd.Timedelta(days=7 if self.task["step"] == "week" else 1)

    def nows(self):
        """The league's dates, and some between them."""
        scored = pd.to_datetime(self.task["nows"])
        others = pd.date_range(scored[0], scored[-1], freq=self.step).difference(scored)
        some = np.unique(np.linspace(0, len(others) - 1, _BETWEEN + 2).round().astype(int)[1:-1])
        return scored[:: -(-len(scored) // _MOST_DATES)].union(others[some] if len(others) else others)

    def triangle(self, now):
        """As it stood on a date; or None, if it had no rows."""
        task = self.task
        start = pd.Timestamp(task.get("start") or now - self.step * (task["window"] - 1))
        start = max(start, self.rows["reference_date"].min())
        rows = self.rows[(self.rows["report_date"] <= now) & self.rows["reference_date"].between(start, now)]
        read = dl.Triangle.from_counts
        if task.get("snapshots"):
            rows = rows.assign(count=rows.groupby(["reference_date", "group"])["count"].cumsum())
            read = dl.Triangle.from_cumulative
        options = {"step": task["step"], "max_delay": task["max_delay"], "start": start, "now": now}
        return read(rows, by="group", **options) if len(rows) else None

    def history(self, triangle):
        """Any final totals from before a triangle's dates."""
        if "history" not in self.task:
            return None
        older = pd.read_csv(self.folder / self.task["history"], parse_dates=["reference_date"])
        return older[
            (older["reference_date"] < triangle.start) & older["group"].isin(triangle.counts["group"].values)
        ]

    def totals(self):
        """Each date's count at `max_delay`, with a column for each group."""
        rows = self.rows
        rows = rows[rows["report_date"] <= rows["reference_date"] + self.task["max_delay"] * self.step]
        table = rows.groupby(["reference_date", "group"])["count"].sum().unstack()
        return table.reindex(pd.date_range(table.index[0], table.index[-1], freq=self.step)).fillna(0).clip(0)

    def final_totals(self):
        """Those of the dates that had finished reporting when the feed ends."""
        return self.totals()[: self.rows["report_date"].max() - self.task["max_delay"] * self.step]

    def truth(self, triangle):
        """Of a triangle's rows: (dates, groups)."""
        counts = triangle.counts
        labels = {"index": counts["reference_date"].values, "columns": counts["group"].values.astype(str)}
        return self.totals().reindex(**labels).fillna(0).to_numpy()


def _feed(name, task, rows, folder=None):
    rows = rows.assign(group=rows[task["by"]].astype(str) if task["by"] else "all")
    return Feed(
        name,
        task,
        rows[["reference_date", "report_date", "group", "count"]].sort_values("report_date"),
        folder,
    )


def feeds():
    """Every feed, by name. Without the reference folder, they are those that `dl.datasets` downloads."""
    if not (SHARED / "league").is_dir():
        return {name: _feed(name, task, task["download"]()) for name, task in _PUBLIC.items()}
    found = {}
    for folder in (SHARED / "league", SHARED / "league/wide"):
        for name, task in json.loads((folder / "tasks.json").read_text()).items():
            dates = ["reference_date", "report_date"]
            rows = pd.read_csv(folder / task["file"], parse_dates=dates, keep_default_na=False)
            found[name] = _feed(name, task, rows, folder)
    return found


def folds(sources, count=5):
    """A number for each feed, the same for all from one source."""
    distinct = sorted(set(sources))
    return np.array([distinct.index(source) % count for source in sources])


def plain_formulas(feed):
    """The README's two formulas, as far as they suit a feed."""
    weekday = " + cc(dow)" if feed.task["step"] == "day" else ""
    if feed.task["by"]:
        return "y ~ s(t, by=group) + (1|group)", f"delay ~ psi(d, group) + s(t){weekday}"
    return "y ~ s(t)", f"delay ~ psi(d) + s(t){weekday}"
