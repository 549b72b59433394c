"""Triangles with their truth, simulation studies, and bands."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from helpers import DRAWS, draw_counts, table, triangle
from scipy import stats

import delayformula as dl

COUNTS = draw_counts(np.full((21, 2), 4.0))
DATA = triangle(COUNTS)
MODEL = dl.Model("y ~ t + s(t, k=4) + (1|region)", "theta ~ 1", "phi ~ 1", data=DATA)


def test_named_values_are_the_truth_and_the_triangle_is_what_had_been_seen():
    values = {
        "y.Intercept": 3,
        "t": 0.05,
        "s(t).sd": 1e-9,
        "(1|region).effect": {"g1": 1, "g0": 0},
        "theta.Intercept": np.log(20),
    }
    outbreaks = MODEL.simulate(150, values=values)
    means = np.exp(3 + 0.05 * np.arange(21)[:, None] + [0, 1])
    np.testing.assert_allclose(outbreaks[7].truth["expected"], means, rtol=1e-6)
    totals = np.stack([each.truth["total"] for each in outbreaks])
    assert ((totals - means) ** 2 / (means + means**2 / 20)).mean() == pytest.approx(1, abs=0.06)
    first = outbreaks[0]
    assert first.data.counts.equals(first.truth["counts"].where(DATA.counts.notnull()))
    assert dl.Triangle.from_counts(first.reports, by="region", max_delay=4).counts.equals(first.data.counts)
    assert MODEL.simulate(150, values=values)[0].truth.equals(first.truth) and len(outbreaks[:3]) == 3


def test_values_that_give_absurd_totals_get_a_warning():
    with pytest.warns(dl.DataWarning, match="In 3 of 3 simulations an expected total is above"):
        MODEL.simulate(3, values={"y.Intercept": 60})


def test_a_fit_lends_its_draws():
    fit = MODEL.fit("laplace", draws=25)
    truth = MODEL.simulate(2, fit=fit, values={"phi.Intercept": 9})[1].truth
    assert (
        np.isclose(fit.effect("y.t"), truth["y.t"], atol=1e-12, rtol=0).any() and truth["phi.Intercept"] == 9
    )
    with pytest.raises(dl.FitError, match="of another model"):
        MODEL.update("y ~ 1").simulate(fit=fit)


def test_closed_days_gaps_few_delays_and_withdrawals_are_kept():
    counts = COUNTS.copy()
    counts[:, :, 2] = -2
    rows = table(counts)
    rows = rows[rows["report_date"].dt.dayofweek < 6]
    read = {
        "no_reports": "Sunday",
        "gaps": {"g0": "2024-01-10"},
        "unknown": "2024-01-03",
        "now": "2024-01-21",
    }
    data = dl.Triangle.from_counts(rows, by="region", max_delay=4, **read)
    model = dl.Model("y ~ 1", "withdrawn ~ 1", data=data, modelled_delays=2)
    (outbreak,) = model.simulate(values={"y.Intercept": 5, "withdrawn.Intercept": -2})
    assert outbreak.data.counts.isnull().equals(data.counts.isnull())
    assert (outbreak.reports["report_date"].dt.dayofweek < 6).all() and (outbreak.reports["count"] < 0).any()
    assert float(outbreak.truth["total"].mean()) == pytest.approx(
        float(outbreak.truth["expected"].mean()), rel=0.15
    )


def test_a_weekly_triangle_of_daily_rows():
    data = dl.Triangle.from_counts(table(draw_counts(np.full((70, 1), 3.0))), step="week", max_delay=1)
    (outbreak,) = dl.Model("y ~ 1", data=data).simulate()
    assert outbreak.data.counts.equals(outbreak.truth["counts"].where(data.counts.notnull()))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"y.tt": 1}, "no parameter 'y.tt'. Did you mean 'y.t'"),
        ({"Intercept": 1}, "Name one in full"),
        ({"y.t": [1, 2]}, r"have shape \(2,\). Give one number"),
        ({"(1|region).effect": [1, 2, 3]}, r"one number, or 2 by region \(g0, g1\)"),
        ({"(1|region).effect": {"g0": 1}}, "do not have its labels"),
        ({"s(t).sd": -1}, "between 0 and inf"),
        ({"y.t": np.nan}, "not all finite"),
        ({"y.t": "steep"}, "cannot be read"),
        ([1], "must be a dict"),
    ],
)
def test_bad_values(values, words):
    with pytest.raises(dl.FitError, match=words):
        MODEL.simulate(values=values)


def test_a_study_passes_the_right_model_and_shows_up_a_wrong_one():
    model = dl.Model(
        "y ~ 1", "theta ~ 1", data=DATA, family="multinomial", priors={"theta.Intercept": "normal(1, 0.3)"}
    )
    outbreaks = model.simulate(50)
    study = outbreaks.study(draws=50)
    assert all(stats.kstest(ranks.values.ravel(), "uniform").pvalue > 0.002 for ranks in study.ranks.values())
    assert study.coverage["cover95"].mean() == pytest.approx(0.95, abs=0.04) and "50 fits by laplace" in str(
        study
    )
    assert len(study.plot()) == len(study.coverage) and "cover95" in study._repr_html_()
    plt.close("all")
    wrong = outbreaks[:20].study(dl.Model("y ~ 1", data=DATA, family="poisson"), draws=50)
    assert (
        wrong.coverage.loc["y.Intercept", "cover95"] < 0.7 and "theta.Intercept" not in wrong.coverage.index
    )


def test_the_prior_predictive_has_the_parameters_behind_each_triangle():
    drawn = dl.Model("y ~ t + (1|region)", data=DATA).prior_predictive(50)
    t = xr.DataArray(np.arange(21), {"reference_date": drawn["reference_date"]})
    logs = drawn["y.Intercept"] + drawn["y.t"] * t + drawn["y.(1|region).effect"]
    np.testing.assert_allclose(np.log(drawn["expected"]), logs)


@pytest.mark.dependencies
def test_arviz_finds_a_prior_that_pulls():
    az = pytest.importorskip("arviz")
    priors = {"y.Intercept": "normal(3.8, 0.03)", "theta.Intercept": "student_t(4, 3, 2)", "phi": 50}
    tree = dl.Model("y ~ 1", "theta ~ 1", data=DATA, priors=priors).fit("laplace").datatree
    drawn, logs = tree["posterior"], tree["log_prior"]
    np.testing.assert_allclose(logs["y.Intercept"], stats.norm.logpdf(drawn["y.Intercept"], 3.8, 0.03))
    np.testing.assert_allclose(logs["theta.Intercept"], stats.t.logpdf(drawn["theta.Intercept"], 4, 3, 2))
    steps = stats.lognorm.logpdf(drawn["delay.psi(d).steps"], 1.25, scale=np.exp(-0.29)).sum(-1)
    np.testing.assert_allclose(logs["delay.psi(d).steps"], steps)
    names = ["y.Intercept", "delay.psi(d).start"]
    found = (
        az.psense(tree, var_names=names)
        if hasattr(az, "psense")
        else az.psens(az.from_datatree(tree), var_names=names)
    )
    assert found[names[0]] > 0.1 and found[names[1]] < 0.05


def test_a_band_holds_whole_curves_as_often_as_it_says(fit):
    rng = np.random.default_rng(0)
    draws = xr.DataArray(rng.standard_normal((4, 5000, 20)), dims=(*DRAWS, "x"))
    band = fit.band(draws, 0.9)
    np.testing.assert_allclose(band["upper"], stats.norm.ppf((1 + 0.9 ** (1 / 20)) / 2), rtol=0.05)  # Šidák's
    np.testing.assert_allclose(band["pointwise_lower"], stats.norm.ppf(0.05), rtol=0.05)
    for draws in (fit.effect("y.s(t)"), fit.slope("y.s(t)"), fit.nowcast()):
        for along in ("reference_date", ["reference_date", "region"]):
            band = fit.band(draws, along=along)
            held = ((band["lower"] <= draws) & (draws <= band["upper"])).all(along).mean(DRAWS)
            assert held.min() >= 0.949 and (held.max() < 0.96 or draws.dtype.kind == "i")
    assert fit.band("y.s(t)").equals(fit.band(fit.effect("y.s(t)")))
    with pytest.raises(dl.FitError, match="needs draws of a curve"):
        fit.band("y.Intercept")
    with pytest.raises(dl.FitError, match="level must lie"):
        fit.band("expected", 95)
