"""Laplace against NUTS on one of the article's models: time, memory and agreement.

python benchmarks/laplace.py england|parana
"""

import sys
import warnings

import numpy as np
from common import article_model, peak_gib, smallest_ess, stopwatch

name = sys.argv[1]
model = article_model(name)
options = {"england": {"draws": 1000}, "parana": {"chains": 2, "draws": 600}}[name]
if name == "england":
    with warnings.catch_warnings(action="ignore"):
        model.fit(draws=4, warmup=0)  # so that both methods are timed after their imports
    with stopwatch() as usual:
        model.fit(seed=1)
    print(f"NUTS, default settings: {usual[0]:.1f} s")
with stopwatch() as slow:
    exact = model.fit(seed=1, **options)
print(
    f"NUTS, {options}: {slow[0]:.1f} s, {peak_gib():.2f} GiB, "
    f"smallest ESS {smallest_ess(exact.expected().values):.0f}"
)
print(exact.diagnostics().to_string(index=False))
print(f"steps for each draw: {float(exact.datatree['sample_stats/n_steps'].mean()):.0f}")

long = model.fit("laplace", seed=1, draws=1000)
times = []
for _ in range(3):
    with stopwatch() as quick:
        model.fit("laplace", seed=1)
    times += quick
print(f"Laplace, default settings: {np.median(times):.2f} s (the median of 3)")
print(long.diagnostics().to_string(index=False))


def gaps(one, other):
    """Differences in the median and the 95% limits, as a share of what is allowed: 0.25 sd or one count."""
    levels = [0.025, 0.5, 0.975]
    difference = np.abs(
        np.quantile(one, levels, (0, 1), method="inverted_cdf")
        - np.quantile(other, levels, (0, 1), method="inverted_cdf")
    )
    return difference / np.maximum(0.25 * other.std((0, 1)), 1)


ours, theirs = (fit.nowcast()[:, :, -model.data.max_delay :].values for fit in (long, exact))
half = len(theirs) // 2
for title, share in (
    ("Laplace against NUTS", gaps(ours, theirs)),
    ("half of the NUTS chains against the rest", gaps(theirs[:half], theirs[half:])),
):
    print(
        f"{title}: {(share > 1).sum()} of {share.size} beyond the allowance; "
        f"the worst uses {share.max():.2f} of it"
    )
