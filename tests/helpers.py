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
