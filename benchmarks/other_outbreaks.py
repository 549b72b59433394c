"""The default model on outbreaks of other shapes and sizes, beside the NobBS recipe.

    python benchmarks/other_outbreaks.py [NAME ...]

Some are the real data cut another way. The others are drawn case by case, with no GDM in them.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import LAST_FOUR, SHARED, stopwatch, tasks

import delayformula as dl

FIRST = pd.Timestamp("2024-01-01")  # a Monday


def real(task, share=1.0, **options):
    """Each case is kept with probability `share`."""
    table = pd.read_csv(SHARED / "data" / tasks()[task]["file"])
    table["count"] = np.random.default_rng(0).binomial(table["count"], share)
    return dl.Triangle.from_counts(table, start=tasks()[task].get("start"), **options)


def simulated(means, mean_delay, max_delay, open_on=range(7), no_reports=None):
    """Gamma delays, whose mean may depend on the day of onset. A report waits for an open weekday."""
    rng = np.random.default_rng(0)
    onset = np.repeat(np.arange(len(means)), rng.poisson(rng.gamma(30, means / 30)))
    report = onset + rng.gamma(2, np.broadcast_to(mean_delay, means.shape)[onset] / 2).round().astype(int)
    report += np.min([(weekday - report) % 7 for weekday in open_on], axis=0)
    dates = {"reference_date": onset, "report_date": report}
    cases = pd.DataFrame({name: FIRST + pd.to_timedelta(days, "D") for name, days in dates.items()})
    return dl.Triangle.from_linelist(
        cases, step="day", max_delay=max_delay, start=FIRST, no_reports=no_reports
    )


def every(first, step, count):
    return pd.date_range(first, periods=count, freq=step)


NOT_WEDNESDAY = ["Monday", "Tuesday", "Thursday", "Friday", "weekends"]
t = np.arange(150)
point_source = 0.3 + 60 * np.exp(-(np.log((t + 1) / 21) ** 2) / 0.12)
slow_wave = 0.5 + 12 / np.cosh((t - 70) / 25) ** 2
OUTBREAKS = {  # the data, the dates to nowcast on, and the window
    "england-national": lambda: (real("england", max_delay=13), every("2020-04-09", "4D", 12), None),
    "england-sparse": lambda: (
        real("england", 0.02, by="region", max_delay=13),
        every("2020-04-13", "4D", 10),
        None,
    ),
    "germany-weekly": lambda: (
        real("germany", by="age_group", step="week", max_delay=6),
        every("2021-08-01", "28D", 12),
        None,
    ),
    "parana-state": lambda: (real("parana", max_delay=12), every("2014-02-02", "84D", 12), 104),
    "dengue-monthly": lambda: (
        real("dengue", step="month", max_delay=2),
        every("1994-01-31", "17ME", 12),
        60,
    ),
    "point-source": lambda: (
        simulated(point_source, np.interp(t, [18, 28], [9, 4]), 15),
        every("2024-01-17", "2D", 12),
        None,
    ),
    "closed-weekends": lambda: (simulated(slow_wave, 6, 20, range(5)), every("2024-01-30", "8D", 12), None),
    "weekly-batches": lambda: (
        simulated(20 * slow_wave, 3, 14, [2], NOT_WEDNESDAY),
        every("2024-01-30", "8D", 12),
        None,
    ),
    "huge": lambda: (simulated(4000 * slow_wave, 3, 10), every("2024-01-20", "9D", 12), None),
}

warnings.simplefilter("ignore", dl.ConvergenceWarning)  # they are counted in the table
for name in sys.argv[1:] or OUTBREAKS:
    data, nows, window = OUTBREAKS[name]()
    with stopwatch() as seconds:
        result = dl.backtest({"default": dl.Model(data=data), "NobBS": dl.recipes.nobbs(data)}, nows, window)
    table = result.compare(LAST_FOUR[-data.max_delay :])
    table["doubtful"] = (~result.dataset["converged"]).sum("now").to_series()
    print(f"{name}: {len(nows)} dates, {len(result.failures)} failed fits, {seconds[0]:.0f} s")
    print(table[["wis", "bias", "coverage95", "coverage50", "n", "doubtful"]].round(2), "\n", flush=True)
