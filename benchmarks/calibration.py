"""Simulation-based calibration (Talts et al. 2018) of NUTS, on twelve unlike models.

    python benchmarks/calibration.py [REPLICATES] [NAME ...]

Parameters come from the priors, and a triangle from them. If the fit is right, the rank of each true value
among the posterior draws is uniform. The triangles are drawn forwards, so they owe nothing to the likelihood.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import OUTPUT
from scipy import stats

import delayformula as dl
from delayformula.api.wrapping import inner
from delayformula.language.design.given import prior_draws
from delayformula.model.prediction import Prediction
from delayformula.support.runtime import generator

DATES, DELAYS, CHAINS, DRAWS, THINNING, BINS = 16, 4, 3, 39, 3, 5
# The default prior of a level is centred on the data, so it cannot be used here.
LEVEL, FEW = {"y.Intercept": "normal(3.5, 0.5)"}, {"y.Intercept": "normal(-0.5, 0.5)"}
EMPTY = {"y.Intercept": "normal(6, 0.3)", "*.start": "normal(-4.5, 0.7)", "*.steps": "lognormal(0.6, 0.3)"}
MODELS = {  # groups, formulas, priors and options
    "walk": (2, "y ~ rw(t) + (1|region)", "delay ~ psi(d)", LEVEL, {}),
    "splines": (3, "y ~ s(t, by=region, k=5) + (1|region)", "delay ~ psi(d, region) + s(t, k=4)", LEVEL, {}),
    "hazard": (1, "y ~ s(t, k=5) + cc(dow)", "delay ~ psi(d) + cc(report_dow)", LEVEL, {"link": "hazard"}),
    "sparse groups": (6, "y ~ t + (1|region)", "delay ~ psi(d, region, pool=True)", FEW, {}),
    "sparse hazard": (
        4,
        "y ~ rw(t, by=region) + (1|region)",
        "delay ~ psi(d, region)",
        FEW,
        {"link": "hazard"},
    ),
    "empty first delay": (1, "y ~ s(t, k=5)", "delay ~ psi(d) + rw(t)", EMPTY, {}),
    "empty tail": (
        1,
        "y ~ ar(t)",
        "delay ~ psi(d)",
        LEVEL | {"*.start": "normal(1, 0.3)", "*.steps": "lognormal(0.3, 0.5)"},
        {},
    ),
    "tensor": (1, "y ~ rw(t, order=2)", "delay ~ psi(d) + te(t, d, k=3)", LEVEL, {}),
    "parametric": (2, "y ~ gp(t, k=6)", "delay ~ psi(d, region, dist='gamma')", LEVEL, {}),
    "bounded priors": (
        1,
        "y ~ mono(t, k=4) + I(dow > 4)",
        "delay ~ psi(d)",
        LEVEL | {"y.I(dow > 4)": "half_normal(0.3)", "theta": "uniform(2, 50)"},
        {},
    ),
    "first delays": (
        3,
        "y ~ (scale(t)|region)",
        "delay ~ psi(d) + (1|report_t)",
        LEVEL,
        {"modelled_delays": 2},
    ),
    "multinomial": (
        2,
        "y ~ s(t, k=4) + (1|region)",
        "delay ~ psi(d, region)",
        LEVEL,
        {"family": "multinomial"},
    ),
}


def model_of(name, counts):
    _, total, delay, priors, options = MODELS[name]
    t, group, d = np.indices(counts.shape).reshape(3, -1)
    days = pd.date_range("2024-01-01", periods=DATES + DELAYS)
    rows = pd.DataFrame({"reference_date": days[t], "report_date": days[t + d], "region": group})
    known = {"max_delay": DELAYS, "now": days[DATES - 1], "find_gaps": False}
    data = dl.Triangle.from_counts(rows.assign(count=counts.ravel()), by="region", **known)
    return dl.Model(total, delay, data=data, priors=priors, **options)


def quantities(prediction, totals):
    """The first and last of each block's coefficients and of its hyperparameters; and the latest date."""
    found = {"latest mean": prediction.expected(range(DATES - 1, DATES))[:, 0, 0], "latest total": totals}
    for name, draws in prediction.draws.items():
        for kind, values in draws._asdict().items():
            values = values.reshape(len(values), -1)
            found |= {f"{name} {kind} {i}": values[:, i] for i in {0, values.shape[1] - 1} if values.size}
    return found


def ranks(name, seed):
    template = model_of(name, np.full((DATES, MODELS[name][0], DELAYS + 1), 5))
    spec, rng = inner(template), np.random.default_rng(seed)
    truth = Prediction(
        spec, {b.name: prior_draws(b, 1, generator(seed, b.name)) for b in spec.blocks}, 1, seed
    )
    counts = truth.triangles()[0].astype(int)
    # Any delays that are not modelled one by one take their cases at the last.
    counts = np.insert(counts, [-1] * (DELAYS - spec.delays), 0, axis=-1)
    model = model_of(name, counts)
    assert list(map(str, inner(model).priors)) == list(map(str, spec.priors))
    fit = inner(model.fit(seed=seed, chains=CHAINS, draws=DRAWS, warmup=60, progress=False))
    true, drawn = (
        quantities(truth, counts[None, -1].sum((1, 2))),
        quantities(fit.prediction, fit.recent[:, -1].sum(1)),
    )
    found = {}
    for key, (value,) in true.items():
        draws = drawn[key][THINNING - 1 :: THINNING]
        found[key] = (draws < value).sum() + rng.integers((draws == value).sum() + 1)
    return found | {"diverged": int(fit.sample.stats["diverging"].sum())}


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the chains are short on purpose, and none is discarded
    replicates, every = int((sys.argv[1:] or [100])[0]), []
    for name in sys.argv[2:] or MODELS:
        rows = []
        for seed in range(replicates):
            try:
                rows.append(ranks(name, seed))
            except dl.DataError:  # no case at all; leaving out data by a rule on the data keeps ranks uniform
                continue
        table = pd.DataFrame(rows)
        table.to_csv(OUTPUT / f"calibration {name}.csv", index=False)
        diverged, bins = table.pop("diverged").sum(), table * BINS // (CHAINS * DRAWS // THINNING + 1)
        p = bins.apply(lambda column: stats.chisquare(np.bincount(column, minlength=BINS)).pvalue)
        shares = np.bincount(bins.to_numpy().ravel()) / bins.size
        print(
            f"{name:<18} {len(table)} replicates, {len(p)} quantities, {diverged} divergences; "
            f"shares of the ranks {shares.round(2)}; least p {p.min():.3f} ({p.idxmin()})",
            flush=True,
        )
        every += list(p)
    print(
        f"{np.mean(np.array(every) < 0.05):.1%} of {len(every)} p are below 0.05, the least {min(every):.4f}"
    )
