"""Simulation-based calibration (Talts et al. 2018) of NUTS on a small model.

    python benchmarks/calibration.py [REPLICATES]

Parameters come from the priors and a triangle from them, here, with NumPy alone. If the fit is right,
the rank of each true value among the posterior draws is uniform.
"""

import sys
import warnings

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from common import OUTPUT
from scipy import stats
from scipy.special import ndtr

import delayformula as dl

DATES, GROUPS, KEPT = 12, 2, 39
PRIORS = {
    "y.Intercept": dist.Normal(3, 0.5),
    "y.(1|region).sd": dist.HalfNormal(0.4),
    "y.rw(t).sd": dist.HalfNormal(0.15),
    "delay.psi(d).start": dist.Normal(-0.5, 0.4),
    "delay.psi(d).steps": dist.LogNormal(-0.5, 0.3),
    "theta": dist.LogNormal(3, 0.7),
    "phi": dist.LogNormal(3, 0.7),
}


def ranks(seed):
    rng = np.random.default_rng(seed)
    level = rng.normal(3, 0.5)
    group_sd = abs(rng.normal(0, 0.4))
    walk_sd = abs(rng.normal(0, 0.15))
    start = rng.normal(-0.5, 0.4)
    theta = rng.lognormal(3, 0.7, GROUPS)
    phi = rng.lognormal(3, 0.7, (GROUPS, 3))
    walk = rng.normal(0, walk_sd, DATES).cumsum()
    mean = np.exp(level + (walk - walk.mean())[:, None] + rng.normal(0, group_sd, GROUPS))
    unreported = np.r_[1, ndtr(-np.r_[start, rng.lognormal(-0.5, 0.3, 2)].cumsum())]
    left = total = rng.negative_binomial(theta, theta / (theta + mean))
    cells = []
    for d, stay in enumerate(unreported[1:] / unreported[:-1]):
        cells.append(rng.binomial(left, rng.beta((1 - stay) * phi[:, d], stay * phi[:, d], left.shape)))
        left = left - cells[-1]
    d, t, g = (index.ravel() for index in np.indices((4, DATES, GROUPS)))
    rows = pd.DataFrame(
        {"reference_date": t, "report_date": t + d, "region": g, "count": np.ravel([*cells, left])}
    )
    data = dl.Triangle.from_counts(rows, by="region", max_delay=3, now=DATES - 1)
    fit = dl.Model("y ~ rw(t) + (1|region)", data=data, priors=PRIORS).fit(
        seed=seed, chains=2, draws=100, warmup=60
    )
    parameters = fit.datatree["posterior"]
    pairs = {
        "intercept": (parameters["y.Intercept"], level),
        "group sd": (parameters["y.(1|region).sd"], group_sd),
        "walk sd": (parameters["y.rw(t).sd"], walk_sd),
        "psi start": (parameters["delay.psi(d).start"], start),
        "theta": (parameters["theta"][..., 0], theta[0]),
        "phi": (parameters["phi"][..., 0, 0], phi[0, 0]),
        "latest mean": (fit.expected()[..., -1, 0], mean[-1, 0]),
        "latest total": (fit.nowcast()[..., -1, 0], total[-1, 0]),
        "latest sum": (fit.nowcast(sum_over="region")[..., -1], total[-1].sum()),
    }
    thinned = {name: (draws.values.ravel()[::5][:KEPT], truth) for name, (draws, truth) in pairs.items()}
    found = {
        name: (draws < truth).sum() + rng.integers((draws == truth).sum() + 1)
        for name, (draws, truth) in thinned.items()
    }
    return found | {"diverged": int(fit.datatree["sample_stats/diverging"].sum())}


# The chains are short on purpose, and none is discarded.
warnings.simplefilter("ignore", dl.ConvergenceWarning)
table = pd.DataFrame(map(ranks, range(int((sys.argv[1:] or [200])[0]))))
table.to_csv(OUTPUT / "calibration.csv", index=False)
print(f"{len(table)} replicates; {table.pop('diverged').sum()} of {200 * len(table)} transitions diverged")
for name, column in table.items():
    counts = np.bincount(column // 5, minlength=8)
    print(f"{name:<13} {counts}  chi-squared p = {stats.chisquare(counts).pvalue:.2f}")
