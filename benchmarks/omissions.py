"""Does check() name the one term that a model lacks, and stay quiet when it lacks none?

    python benchmarks/omissions.py [REPLICATES [FIRST_SEED]]

The feeds are simulated here, apart from the library's own likelihood.
"""

import re
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

import delayformula as dl

SIZES = {  # dates, groups, delays, and a typical total
    "one series": (84, 1, 7, 200),
    "four groups": (70, 4, 7, 60),
    "long delays": (84, 2, 20, 100),
    "few cases": (84, 6, 5, 6),
}
WEEK = np.array([1.0, 0.4, 0.3, 0.2, 0.1, -0.9, -1.1])


def _bump(s):
    return np.sin(2 * np.pi * s.time + s.phase)


# What is added to the truth; the first suggestion that names it; and any options of the model.
OMISSIONS = {
    "nothing": (lambda s: {}, None),
    "nothing, in the default": (lambda s: {"y": 0.2 * WEEK[s.dow], "cell": 0.5 * WEEK[s.report_dow]}, None),
    "weekday of the total": (lambda s: {"y": 0.25 * WEEK[s.dow]}, r"y ~ . \+ cc\(dow\)"),
    "weekday of the delay": (lambda s: {"row": 0.25 * WEEK[s.dow]}, r"delay ~ . \+ cc\(dow\)"),
    "weekday of the report": (lambda s: {"cell": 0.5 * WEEK[s.report_dow]}, r"delay ~ . \+ cc\(report_dow\)"),
    "drift of the delay": (lambda s: {"row": 0.3 * _bump(s)}, r"delay ~ . \+ (s|rw)\(t\)"),
    "step in the delay": (lambda s: {"row": 0.5 * (s.time > 0.5)}, r"delay ~ . \+ (s|rw)\(t\)"),
    "noisy report dates": (
        lambda s: {"cell": s.rng.normal(0, 0.5, 200)[s.report_t]},
        r"delay ~ . \+ \(1\|report_t\)",
    ),
    "odd report dates": (
        lambda s: {"cell": 2.5 * np.isin(s.report_t, s.rng.choice(np.arange(10, 60), 2))},
        r"delay ~ . \+ shock\(report_t\)",
    ),
    "odd reference dates": (
        lambda s: {"y": 1.5 * np.isin(s.t, s.rng.choice(np.arange(5, 55), 2))},
        r"y ~ . \+ shock\(t",
    ),
    "too small a k": (
        lambda s: {"y": 0.4 * np.sin(14 * np.pi * s.time + s.phase)},
        r"y ~ . - s\(t\) \+ s\(t, k=",
    ),
    "covariate of the total": (lambda s: {"y": 0.2 * s.x}, r"y ~ . \+ x$"),
    "bent covariate": (lambda s: {"y": 0.5 * np.cos(1.5 * s.x)}, r"y ~ . \+ s\(x\)"),
    "covariate of the delay": (lambda s: {"row": 0.2 * s.x}, r"delay ~ . \+ x$"),
    "covariate of the report date": (lambda s: {"cell": 0.4 * s.z}, r"delay ~ . \+ z$"),
    "overdispersed delays": (lambda s: {"phi": 8}, r"phi ~", {"family": "multinomial"}),
    "overdispersed totals": (lambda s: {"phi": 1e9, "theta": 8}, r"theta ~", {"family": "poisson"}),
    "dispersion that drifts": (lambda s: {"phi": 30 * np.exp(2 * _bump(s))}, r"phi ~ . \+ s\(t\)"),
    # These were added after the rules were set.
    "one slow weekday": (lambda s: {"cell": -0.7 * (s.report_dow == 2)}, r"delay ~ . \+ cc\(report_dow\)"),
    "drift by report date": (lambda s: {"cell": 0.6 * np.sin(s.report_t / 4)}, r"delay ~ . \+ .*report_t"),
    "a walk in the total": (
        lambda s: {"y": s.rng.normal(0, 0.15, s.dates).cumsum()[s.t]},
        r"y ~ . (\+ rw\(t|- s\(t\) \+ s\(t, k=)",
    ),
    "weekday by band": (
        lambda s: {"cell": 0.7 * WEEK[s.report_dow] * np.where(np.arange(s.delays) < 2, 1, -1)},
        r"delay ~ .*cc\(report_dow, by=d_band",
    ),
    "weekday of the total by group": (
        lambda s: {"y": 0.4 * s.contrast * WEEK[s.dow]},
        r"y ~ .*cc\(dow, by=region",
    ),
    "dispersion by weekday": (
        lambda s: {"phi": np.where(s.report_dow > 4, 5, 100)},
        r"phi ~ . \+ cc\(report_dow",
    ),
    "delay by group": (lambda s: {"row": 0.35 * s.contrast}, r"delay ~ .*region\)$|delay.*psi\(d, region"),
    "trend by group": (lambda s: {"y": 0.4 * s.contrast * _bump(s)}, r"y ~ .*\(t, by=region"),
    "drift of the delay by group": (
        lambda s: {"row": 0.35 * s.contrast * _bump(s)},
        r"delay ~ .*s\(t, by=region",
    ),
}


