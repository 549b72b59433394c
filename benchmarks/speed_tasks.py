"""One piece of work for `speed.py`, in a process of its own.

python benchmarks/speed_tasks.py TASK
"""

import json
import sys
import time
import warnings

import pandas as pd
from common import SHARED, article_model, peak_gib, stopwatch, triangle

import delayformula as dl

FEEDS = {  # the file, its groups, max_delay, start and now
    "england": ("data/england_deaths.csv", "region", 13, "2020-04-02", "2020-05-04"),
    "us_flu": ("league/data/us_flu.csv", "group", 4, "2023-09-17", "2024-03-24"),
    "germany": ("data/germany_hospitalisations.csv", "age_group", 40, "2021-10-05", "2022-02-07"),
}


def feed(name):
    file, by, max_delay, start, now = FEEDS[name]
    rows = pd.read_csv(SHARED / file, dtype={by: str}).query("reference_date >= @start")
    return dl.Triangle.from_counts(rows, by=by, max_delay=max_delay, start=start, now=now)


def cold(name):
    """The caller times the whole process."""
    dl.nowcast(feed(name)).summary()
    return {}


def simulated(groups, dates, max_delay, step):
    """CPU-seconds, once the imports are done."""
    dl.nowcast(dl.simulate(dates=10, groups=1).data, draws=4).summary()
    data = dl.simulate(dates=int(dates), groups=int(groups), max_delay=int(max_delay), step=step, seed=1).data
    start = time.process_time()
    dl.nowcast(data).summary()
    return {"seconds": time.process_time() - start}


def hospitals(groups, dates=90):
    dl.Model(data=dl.simulate(dates=20, groups=3, max_delay=14).data).fit("laplace", draws=4)  # the imports
    outbreak = dl.simulate(dates=int(dates), groups=int(groups), max_delay=14, peak=12, seed=1)
    with stopwatch() as seconds:
        fit = dl.Model(data=outbreak.data).fit("laplace")
        latest = fit.summary().tail(4 * int(groups))
    truth = outbreak.truth["total"][-4:].values.ravel()
    coverage = ((latest["q0.025"] <= truth) & (truth <= latest["q0.975"])).mean()
    return {"seconds": seconds[0], "coverage": coverage, "ok": bool(fit.diagnostics()["ok"].all())}


def nuts(name):
    model = article_model(name)
    with stopwatch() as seconds:
        checks = model.fit(seed=1).diagnostics().set_index("check")
    values = checks["value"][["r_hat", "ess_bulk", "ess_tail", "divergences"]]
    return {"seconds": seconds[0], **values.to_dict(), "ok": bool(checks["ok"].all())}


def edit():
    """CPU-seconds of a fit by NUTS to one series, after a change to the formula of an earlier one."""
    data = triangle("dengue", start="2003-08-11", now="2005-08-01")
    dl.Model("y ~ s(t)", "delay ~ psi(d) + s(t)", data=data).fit(seed=1)
    start = time.process_time()
    fit = dl.Model("y ~ s(t, k=15)", "delay ~ psi(d) + s(t)", data=data).fit(seed=1)
    return {"seconds": time.process_time() - start, "ok": bool(fit.diagnostics()["ok"].all())}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kind, *arguments = sys.argv[1].split(":")
    work = {"cold": cold, "simulated": simulated, "hospitals": hospitals, "nuts": nuts, "edit": edit}
    found = work[kind](*arguments)
    print(json.dumps(found | {"GiB": peak_gib()}))
