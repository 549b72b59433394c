"""Laplace on a feed whose first delays bring almost nothing, where the baseline lies on a curved ridge."""

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, triangle
from scipy.special import ndtri

import delayformula as dl
from delayformula.inference.arrow import Arrow
from delayformula.inference.gaussian import Root
from delayformula.inference.secants import Secants
from delayformula.inference.skew import Average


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


def test_the_pull_finds_the_coefficient_whose_curvature_is_wrong():
    """A normal posterior with sds of 1, but for one coefficient that is five times as narrow."""
    unit = Arrow(np.eye(4), np.zeros((1, 0, 4)), np.zeros((1, 0, 0)))
    offsets = np.random.default_rng(0).normal(size=(2000, 4))
    gradients = 3 - offsets * [1, 1, 25, 1]
    pulls = Average(offsets, None, None, gradients).pulls(unit, Root.of(unit), np.ones(4))
    np.testing.assert_allclose(pulls, [0, 0, 24 * ndtri(0.75), 0], rtol=0.08, atol=1e-9)


def test_there_is_no_pull_where_the_data_say_nothing():
    """The data see an intercept only in its sums with two effects. Its pull must come from those alone."""
    design, rng = np.array([[1.0, 1, 0], [1, 0, 1]]), np.random.default_rng(0)
    data, precision = (
        Arrow(1e4 * design.T @ design + prior * np.eye(3), np.zeros((1, 0, 3)), np.zeros((1, 0, 0)))
        for prior in (0, 1)
    )
    root = Root.of(precision)
    offsets = root.colour(rng.normal(size=(20, 3)))
    gradients = (30 * rng.exponential(size=(20, 2)) - 1e4 * offsets @ design.T) @ design
    variances = np.linalg.inv(precision.common).diagonal()
    assert Average(offsets, None, None, gradients).pulls(data, root, variances).max() < 0.01


def test_secants_stop_the_steps_from_swinging_where_the_curvature_is_far_too_small():
    true, point, secants = np.array([1.0, 12.0]), np.ones(2), Secants()
    working = Arrow(np.eye(2), np.zeros((1, 0, 2)), np.zeros((1, 0, 0)))
    for _ in range(6):  # Newton's own steps would make the second coordinate eleven times as large each time
        secants = secants.after(point, -true * point)
        point = point + secants.step(-true * point, working, np.zeros_like, np.copy)
    assert np.abs(point).max() < 0.01


def test_the_steps_do_not_stall_where_the_skew_is_measured_anew(shared):
    """On this date the skew is far from a plane, and every step that left its range was refused."""
    rows = pd.read_csv(shared / "league/wide/data/belgium_deaths.csv.gz")
    rows = rows.query("report_date <= '2021-02-28' and reference_date >= '2021-01-18'").assign(group="all")
    data = dl.Triangle.from_counts(rows, by="group", max_delay=5, start="2021-01-18", now="2021-02-28")
    assert dl.Model(data=data).fit("laplace", seed=1).diagnostics()["ok"].all()
