import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import null_space

import delayformula as dl
from delayformula.language.design.block import Draws
from delayformula.language.design.given import prior_draws
from delayformula.language.design.parts import split_penalty
from delayformula.language.terms.splines import BASES, CyclicCubic, PSpline


@pytest.mark.parametrize("case", range(4))
def test_bases_and_penalties_agree_with_mgcv(shared, case):
    mgcv = json.loads((shared / "reference/mgcv_smooths.json").read_text())[case]
    x, knots, penalty = (np.array(mgcv[name], float) for name in ("x", "knots", "penalty"))
    basis = CyclicCubic(x, period=7, k=8) if mgcv["bs"] == "cc" else BASES[mgcv["bs"]](x, knots=knots)
    np.testing.assert_allclose(basis.evaluate(x), mgcv["basis"], atol=1e-9)
    np.testing.assert_allclose(basis.evaluate(np.array(mgcv["new_x"], float)), mgcv["new_basis"], atol=1e-9)
    if mgcv["bs"] == "cs":
        # mgcv scales the penalty after shrinking it, so its arbitrary null vectors move the scale a little.
        outside = null_space(np.stack([np.ones(len(knots)), knots]))
        ours = outside.T @ basis.penalty @ outside
        theirs = outside.T @ penalty @ outside
        np.testing.assert_allclose(ours / ours.trace(), theirs / theirs.trace(), atol=1e-9)
        np.testing.assert_allclose(np.linalg.eigvalsh(basis.penalty), np.linalg.eigvalsh(penalty), rtol=2e-3)
    else:
        np.testing.assert_allclose(basis.penalty, penalty, atol=1e-9)
    if mgcv["bs"] == "cc":
        curves = (
            basis.evaluate(x)
            @ split_penalty(basis.evaluate(x), np.full(len(x), 1 / len(x)), basis.penalty)[0]
        )
        np.testing.assert_allclose(curves @ curves.T, mgcv["centred_prior_covariance"], atol=1e-7)


def test_monday_and_sunday_differ_and_the_week_wraps():
    rows = CyclicCubic(np.arange(7.0), period=7).evaluate(np.array([0.0, 6, 7]))
    assert not np.allclose(rows[0], rows[1]) and np.allclose(rows[0], rows[2])


def test_p_splines_hold_cubics_and_go_on_straight():
    x = np.linspace(2, 5, 40)
    basis = PSpline(x, k=7)
    coefficients = np.linalg.lstsq(basis.evaluate(x), x**3)[0]
    np.testing.assert_allclose(
        basis.evaluate(np.array([3.3, 6, 8])) @ coefficients, [3.3**3, 125 + 75, 125 + 225]
    )


def block_of(term, table, **options):
    return dl.extend.LinearPredictor(f"f ~ 0 + {term}", table, **options)._slot.blocks[0]


def covariance(block, hyper, *columns):
    matrix = block.design.matrix(columns)
    return matrix @ np.linalg.inv(block.structure.precision(np.array(hyper)).dense()) @ matrix.T


X = np.arange(9.0)
TABLE = pd.DataFrame({"x": X, "z": X**2, "g": list("aabbccdde")})


def test_a_splines_sd_is_its_root_mean_square():
    assert covariance(block_of("s(x, k=6)", TABLE), [0.7], X).diagonal().mean() == pytest.approx(0.49)


@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.9])
def test_ar_is_the_stationary_process(rho):
    block = block_of("ar(x)", TABLE)
    expected = 0.25 / (1 - rho**2) * rho ** np.abs(X - X[:, None])
    np.testing.assert_allclose(covariance(block, [0.5, rho], X), expected, atol=1e-12)
    density = block.structure.precision(np.array([0.5, rho])).log_density(np.sin(X))
    assert density == pytest.approx(
        stats.multivariate_normal(cov=expected).logpdf(block.design.matrix([X]) @ np.sin(X))
    )


@pytest.mark.parametrize("order", [1, 2])
def test_a_walks_differences_are_independent(order):
    differences = np.diff(np.eye(9), order, axis=0)
    found = differences @ covariance(block_of(f"rw(x, order={order})", TABLE), [0.5], X) @ differences.T
    np.testing.assert_allclose(found, 0.25 * np.eye(9 - order), atol=1e-10)


@pytest.mark.parametrize(
    ("term", "hyper", "mean", "variance"),
    [
        ("rw(x)", [0.5], 8, 3),
        ("rw(x, order=2)", [0.5], 11, 1 + 4 + 9),
        ("ar(x)", [0.5, 0.5], 1, 1 + 1 / 4 + 1 / 16),
    ],
)
def test_walks_keep_walking(term, hyper, mean, variance):
    block, count = block_of(term, TABLE), 20_000
    curve = X if term == "ar(x)" else np.r_[np.zeros(6), 6, 7, 8]
    coefficients = np.linalg.lstsq(block.design.matrix([X]), curve)[0]
    draws = Draws(np.tile(coefficients, (count, 1, 1)), np.tile(hyper, (count, 1, 1)))
    before, last, later = block.curves(draws, [np.array([7.0, 8, 11])], seed=0)[:, 0].T
    expected = {8: last, 11: last + 3 * (last - before), 1: last / 8}[mean]
    assert later.mean() == pytest.approx(expected[0], abs=0.05)
    assert later.var() == pytest.approx(0.25 * variance, rel=0.05)


def test_mrf_is_bym2_with_islands():
    graph = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"], "e": []}
    structured = np.eye(5)
    steps = np.diff(np.eye(4), axis=0)
    connected = np.linalg.pinv(steps.T @ steps)
    structured[:4, :4] = connected / stats.gmean(connected.diagonal())
    block = block_of("mrf(g, graph=map)", TABLE, graphs={"map": graph})
    found = covariance(block, [2.0, 0.7], np.array(list("abcde"), object))
    np.testing.assert_allclose(found, 4 * (0.3 * np.eye(5) + 0.7 * structured), atol=1e-10)


@pytest.mark.parametrize(
    ("graph", "words"),
    [
        ({"a": [], "b": [], "c": [], "d": []}, "no entry for 'e'"),
        ({"a": ["b"], "b": [], "c": [], "d": [], "e": []}, "'a' lists 'b', but 'b' does not"),
        ({"a": ["a"], "b": [], "c": [], "d": [], "e": []}, "own neighbour"),
        ([1, 2], "A graph is a GeoJSON map, a dict"),
    ],
)
def test_bad_graphs_are_named(graph, words):
    with pytest.raises(dl.FormulaError, match=words):
        block_of("mrf(g, graph=map)", TABLE, graphs={"map": graph})


def test_correlated_effects_have_an_lkj_prior():
    block = block_of("(x + z|g)", TABLE)
    hyper = prior_draws(block, 4000, np.random.default_rng(0)).hyper[:, 0]
    matrices = np.linalg.inv(block.structure.precision(hyper).dense())
    sds = np.sqrt(matrices.diagonal(0, 1, 2))
    np.testing.assert_allclose(sds, hyper[:, :3], rtol=1e-6)
    for i, j in [(0, 1), (0, 2), (1, 2)]:  # under LKJ(2) in three dimensions, every margin is Beta(2.5, 2.5)
        assert (
            stats.kstest((matrices[:, i, j] / sds[:, i] / sds[:, j] + 1) / 2, stats.beta(2.5, 2.5).cdf).pvalue
            > 0.001
        )
    density = block.structure.precision(hyper[0]).log_density(np.ones(3))
    assert density == pytest.approx(stats.multivariate_normal(cov=matrices[0]).logpdf(np.ones(3)))
