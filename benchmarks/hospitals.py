"""The default model on simulated hospitals, 90 days by 15 delays, by Laplace, and where the time goes.

python benchmarks/hospitals.py
"""

import cProfile
import pstats

from common import peak_gib, stopwatch

import delayformula as dl

STAGES = {
    "curvature": "curvature",
    "average": "gradients",
    "_solve": "solving",
    "update": "hyperparameters",
    "totals": "drawing totals",
}
dl.Model(data=dl.simulate(dates=20, groups=3, max_delay=14).data).fit("laplace", draws=4)  # compile
times = {}
for groups in (20, 200):
    outbreak = dl.simulate(dates=90, groups=groups, max_delay=14, peak=12, seed=1)
    profile = cProfile.Profile()
    with stopwatch() as seconds, profile:
        fit = dl.Model(data=outbreak.data).fit("laplace")
    times[groups], latest = seconds[0], fit.summary().tail(4 * groups)
    truth = outbreak.truth["total"][-4:].values.ravel()
    coverage = ((latest["q0.025"] <= truth) & (truth <= latest["q0.975"])).mean()
    print(
        f"{groups} hospitals: {seconds[0]:.1f} s, peak {peak_gib():.2f} GiB, "
        f"95% coverage {coverage:.2f}, checks {fit.diagnostics()['ok'].all()}"
    )
    spent = {
        STAGES[key[2]]: row[3]
        for key, row in pstats.Stats(profile).stats.items()
        if key[2] in STAGES and "delayformula" in key[0].split("site-packages")[-1]
    }
    print("   ", ", ".join(f"{stage} {value / seconds[0]:.0%}" for stage, value in spent.items()))
print(f"ratio {times[200] / times[20]:.1f}")
