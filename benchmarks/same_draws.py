"""Draws of models that use every family, link and kind of term, by both methods, for comparing two installs.

python benchmarks/same_draws.py OUT.npz [OTHER.npz]
"""

import sys
import time
import warnings

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import delayformula as dl

warnings.simplefilter("ignore")
data = dl.simulate(dates=24, groups=3, max_delay=4, seed=2).data
days = pd.date_range("2024-01-01", periods=40)
rain = pd.DataFrame({"reference_date": days, "rain": 2 + np.cos(np.arange(40))})
graph = {"East": ["North"], "North": ["East"], "South": []}
models = {
    "default": dl.Model(data=data),
    "hazard": dl.Model(
        "y ~ ar(t) + mrf(region, graph=g) + offset(log(rain)) + s(t, bs='ps', k=5)",
        "delay ~ te(t, d, k=3) + (scale(t)|region)",
        "reporting ~ 1",
        data=data,
        link="hazard",
        family="multinomial",
        covariates=rain,
        graphs={"g": graph},
        priors={"reporting.Intercept": dist.Beta(30, 70)},
    ),
    "marginal": dl.recipes.marginal(data, k=4, priors="article", modelled_delays=3),
    "direct": dl.recipes.direct(data, modelled_delays=2),
}
found, start = {}, time.perf_counter()
for name, model in models.items():
    for method in ("laplace", "nuts"):
        fit = model.fit(method, seed=1, chains=2, draws=10, warmup=10)
        found[f"{name} {method} nowcast"] = fit.nowcast(3).values
        found[f"{name} {method} expected"] = fit.expected(3).values
print(f"{time.perf_counter() - start:.0f} s")
np.savez(sys.argv[1], **found)
for name, other in np.load(sys.argv[2]).items() if sys.argv[2:] else ():
    print(f"{name}: largest difference {np.abs(found[name] - other).max():g}")
