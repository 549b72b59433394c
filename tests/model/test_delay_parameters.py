"""Formulas for a delay's parameters, and the delay as labelled draws."""

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, assert_nuts_is_the_plain_model, assert_recovers, quietly
from scipy import optimize, stats

import delayformula as dl

DATES = 70
LAWS = {  # the names of the parameters, a usual shape, and the distribution from their logs
    "lognormal": ("meanlog", "sdlog", 0.6, lambda a, b: stats.lognorm(np.exp(b), scale=np.exp(a))),
    "gamma": ("mean", "shape", 3.0, lambda a, b: stats.gamma(np.exp(b), scale=np.exp(a - b))),
    "weibull": ("scale", "shape", 1.8, lambda a, b: stats.weibull_min(np.exp(b), scale=np.exp(a))),
}


def cases(name="lognormal", drift=0.0):
    """Each happens at any time in its day. The young are twice as many, and are reported sooner."""
    rng, (*_, shape, law) = np.random.default_rng(1), LAWS[name]
    t, young = np.divmod(np.repeat(np.arange(2 * DATES), rng.poisson([30, 60] * DATES)), 2)
    delay = law(1.8 - 0.83 * young + drift * np.sin(t / 11), np.log(shape) + 0.2 * young).rvs(
        random_state=rng
    )
    return pd.DataFrame({"t": t, "young": young, "delay": (delay + rng.random(len(t))).astype(int)})


def read(rows, max_delay):
    rows = rows.assign(age=np.where(rows["young"], "young", "old"), report_date=rows["t"] + rows["delay"])
    with quietly():
        return dl.Triangle.from_linelist(rows, reference="t", by="age", max_delay=max_delay, now=DATES - 1)


def direct(rows, max_delay, name):
    """Maximum likelihood for cases that are censored at both ends, and truncated at now and at max_delay."""
    rows = rows.assign(longest=np.minimum(DATES - 1 - rows["t"], max_delay)).query("delay <= longest")
    cells = rows.groupby(["young", "delay", "longest"]).size().reset_index(name="count")
    young, starts = cells["young"].to_numpy()[:, None], (np.arange(50) + 0.5) / 50

    def loss(p):
        law = LAWS[name][-1](p[0] + p[1] * young, p[2] + p[3] * young)
        by, before, seen = (
            law.cdf(each.to_numpy()[:, None] + starts).mean(1)
            for each in (cells["delay"], cells["delay"] - 1, cells["longest"])
        )
        return -cells["count"] @ np.log((by - before) / seen + 1e-300)

    return optimize.minimize(loss, [1.5, -0.5, np.log(LAWS[name][2]), 0], method="L-BFGS-B").x


def coefficients(fit, name="lognormal"):
    return [fit.effect(f"{side}.{term}") for side in LAWS[name][:2] for term in ("Intercept", "age")]


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("max_delay", [8, 25])
def test_the_regression_is_that_of_a_direct_likelihood(name, max_delay):
    rows, (location, shape, *_) = cases(name), LAWS[name]
    formulas = "y ~ age + rw(t)", f'delay ~ psi(d, dist="{name}")', f"{location} ~ age", f"{shape} ~ age"
    fit = dl.Model(*formulas, data=read(rows, max_delay), family="multinomial").fit("laplace")
    for draws, estimate in zip(coefficients(fit, name), direct(rows, max_delay, name), strict=True):
        assert abs(draws.mean() - estimate) < 0.6 * draws.std()


@pytest.mark.parametrize("max_delay", [6, 25])
@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_a_groups_effect_does_not_move_with_max_delay(max_delay, method):
    fit = dl.Model("y ~ age", "meanlog ~ age", "sdlog ~ age", data=read(cases(), max_delay)).fit(method)
    for draws, truth in zip(coefficients(fit), [1.8, -0.83, np.log(0.6), 0.2], strict=True):
        assert abs(draws.mean() - truth) < 2.5 * draws.std() < 0.3
    assert not fit.check().suggestions


def test_a_drift_is_found_by_check_and_then_recovered():
    fit = dl.Model("y ~ age", "meanlog ~ age", "sdlog ~ age", data=read(cases(drift=0.3), 20)).fit("laplace")
    assert fit.check().tried.set_index("change").loc["meanlog ~ . + s(t)", "evidence"] > 20
    curve = 0.3 * np.sin(np.arange(DATES) / 11)
    assert_recovers(fit.update("meanlog ~ . + s(t)").effect("meanlog.s(t)"), curve - curve.mean(), 0.04)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["survivor", "hazard"])
