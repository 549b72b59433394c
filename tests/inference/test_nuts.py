import subprocess
import sys

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from helpers import DRAWS

import delayformula as dl
from delayformula.results.convergence import nuts_checks
from delayformula.results.mixing import mixing


@pytest.fixture(scope="module")
def model(outbreak):
    return dl.Model(
        "y ~ s(t, k=5) + ar(t) + (scale(t)|region)",
        "delay ~ psi(d, region, pool=True) + rw(t) + cc(report_dow)",
        data=outbreak.data,
        priors={"theta": dist.Uniform(1, 500)},
    )


@pytest.fixture(scope="module")
def sampled(model):
    return model.fit(seed=1)


@pytest.mark.slow
def test_every_kind_of_term_mixes_well(sampled):
    values = sampled.diagnostics().set_index("check")["value"]
    assert values["divergences"] == 0 and values["r_hat"] <= 1.01 and values["ess_bulk"] >= 400
    assert sampled.datatree["sample_stats/n_steps"].mean() < 40


@pytest.mark.slow
def test_laplace_agrees_with_nuts(model, sampled):
    exact, quick = (fit.nowcast()[:, :, -3:] for fit in (sampled, model.fit("laplace", draws=1000)))
    gap = abs(exact.quantile([0.1, 0.5, 0.9], DRAWS) - quick.quantile([0.1, 0.5, 0.9], DRAWS))
    assert (gap <= np.maximum(0.25 * exact.std(DRAWS), 1)).all()


@pytest.mark.slow
def test_a_short_fit_warns_and_the_seed_fixes_the_draws(model, capsys):
    with pytest.warns(dl.ConvergenceWarning, match="Try more draws"):
        first, again, other = (
            model.fit(seed=seed, draws=8, warmup=10, progress=seed == 5) for seed in (4, 4, 5)
        )
    assert first.nowcast(2).equals(again.nowcast(2)) and not first.expected().equals(other.expected())
    assert "NUTS, 4 chains" in capsys.readouterr().err


def test_divergences_are_reported():
    draws = np.random.default_rng(0).normal(size=(2, 900))
    stats = {"diverging": np.arange(1800) < 3, "tree_depth": np.ones(1800)}
    (failed,) = [check for check in nuts_checks({"x": draws}, stats) if not check.ok]
    assert "3 of 1,800 transitions diverged" in failed.advice and "target_accept" in failed.advice


def test_r_hat_and_ess_agree_with_arviz():
    arviz = pytest.importorskip("arviz")
    draws = np.random.default_rng(1).normal(size=(4, 1000))
    for i in range(1, 1000):
        draws[:, i] += 0.6 * draws[:, i - 1]
    draws[0] += 0.2
    tree = xr.Dataset({"x": (DRAWS, draws)})
    r_hat, bulk, tail = mixing(draws[..., None])[:, 0]
    assert r_hat == pytest.approx(float(arviz.rhat(tree)["x"]), abs=1e-4)
    assert bulk == pytest.approx(float(arviz.ess(tree, method="bulk")["x"]), rel=0.1)
    assert tail == pytest.approx(float(arviz.ess(tree, method="tail", prob=(0.05, 0.95))["x"]), rel=0.1)


@pytest.mark.filterwarnings("ignore::delayformula.DataWarning")
def test_laplace_is_doubtful_of_a_nearly_empty_triangle():
    rows = pd.DataFrame({"reference_date": [1, 2], "report_date": [2, 4], "count": [30, 8]})
    with pytest.warns(dl.ConvergenceWarning, match="doubtful.*only 2 of its cells.*nuts"):
        dl.Model(data=dl.Triangle.from_counts(rows, max_delay=4)).fit("laplace")


def test_laplace_is_doubtful_of_a_level_that_the_data_leave_open():
    reports = dl.simulate(dates=20, groups=1, max_delay=4).reports
    data = dl.Triangle.from_counts(reports[reports["report_date"] > reports["reference_date"]], max_delay=4)
    model = dl.Model("y ~ (1|t)", data=data, priors={"y.(1|t).sd": dist.LogNormal(1.2, 0.01)})
    with pytest.warns(dl.ConvergenceWarning) as caught:
        model.fit("laplace")
    assert any("too few cases to fix the latest level" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_englands_posterior_matches_jags(shared):
    data = dl.Triangle.from_counts(
        shared / "data/england_deaths.csv", by="region", max_delay=13, start="2020-04-02", now="2020-05-04"
    )
    fit = dl.recipes.gdm(data, priors="article", modelled_delays=6).fit(seed=1)
    assert fit.diagnostics()["ok"].all()
    jags = pd.read_csv(shared / "reference/england_posterior.csv", parse_dates=["reference_date"]).query(
        "sd > 1"
    )
    for variable, what in (("lambda", "expected"), ("y", "nowcast")):
        both = jags[jags["variable"] == variable].merge(
            fit.summary(what), on=["reference_date", "region"], suffixes=("", "_ours")
        )
        assert len(both) > 60
        assert ((both["mean_ours"] - both["mean"]).abs() < 0.3 * both["sd"]).all()
        assert (both["sd_ours"] / both["sd"]).between(0.8, 1.2).all()


@pytest.mark.slow
def test_importing_and_fitting_change_no_global_setting():
    script = """
import os, sys, warnings
before = dict(os.environ), list(warnings.filters)
import delayformula as dl
assert not {"jax", "pandas", "matplotlib"} & set(sys.modules)
assert before == (dict(os.environ), list(warnings.filters))
import jax, numpy as np, numpyro
jax.numpy.ones(1)
settings, errors, state = dict(jax.config.values), np.geterr(), np.random.get_state()[1].copy()
dl.Model("y ~ 1", data=dl.simulate(dates=12, groups=1, max_delay=1).data).fit(draws=10, warmup=10)
assert all(jax.config.values[name] == value for name, value in settings.items())
assert errors == np.geterr() and (state == np.random.get_state()[1]).all()
assert jax.numpy.ones(1).dtype == "float32"
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_neither_method_imports_jax():
    script = (
        "import sys, delayformula as dl; data = dl.simulate(dates=14, groups=2, max_delay=2).data; "
        "dl.nowcast(data).summary(); dl.Model(data=data).fit(draws=5, warmup=5); "
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
