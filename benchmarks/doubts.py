"""Does a warning go with a nowcast that differs from NUTS's? The two are compared on real feeds.

NUTS's draws are kept, and take about half an hour the first time.
"""

import warnings

import numpy as np
import pandas as pd
from common import OUTPUT
from feeds import feeds

import delayformula as dl

FOLDER = OUTPUT / "nuts"
# Triangles that NUTS can fit in minutes: first those on which one of Laplace's measures is high.
DATES = """
belgium_cases 2022-03-21, ma_cases 2022-07-14, us_ili 2015-03-23, us_ili 2015-04-13, ontario_cases 2020-04-16,
ontario_covid 2025-12-14, de_nrz_flu 2024-10-07, de_nrz_flu 2025-06-23, taiwan_dengue 2014-06-24,
salmonella 2013-02-18, belgium_deaths 2021-02-19, us_measles 2026-01-18
"""
warnings.simplefilter("ignore")


def exact(model, path):
    """NUTS's draws of the last four totals."""
    if not path.exists():
        fit = model.fit(chains=2, draws=300, warmup=100, seed=1)
        np.savez(path, draws=fit.nowcast().values[:, :, -4:], r_hat=fit.diagnostics()["value"][0])
    return np.load(path)


def difference(quick, slow):
    """Of the median and the 95% limits, on average, as a share of the width of NUTS's intervals."""
    quick, slow = (np.quantile(each, [0.025, 0.5, 0.975], axis=(0, 1)) for each in (quick, slow))
    return np.abs(quick - slow).mean(0).sum() / (slow[2] - slow[0] + 1).sum()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    every, table = feeds(), {}
    for name, now in map(str.split, DATES.split(",")):
        model = dl.Model(data=every[name].triangle(pd.Timestamp(now)))
        fit, slow = model.fit("laplace", seed=1), exact(model, FOLDER / f"{name}.{now}.npz")
        checks = fit.diagnostics().set_index("check")
        table[name, now] = checks["value"].to_dict() | {
            "warned": not checks["ok"].all(),
            "difference": difference(fit.nowcast().values[:, :, -4:], slow["draws"]),
            "between chains": difference(slow["draws"][:1], slow["draws"][1:]),
            "r_hat": float(slow["r_hat"]),
        }
    table = pd.DataFrame.from_dict(table, orient="index").sort_values("difference")
    print(table.round(2).to_string(), table.groupby("warned")["difference"].describe().round(2), sep="\n")