def test_it_is_the_numpyro_model(link, double):
    data = read(cases(), 6)
    assert_nuts_is_the_plain_model(
        dl.Model("y ~ age", "meanlog ~ age", "theta ~ 1", "phi ~ 1", data=data, link=link).update(
            priors={"theta.Intercept": "normal(4, 1)"}
        )
    )


@pytest.mark.parametrize("name", LAWS)
def test_the_whole_distribution_is_scipys_at_each_draw_and_groups_mix_by_their_cases(name):
    location, shape, _, law = LAWS[name]
    formulas = "y ~ age", f'delay ~ psi(d, dist="{name}")', f"{location} ~ age", f"{shape} ~ age"
    fit = dl.Model(*formulas, data=read(cases(name), 8)).fit("laplace", draws=25)
    a, by_age, b, shape_by_age = (each.values for each in coefficients(fit, name))
    old, young = law(a, b), law(a + by_age, b + shape_by_age)
    found = fit.delay_distribution(quantiles=[0.1, 0.95], within=[2.5, 20], truncated=False)
    own = found.isel(reference_date=3).sel(age="young")
    np.testing.assert_allclose([own["mean"], own["sd"]], [young.mean(), young.std()])
    np.testing.assert_allclose(own["quantiles"].sel(level=0.95), young.ppf(0.95), rtol=1e-6)
    np.testing.assert_allclose(own["within"].sel(limit=2.5), young.cdf(2.5))
    ratio = fit.contrast(found["mean"], {"age": "young"}, {"age": "old"}, ratio=True)
    np.testing.assert_allclose(ratio[..., 0], young.mean() / old.mean())
    both = fit.delay_distribution(truncated=False, sum_over=["age", "reference_date"])
    assert both["mean"].dims == DRAWS
    assert float(both["mean"].mean()) == pytest.approx((old.mean() + 2 * young.mean()).mean() / 3, rel=0.03)
    median = both["quantiles"].sel(level=0.5).values
    assert (old.cdf(median) + 2 * young.cdf(median)).mean() / 3 == pytest.approx(0.5, abs=0.015)


@pytest.fixture(scope="module")
def free():
    return dl.Model("y ~ age", "delay ~ psi(d, age)", data=read(cases(), 8)).fit("laplace", draws=50)


def test_any_delay_has_its_truncated_distribution(free):
    seen = cases().query("delay <= 8")["delay"]
    found = free.delay_distribution(within=[3, 100], sum_over=["age", "reference_date"]).mean(DRAWS)
    np.testing.assert_allclose([found["mean"], found["sd"]], [seen.mean(), seen.std()], rtol=0.03)
    np.testing.assert_allclose(found["within"], [(seen <= 3).mean(), 1], atol=0.015)
    medians = free.delay_distribution()["quantiles"].sel(level=0.5).mean(DRAWS).values.ravel()
    np.testing.assert_allclose(medians, free.delay_summary().query("statistic == 'median'")["mean"])


def test_bad_questions(free):
    with pytest.raises(dl.FitError, match="free curve says nothing"):
        free.delay_distribution(truncated=False)
    with pytest.raises(dl.FitError, match="within must be"):
        free.delay_distribution(within=-1)
    with pytest.raises(dl.FitError, match="age would act after truncation"):
        free.update('delay ~ psi(d, dist="gamma") + age').delay_distribution(truncated=False)


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        (
            ['delay ~ psi(d, dist="gamma")', "meanlog ~ age"],
            "no parameter meanlog. Write a formula for mean or shape",
        ),
        (['delay ~ psi(d, dist="lognormal")', "shape ~ 1"], "no parameter shape"),
        (["y ~ 1", "meanlog ~ age", "scale ~ age"], "lognormal delay has no parameter scale"),
        (["y ~ 1", "shape ~ age"], "gamma or a weibull"),
        (["delay ~ psi(d)", "meanlog ~ age"], "this is a free curve"),
        (['delay ~ psi(d, age, dist="lognormal")', "sdlog ~ 1"], r"Remove them from psi\(\)"),
        (["meanlog ~ d"], "varies with the delay"),
    ],
)
def test_bad_formulas(free, formulas, words):
    with pytest.raises(dl.FormulaError, match=words):
        dl.Model(*formulas, data=free.data)
