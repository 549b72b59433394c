import pickle
import re
from xml.etree import ElementTree

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, assert_recovers, draw_counts, triangle
from numpyro.infer import SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoDelta

import delayformula as dl

FORMULAS = "y ~ s(t, by=region) + (1|region)", "delay ~ psi(d, region) + s(t) + cc(dow)"


def test_printing_shows_formulas_terms_and_every_prior(outbreak):
    model = dl.Model(
        *FORMULAS, data=outbreak.data, priors=["article", {"y.(1 | region).sd": dist.Exponential(3.0)}]
    )
    text = str(model)
    assert all(
        part in text
        for part in (*FORMULAS, *model.priors, "Exponential(rate=3)", "Gamma(concentration=2, rate=0.02)")
    )
    assert str(pickle.loads(pickle.dumps(model))) == text


def test_equations_are_typeset_and_names_stay_text(outbreak):
    name = "<b>$x$_#"
    data = dl.Triangle.from_counts(outbreak.reports.rename(columns={"region": name}), by=name, max_delay=4)
    model = dl.Model(f"y ~ (1|`{name}`)", data=data)
    page = ElementTree.fromstring(model._repr_html_())
    assert len(page.findall(".//math")) >= 5 + len(model.priors) and not page.findall(".//b")
    assert name in "".join(page.itertext())
    assert not re.search(r"(?<!\\)[$#]", model._repr_latex_()[2:-2])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"y.s(t).sdd": dist.HalfNormal(1)}}, "Did you mean 'y.s\\(t\\).sd'"),
        ({"priors": {"y.s(t).sd": dist.Normal(0, 1)}}, "lies between 0 and inf"),
        ({"priors": {"theta": [3.0]}}, "must be a NumPyro distribution"),
        ({"priors": {"theta": dist.Poisson(3.0)}}, "continuous"),
        ({"priors": {"theta": dist.Gamma(np.ones(5), 1.0)}}, "batch of shape"),
        ({"priors": "artcle"}, "Did you mean 'article'"),
        ({"link": "hazzard"}, "Did you mean 'hazard'"),
        ({"family": "binomial"}, "Unknown family"),
        ({"modelled_delays": 9}, "from 1 to 5"),
    ],
)
def test_bad_options(outbreak, options, words):
    with pytest.raises(dl.FormulaError, match=words):
        dl.Model("y ~ s(t)", data=outbreak.data, **options)


def test_a_misspelled_left_side_is_caught(outbreak):
    with pytest.raises(dl.FormulaError, match="Did you mean 'delay'"):
        dl.Model("deaths ~ 1", "dealy ~ 1", data=outbreak.data)


def test_covariates_that_are_missing_or_stop_early(outbreak):
    covariates = pd.DataFrame(
        {"reference_date": pd.date_range(MONDAY, periods=37), "rain": np.cos(np.arange(37))}
    )
    with pytest.raises(dl.DataError, match="'rain' has no value for reference_date 2024-01-04"):
        dl.Model("y ~ rain", data=outbreak.data, covariates=covariates.drop(index=3))
    with pytest.raises(dl.DataError, match="more than one row"):
        dl.Model("y ~ rain", data=outbreak.data, covariates=pd.concat([covariates, covariates]))
    fit = dl.Model("y ~ rain", data=outbreak.data, covariates=covariates).fit("laplace")
    assert fit.nowcast(2).sizes["reference_date"] == 37
    with pytest.raises(dl.DataError, match="'rain' has no value for reference_date 2024-02-07"):
        fit.nowcast(3)


def test_a_prior_with_bounds_is_respected():
    data = triangle(draw_counts(4 - 0.01 * np.arange(40)[:, None]))
    fit = dl.Model("y ~ t", data=data, priors={"y.t": dist.HalfNormal(0.1), "theta": dist.Uniform(1, 8)}).fit(
        "laplace"
    )
    assert fit.effect("t").min() > 0 and fit.effect("t").median() < 0.005
    assert 1 < fit.datatree["posterior/theta"].min() < fit.datatree["posterior/theta"].max() < 8


