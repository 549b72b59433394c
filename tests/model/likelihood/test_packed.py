"""The packed likelihood against the general one, which other tests compare with brute force."""

import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, quietly, table, triangle
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import digamma, gammaln, logsumexp

import delayformula as dl
from delayformula.inference.pilot import Pilot
from delayformula.model.likelihood.maths import NUMPY
from delayformula.model.likelihood.packed.factors import Terms
from delayformula.model.likelihood.packed.rising import RisingSum
from delayformula.model.likelihood.packed.triangle import packed
from delayformula.model.likelihood.packed.windows import windows_for
from delayformula.model.likelihood.remainder.density import Remainder

FORMULAS = [
    ("y ~ region", "delay ~ psi(d)"),
    ("y ~ rw(t)", "delay ~ psi(d, region, pool=True) + t + cc(report_dow)", "phi ~ t + (1|d)", "theta ~ t"),
    ("y ~ t + offset(log(dow + 1))", "delay ~ psi(d, I(t > 7)) + (1|t:region) + offset(d / 9)"),
    ("y ~ s(t, by=region, k=4)", "delay ~ psi(d, region, dist='weibull') + ar(d)"),
    ("y ~ 1", "delay ~ psi(d) + region", "reporting ~ 1"),
]


def data_of(kind, level, seed):
    counts = draw_counts(np.full((16, 2), level), seed=seed)
    if kind == "weekends":
        open_days = (np.add.outer(np.arange(16), np.arange(5)) % 7 < 5)[:, None]
        return triangle(counts * open_days, no_reports="weekends")
    rows, options = table(counts), {"by": "region", "max_delay": 4, "now": "2024-01-16"}
    if kind == "gap":
        return triangle(moved(counts), gaps=["2024-01-09"])
    with quietly():
        if kind == "undated":
            rows = pd.concat([rows, rows[::7].assign(reference_date=None)])
        elif kind == "withdrawals":
            rows.loc[rows.index % 15 == 4, "count"] = -rows["count"].shift(4) // 2 + 1
            rows["count"] = rows["count"].clip(upper=rows["count"].abs())
        return dl.Triangle.from_counts(rows, **options)


def moved(counts):
    """With nothing reported on the ninth day."""
    return counts * (np.add.outer(np.arange(16), np.arange(5)) != 8)[:, None]


def assert_is_the_general_likelihood(spec):
    pilot = Pilot(spec, spec.layout)
    pilot.iterate(1.0, 10)
    points = pilot.point + 0.7 * pilot.root.colour(
        np.random.default_rng(0).normal(size=(16, spec.layout.size))
    )
    value, gradient, holds = packed(spec.likelihood, spec.layout.linear, spec.rows, points[:12])(points)
    expected, slopes = pilot.objective.likelihood(points)
    assert holds[:12].all()
    np.testing.assert_allclose(value[holds], expected[holds], atol=5e-3)
    assert np.abs((gradient - slopes)[holds] * np.sqrt(pilot.marginals.variances)).max() < 0.05


@settings(max_examples=60)
@given(
    st.sampled_from(FORMULAS),
    st.sampled_from(["plain", "weekends", "gap", "undated", "withdrawals"]),
    st.sampled_from(["survivor", "hazard"]),
    st.sampled_from([0.5, 3.0, 9.0]),
    st.sampled_from([None, 2]),
    st.sampled_from(["gdm", "multinomial", "poisson"]),
    st.integers(0, 9),
)
@pytest.mark.filterwarnings("ignore")
def test_it_is_the_general_likelihood(formulas, kind, link, level, modelled, family, seed):
    options = {
        "link": link,
        "modelled_delays": modelled,
        "missing_dates": kind == "undated",
        "family": family,
    }
    assume(kind != "undated" or "reporting ~ 1" not in formulas)
    formulas = (
        formulas if family == "gdm" else [each for each in formulas if not each.startswith(("phi", "theta"))]
    )
    priors = {"reporting.Intercept": "beta(20, 20)"} if "reporting ~ 1" in formulas else None
    spec = dl.Model(*formulas, data=data_of(kind, level, seed), priors=priors, **options)._value
    assert_is_the_general_likelihood(spec)


