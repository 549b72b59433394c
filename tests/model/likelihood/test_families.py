"""The summed-out likelihood against sums over every total, written with SciPy's distributions."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import digamma, expit, logit, logsumexp

from delayformula.model.likelihood import gradient, jax_density
from delayformula.model.likelihood.definition import Likelihood, draw_totals
from delayformula.model.likelihood.links import Mean
from delayformula.model.likelihood.maths import NUMPY
from delayformula.model.likelihood.rows import make_rows
from delayformula.model.registry import FAMILIES
from delayformula.support.compiling import compiled

GDM, DELAYS = Likelihood(FAMILIES["gdm"], "hazard"), 4


def joint(row, totals, family="gdm"):
    """log p(total, the modelled counts)."""
    mean, theta, nu, phi, counts = row
    result = stats.nbinom.logpmf(totals, theta, theta / (theta + mean))
    left = totals
    for d in np.flatnonzero(~np.isnan(counts[:DELAYS])):
        if family == "gdm":
            result = result + stats.betabinom.logpmf(counts[d], left, nu[d] * phi[d], (1 - nu[d]) * phi[d])
        else:
            result = result + stats.binom.logpmf(counts[d], left, nu[d])
        left = left - counts[d]
    return result


def support(row, family="gdm"):
    """Every total that has any mass."""
    mean, theta, _, _, counts = row
    so_far = np.nansum(counts)
    if not np.isnan(counts[-1]):
        return np.array([so_far])
    top = stats.nbinom.isf(1e-12, so_far + theta, theta / (theta + mean)) + 50
    coarse = so_far + np.unique(np.geomspace(1, top, 4000).round()) - 1
    values = joint(row, coarse, family)
    kept = np.flatnonzero(values > values.max() - 32)
    return np.arange(coarse[max(kept[0] - 1, 0)], coarse[min(kept[-1] + 1, len(coarse) - 1)] + 1)


def brute_force(row):
    """The log likelihood, and its exact gradient as the mean of the joint's over the totals."""
    mean, theta, nu, phi, counts = row
    y = support(row)
    values = joint(row, y)
    weights = np.exp(values - logsumexp(values))
    weights, y = weights[weights > 1e-18], y[weights > 1e-18]
    slopes = {
        "y": [weights @ (theta * (y - mean) / (theta + mean))],
        "psi": np.zeros(DELAYS),
        "phi": np.zeros(DELAYS),
    }
    slopes["theta"] = [
        theta
        * weights
        @ (digamma(y + theta) - digamma(theta) + np.log(theta / (theta + mean)) + (mean - y) / (theta + mean))
    ]
    for d in np.flatnonzero(~np.isnan(counts[:DELAYS])):
        a = nu[d] * phi[d]
        b = (1 - nu[d]) * phi[d]
        n = y - counts[:d].sum()
        both = digamma(a + b) - weights @ digamma(n + a + b)
        by_a = digamma(counts[d] + a) - digamma(a) + both
        by_b = weights @ digamma(n - counts[d] + b) - digamma(b) + both
        slopes["psi"][d] = (by_a - by_b) * a * (1 - nu[d])
        slopes["phi"][d] = by_a * a + by_b * b
    return logsumexp(values), slopes


def arrays(rows):
    mean, theta, nu, phi, counts = (np.array(part, float).T for part in zip(*rows, strict=True))
    never = np.zeros(counts.shape, bool)
    predictors = {"y": np.log(mean)[None], "theta": np.log(theta)[None], "psi": logit(nu), "phi": np.log(phi)}
    return predictors, make_rows(counts, never, never, DELAYS)


@compiled("likelihood")
def by_jax(likelihood, predictors, rows):
    """The definition, and JAX's derivatives of it."""
    value, pull = jax.vjp(lambda p: jax_density.log_prob(likelihood, p, rows, slice(None)), predictors)
    return value, pull(1 + 0 * value)[0]


def assert_matches(rows):
    """Both routes. Repeating rows to one length lets every test share JAX's program."""
    routes = gradient.slopes(GDM, *arrays(rows)), by_jax(GDM, *arrays((rows * 70)[:70]))
    for i, row in enumerate(rows):
        value, expected = brute_force(row)
        for values, slopes in routes:
            assert values[i] == pytest.approx(value, abs=1e-3), row
            for name in expected:
                np.testing.assert_allclose(
                    slopes[name][:, i], expected[name], rtol=1e-3, atol=2e-3, err_msg=f"{name} {row}"
                )


