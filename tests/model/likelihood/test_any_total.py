"""A share, and a user's family, against SciPy and brute force."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import delayformula as dl
from delayformula.model.likelihood import gradient, jax_density
from delayformula.model.likelihood.definition import Likelihood
from delayformula.model.likelihood.families.share import EMPTY, MEAN
from delayformula.model.likelihood.maths import NUMPY
from delayformula.model.likelihood.remainder import grid
from delayformula.model.likelihood.rows import make_rows
from delayformula.model.registry import FAMILIES, family_of
from delayformula.support.compiling import compiled

DELAYS = 3


def case(seed, count=24):
    """Wholes of every size, shares from tiny to nearly all, and rows of every age."""
    rng = np.random.default_rng(seed)
    whole = np.r_[0, 1, 2, np.exp(rng.uniform(1, 9, count - 3)).round()]
    predictors = {
        "whole": np.log(whole + EMPTY)[None],
        "y": rng.uniform(-4, 4, (1, count)),
        "theta": rng.uniform(0.5, 7, (1, count)),
        "psi": rng.normal(-0.5, 0.6, (DELAYS, count)),
        "phi": rng.uniform(1, 6, (DELAYS, count)),
    }
    counts = rng.multinomial(
        rng.binomial(whole.astype(int), expit(predictors["y"][0])), [0.4, 0.25, 0.15, 0.2]
    ).T
    counts = np.where(np.arange(DELAYS + 1)[:, None] < np.arange(count) % (DELAYS + 2), counts, np.nan)
    never = np.zeros(counts.shape, bool)
    return whole, predictors, counts, make_rows(counts, never, never, DELAYS)


def by_brute_force(whole, predictors, counts, row, is_binomial=False):
    """Every possible total, and the log of its joint probability with what has been seen."""
    seen = counts[~np.isnan(counts[:, row]), row]
    totals = np.arange(seen.sum(), seen.sum() + 1 if len(seen) > DELAYS else whole[row] + 1)
    theta = np.exp(predictors["theta"][0, row])
    logs, left = (
        stats.betabinom.logpmf(totals, whole[row], theta, theta * np.exp(-predictors["y"][0, row])),
        totals,
    )
    for delay, count in enumerate(seen[:DELAYS]):
        hazard, phi = expit(predictors["psi"][delay, row]), np.exp(predictors["phi"][delay, row])
        cell = (
            stats.binom(left, hazard)
            if is_binomial
            else stats.betabinom(left, hazard * phi, (1 - hazard) * phi)
        )
        logs, left = logs + cell.logpmf(count), left - count
    return totals, logs


def share(name):
    return Likelihood(family_of(name, True), "hazard", mean=MEAN)


@pytest.mark.parametrize("name", ["gdm", "multinomial"])
@pytest.mark.parametrize("seed", range(4))
def test_a_shares_likelihood_is_the_sum_over_every_total(name, seed):
    whole, predictors, counts, rows = case(seed)
    wanted = [
        logsumexp(by_brute_force(whole, predictors, counts, i, name != "gdm")[1]) for i in range(len(whole))
    ]
    np.testing.assert_allclose(gradient.log_likelihood(share(name), predictors, rows), wanted, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gdm", "multinomial"])
def test_its_closed_forms_are_the_numpyro_models(name):
    _, predictors, _, rows = case(0)
    predictors = {slot: each for slot, each in predictors.items() if slot != "phi" or name == "gdm"}

    @compiled()
    def by_jax(at):
        value, pull = jax.vjp(
            lambda p: jax_density.log_prob(share(name), p, rows, np.flatnonzero(rows.incomplete)), at
        )
        return value, pull(1 + 0 * value)[0]

    (value, slopes), (wanted, by_slot) = gradient.slopes(share(name), predictors, rows), by_jax(predictors)
    np.testing.assert_allclose(value, wanted, atol=1e-3)
    for slot in predictors.keys() - {"whole"}:
        np.testing.assert_allclose(slopes[slot], by_slot[slot], atol=5e-3, rtol=1e-3)


def test_a_shares_totals_are_drawn_from_their_exact_posterior():
    whole, predictors, counts, rows = case(1)
    for row in np.flatnonzero(rows.incomplete):
        own = {slot: each[:, [row]] for slot, each in predictors.items()}
        p = share("gdm").parameters(own, None, NUMPY).broadcast_to((4000,))
        drawn = share("gdm").family.sample_remainder(np.random.default_rng(0), p, rows.take(np.array([row])))
        totals, logs = by_brute_force(whole, predictors, counts, row)
        found = np.searchsorted(np.sort(drawn + totals[0]), totals, "right") / len(drawn)
        assert found[-1] == 1 and np.abs(found - np.exp(logs - logsumexp(logs)).cumsum()).max() < 0.035


@pytest.mark.parametrize("mean", [0.2, 3, 40, 700, 2e4, 1e6])
@pytest.mark.parametrize("size", [0.3, 2, 50, 1e5])
def test_the_grid_adds_any_negative_binomial_up_to_one(mean, size):
    density = stats.nbinom(size, size / (size + mean)).logpmf
    counts, log_weights = grid.nodes(density, np.array([np.inf]), NUMPY)
    assert (counts % 1 == 0).all() and abs(logsumexp(density(counts) + log_weights)) < 1e-3


@pytest.mark.slow
def test_the_plain_family_by_autodiff_is_the_gdm_in_closed_form():
    whole, predictors, _, rows = case(2)
    predictors["y"] = np.log(whole * expit(predictors["y"]) + 0.5)
    p = Likelihood(FAMILIES["gdm"], "hazard").parameters(predictors, None, NUMPY)
    ours, theirs = (each.expand(p, rows, 2) for each in (dl.extend.Family(), FAMILIES["gdm"]))
    np.testing.assert_allclose(ours.value, theirs.value, atol=1e-3)
    jax.tree.map(
        lambda *both: np.testing.assert_allclose(*both, atol=5e-3, rtol=2e-3), ours.gradient, theirs.gradient
    )
    for part in ("total", "cells"):
        one, other = (
            getattr(each.curvature, part).net(getattr(each.curvature.directions, part), -1)
            for each in (ours, theirs)
        )
        np.testing.assert_allclose(one, other, atol=0.05, rtol=0.02)
    left = rows.counts + rows.later
    for name, given in (("total_cumulative", (rows.so_far,)), ("cell_cumulative", (rows.counts, left))):
        found = (getattr(each, name)(*given, p) for each in (dl.extend.Family(), FAMILIES["gdm"]))
        np.testing.assert_allclose(*found, atol=2e-3)
