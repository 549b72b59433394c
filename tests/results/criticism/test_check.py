"""benchmarks/omissions.py measures the rates. These are one feed for each kind of fault."""

import warnings
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, daily, draw_counts, of_totals, shifted, survivor_hazards, triangle
from scipy import stats
from scipy.special import logsumexp

import delayformula as dl

T = np.arange(70)[:, None]
REPORT_T = T[..., None] + np.arange(4)
X = np.random.default_rng(1).normal(size=(70, 1))
SIDE = np.array([-1, 0, 1])
pytestmark = pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning")


def checked(y=0, row=0, cell=0, formulas=("y ~ s(t) + (1|region)",), noise=(), change=None, **options):
    hazard = shifted(survivor_hazards(BASELINE + np.asarray(row)[..., None]), cell)
    counts = draw_counts(4.5 + np.sin(T / 20) + 0.3 * SIDE + y, hazard, **dict(noise))
    data = triangle(change(counts) if change else counts)
    fit = dl.Model(*formulas, data=data, **{"covariates": daily(x=X[:, 0])} | options).fit("laplace")
    found = fit.check()
    for suggestion in found.suggestions:
        fit.model.update(suggestion)
    return found


@pytest.mark.parametrize(
    ("truth", "suggestion"),
    [
        ({"y": -0.3 * (T % 7 > 4)}, "y ~ . + cc(dow)"),
        ({"y": 0.15 * X}, "y ~ . + x"),
        ({"y": 0.4 * np.sin(T / 2)}, "y ~ . - s(t) + s(t, k=20)"),
        ({"y": 0.3 * SIDE * np.cos(T / 12)}, "y ~ . - s(t) + s(t, by=region, shared=True)"),
        ({"y": 1.5 * (T == 30)}, "y ~ . + shock(t)"),
        ({"y": 1.5 * (T == 30) * (SIDE == 0)}, "y ~ . + shock(t:region)"),
        ({"y": 0.3 * X**2, "formulas": ["y ~ s(t) + region + x"]}, "y ~ . - x + s(x)"),
        ({"row": 0.3 * (T % 7 == 2)}, "delay ~ . + cc(dow)"),
        ({"row": T / 150}, "delay ~ . + s(t)"),
        ({"row": 0.3 * SIDE}, "delay ~ . + (1|region)"),
        ({"row": 0.15 * X}, "delay ~ . + x"),
        ({"cell": -1.0 * (REPORT_T % 7 == 0)}, "delay ~ . + cc(report_dow)"),
        ({"cell": 2.5 * (REPORT_T == 40)}, "delay ~ . + shock(report_t)"),
        (
            {"cell": SIDE[:, None] * np.array([-0.5, 0.5, 0.5, 0])},
            "delay ~ . - psi(d) + psi(d, region, pool=True)",
        ),
        (
            {
                "cell": np.array([0, 0, -1.5, 0]),
                "formulas": ["y ~ s(t) + region", "delay ~ psi(d, dist='gamma')"],
            },
            "delay ~ . - psi(d, dist='gamma') + psi(d)",
        ),
        ({"noise": {"phi": 10}, "family": "multinomial"}, "phi ~ (1|region)"),
        ({"noise": {"phi": None, "theta": 10}, "family": "poisson"}, "theta ~ (1|region)"),
        (
            {"noise": {"phi": np.array([200, 200, 5, 5])}, "formulas": ["y ~ s(t) + region", "phi ~ 1"]},
            "phi ~ . + (1|d_band)",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.slow
def test_the_first_suggestion_is_what_is_lacking(truth, suggestion):
    assert checked(**truth).suggestions[0] == suggestion


@pytest.mark.parametrize(
    "options", [{}, {"modelled_delays": 2}, {"link": "hazard"}, {"formulas": ()}, {"y": -4.5}]
)
@pytest.mark.slow
def test_a_true_model_gets_no_suggestion(options):
    found = checked(**options)
    assert found.suggestions == [] and str(found).startswith("None of the") and len(found.tried) > 20


def test_one_cause_is_reported_once_with_its_size():
    found = checked(cell=-1.2 * (REPORT_T % 7 == 0), y=0.15 * X)
    assert found.suggestions == ["delay ~ . + cc(report_dow)", "y ~ . + x"]
    assert "Reports made on Mondays are 0.4" in str(found) or "Reports made on Mondays are 0.5" in str(found)


def test_a_prior_that_holds_a_dispersion_is_named():
    assert "holding theta too high" in " ".join(
        str(checked(noise={"theta": 5}, priors={"theta": 200})).split()
    )
    assert "holding phi too low" in " ".join(str(checked(priors={"phi": 5})).split())


def test_too_many_zeros_are_counted():
    lost = np.random.default_rng(0).random((70, 3, 1)) < 0.06
    assert f"Too many totals are zero. {lost.sum()} are" in str(checked(change=lambda counts: counts * ~lost))


def test_a_term_that_does_nothing_is_named_and_is_no_suggestion():
    found = checked(formulas=["y ~ s(t) + (1|region) + x", "delay ~ cc(dow)"])
    assert "next to nothing here: y.x, delay.cc(dow)." in str(found) and not found.suggestions


def test_the_evidence_is_the_bayes_factor():
    """Beside the ratio of marginal likelihoods on a grid, with the intercept integrated out."""
    x = X[:, 0] + 0.5
    totals = np.random.default_rng(2).poisson(np.exp(4 + 0.06 * x))
    model = of_totals(totals, "y ~ 1", covariates=daily(x=x))
    tried = model.fit("laplace").check().tried.set_index("change")
    a, b = np.linspace(3.8, 4.2, 200)[:, None], np.linspace(-0.1, 0.2, 301)
    logs = stats.poisson.logpmf(totals, np.exp(a[..., None] + b[:, None] * x)).sum(-1)
    exact = logsumexp(logs + stats.norm.logpdf(b, 0, 2 / x.std())) + np.log(0.001) - logsumexp(logs[:, 100])
    assert abs(exact) > 1 and tried.loc["y ~ . + x", "evidence"] == pytest.approx(exact, abs=0.4)


def test_a_notebook_gets_a_picture_and_names_stay_text():
    name = "<b>$x$</b>"
    found = checked(y=0.2 * X, covariates=pd.DataFrame(daily(x=X[:, 0])).rename(columns={"x": name}))
    page = ElementTree.fromstring(found._repr_html_())
    assert found.suggestions[0] == f"y ~ . + `{name}`" and name in "".join(page.itertext())
    assert page.find(".//img").get("src").startswith("data:image/png") and not page.findall(".//b")


@pytest.mark.parametrize(
    "name", ["1_covariates", "1_graph", "1_nuts", "1_revisions", "2_live", "3_undated", "3_gaps", "6_own_run"]
)
@pytest.mark.slow
def test_any_saved_fit_can_be_checked_and_plotted(name):
    import matplotlib.pyplot as plt
    from helpers import ROOT

    fit = dl.load(ROOT / f"tests/fixtures/format_{name}.nc")
    found = fit.check()
    assert np.isfinite(found.tried["evidence"]).all() and np.isfinite(fit.summary("terms")["edf"]).all()
    with warnings.catch_warnings(action="ignore"):
        for change in found.tried["change"].dropna():
            fit.model.update(change)
    assert all(axes.get_xlabel() for axes in (*np.ravel(found.plot()), *np.ravel(dl.plots.effects(fit))))
    plt.close("all")