@pytest.mark.slow
def test_the_numpyro_model_suits_handlers_and_guides_in_float32(outbreak):
    model = dl.Model("y ~ t + region", data=outbreak.data)
    predictive = jax.jit(Predictive(model.numpyro_model, num_samples=2, return_sites=["expected"]))
    assert predictive(jax.random.key(0))["expected"].shape == (2, 35, 3)
    start = numpyro.infer.init_to_median(num_samples=50)
    svi = SVI(
        model.numpyro_model,
        AutoDelta(model.numpyro_model, init_loc_fn=start),
        numpyro.optim.Adam(0.02),
        Trace_ELBO(),
    )
    params, _, losses = jax.jit(lambda key: svi.run(key, 1500, progress_bar=False))(jax.random.key(0))
    assert losses.dtype == np.float32 and np.isfinite(losses).all()
    assert_recovers(model.fit("laplace").effect("t"), params["y.t_auto_loc"].item(), within=0.02)


@pytest.mark.parametrize("peak", [2, 1e5])
def test_the_default_prior_predictive_is_of_the_datas_order(peak):
    data = dl.simulate(dates=30, max_delay=4, peak=peak).data
    prior = dl.Model(data=data).prior_predictive(400)
    assert prior["counts"].sum("delay").equals(prior["total"].rename("counts"))
    low, median, high = prior["expected"].quantile([0.1, 0.5, 0.9]) / data.counts.sum("delay").mean()
    assert 0.005 < low < 0.2 < median < 2 < high < 50


@pytest.mark.parametrize(
    ("dates", "step", "groups"), [(2, "day", 1), (6, "day", 2), (30, "month", 2), (400, "week", 1)]
)
@pytest.mark.filterwarnings("ignore::delayformula.DataWarning", "ignore::delayformula.ConvergenceWarning")
def test_defaults_suit_any_shape_and_can_be_typed_back(dates, step, groups):
    outbreak = dl.simulate(dates=dates, step=step, groups=groups, max_delay=4)
    model = dl.Model(data=outbreak.data)
    assert str(dl.Model(*model.formulas, data=outbreak.data)) == str(model)
    low, high = model.fit("laplace").nowcast(2)[:, :, -3].quantile([0.001, 0.999], DRAWS)
    assert ((low <= outbreak.truth["total"][-1]) & (outbreak.truth["total"][-1] <= high)).all()


@pytest.mark.parametrize(("groups", "max_delay"), [(1, 4), (1, 18), (2, 18)])
def test_the_printed_defaults_are_the_model_that_is_fitted(groups, max_delay):
    data = dl.simulate(dates=24, groups=groups, max_delay=max_delay).data
    model = dl.Model(data=data)
    typed = dl.Model(*model.formulas, data=data)
    assert model.prior_predictive(20).equals(typed.prior_predictive(20))


@pytest.mark.parametrize("recipe", [dl.recipes.gdm, dl.recipes.marginal, dl.recipes.direct, dl.recipes.nobbs])
def test_recipes_nowcast(outbreak, recipe):
    draws = recipe(outbreak.data, modelled_delays=3).fit("laplace").nowcast()
    assert_recovers(draws[:, :, -2:], outbreak.truth["total"][-2:], within=25)


def test_separate_models_hold_one_group_each(outbreak):
    models = dl.recipes.separately(outbreak.data, dl.recipes.gdm, k=5)
    assert list(models) == ["East", "North", "South"]
    assert models["North"].data.counts.equals(outbreak.data.counts.sel(region=["North"]))


def test_weekly_batches_get_no_weekday_terms_in_the_delay(outbreak):
    rows = outbreak.reports.copy()
    rows["report_date"] += pd.to_timedelta(6 - rows["report_date"].dt.day_of_week, "D")
    closed = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat"]
    data = dl.Triangle.from_counts(rows, max_delay=10, start=MONDAY + pd.Timedelta(days=6), no_reports=closed)
    total, delay, *_ = dl.Model(data=data).formulas
    assert "dow" in total and "dow" not in delay
