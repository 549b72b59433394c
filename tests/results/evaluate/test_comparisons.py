import numpy as np
import pytest
from scipy import stats

import delayformula as dl
from delayformula.results.evaluate.leave_one_out import left_out
from delayformula.results.evaluate.scores import _standard_error

pytestmark = pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning")


def test_leaving_a_row_out_agrees_with_refitting():
    """For a normal mean, which has a closed form."""
    rng = np.random.default_rng(0)
    y = np.r_[rng.normal(size=11), 3.5]
    draws = rng.normal(y.mean(), 12**-0.5, (20_000, 1))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 11, np.sqrt(1 + 1 / 11))
    np.testing.assert_allclose(left_out(stats.norm.logpdf(y, draws))[0], exact, atol=0.03)


def test_the_table_is_arvizs(fit):
    arviz = pytest.importorskip("arviz")
    fits = {"without": fit.update("delay ~ . - cc(report_dow)"), "with": fit}
    table = dl.compare(fits)
    theirs = {}
    for name, each in fits.items():
        tree = (
            arviz.from_datatree(each.datatree)
            if hasattr(arviz, "from_datatree") and arviz.__version__ < "1"
            else each.datatree
        )
        result = arviz.loo(tree, pointwise=True, reff=1.0)
        theirs[name] = np.ravel(result.elpd_i if hasattr(result, "elpd_i") else result.loo_i)
        assert table.loc[name, "elpd"] == pytest.approx(theirs[name].sum(), abs=0.05)
    gaps = theirs["without"] - theirs["with"]
    assert list(table.index) == ["with", "without"] and table["difference"].iloc[1] < -2 * table["se"].iloc[1]
    assert table["se"].tolist() == pytest.approx([0, gaps.std() * len(gaps) ** 0.5], rel=0.02)


def test_fits_of_different_things_are_refused(fit, outbreak):
    others = {
        "other data": fit.refit(outbreak.data.as_of("2024-01-30")),
        "modelled_delays": dl.Model("y ~ 1", data=fit.data, modelled_delays=2).fit("laplace"),
        "too few draws": fit.refit(fit.data, draws=5),
        "Fit each model first": fit.model,
    }
    for words, other in others.items():
        with pytest.raises(dl.FitError, match=words):
            dl.compare([fit, other])


@pytest.mark.parametrize("likeness", [0, 0.6])
def test_a_backtests_standard_error_allows_for_neighbouring_dates(likeness):
    noise = np.random.default_rng(0).normal(size=(60, 800))
    for date in range(1, 60):
        noise[date] += likeness * noise[date - 1]
    errors = np.array([_standard_error(4 * each, np.full(30, 4)) for each in noise[30:].T])
    assert np.median(errors) == pytest.approx(noise[30:].mean(0).std(), rel=0.15)


@pytest.mark.slow
def test_a_backtest_gives_each_difference_with_its_error(outbreak):
    models = {
        name: dl.Model(formula, data=outbreak.data)
        for name, formula in {"flat": "y ~ 1", "curve": "y ~ s(t) + region"}.items()
    }
    result = dl.backtest(models, draws=50, horizon=2)
    table, scores = result.compare(), result.scores("now")["wis"]
    best, other = table.index
    gaps = scores.sel(model=other).values - scores.sel(model=best).values
    assert table.loc[best, ["difference", "se"]].tolist() == [0, 0]
    assert table.loc[other, "difference"] == pytest.approx(gaps.mean())
    assert 1 - 1e-9 <= table.loc[other, "se"] / stats.sem(gaps) < 8
