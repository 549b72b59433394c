"""Do Laplace's warnings go with real differences? It is set beside NUTS on over 100 fits to real feeds.

    python benchmarks/doubts.py

NUTS's quantiles are kept, and take about half an hour the first time.
"""

import warnings

import numpy as np
import pandas as pd
from common import OUTPUT
from feeds import feeds, plain_formulas

import delayformula as dl
from delayformula.api.wrapping import inner

FOLDER = OUTPUT / "nuts"
LEVELS = [0.025, 0.5, 0.975]
# Besides three fits to every single series, the default on these of the league's dates. On those of the
# first two lines, one of Laplace's measures is high.
OTHERS = """
us_ili:5 ma_cases:7 ontario_covid:2 mers_saudi:2 belgium_deaths_2020:4 italy_ili:0 italy_ili:3
england_cases:3 england_cases:8 de_are:3 us_sequences:5
england:5 hub_sari:0 ebola:0 world_mpox:3 ontario_flu:3
"""
REAL = {"totals": 0.15, "coefficients": 0.5}  # of the width of NUTS's interval: a difference that matters
warnings.simplefilter("ignore")


def cases():
    """Each one's name and model."""
    for feed in feeds().values():
        nows = pd.to_datetime(feed.task["nows"])
        dates = [] if feed.task["by"] else [(0, False), (len(nows) // 2, False), (-1, True)]
        dates += [
            (int(each.split(":")[1]), False) for each in OTHERS.split() if each.startswith(f"{feed.name}:")
        ]
        for at, is_plain in dates:
            formulas = plain_formulas(feed) if is_plain else ()
            name = f"{feed.name}.{nows[at]:%Y-%m-%d}.{'plain' if is_plain else 'default'}"
            yield name, dl.Model(*formulas, data=feed.triangle(nows[at]))


def quantiles(fit):
    """Of the last four totals, and of every coefficient."""
    draws = inner(fit).sample.draws
    every = np.concatenate(
        [draws[name].coefficients.reshape(len(draws[name].hyper), -1) for name in sorted(draws)], 1
    )
    totals = np.quantile(fit.nowcast().values[:, :, -4:], LEVELS, axis=(0, 1))
    return {"totals": totals, "coefficients": np.quantile(every, LEVELS, axis=0)}


def exact(model, path):
    if not path.exists():
        fit = model.fit(draws=250, warmup=100, seed=1, progress=False)
        np.savez(path, **quantiles(fit), r_hat=fit.diagnostics()["value"][0])
    return np.load(path)


def differences(quick, slow):
    """Of the median and the 95% limits, on average, as a share of the width of NUTS's intervals.

    The totals are taken together, and of the coefficients the worst is taken.
    """
    gaps = {name: np.abs(quick[name] - slow[name]).mean(0) for name in REAL}
    widths = {name: slow[name][2] - slow[name][0] for name in REAL}
    return {
        "totals": gaps["totals"].sum() / (widths["totals"] + 1).sum(),
        "coefficients": (gaps["coefficients"] / widths["coefficients"]).max(),
    }


def compared(name, model):
    fit, slow = model.fit("laplace", seed=1), exact(model, FOLDER / f"{name}.npz")
    checks = fit.diagnostics().set_index("check")
    found = checks["value"].to_dict() | differences(quantiles(fit), slow)
    return found | {"warned": not checks["ok"].all(), "r_hat": float(slow["r_hat"])}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    table = pd.DataFrame.from_dict({name: compared(name, model) for name, model in cases()}, orient="index")
    table["differs"] = (table[[*REAL]] > pd.Series(REAL)).any(axis=1)
    table.to_csv(OUTPUT / "doubts.csv")
    print(table[table["differs"] | table["warned"]].sort_values("totals").round(2).to_string())
    print(pd.crosstab(table["warned"], table["differs"]))
    print(table.groupby("warned")[[*REAL]].quantile([0.5, 0.9]).round(2))
    print(table.groupby(pd.cut(table["log_sd"], [0, 0.5, 1, 1.5, 2.5, 99]))["totals"].describe().round(2))
