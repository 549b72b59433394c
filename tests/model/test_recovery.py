"""Each term, link and family finds a known effect, with errors of the size that it claims."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from helpers import (
    BASELINE,
    DRAWS,
    MONDAY,
    assert_recovers,
    draw_counts,
    quietly,
    shifted,
    survivor_hazards,
    table,
    triangle,
)
from scipy.special import expit, ndtr

import delayformula as dl

T, G = np.arange(70)[:, None], 4
FLAT = np.full((70, G), 4.5)
DATES = pd.date_range(MONDAY, periods=90)
WAVE = np.sin(T / 11) - np.sin(T / 11).mean()
WEEKEND = ((T[..., None] + np.arange(4)) % 7 > 4) * 1.0


def fitted(counts, *formulas, **options):
    return dl.Model(*formulas, data=triangle(counts), **options).fit("laplace", seed=1)


def covered(fit, counts):
    low, high = fit.nowcast()[:, :, -4:].quantile([0.025, 0.975], DRAWS).values
    return np.mean((low <= counts.sum(-1)[-4:]) & (counts.sum(-1)[-4:] <= high))


@pytest.mark.parametrize("term", ["s(t)", "s(t, bs='cr')", "s(t, bs='ps')", "rw(t, order=2)"])
def test_smooths(term):
    assert_recovers(fitted(draw_counts(FLAT + WAVE), f"y ~ {term}").effect(term), WAVE[:, 0], within=0.05)


@pytest.mark.parametrize("pool", [True, False])
def test_curves_for_each_group(pool):
    curves = WAVE + (T - T.mean()) / 70 * np.array([-0.6, 0, 0.3, 0.3])
    effect = fitted(draw_counts(FLAT + curves), f"y ~ (1|region) + s(t, by=region, pool={pool})").effect(
        "s(t)"
    )
    assert ("overall" in effect["region"]) == pool
    assert_recovers(effect[..., -G:], curves, within=0.07)


def test_random_walk_and_its_scale():
    walk = np.random.default_rng(1).normal(0, 0.1, T.shape).cumsum(0)
    fit = fitted(draw_counts(FLAT + walk), "y ~ rw(t)")
    assert_recovers(fit.effect("rw(t)"), (walk - walk.mean())[:, 0], within=0.08)
    assert_recovers(fit.datatree["posterior/y.rw(t).sd"], 0.1, within=0.02)
    spread = np.log(fit.expected(horizon=16)).std(DRAWS)[:, 0]
    assert spread[-1] == pytest.approx(np.hypot(spread[69], 0.4), rel=0.25)


def test_autoregression_for_each_group():
    noise = np.random.default_rng(2).normal(0, 0.25, (70, G))
    for t in range(1, 70):
        noise[t] += 0.7 * noise[t - 1]
    fit = fitted(draw_counts(FLAT + noise), "y ~ ar(t, by=region, pool=False, shared=True)", "theta ~ 1")
    assert_recovers(fit.effect("ar(t)"), noise, within=0.2)
    assert_recovers(fit.datatree["posterior/y.ar(t, by=region).group_rho"], 0.7, within=0.1)


@pytest.mark.parametrize("term", ["cc(dow)", "rw(dow, cyclic=True)", "rw(dow, order=2, cyclic=True)"])
def test_cycles(term):
    week = np.array([0.3, 0.1, 0.1, 0, 0, -0.2, -0.3])
    assert_recovers(fitted(draw_counts(FLAT + week[T % 7]), f"y ~ {term}").effect(term), week, within=0.04)


def test_fixed_effects_and_offsets():
    x = np.random.default_rng(3).normal(size=90)
    people = np.array([1e3, 1e4, 3e4, 1e5])
    covariates = [
        pd.DataFrame({"reference_date": DATES, "x": x}),
        pd.DataFrame({"region": ["g0", "g1", "g2", "g3"], "people": people}),
    ]
    fit = fitted(
        draw_counts(-5 + 0.3 * x[:70, None] + np.log(people)),
        "y ~ x + offset(log(people))",
        covariates=covariates,
    )
    assert_recovers(fit.effect("x"), 0.3, within=0.02)
    assert_recovers(fit.effect("Intercept"), -5, within=0.02)
    assert_recovers(np.log(fit.expected(horizon=3)[:, :, -1, 0]), -5 + 0.3 * x[72] + np.log(1e3), within=0.04)


@pytest.mark.parametrize("bar", ["|", "||"])
@pytest.mark.slow
def test_random_slopes(bar):
    effects = np.random.default_rng(4).multivariate_normal([0, 0], [[0.25, 0.12], [0.12, 0.09]], 30)
    time = (np.arange(30) - 14.5) / np.arange(30).std()
    fit = fitted(
        draw_counts(4 + effects[:, 0] + np.outer(time, effects[:, 1])),
        f"y ~ scale(t) + (scale(t){bar}region)",
        "theta ~ 1",
        "phi ~ 1",
    )
    effect = fit.effect(f"(scale(t){bar}region)")
    assert_recovers(effect - effect.mean("region"), (effects - effects.mean(0)).T, within=0.05)
    if bar == "|":
        assert_recovers(
            fit.datatree["posterior/y.(scale(t)|region).cor"], np.corrcoef(effects.T)[0, 1], within=0.15
        )


def test_nested_groups():
    levels = np.repeat([3.0, 4.0, 5.0], 2) + np.tile([-0.2, 0.2], 3)
    rows = table(draw_counts(np.tile(levels, (30, 1)))).rename(columns={"region": "hospital"})
    rows["area"] = rows["hospital"].map(lambda name: "ABC"[int(name[1]) // 2])
    data = dl.Triangle.from_counts(rows, by=["area", "hospital"], max_delay=4, now=DATES[29])
    fit = dl.Model("y ~ (1|area/hospital)", data=data).fit("laplace")
    assert fit.effect("(1|area:hospital)").shape[2:] == (6,) and len(fit.summary()) == 30 * 6
    assert_recovers(np.log(fit.expected(sum_over="area")[:, :, 0]), levels, within=0.06)
    assert fit.datatree["log_likelihood/counts"].notnull().all()


def test_neighbours():
    levels = np.sin(np.arange(16) / 2.5)
    graph = {f"g{i}": [f"g{j}" for j in (i - 1, i + 1) if 0 <= j < 15 and i < 15] for i in range(16)}
    fit = fitted(
        draw_counts(np.tile(3 + levels, (20, 1))),
        "y ~ mrf(region, graph=line)",
        "theta ~ 1",
        graphs={"line": graph},
    )
    effect = fit.effect("mrf(region)")
    assert_recovers(effect - effect.mean("region"), levels - levels.mean(), within=0.09)
    assert fit.datatree["posterior/y.mrf(region).structured_share"].mean() > 0.7


@pytest.mark.parametrize("psi", ["psi(d, region)", "psi(d, region, pool=True)"])
def test_survivor_link(psi):
    probit = BASELINE + (np.array([-0.3, 0, 0.1, 0.4]) + 0.4 * WAVE)[..., None]
    counts = draw_counts(FLAT, survivor_hazards(probit))
    fit = fitted(counts, "y ~ 1", f"delay ~ {psi} + s(t)")
    assert_recovers(fit.effect("psi(d)")[..., -G:], BASELINE[:, None] + [-0.3, 0, 0.1, 0.4], within=0.05)
    assert_recovers(fit.reported_fraction()[..., :4], ndtr(probit), within=0.02)
    assert covered(fit, counts) > 0.8


@pytest.mark.parametrize("link", ["survivor", "hazard"])
def test_terms_that_vary_with_the_delay(link):
    holiday = np.isin(np.arange(90), [10, 24, 25, 45, 60])
    surface = (T[..., None] / 69 - 0.5) * (np.arange(4) - 1.5) * 0.5
    hazard = shifted(
        survivor_hazards(BASELINE), -0.8 * WEEKEND - 1.5 * holiday[T[..., None] + np.arange(4)] + surface
    )
    covariates = pd.DataFrame({"report_date": DATES, "holiday": holiday})
    fit = fitted(
        draw_counts(FLAT, hazard),
        "y ~ 1",
        "delay ~ cc(report_dow) + holiday + te(t, d)",
        link=link,
        covariates=covariates,
    )
    assert_recovers(fit.effect("holiday"), -1.5, within=0.12)
    weekdays = fit.effect("cc(report_dow)")
    assert_recovers(weekdays - weekdays.mean("report_dow"), -0.8 * ((np.arange(7) > 4) - 2 / 7), within=0.05)
    effect = fit.effect("te(t, d)")
    assert_recovers(effect - effect.mean("reference_date"), surface[:, 0], within=0.08)
    assert (fit.reported_fraction().diff("delay") >= 0).all()


def test_dispersion_formulas():
    theta = np.array([3.0, 3, 30, 30])
    phi = np.exp(2 + 0.6 * np.arange(4))
    fit = fitted(draw_counts(FLAT, theta=theta, phi=phi), "y ~ 1", "theta ~ 0 + region", "phi ~ d")
    assert_recovers(fit.effect("theta.region"), np.log(theta), within=0.3)
    assert_recovers(fit.effect("phi.d"), 0.6, within=0.12)


@pytest.mark.parametrize("family", ["multinomial", "marginal", "direct"])
def test_families(family):
    shares = np.diff(np.r_[0, ndtr(BASELINE), 1])
    counts = draw_counts(FLAT + WAVE, phi=None)
    if family != "multinomial":
        counts = np.random.default_rng(5).negative_binomial(
            20, 20 / (20 + np.exp(FLAT + WAVE)[..., None] * shares)
        )
    fit = fitted(
        counts,
        "y ~ s(t)",
        "delay ~ C(d)" if family == "direct" else "delay ~ psi(d)",
        "theta ~ 1",
        family=family,
    )
    assert_recovers(np.log(fit.expected()), FLAT + WAVE, within=0.05)
    assert_recovers(fit.effect("theta.Intercept"), np.log(60 if family == "multinomial" else 20), within=0.2)
    assert_recovers(fit.reported_fraction()[:, :, 0, 0, :4], ndtr(BASELINE), within=0.01)
    assert covered(fit, counts) > 0.8
    assert fit.nowcast(horizon=1)[:, :, -1].mean() == pytest.approx(
        float(fit.expected(horizon=1)[:, :, -1].mean()), rel=0.03
    )


def test_a_closed_weekend_is_not_a_fall_in_cases():
    counts = draw_counts(FLAT)
    for t, d in np.ndindex(70, 4):
        if (t + d) % 7 > 4:
            counts[t, :, d + 1] += counts[t, :, d]
            counts[t, :, d] = 0
    counts[(T[:, 0] + 4) % 7 > 4, :, 4] = 0  # these come too late to count
    fit = dl.Model("y ~ s(t)", data=triangle(counts, no_reports="weekends")).fit("laplace")
    assert fit.data.now.day_name() == "Sunday" and fit.data.counts[-2:].sum() == 0
    assert fit.nowcast()[:, :, -1].mean() == pytest.approx(np.exp(4.5), rel=0.12)
    replicates = fit.posterior_predictive(40)["counts"]
    closed = np.add.outer(np.arange(70), np.arange(5)) % 7 > 4
    assert replicates.sum((*DRAWS, "region")).values[closed].sum() == 0


@pytest.mark.parametrize("prior", [dist.Normal(-1, 0.15), dist.Beta(60, 163)])
def test_under_reporting(prior):
    true = draw_counts(FLAT).sum(-1)
    counts = np.random.default_rng(6).multinomial(
        np.random.default_rng(7).binomial(true, expit(-1)), np.diff(np.r_[0, ndtr(BASELINE), 1])
    )
    fit = fitted(counts, "y ~ 1", "reporting ~ 1", priors={"reporting.Intercept": prior})
    assert (fit.true_counts(2) >= fit.nowcast(2)).all()
    assert_recovers(fit.true_counts(), true, within=20)
    assert float(fit.effect("reporting.Intercept").std()) == pytest.approx(0.15, rel=0.15)


@pytest.mark.parametrize(
    "priors", [None, {"reporting.Intercept": dist.Normal(0, 5)}, {"reporting.Intercept": dist.Beta(1, 1)}]
)
def test_under_reporting_needs_an_informative_prior(priors):
    with pytest.raises(dl.FormulaError, match="cannot tell them apart"):
        dl.Model("y ~ 1", "reporting ~ 1", data=triangle(draw_counts(FLAT)), priors=priors)


def test_order_of_terms_rows_and_labels_changes_nothing():
    rows = table(draw_counts(FLAT + WAVE + np.arange(G) / 3))
    with quietly():
        one, other, renamed = (
            dl.Triangle.from_counts(each, by="region", max_delay=4, now=DATES[69])
            for each in (
                rows,
                rows.sample(frac=1, random_state=0),
                rows.assign(region=rows["region"].map({"g0": "d", "g1": "c", "g2": "b", "g3": "a"})),
            )
        )
    first = dl.Model("y ~ s(t) + (1|region)", "delay ~ psi(d, region) + cc(dow)", data=one).fit(
        "laplace", draws=1000
    )
    second = dl.Model("delay ~ cc(dow) + psi(d, region)", "y ~ (1|region) + s(t)", data=other).fit(
        "laplace", draws=1000
    )
    assert first.nowcast(2).equals(second.nowcast(2))
    third = first.refit(renamed).expected()[..., ::-1]
    np.testing.assert_allclose(third.mean(DRAWS), first.expected().mean(DRAWS), rtol=0.01)
