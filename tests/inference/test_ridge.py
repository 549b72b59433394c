"""Laplace on a feed whose first delays bring almost nothing, where the baseline lies on a curved ridge."""

import numpy as np
import pytest
from helpers import DRAWS, triangle
from scipy.special import ndtri

import delayformula as dl


def test_the_share_that_the_counts_fix_stays_fixed_in_every_draw():
    counts = np.random.default_rng(0).poisson(20_000 * np.array([0, 0, 0.6, 0.3, 0.1]), (30, 1, 5))
    fit = dl.Model("y ~ 1", "phi ~ 1", data=triangle(counts, find_gaps=False)).fit("laplace")
    probits = ndtri(fit.reported_fraction().isel(reference_date=0, region=0)[..., :3])
    assert fit.diagnostics().set_index("check").loc["distance", "ok"]
    assert probits.std(DRAWS)[0] > 0.1 and np.abs(probits[..., 2] - ndtri(0.6)).max() < 0.1


def test_a_doubt_names_a_max_delay_that_is_too_long():
    counts = np.random.default_rng(0).poisson([400, 300, 0], (15, 1, 3))
    with pytest.warns(dl.ConvergenceWarning, match="later than delay 1, so lower max_delay"):
        dl.Model(data=triangle(counts)).fit("laplace")