class Grid:
    """The variables of one feed, each (dates, groups, delays) or less."""

    def __init__(self, size, seed):
        self.dates, self.groups, self.delays, self.level = SIZES[size]
        self.rng = rng = np.random.default_rng(seed)
        self.t = np.arange(self.dates)[:, None, None]
        self.time, self.phase = self.t / self.dates, rng.uniform(0, 2 * np.pi)
        self.report_t = self.t + np.arange(self.delays)
        self.dow, self.report_dow = self.t % 7, self.report_t % 7
        self.xs, self.zs = rng.normal(size=(2, self.dates + self.delays))
        self.x, self.z = self.xs[self.t], self.zs[self.report_t]
        self.contrast = rng.permutation(np.linspace(-1, 1, self.groups))[:, None]

    def model(self, added, formulas, options):
        """Of counts with this much added to a smooth epidemic and a steady delay."""
        rng, shape = self.rng, (self.dates, self.groups, self.delays)
        trend = 0.7 * np.sin(rng.uniform(3, 6) * self.time + rng.uniform(0, 6))
        mean = self.level * np.exp(trend + rng.normal(0, 0.4, (self.groups, 1)) + added.get("y", 0))[..., 0]
        left = rng.poisson(rng.gamma(theta := added.get("theta", 40), mean / theta))
        curve = -0.8 + 2.8 * np.log1p(np.arange(self.delays)) / np.log(self.delays)
        unreported = np.broadcast_to(ndtr(-curve - added.get("row", 0)), shape)
        hazard = 1 - unreported / np.concatenate([np.ones((*shape[:2], 1)), unreported[..., :-1]], -1)
        hazard, phi = expit(logit(hazard) + added.get("cell", 0)), added.get("phi", 50)
        hazard, cells = rng.beta(hazard * phi, (1 - hazard) * phi), []
        for d in range(self.delays):
            cells.append(rng.binomial(left, hazard[..., d]))
            left = left - cells[-1]
        t, g, d = np.indices((*shape[:2], self.delays + 1)).reshape(3, -1)
        days = pd.date_range("2024-01-01", periods=self.dates + self.delays)
        rows = {"reference_date": days[t], "report_date": days[t + d], "region": np.array(list("ABCDEF"))[g]}
        rows = pd.DataFrame(rows | {"count": np.stack([*cells, left], -1).ravel()})[t + d < self.dates]
        data = dl.Triangle.from_counts(rows, by="region", max_delay=self.delays)
        tables = [
            pd.DataFrame({"reference_date": days, "x": self.xs}),
            pd.DataFrame({"report_date": days, "z": self.zs}),
        ]
        return dl.Model(*formulas, data=data, covariates=tables, **options)


def one(size, name, seed):
    warnings.simplefilter("ignore")
    (added, pattern, *options), grid = OMISSIONS[name], Grid(size, seed)
    formulas = [] if "default" in name else ["y ~ s(t)" + " + (1|region)" * (grid.groups > 1)]
    model = grid.model(added(grid), formulas, options[0] if options else {})
    began = time.perf_counter()
    fit = model.fit("laplace", seed=seed)
    fitted = time.perf_counter()
    first = next(iter(fit.check().suggestions), None)
    cost = (time.perf_counter() - fitted) / (fitted - began)
    is_right = first is None if pattern is None else bool(re.match(pattern, first or ""))
    return {"size": size, "lacks": name, "right": is_right, "first": first or "none", "cost": cost}


if __name__ == "__main__":
    count, start = (int(each) for each in [*sys.argv[1:], *(20, 0)[len(sys.argv) - 1 :]])
    cases = [
        (size, name, start + seed)
        for size in SIZES
        for name in OMISSIONS
        for seed in range(count * (3 if name == "nothing" else 1))
        if "group" not in name or SIZES[size][1] > 1
    ]
    with ProcessPoolExecutor(2) as pool:
        found = pd.DataFrame(pool.map(one, *zip(*cases, strict=True), chunksize=8))
    print(found.pivot_table("right", "lacks", "size", sort=False, margins=True).round(2).to_string())
    is_whole = found["lacks"].str.startswith("nothing")
    print(f"\nNamed first: {found['right'][~is_whole].mean():.1%} of {(~is_whole).sum()}")
    print(f"No suggestion when nothing lacks: {found['right'][is_whole].mean():.1%} of {is_whole.sum()}")
    print("Time, as a share of the Laplace fit's:", found.groupby("size")["cost"].median().round(2).to_dict())
    print(
        "\nThe commonest mistakes\n",
        found[~found["right"]].value_counts(["lacks", "first"]).head(20).to_string(),
    )