@pytest.mark.parametrize("family", ["gdm", "multinomial", "poisson"])
@pytest.mark.parametrize(("level", "share"), [(0.5, 0.5), (4, 0.05), (4, 0.97), (8, 0.3), (8, 0.9)])
@pytest.mark.filterwarnings("ignore")
def test_it_is_a_shares_general_likelihood(family, level, share):
    counts = draw_counts(np.full((16, 2), level))
    whole = dl.nowcast(triangle(counts), "y ~ 1", draws=10)
    data = triangle(np.random.default_rng(0).binomial(counts, share))
    spec = dl.Model("share ~ t + region", data=data, whole=whole, family=family)._value
    assert_is_the_general_likelihood(spec)


def test_a_point_whose_remainders_lie_elsewhere_is_flagged():
    spec = dl.Model("y ~ 1", data=triangle(draw_counts(np.full((12, 1), 7.0))))._value
    pilot = Pilot(spec, spec.layout)
    pilot.iterate(0.5)
    (start,) = (piece.index[0, 0] for piece in spec.layout.pieces if piece.block.name.endswith("start"))
    moved = pilot.point + np.outer([0, -3, 4], np.arange(spec.layout.size) == start)
    likelihood = packed(spec.likelihood, spec.layout.linear, spec.rows, pilot.point[None])
    assert likelihood(moved).holds.tolist() == [True, False, False]


@given(st.integers(0, 10**6))
@settings(max_examples=25)
def test_a_windows_sum_is_that_of_every_term(seed):
    rng = np.random.default_rng(seed)
    mean, theta, phi = np.exp(rng.uniform([-1, 0, 0], [7, 5, 6]))
    cells = rng.poisson(mean / 6, 3)[:, None]
    hazards = rng.uniform(0.05, 0.6, (3, 1))
    delays = cells.sum() - cells.cumsum(0) + (1 - hazards) * phi, cells + hazards * phi
    rest = Remainder.of(np.log([mean / (mean + theta)]), cells.sum(0) + theta, np.zeros(1), delays)
    windows = windows_for(rest, 1)
    r = np.arange(100_000.0)
    every = r * rest.log_ratio + (gammaln(r + rest.start) - gammaln(r + rest.start + rest.length)).sum(0)
    sums = windows.sums((rest.step(windows.readings.T, NUMPY) - rest.log_ratio)[None], rest.log_ratio[None])
    assert sums.holds.all()
    assert sums.log_total.item() == pytest.approx(logsumexp(every) - every[int(windows.low[0])], abs=1e-3)


def test_a_sum_of_rising_factorials_is_scipys():
    rng = np.random.default_rng(0)
    index, weights, shapes = (
        rng.integers(9, size=200),
        rng.choice([-1.0, 1], 200),
        np.exp(rng.normal(0, 4, (3, 9))),
    )
    lengths = rng.choice([0.0, 1, 3, 4, 5, 40, 9000], 200)
    value, gradient = RisingSum(Terms(index, lengths, weights), 9)(shapes)
    x = shapes[:, index]
    np.testing.assert_allclose(value, (gammaln(x + lengths) - gammaln(x)) @ weights, atol=1e-6)
    slopes = (digamma(x + lengths) - digamma(x)) * weights
    np.testing.assert_allclose(gradient, slopes @ np.eye(9)[index], rtol=1e-7, atol=1e-6)


def test_a_huge_dispersion_gives_the_binomial_and_not_rounding_noise():
    data = triangle(draw_counts(np.full((12, 1), 4.0)))
    spec, plain = (
        dl.Model("y ~ 1", *phi, data=data, family=family)._value
        for phi, family in ((["phi ~ 1"], "gdm"), ([], "multinomial"))
    )
    pilot = Pilot(plain, plain.layout)
    (expected,), _ = pilot.objective.likelihood(pilot.point[None])
    is_phi, points = spec.layout.linear.of_slot("phi"), np.zeros((4, spec.layout.size))
    points[:, ~is_phi], points[:, is_phi] = pilot.point, [[19], [25], [35], [200]]
    general = Pilot(spec, spec.layout).objective.likelihood(points)[0]
    for values in (general, packed(spec.likelihood, spec.layout.linear, spec.rows, points)(points).value):
        np.testing.assert_allclose(values, expected, atol=2e-3)
