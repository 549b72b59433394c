"""Simulation-based calibration of the less usual terms and left sides, by both methods.

    python benchmarks/next_models.py [FITS BY LAPLACE] [FITS BY NUTS] [MODEL ...]

Each truth is drawn from the model's priors, which are narrowed where they would give no cases or millions.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import delayformula as dl

DATES, SIDE = 40, 3
USUAL = {
    "y.Intercept": "normal(4, 0.5)",
    "theta.Intercept": "normal(4, 0.5)",
    "phi.Intercept": "normal(4, 0.5)",
}
SCALES = {"y.*sd*": "lognormal(-1.5, 0.5)"}
MODELS = {  # the number of groups, the formulas, and the priors
    "a delay's parameters": (
        2,
        ["y ~ 1", "meanlog ~ region", "sdlog ~ region"],
        {"*log.region": "normal(0, 0.4)", "meanlog.Intercept": "normal(0.7, 0.4)"},
    ),
    "zero inflation": (
        2,
        ["y ~ 1", "zi ~ region"],
        {"y.Intercept": "normal(1.5, 0.5)", "zi.region": "normal(0, 1)"},
    ),
    "heavy tails": (1, ['y ~ rw(t, tails="heavy")'], {"y.rw(t).sd": "lognormal(-3.5, 0.5)"}),
    "a spread of lags": (
        1,
        ["y ~ dlag(x, 7)"],
        {"dlag(x).total": "normal(0, 0.5)", "dlag(x).sd": "lognormal(-2.5, 0.5)"},
    ),
    "crossed groups": (
        6,
        ["y ~ s(t, by=row, k=5) + s(t, by=column, k=5)", "delay ~ psi(d, row) + psi(d, column)"],
        SCALES | {"delay.*sd": "lognormal(-2, 0.5)"},
    ),
    "space and time": (9, ['y ~ te(t, region, bs=c("cs", "mrf"), k=c(5, 9), graph=grid)'], SCALES),
    "a surface": (9, ["y ~ s(east, north, k=7)"], SCALES | {"*unpenalised": "normal(0, 0.3)"}),
}


def model_of(name):
    groups, formulas, priors = MODELS[name]
    rng, template = np.random.default_rng(0), dl.simulate(dates=DATES, groups=groups, max_delay=5).data
    covariates = [
        pd.DataFrame({"reference_date": pd.date_range("2023-12-25", periods=60), "x": rng.normal(size=60)})
    ]
    graphs = {}
    if groups > 1:
        names, places = template.counts["region"].values, np.column_stack(np.divmod(range(groups), SIDE))
        graphs["grid"] = {
            name: list(names[np.abs(places - place).sum(1) == 1])
            for name, place in zip(names, places, strict=True)
        }
        row, column = (np.char.add("number ", each.astype(str)) for each in places.T)
        east, north = (places + rng.uniform(-0.3, 0.3, places.shape)).T
        covariates.append(
            pd.DataFrame({"region": names, "row": row, "column": column, "east": east, "north": north})
        )
    return dl.Model(
        *formulas,
        "theta ~ 1",
        "phi ~ 1",
        data=template,
        priors=USUAL | priors,
        covariates=covariates,
        graphs=graphs,
    )


def row(name, method, count):
    warnings.simplefilter("ignore")
    began = time.perf_counter()
    study = model_of(name).simulate(count).study(method=method, progress=False)
    table = study.coverage
    own = table[~table.index.str.match(r"latest|theta|phi|delay.psi.*(start|steps)|y.Intercept")]
    return {
        "model": name,
        "method": method,
        "50% held, its own parameters": own["cover50"].mean(),
        "95% held": own["cover95"].mean(),
        "95% held, latest mean": table.loc["latest mean", "cover95"],
        "95% held, latest total": table.loc["latest total", "cover95"],
        "seconds a fit": (time.perf_counter() - began) / count,
        "fits": str(study).splitlines()[0].removeprefix("Simulation study of "),
    }


if __name__ == "__main__":
    counts = dict(zip(("laplace", "nuts"), map(int, sys.argv[1:3] or (100, 20)), strict=True))
    jobs = [(name, *each) for name in sys.argv[3:] or MODELS for each in counts.items() if each[1]]
    with ProcessPoolExecutor(2) as pool:
        print(pd.DataFrame(pool.map(row, *zip(*jobs, strict=True))).round(2).to_string(index=False))
