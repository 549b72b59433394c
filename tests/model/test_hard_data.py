"""Data that have broken other nowcasting tools."""

import numpy as np
import pytest
from helpers import DRAWS, assert_recovers, draw_counts, triangle

import delayformula as dl

pytestmark = pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning")
LEVEL = np.full((40, 2), np.log(50))


def nowcast(counts, **options):
    return dl.Model(data=triangle(counts, **options)).fit("laplace").nowcast()


def test_max_delay_longer_than_the_data():
    counts = draw_counts(LEVEL[:3])
    draws = nowcast(counts)
    assert (draws >= triangle(counts).counts.sum("delay")).all() and (draws.std(DRAWS) > 0).all()
    assert (draws.quantile(0.01, DRAWS) <= counts.sum(-1)).all() and (
        draws.quantile(0.99, DRAWS) >= counts.sum(-1)
    ).all()


def test_no_reports_ever_at_delays_0_and_1():
    counts = draw_counts(LEVEL, np.array([1e-9, 1e-9, 0.5, 0.6]))
    assert counts[..., :2].sum() == 0
    assert_recovers(nowcast(counts)[:, :, -3:], counts.sum(-1)[-3:], within=15)


def test_a_latest_date_with_only_zeros_is_not_stuck_at_zero():
    counts = draw_counts(LEVEL - np.log(5), np.array([0.1, 0.5, 0.5, 0.5]))
    counts[-1] = 0
    assert (nowcast(counts)[:, :, -1].median(DRAWS) > 4).all()


def test_a_group_with_no_cases():
    counts = draw_counts(LEVEL) * np.array([1, 0])[:, None]
    draws = nowcast(counts)[:, :, -1]
    assert draws.sel(region="g1").quantile(0.9) == 0
    assert_recovers(draws.sel(region="g0"), counts[-1, 0].sum(), within=15)


def test_one_group_only():
    counts = draw_counts(LEVEL[:, :1])
    fit = dl.Model("y ~ s(t, by=region) + (1|region)", "delay ~ psi(d, region)", data=triangle(counts)).fit(
        "laplace"
    )
    assert_recovers(fit.nowcast()[:, :, -2:], counts.sum(-1)[-2:], within=10)


def test_a_group_that_appears_late():
    counts = draw_counts(LEVEL)
    counts[:28, 1] = 0
    assert_recovers(nowcast(counts)[:, :, -2:], counts.sum(-1)[-2:], within=25)


def test_counts_in_the_hundreds_of_thousands():
    counts = draw_counts(LEVEL + np.log(10_000) + np.arange(40)[:, None] / 100, theta=2000.0, phi=3000.0)
    fit = dl.Model(data=triangle(counts)).fit("laplace")
    assert_recovers(fit.nowcast()[:, :, -3:], counts.sum(-1)[-3:], within=20_000)
    log_theta = fit.effect("theta.Intercept") + fit.effect("theta.(1|region)")
    assert_recovers(log_theta, np.log(2000), within=0.4)  # the random walks have not taken the noise
