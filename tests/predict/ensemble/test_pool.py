"""The pool and the rule from past corrections, each alone."""

import numpy as np
import pytest
from helpers import triangle
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from delayformula.predict.ensemble.corrections import past_corrections
from delayformula.predict.ensemble.pool import RULE, ensemble_copula, even_levels, pooled

LEVELS = even_levels(200)


def member_quantiles(median, sd):
    return median * np.exp(sd * stats.norm.ppf(LEVELS))[:, None]


def pool(*by_member, so_far=50.0):
    return pooled(np.array(by_member), LEVELS, np.array([so_far]), np.ones(len(by_member)), RULE)


@given(st.floats(0, 1e9), st.floats(0, 3))
def test_no_one_member_can_move_the_answer_far(median, sd):
    sound = member_quantiles(100, 0.1), member_quantiles(105, 0.12), member_quantiles(96, 0.08)
    usual, found = pool(*sound)[0], pool(*sound, member_quantiles(median, sd))[0]
    np.testing.assert_allclose(found[[5, 100, 194]], usual[[5, 100, 194]], rtol=0.25)


@given(st.lists(st.tuples(st.floats(0, 1e6), st.floats(0, 2)), min_size=1, max_size=5))
def test_quantiles_rise_and_weights_add_up(members):
    quantiles, weights = pool(*(member_quantiles(*member) for member in members))
    assert np.isfinite(quantiles).all() and (np.diff(quantiles, axis=0) >= -1e-6 * quantiles.max()).all()
    assert weights.sum() == pytest.approx(1)


def test_the_surer_member_weighs_more_and_a_silent_one_nothing():
    weights = pool(member_quantiles(100, 0.2), member_quantiles(100, 0.1), np.nan * member_quantiles(1, 1))[
        1
    ][:, 0]
    assert weights[1] > 2 * weights[0] and weights[2] == 0


def test_members_that_disagree_widen_the_interval():
    together, apart = (
        pool(*(member_quantiles(m, 0.05) for m in ms))[0] for ms in ((100, 100, 100), (85, 100, 115))
    )
    assert np.ptp(apart) > 1.2 * np.ptp(together)


def test_joining_keeps_each_rows_quantiles_and_the_models_correlation():
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal([500, 500], [[900, 600], [600, 900]], 2000)
    quantiles = np.sort(rng.gamma(3, size=draws.shape), axis=0)
    plain, more = (
        ensemble_copula(quantiles, draws, RULE._replace(correlation=each, dissent=0), rng)
        for each in (0, 0.5)
    )
    np.testing.assert_array_equal(np.sort(more, axis=0), quantiles)
    assert stats.spearmanr(plain)[0] == pytest.approx(stats.spearmanr(draws)[0], abs=0.01)
    assert np.corrcoef(stats.norm.ppf(stats.rankdata(more, axis=0) / 2001).T)[0, 1] == pytest.approx(
        5 / 6, abs=0.03
    )


def test_some_draws_stay_the_first_models_own_but_within_bounds():
    quantiles, draws = np.tile(member_quantiles(100, 0.05), 2), np.full((200, 2), [200, 10**9])
    found = ensemble_copula(quantiles, draws, RULE, np.random.default_rng(0))
    assert (found[:, 0] == 200).mean() == RULE.dissent and found.max() < 310
    np.testing.assert_array_equal(found[:, 0] == 200, found[:, 1] > 200)


def corrected(changes):
    return past_corrections(triangle(changes, find_gaps=False)._value, 3, np.array([0.1, 0.5, 0.9]))


def test_past_corrections_find_fixed_shares_exactly():
    sizes = np.random.default_rng(0).integers(1e5, 1e6, (30, 2, 1))
    found = corrected(sizes * np.array([5, 4, -1, 2]))
    np.testing.assert_allclose(found, np.broadcast_to(10 * sizes[-3:, :, 0], found.shape), rtol=1e-4)


def test_past_corrections_know_that_most_counts_never_change():
    changes = np.random.default_rng(0).poisson(500, (40, 1, 1)) * np.array([1, 0, 0, 0])
    changes[30, 0, 1] = 2000
    np.testing.assert_allclose(corrected(changes)[:2], [changes[-3:, :, 0]] * 2, atol=1)


def test_past_corrections_say_nothing_without_a_past():
    assert np.isnan(corrected(np.ones((3, 1, 4), int))).all()