def random_row(rng, largest, kind, max_delay=DELAYS):
    def between(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    mean = between(0.05, largest)
    theta = between(0.3, 1e4)
    phi = between(0.5, 1e4, DELAYS)
    nu = rng.uniform(0.02, 0.95, DELAYS)
    left = rng.negative_binomial(theta, theta / (theta + mean * (between(0.02, 20) if kind == "odd" else 1)))
    counts = np.full(max_delay + 1, np.nan)
    for d in range(rng.integers(1, max_delay + 2)):
        share = (
            rng.beta(nu[d] * phi[d], (1 - nu[d]) * phi[d])
            if kind == "typical" and d < DELAYS
            else rng.random()
        )
        counts[d] = 0 if kind == "zeros" else rng.binomial(left, share)
        left -= int(counts[d])
    return mean, theta, nu, phi, counts


@pytest.mark.parametrize("kind", ["typical", "odd", "zeros"])
@pytest.mark.parametrize("max_delay", [DELAYS, DELAYS + 3])
def test_value_and_gradient_match_brute_force(kind, max_delay):
    rng = np.random.default_rng(max_delay)
    assert_matches([random_row(rng, 3000, kind, max_delay) for _ in range(70)])


def test_totals_of_a_million():
    nu = np.array([0.3, 0.5, 0.4, 0.6])
    unseen = [np.nan] * 3
    assert_matches(
        [
            (1e6, 1e4, nu, np.full(4, 1e4), np.array([301_000, 349_000, *unseen])),
            (1e6, 0.3, nu, np.full(4, 300.0), np.array([250_000, 300_000, *unseen])),
            (1e6, 1e4, nu, np.full(4, 0.5), np.array([0, 12, *unseen])),
            (5.0, 2.0, nu, np.full(4, 20.0), np.array([600_000, 400_000, *unseen])),
            (1e6, 50.0, nu, np.full(4, 50.0), np.array([3e5, 3e5, 2e5, 1e5, 1e5])),
        ]
    )


def two_modes(theta, phi, counts, nu=0.85):
    """A row whose mean is tuned so that "nothing is left" and "most is left" are equally likely."""

    def row(log_mean):
        return np.exp(log_mean), theta, np.full(4, nu), np.full(4, phi), np.array(counts)

    def balance(log_mean):
        totals = np.nansum(counts) + np.arange(20_000)
        values = joint(row(log_mean), totals)
        return logsumexp(values[:20]) - logsumexp(values[20:])

    return row(brentq(balance, 0, 9, xtol=1e-3))


@pytest.mark.slow
def test_rows_with_two_modes():
    cases = [(th, phi, [c, 0, 0, 0, np.nan]) for th in (10, 100, 1e4) for phi in (5, 20, 50) for c in (0, 3)]
    rows = [two_modes(*case) for case in cases if case[0] > 4 * case[1] or case[0] > case[1] * 4 * 0.85]
    dips = [np.diff(joint(row, np.nansum(row[-1]) + np.arange(3000.0))) for row in rows]
    assert sum(step[0] < 0 and (step > 0).any() for step in dips) >= 6
    assert_matches(rows)


@pytest.mark.parametrize("family", ["multinomial", "marginal"])
def test_other_families_match_scipy(family):
    rng = np.random.default_rng(1)
    rows = [random_row(rng, 300, "typical", DELAYS + 2) for _ in range(60)]
    predictors, seen = arrays(rows)
    del predictors["phi"]
    values, _ = gradient.slopes(Likelihood(FAMILIES[family], "hazard"), predictors, seen)
    for value, row in zip(values, rows, strict=True):
        mean, theta, nu, _, counts = row
        if family == "multinomial":
            expected = logsumexp(joint(row, support(row, family), family))
        else:
            p = theta / (theta - mean * np.diff(np.r_[1, np.cumprod(1 - nu), 0]))
            late = np.nansum(counts[DELAYS:])
            last = (
                stats.nbinom.logsf(late - 1, theta, p[-1])
                if np.isnan(counts[-1])
                else stats.nbinom.logpmf(late, theta, p[-1])
            )
            expected = np.nansum(stats.nbinom.logpmf(counts[:DELAYS], theta, p[:-1])) + last
        assert value == pytest.approx(expected, abs=1e-3)


def test_direct_family_is_a_negative_binomial_for_each_cell():
    counts = np.array([[4.0], [9], [0], [2], [1]])
    cell = np.array([[0.1], [1], [-2], [0], [0.5]])
    never = np.zeros((5, 1), bool)
    predictors = {"y": np.array([[0.7]]), "theta": np.array([[1.0]]), "cell": cell}
    value, _ = gradient.slopes(
        Likelihood(FAMILIES["direct"], "log"), predictors, make_rows(counts, never, never, 4)
    )
    assert value[0] == pytest.approx(
        stats.nbinom.logpmf(counts, np.e, np.e / (np.e + np.exp(0.7 + cell))).sum()
    )


def test_reports_due_on_a_closed_day_move_to_the_next():
    nu = np.array([0.2, 0.3, 0.4, 0.5])
    phi = np.full(4, 30.0)
    closed = np.array([[False], [True], [True], [False], [False]])
    predictors, _ = arrays([(50, 10, nu, phi, np.zeros(5))])
    rows = make_rows(np.array([[9.0], [0], [0], [35], [4]]), closed, np.zeros_like(closed), 4)
    backlog = 1 - 0.7 * 0.6 * 0.5
    expected = (
        stats.nbinom.logpmf(48, 10, 1 / 6)
        + stats.betabinom.logpmf([9, 35], [48, 39], [6, 30 * backlog], [24, 30 * (1 - backlog)]).sum()
    )
    assert gradient.slopes(GDM, predictors, rows)[0][0] == pytest.approx(expected)


def test_drawn_totals_follow_the_exact_conditional():
    rng, count = np.random.default_rng(2), 20_000
    rows = [random_row(rng, 2000, kind) for kind in ("typical", "odd", "zeros") for _ in range(3)]
    rows.append(two_modes(1e4, 5, [3, 0, 0, 0, np.nan]))
    predictors, seen = arrays(rows)
    by_date = {name: a[..., None, None] for name, a in predictors.items()}
    draws = draw_totals(GDM, by_date, seen.map(lambda a: a[..., None, None]), count, rng)
    for row, drawn in zip(rows, draws[:, 0], strict=True):
        totals = support(row)
        values = joint(row, totals)
        exact = np.exp(values - logsumexp(values)).cumsum()
        assert np.abs(
            np.searchsorted(np.sort(drawn), totals, "right") / count - exact
        ).max() < 1.95 / np.sqrt(count)


@pytest.mark.parametrize("link", ["survivor", "hazard"])
def test_any_predictors_give_a_distribution(link):
    rng = np.random.default_rng(3)
    widths = {"y": 1, "theta": 1, "delay": 1, "psi": 4, "cell": 4, "phi": 4}
    predictors = {
        name: rng.normal(0, 1.5 if name == "psi" else 6, (width, 500)) for name, width in widths.items()
    }
    stay = Likelihood(FAMILIES["gdm"], link).parameters(predictors, None, NUMPY).log_stay
    assert np.isfinite(stay).all() and (stay <= 0).all()
    if link == "hazard":
        np.testing.assert_allclose(
            -np.expm1(stay), expit(predictors["psi"] + predictors["delay"] + predictors["cell"]), rtol=1e-9
        )


@pytest.mark.parametrize("family", ["gdm", "multinomial"])
def test_curvature_by_louiss_identity_matches_differences_of_the_gradient(family):
    rng = np.random.default_rng(4)
    predictors, rows = arrays([random_row(rng, 3000, "typical", DELAYS + 1) for _ in range(40)])
    predictors["delay"] = np.zeros((1, 40))
    if family == "multinomial":
        del predictors["phi"]
    likelihood = Likelihood(FAMILIES[family], "hazard")
    total, cells, directions, sign, _ = gradient.expand(likelihood, predictors, rows, 2)[1].curvature
    names = [name for name in ("y", "psi", "theta", "phi") if name in predictors]
    location, cross, dispersion = (
        np.vstack(pair).T[..., None] * np.eye(5) for pair in zip(total, cells, strict=True)
    )
    vectors = np.concatenate([np.concatenate([a[None], b]) for a, b in zip(*directions, strict=True)]).T
    quick = np.block([[location, cross], [cross, dispersion]]) + sign * vectors.mT @ vectors

    def nudged(name, i, step):
        moved = predictors | {name: predictors[name] + step * np.eye(len(predictors[name]))[i, :, None]}
        return np.vstack([gradient.slopes(likelihood, moved, rows)[1][each] for each in names])

    slow = (
        np.array(
            [
                nudged(name, i, -1e-5) - nudged(name, i, 1e-5)
                for name in names
                for i in range(len(predictors[name]))
            ]
        ).T
        / 2e-5
    )
    quick = quick[:, : slow.shape[1], : slow.shape[1]]
    assert (np.abs(quick - slow).max((1, 2)) < 0.01 * np.abs(slow).max((1, 2))).all()


@pytest.mark.parametrize(
    ("family", "link"),
    [("gdm", "survivor"), ("multinomial", "hazard"), ("marginal", "survivor"), ("direct", "log")],
)
@pytest.mark.slow
def test_the_closed_forms_are_the_definitions_derivatives(family, link):
    """With every slot, closed days and missed snapshots."""
    rng = np.random.default_rng(5)
    counts = np.array([random_row(rng, 500, "typical", DELAYS + 1)[-1] for _ in range(50)]).T
    closed, missed = rng.random((2, *counts.shape)) < 0.15
    closed[-1] = missed[-1] = False
    rows = make_rows(np.where(missed & ~closed, np.nan, counts * ~closed), closed, missed, DELAYS)
    cells = DELAYS + (link == "log")
    widths = {"y": 1, "theta": 1, "delay": 1, "reporting": 1, "psi": cells, "cell": cells} | {"phi": DELAYS}
    predictors = {
        name: rng.normal(3 * (name in ("y", "theta", "phi")) - 0.5, 0.6, (n, 50))
        for name, n in widths.items()
    }
    if family != "gdm":
        del predictors["phi"]
    quick, defined = (
        route(Likelihood(FAMILIES[family], link, mean=Mean(logits=("reporting",))), predictors, rows)
        for route in (gradient.slopes, by_jax)
    )
    jax.tree.map(lambda *both: np.testing.assert_allclose(*both, rtol=1e-6, atol=1e-6), quick, defined)
