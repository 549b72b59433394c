"""Small tables and a simulator for tests, written without the package's own likelihood."""

import os
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

import delayformula as dl

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("DELAYFORMULA_SHARED", ROOT.parent / "shared"))
MONDAY = pd.Timestamp("2024-01-01")
DRAWS = ("chain", "draw")
BASELINE = np.array([-0.6, 0.2, 0.8, 1.3])


@contextmanager
def quietly():
    with warnings.catch_warnings(action="ignore", category=dl.DataWarning):
        yield


def table(counts, names=None, days=1):
    """Counts of shape (dates, groups, delays) as a long table, zeros included."""
    t, g, d = (index.ravel() for index in np.indices(counts.shape))
    names = np.array(names or [f"g{i}" for i in range(counts.shape[1])], object)
    dates = [MONDAY + pd.to_timedelta(days * steps, "D") for steps in (t, t + d)]
    return pd.DataFrame(
        {"reference_date": dates[0], "report_date": dates[1], "region": names[g], "count": counts.ravel()}
    )


def triangle(counts, names=None, **options):
    now = MONDAY + pd.Timedelta(days=len(counts) - 1)
    with quietly():
        return dl.Triangle.from_counts(
            table(counts, names), **{"by": "region", "max_delay": counts.shape[2] - 1, "now": now} | options
        )


def survivor_hazards(probit):
    unreported = ndtr(-probit)
    return 1 - unreported / np.concatenate([np.ones_like(unreported[..., :1]), unreported[..., :-1]], -1)


def shifted(hazard, by):
    return expit(logit(hazard) + by)


def draw_counts(log_mean, hazard=None, theta=60.0, phi=80.0, seed=0):
    """A GDM triangle, (dates, groups, delays), from log means of shape (dates, groups)."""
    rng = np.random.default_rng(seed)
    hazard = survivor_hazards(BASELINE) if hazard is None else hazard
    hazard = np.broadcast_to(hazard, (*log_mean.shape, np.shape(hazard)[-1]))
    if phi is not None:
        hazard = rng.beta(hazard * phi, (1 - hazard) * phi)
    left = rng.negative_binomial(theta, theta / (theta + np.exp(log_mean)))
    cells = []
    for d in range(hazard.shape[-1]):
        cells.append(rng.binomial(left, hazard[..., d]))
        left = left - cells[-1]
    return np.stack([*cells, left], -1)


def z_scores(draws, truth):
    return ((draws.mean(DRAWS) - truth) / draws.std(DRAWS)).values


def assert_recovers(draws, truth, within):
    """The errors are the size that the posterior says, and the posterior is no wider than `within`."""
    z = z_scores(draws, truth)
    assert np.abs(z).max() < 4.2, z
    assert z.size < 8 or 0.25 < np.sqrt(np.mean(z**2)) < 1.7, z
    assert float(draws.std(DRAWS).mean()) < within


def renewal(numbers, weights, start, groups=1, seed=0):
    """Poisson cases, (dates, groups), each day's from those before it and that day's reproduction number."""
    rng = np.random.default_rng(seed)
    growth = max(np.roots([1, *(-numbers[0] * weights[1:])]).real)
    cases = list(start * growth ** np.arange(1.0 - len(weights), 0)[:, None] * np.ones(groups))
    for number in numbers:
        cases.append(rng.poisson(number * weights[:0:-1] @ np.array(cases[1 - len(weights) :])))
    return np.array(cases[-len(numbers) :], float)


def assert_nuts_is_the_plain_model(model):
    """A short fit by NUTS, whose first draw has the same log likelihood in `model.numpyro_model`."""
    import jax
    from numpyro.infer.util import log_likelihood

    with warnings.catch_warnings(action="ignore", category=dl.ConvergenceWarning):
        fit = model.fit(chains=2, draws=150, warmup=80)
    draw = fit.datatree["posterior"].isel(chain=0, draw=0)
    sites = {block.name: draw[block.name].values.reshape(block.shape) for block in model._value.blocks}
    plain = jax.jit(lambda: log_likelihood(model.numpyro_model, sites, batch_ndims=0))()["counts"]
    np.testing.assert_allclose(plain, fit.datatree["log_likelihood/counts"][0, 0].values.ravel(), atol=1e-5)
    return fit


def of_totals(totals, *formulas, **options):
    """A Poisson model of these totals, nearly all of which are reported at once."""
    totals = np.asarray(totals)[:, None, None]
    late = np.minimum(totals, 1) * (np.arange(len(totals)) < len(totals) - 1)[:, None, None]
    data = triangle(np.concatenate([totals - late, late], -1), by=None)
    return dl.Model(*formulas, data=data, **{"family": "poisson"} | options)


def daily(**columns):
    """A table of covariates, from the first reference date."""
    table = pd.DataFrame(columns)
    return table.assign(reference_date=pd.date_range(MONDAY, periods=len(table)))


def once_ready(processes):
    """Wait for the worker, if there is one, which would otherwise miss quick calls."""
    if processes._workers:
        processes._threads.submit(int).result()
    return processes


class Hinges:
    """A user's basis that cannot draw a level line."""

    def __init__(self, x, *, every=7):
        self.corners = np.arange(x.min(), x.max(), every)
        self.penalty = np.diag(np.arange(len(self.corners)) > 0) * 1.0

    def evaluate(self, x):
        return np.maximum(x[:, None] - self.corners, 0)


def crossed(counts, ages=("old", "young"), regions=None, **options):
    """A triangle by age and region, from counts whose groups run through the regions for each age."""
    regions = regions or [f"r{i}" for i in range(counts.shape[1] // len(ages))]
    rows = table(counts, list(range(counts.shape[1])))
    age, region = np.divmod(rows["region"].to_numpy(int), len(regions))
    rows = rows.assign(age=np.array(ages)[age], region=np.array(regions)[region])
    known = {"max_delay": counts.shape[2] - 1, "now": MONDAY + pd.Timedelta(days=len(counts) - 1)}
    with quietly():
        return dl.Triangle.from_counts(rows, by=["age", "region"], **known | options)


def seasonal(level=4.0, weeks=260, groups=1):
    """Log means by week and group, with a yearly wave that is rising at the end."""
    return level + 0.6 * np.sin(2 * np.pi * np.arange(-weeks, 0) / 52.18)[:, None] + np.zeros(groups)


def weekly_fit(counts, *formulas, **options):
    """A quick model of the last half year, for which the earlier weeks are history."""
    now = MONDAY + pd.Timedelta(weeks=len(counts) - 1)
    given = {"by": "region", "max_delay": counts.shape[2] - 1, "now": now, "window": 26, "draws": 100}
    total = "y ~ rw(t)" if counts.shape[1] == 1 else "y ~ rw(t) + (1|region)"
    with quietly():
        return dl.nowcast(table(counts, days=7), total, *formulas, **given | options)
