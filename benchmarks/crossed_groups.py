"""The default on a feed of 16 states by 3 ages: with their main effects, and as 48 unrelated groups.

python benchmarks/crossed_groups.py
"""

import time
import warnings

import numpy as np
import pandas as pd
from common import SHARED
from scoring import LEVELS, wis

import delayformula as dl

NOWS, MAX_DELAY, WEEKS, AHEAD = pd.date_range("2024-10-07", "2026-03-30", freq="28D"), 4, 52, 4
ROWS = pd.read_csv(SHARED / "data" / "germany_influenza.csv.gz")
ROWS["cell"] = ROWS["state"] + " " + ROWS["age"]
CELLS = ROWS.drop_duplicates("cell").set_index("cell")[["state", "age"]]


def by_cell(draws):
    if "cell" in draws.dims:
        return draws.sel(cell=CELLS.index)
    return draws.sel(CELLS.to_xarray()).drop_vars(list(CELLS))


def scores(now, by):
    start = max(now - pd.Timedelta(weeks=WEEKS - 1), pd.Timestamp(ROWS["reference_date"].min()))
    read = {"by": by, "max_delay": MAX_DELAY, "start": start}
    rows = ROWS.drop(columns=[name for name in ("cell", *CELLS) if name not in by])
    data, final = (dl.Triangle.from_cumulative(rows, **read, now=end) for end in (now, None))
    began = time.perf_counter()
    draws = by_cell(dl.nowcast(data, seed=1).nowcast(AHEAD))[:, :, -MAX_DELAY - AHEAD :]
    found = {"seconds": time.perf_counter() - began}
    truth = by_cell(final.counts.sum("delay")).sel(reference_date=draws["reference_date"])
    for name, labels in {"cells": CELLS.index, **CELLS}.items():
        members = pd.get_dummies(labels).to_numpy(float)
        quantiles, true = np.quantile(draws.values @ members, LEVELS, (0, 1)), truth.values @ members
        score, held = wis(quantiles, true), (quantiles[0] <= true) & (true <= quantiles[-1])
        found |= {f"nowcast, {name}": score[:MAX_DELAY].mean(), f"forecast, {name}": score[MAX_DELAY:].mean()}
        found[f"95% held, {name}"] = held[:MAX_DELAY].mean()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = {
        name: pd.DataFrame([scores(now, by) for now in NOWS], NOWS)
        for name, by in {"unrelated": ["cell"], "crossed": ["state", "age"]}.items()
    }
    print(pd.DataFrame({name: table.mean() for name, table in tables.items()}).round(3).to_string())
    ratios = tables["crossed"]["nowcast, cells"] / tables["unrelated"]["nowcast, cells"]
    print(f"The nowcast's WIS on each of {len(NOWS)} dates, crossed over unrelated:", *ratios.round(2))
