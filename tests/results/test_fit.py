import numpy as np
import pytest
from helpers import assert_recovers, draw_counts, triangle, z_scores
from scipy import stats

import delayformula as dl


def test_the_nowcast_keeps_what_is_known(fit, outbreak):
    draws = fit.nowcast(horizon=3)
    so_far = outbreak.data.counts.sum("delay")
    assert draws.dims == ("chain", "draw", "reference_date", "region") and draws.dtype.kind == "i"
    assert str(draws["reference_date"].values[-1])[:10] == "2024-02-07"
    assert (draws[:, :, :31] == so_far[:31]).all() and (draws[:, :, :35] >= so_far).all()
    assert_recovers(draws[:, :, 32:35], outbreak.truth["total"][32:], within=15)


def test_a_longer_horizon_changes_no_earlier_draw(fit):
    assert fit.nowcast(6)[:, :, :37].equals(fit.nowcast(2))
    np.testing.assert_allclose(fit.expected(6)[:, :, :37], fit.expected(2), rtol=1e-12)


def test_sums_are_of_joint_draws(fit):
    weekly = fit.nowcast(sum_over="region", rolling=7)
    assert (
        weekly == fit.nowcast().sum("region").rolling(reference_date=7).sum()[:, :, 6:]
    ).all() and weekly.shape[2] == 29
    last = np.log(fit.expected(10)[:, :, -1]) - fit.effect("y.s(t)", 10)[:, :, -1, 1:]
    assert np.corrcoef(last.values.reshape(-1, 3).T).min() > 0.5  # the regions share a walk


def test_effects_add_up_to_the_predictor(fit):
    parts = (
        fit.effect("Intercept")
        + fit.effect("(1|region)")
        + fit.effect("rw(t)", 4)
        + fit.effect("s(t, by=region, k=6)", 4)[..., 1:]
    )
    np.testing.assert_allclose(parts.transpose(*fit.expected().dims), np.log(fit.expected(4)), atol=1e-10)
    assert fit.effect("s(t)").attrs["formula"] == "delay" and fit.effect("y.s(t)")["region"][0] == "overall"


def test_summaries_are_tidy(fit):
    table = fit.summary(horizon=1)
    assert list(table) == ["reference_date", "region", "reported", "mean", "sd", "q0.025", "q0.5", "q0.975"]
    assert table["q0.5"].iloc[-1] == fit.nowcast(1)[:, :, -1, -1].median()
    parameters = fit.summary("parameters")
    assert set(fit.model.priors) <= set(parameters["parameter"]) and not parameters.isna().any(axis=None)
    assert fit.diagnostics()["ok"].all()
    assert all(
        "computation passed" in text and "fit.check()" in text for text in (repr(fit), fit._repr_html_())
    )


def test_growth_rate():
    counts = draw_counts(2 + np.log(2) / 10 * np.arange(40)[:, None])
    growth = (
        dl.Model("y ~ s(t)", data=triangle(counts))
        .fit("laplace")
        .growth_rate(sum_over="region")
        .isel(reference_date=-5)
    )
    assert_recovers(growth["doubling_time"], 10, within=1.5)
    assert growth["probability_of_growth"] == 1


def test_replicates_resemble_the_data(fit, outbreak):
    replicates = fit.posterior_predictive()
    simulated = replicates["counts"][:, :, :31]
    seen = outbreak.data.counts[:31]
    assert np.abs(z_scores(simulated.sum("reference_date"), seen.sum("reference_date"))).max() < 1
    assert_recovers(simulated[..., :2].sum("region"), seen[..., :2].sum("region"), within=15)
    assert (replicates["total"] == replicates["counts"].sum("delay")).all()


def test_the_pointwise_log_likelihood_is_scipys(fit, outbreak):
    draw = fit.datatree["posterior"].to_dataset().isel(chain=1, draw=3).sel(region="North")
    counts = outbreak.data.counts.sel(region="North")[10].values
    share = fit.reported_fraction()[1, 3, 10].sel(region="North").values
    nu = (np.diff(share, prepend=0) / (1 - np.r_[0, share[:-1]]))[:-1]
    theta = float(draw["theta"])
    phi = draw["phi"].values
    expected = stats.nbinom.logpmf(counts.sum(), theta, theta / (theta + float(draw["expected"][10])))
    expected += stats.betabinom.logpmf(
        counts[:-1], counts[::-1].cumsum()[:0:-1], nu * phi, (1 - nu) * phi
    ).sum()
    assert float(fit.datatree["log_likelihood/counts"][1, 3, 10].sel(region="North")) == pytest.approx(
        expected
    )


@pytest.mark.filterwarnings("ignore")
def test_arviz_summarises_plots_and_compares(fit, outbreak):
    arviz = pytest.importorskip("arviz")
    trees = {"flat": dl.Model("y ~ 1", data=outbreak.data).fit("laplace").datatree, "curved": fit.datatree}
    if arviz.__version__.startswith("0."):  # before 1.0, ArviZ has its own container
        trees = {name: arviz.from_datatree(tree) for name, tree in trees.items()}
    assert len(arviz.summary(trees["curved"], var_names=["theta", "y.rw(t).sd"])) == 4
    assert arviz.plot_trace(trees["curved"], var_names=["theta"]) is not None
    assert arviz.loo(trees["curved"]).n_data_points == 35 * 3
    assert arviz.compare(trees).index[0] == "curved"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.nowcast(-1), "horizon"),
        (lambda fit: fit.nowcast(sum_over="regoin"), "Did you mean 'region'"),
        (lambda fit: fit.effect("y.rw(x)"), "Did you mean 'y.rw"),
        (lambda fit: fit.summary(quantiles=[50]), "between 0 and 1"),
        (lambda fit: fit.true_counts(), "reporting"),
        (lambda fit: fit.model.fit("laplase"), "Did you mean 'laplace'"),
        (lambda fit: fit.model.fit(seed=1.5), "seed"),
    ],
)
def test_mistakes_are_named(fit, call, words):
    with pytest.raises(dl.FitError, match=words):
        call(fit)


def test_one_call_does_the_whole_job(outbreak, tmp_path):
    outbreak.reports.to_csv(tmp_path / "counts.csv", index=False)
    fit = dl.nowcast(
        tmp_path / "counts.csv",
        "y ~ s(t, k=5) + region",
        by="region",
        max_delay=4,
        window=20,
        draws=50,
        link="survivor",
    )
    assert fit.nowcast().shape == (4, 50, 20, 3)


def test_the_report_and_the_hub_table_from_python(fit, tmp_path):
    fit.report(tmp_path / "page.html", target="<deaths>")
    assert "&lt;deaths&gt; in the 7 days to 4 February 2024" in (tmp_path / "page.html").read_text("utf-8")
    table = fit.hub_table(horizon=1, quantiles=[0.5])
    assert sorted(set(table["horizon"])) == [-3, -2, -1, 0, 1]
    assert table["value"].tolist() == fit.summary(horizon=1)["q0.5"].tail(15).tolist()
