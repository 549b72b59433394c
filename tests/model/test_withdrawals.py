"""A running total that can fall."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from helpers import DRAWS, assert_nuts_is_the_plain_model, assert_recovers, draw_counts, triangle
from scipy import stats
from scipy.special import expit, logit

import delayformula as dl
from delayformula.model.likelihood import gradient, jax_density
from delayformula.model.likelihood.definition import Likelihood
from delayformula.model.likelihood.rows import make_rows
from delayformula.model.processes.withdrawals import Withdrawals, sample_kept, with_withdrawals
from delayformula.model.registry import FAMILIES
from delayformula.support.compiling import compiled

SHARES, KAPPA = np.array([0.1, 0.04]), 150.0  # at delays 3 and 4


@pytest.fixture(scope="module")
def changes():
    """Cases are added at delays 0 to 2, and withdrawn at 3 and 4."""
    rng = np.random.default_rng(0)
    changes = np.pad(draw_counts(np.full((50, 2), 6.0), np.array([0.7, 0.6])), [(0, 0), (0, 0), (0, 2)])
    for delay, share in enumerate(SHARES, start=3):
        changes[..., delay] = -rng.binomial(
            changes.sum(-1), rng.beta(share * KAPPA, (1 - share) * KAPPA, (50, 2))
        )
    return changes


@pytest.fixture(scope="module")
def model(changes):
    return dl.Model(
        "y ~ 1", "withdrawn ~ 0 + C(d)", "withdrawn_phi ~ 1", data=triangle(changes), modelled_delays=3
    )


def assert_finds_the_truth(fit, changes):
    assert_recovers(fit.effect("withdrawn.C(d)")[..., 3:], logit(SHARES), within=0.1)
    assert_recovers(fit.nowcast()[:, :, -4:], changes.sum(-1)[-4:], within=30)
    assert (fit.nowcast()[:, :, -3].median(DRAWS) < fit.data.counts[-3].sum("delay")).all()


def test_laplace_recovers_the_shares_and_nowcasts_below_the_count_so_far(model, changes):
    fit = model.fit("laplace")
    assert_finds_the_truth(fit, changes)
    kept = np.exp(6) * np.prod(1 - SHARES)
    for draws in (
        fit.expected(2)[:, :, -1],
        fit.nowcast(2)[:, :, -1],
        fit.posterior_predictive(100)["total"],
    ):
        assert draws.mean() == pytest.approx(kept, rel=0.04)


@pytest.mark.slow
def test_nuts_and_the_numpyro_model(model, changes, double):
    assert_finds_the_truth(assert_nuts_is_the_plain_model(model), changes)


def test_the_likelihood_is_scipys_and_the_closed_forms_are_jaxs():
    rng, never = np.random.default_rng(1), np.zeros((4, 3), bool)
    changes = np.array([[30.0, 0, 500], [-4, 7, 20], [2, -7, -130], [-1, 3, 0]])
    widths = {"y": 1, "theta": 1, "psi": 3, "withdrawn": 4, "withdrawn_phi": 4}
    predictors = {
        name: rng.normal(2 * (name != "psi") - 4 * (name == "withdrawn"), 0.5, (n, 3))
        for name, n in widths.items()
    }
    plain, reports = (
        Likelihood(FAMILIES["multinomial"], "hazard"),
        make_rows(changes.clip(0), never, never, 3),
    )
    likelihood, rows = replace(plain, factors=Withdrawals.factors), with_withdrawals(reports, changes, never)
    value, slopes = gradient.slopes(likelihood, predictors, rows)

    added = {name: predictors[name] for name in ("y", "theta", "psi")}
    expected = gradient.slopes(plain, added, reports)[0]
    share, size = expit(predictors["withdrawn"]), np.exp(predictors["withdrawn_phi"])
    before = changes.cumsum(0) - changes
    expected += stats.betabinom.logpmf((-changes).clip(0), before, share * size, (1 - share) * size).sum(0)
    np.testing.assert_allclose(value, expected, atol=1e-6)
    by_jax = compiled()(jax.grad(lambda p: jax_density.log_prob(likelihood, p, rows, None).sum()))(predictors)
    jax.tree.map(lambda *both: np.testing.assert_allclose(*both, atol=1e-6), slopes, by_jax)


def test_one_beta_stands_in_for_the_chain_of_withdrawals():
    rng, count = np.random.default_rng(2), 40_000
    share, size, timing = np.array([0.1, 0.02, 0.05]), np.array([20.0, 60, 10]), np.array([0.7, 0.3, 0])
    running = np.full(count, 400)
    for delay in range(3):
        gone = rng.binomial(
            running, rng.beta(share[delay] * size[delay], (1 - share[delay]) * size[delay], count)
        )
        running = running - gone + int(200 * timing[delay])
    predictors = {"withdrawn": logit(share)[:, None], "withdrawn_phi": np.log(size)[:, None]}
    ours = sample_kept(
        rng, predictors, np.ones((3, 1)), timing[:, None], np.array(400.0), np.full(count, 200.0)
    )
    np.testing.assert_allclose([ours.mean(), ours.std()], [running.mean(), running.std()], rtol=0.02)
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    np.testing.assert_allclose(
        np.quantile(ours, levels), np.quantile(running, levels), atol=0.25 * running.std()
    )


def test_they_are_on_only_where_the_feed_has_them_and_can_be_turned_off(changes, outbreak):
    assert not any("withdrawn" in text for text in dl.Model(data=outbreak.data).formulas)
    data = triangle(changes)
    assert sum("withdrawn" in text for text in dl.Model("y ~ 1", data=data).formulas) == 2
    floored = dl.Model("y ~ 1", data=data, withdrawals=False).fit("laplace")
    assert (floored.nowcast() >= data.counts.sum("delay")).all()
    with pytest.raises(dl.FormulaError, match="withdrawals=True"):
        dl.Model("y ~ 1", "withdrawn ~ 1", data=data, withdrawals=False)


def test_a_group_that_has_never_withdrawn_a_case_is_not_expected_to():
    """However freely another group does. Its chance has a wall on one side, and nothing on the other."""
    rng = np.random.default_rng(0)
    changes = np.pad(draw_counts(np.full((18, 6), 4.5), np.array([0.8])), [(0, 0), (0, 0), (0, 3)])
    for delay in (2, 3, 4):
        changes[:, 0, delay] = -rng.binomial(changes[:, 0].sum(-1), 0.15)
    model = dl.Model("y ~ 1", "withdrawn ~ (1|region)", data=triangle(changes), modelled_delays=1)
    kept = model.fit("laplace").nowcast() / model.data.counts.sum("delay")
    # Each of the others has kept all of some 1,500 cases, so a loss of 2% is out of the question.
    assert kept.isel(reference_date=-2, region=slice(1, None)).quantile(0.025) > 0.98
