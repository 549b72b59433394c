"""The article's check on Paraná: does one joint model reproduce the state total better than 22 separate ones?

python benchmarks/parana_check.py [laplace|nuts]
"""

import sys

import numpy as np
from common import PARANA, article_model, triangle

import delayformula as dl

method = (sys.argv[1:] or ["laplace"])[0]
joint = article_model("parana")
alone = [
    formula.replace(", by=region", "").replace("0 + region + ", "").replace(", region", "")
    for formula in PARANA
]
separate = dl.recipes.separately(
    joint.data, lambda one: dl.Model(*alone, data=one, priors="article", modelled_delays=6)
)
fits = {
    "joint": [joint.fit(method)],
    "separate": [model.fit(method, seed=i) for i, model in enumerate(separate.values())],
}

complete = 224 - 26
observed = joint.data.counts[:complete].sum(["region", "delay"]).values
everything = triangle("parana")
later = everything.counts[: 224 + 6].sum("delay").values
print(
    f"the last forecast week has {everything.counts.sizes['reference_date'] - 230} further weeks of reports"
)
print(f"observed variance of the state total over {complete} complete weeks: {observed.var():.0f}")
for name, group in fits.items():
    replicates = sum(
        fit.posterior_predictive(400)["total"][:, :, :complete].sum("region").values for fit in group
    )
    variances = replicates.var(-1).ravel()
    low, median, high = np.quantile(variances, [0.025, 0.5, 0.975])
    print(
        f"{name}: replicates {median:.0f} ({low:.0f} to {high:.0f}), "
        f"P(replicate > observed) = {(variances > observed.var()).mean():.2f}"
    )
    draws = np.concatenate([fit.nowcast(horizon=6).values for fit in group], axis=-1)
    for title, weeks in (
        ("past 25 weeks", slice(complete, 223)),
        ("present week", slice(223, 224)),
        ("6 weeks ahead", slice(224, None)),
    ):
        shares = []
        for values, truth in ((draws, later), (draws.sum(-1), later.sum(-1))):
            low, high = np.quantile(values[:, :, weeks], [0.025, 0.975], axis=(0, 1))
            shares.append(((low <= truth[weeks]) & (truth[weeks] <= high)).mean())
        print(f"    95% coverage, {title}: regions {shares[0]:.2f}, state {shares[1]:.2f}")
    print(f"    {sum(not fit.diagnostics()['ok'].all() for fit in group)} of {len(group)} fits doubtful")
