"""Does sharing a curve between neighbours help, and what does it cost?

    python benchmarks/space_time.py [OUTBREAKS]

Each outbreak spreads across a grid of regions from one place. One region has been silent for two weeks.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scoring import LEVELS, wis

import delayformula as dl

DAYS, SILENT, SCORED = pd.date_range("2024-01-01", periods=120), 14, 4
SHARES = [0.15, 0.3, 0.2, 0.15, 0.1, 0.05, 0.05]
DELAY = "delay ~ psi(d)", "theta ~ 1", "phi ~ 1"
MODELS = {
    "s(t, by=region)": "y ~ s(t, by=region) + (1|region)",
    "te(t, region)": 'y ~ te(t, region, bs=c("cr", "mrf"), graph=borders) + (1|region)',
    "both": 'y ~ te(t, region, bs=c("cr", "mrf"), graph=borders) + (1|region)'
    " + s(t, by=region, pool=False, shared=True)",
}


def outbreak(shape, dates, seed):
    """The triangle, the neighbours, the true totals, and the silent region."""
    rng, places = np.random.default_rng(seed), np.indices(shape).reshape(2, -1).T
    names = np.array([f"region {i}" for i in range(len(places))])
    touch = np.abs(places[:, None] - places).sum(-1) == 1
    distance = np.linalg.norm(places - rng.random(2) * shape, axis=1) / max(shape)
    wave = np.cosh((np.linspace(0, 1, dates)[:, None] - 0.45 - 0.7 * distance) / 0.2) ** -2
    means = 25 * rng.lognormal(0, 0.4, len(places)) * (0.05 + wave)
    totals = rng.poisson(rng.gamma(40, means / 40))
    counts = rng.multinomial(totals, SHARES)
    t, group, delay = np.indices(counts.shape).reshape(3, -1)
    rows = {"reference_date": DAYS[t], "report_date": DAYS[t + delay], "region": names[group]}
    silent = rng.choice(names)
    data = dl.Triangle.from_counts(
        pd.DataFrame(rows | {"count": counts.ravel()}),
        by="region",
        max_delay=len(SHARES) - 1,
        now=DAYS[dates - 1],
        gaps={silent: f"{DAYS[dates - SILENT]:%F}..{DAYS[dates - 1]:%F}"},
    )
    borders = {name: list(names[row]) for name, row in zip(names, touch, strict=True)}
    return data, borders, pd.DataFrame(totals, columns=names), silent


def scores(shape, dates, seed):
    data, borders, truth, silent = outbreak(shape, dates, seed)
    for name, formula in MODELS.items():
        began = time.perf_counter()
        draws = dl.Model(formula, *DELAY, data=data, graphs={"borders": borders}).fit("laplace").nowcast()
        seconds = time.perf_counter() - began
        found = draws.sel(region=list(truth))[:, :, -SILENT:].quantile(LEVELS, ("chain", "draw")).values
        true, is_silent = truth.to_numpy()[-SILENT:], truth.columns == silent
        score, held = wis(found, true), (found[0] <= true) & (true <= found[-1])
        yield {
            "model": name,
            "WIS": score[-SCORED:, ~is_silent].mean(),
            "95% held": held[-SCORED:, ~is_silent].mean(),
            "WIS, silent region": score[:, is_silent].mean(),
            "95% held, silent": held[:, is_silent].mean(),
            "seconds": seconds,
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", dl.DataWarning)
    outbreaks = int((sys.argv[1:] or [20])[0])
    for shape, dates, count in ((5, 6), 60, outbreaks), ((10, 20), 100, max(outbreaks // 7, 1)):
        table = pd.DataFrame(row for seed in range(count) for row in scores(shape, dates, seed))
        print(f"\n{np.prod(shape)} regions by {dates} dates, {count} outbreaks")
        print(table.groupby("model", sort=False).mean().round(3).to_string())
