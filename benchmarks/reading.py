"""A line list, and a folder of dated copies, to a triangle; beside pandas reading them and parsing the dates.

python benchmarks/reading.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import stopwatch

import delayformula as dl

read = dl.Triangle.from_linelist
with tempfile.TemporaryDirectory() as folder:
    for size in (500_000, 5_000_000):
        rng = np.random.default_rng(0)
        path = Path(folder) / "cases.csv"
        days = (np.datetime64("2022-01-01") + np.arange(900)).astype(str).astype(object)
        onset = rng.integers(0, 730, size)
        regions = np.array([f"Region {i}" for i in range(20)], object)
        cases = {
            "id": np.arange(size),
            "reference_date": days[onset],
            "report_date": days[onset + rng.geometric(0.25, size) - 1],
        }
        pd.DataFrame({**cases, "region": regions[rng.integers(0, 20, size)]}).to_csv(path, index=False)
        times = {"pandas": [], "delayformula": []}
        for _ in range(5):
            with stopwatch() as seconds:
                pd.read_csv(path, parse_dates=["reference_date", "report_date"])
            times["pandas"] += seconds
            with stopwatch() as seconds:
                data = read(path, by="region", max_delay=20)
            times["delayformula"] += seconds
        assert data.account.loc["read", "cases"] == size
        theirs, ours = map(min, times.values())
        print(f"{size:>9,} rows: pandas {theirs:.2f} s, delayformula {ours:.2f} s, ratio {ours / theirs:.2f}")

with tempfile.TemporaryDirectory() as folder:  # 300 dated copies, each with every date's count in 20 regions
    totals = np.random.default_rng(0).poisson(20 * 0.5 ** np.arange(300)[:, None], (300, 300, 20)).cumsum(1)
    for last in range(300):
        dates, group = np.indices((last + 1, 20)).reshape(2, -1)
        copy = {
            "reference_date": days[dates],
            "region": regions[group],
            "count": totals[dates, last - dates, group],
        }
        pd.DataFrame(copy).to_csv(Path(folder) / f"{days[last]}.csv", index=False)
    times = {"pandas": [], "delayformula": []}
    for _ in range(5):
        with stopwatch() as seconds:
            size = len(
                pd.concat(
                    pd.read_csv(path, parse_dates=["reference_date"]) for path in Path(folder).iterdir()
                )
            )
        times["pandas"] += seconds
        with stopwatch() as seconds:
            data = dl.Triangle.from_cumulative(folder, by="region", max_delay=20)
        times["delayformula"] += seconds
    assert data.account.loc["read", "rows"] == size
    theirs, ours = map(min, times.values())
    print(
        f"{size:>9,} in copies: pandas {theirs:.2f} s, delayformula {ours:.2f} s, ratio {ours / theirs:.2f}"
    )
