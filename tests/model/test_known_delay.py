"""A delay from elsewhere, and data with no report dates."""

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, table, triangle
from scipy import stats

import delayformula as dl

pytestmark = pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning")
DELAY = np.array([0.05, 0.1, 0.15, 0.2, 0.2, 0.15, 0.1, 0.05])
CELLS = np.random.default_rng(0).poisson(400 * DELAY, (30, 1, 8))
NOW = MONDAY + pd.Timedelta(days=29)
SO_FAR = table(CELLS).query("report_date <= @NOW").groupby("reference_date", as_index=False)["count"].sum()


def snapshot(**options):
    return dl.Triangle.from_snapshot(SO_FAR, **{"now": NOW, "max_delay": 7} | options)


@pytest.mark.parametrize("options", [{}, {"link": "hazard"}, {"family": "direct"}])
def test_the_prior_is_centred_on_the_given_delay(options):
    model = dl.Model("y ~ 1", data=triangle(CELLS), delay_prior=DELAY, delay_doubt=0.01, **options)
    counts = model.prior_predictive(200)["counts"].sum([*DRAWS, "reference_date", "region"])
    np.testing.assert_allclose(counts / counts.sum(), DELAY, atol=0.012)


@pytest.mark.slow
def test_one_snapshot_is_nowcast_and_its_doubt_counts(tmp_path):
    data = snapshot()
    assert data.counts.sum("delay").values.tolist() == SO_FAR["count"].tolist()
    assert (data.counts.count("delay") == 1).all() and "one snapshot" in repr(data)
    sure, unsure = (
        dl.nowcast(data, delay_prior=DELAY, delay_doubt=doubt, draws=100) for doubt in (0.02, 0.5)
    )
    assert sure.model.formulas[1] == "delay ~ psi(d)" and not sure.record.judged
    np.testing.assert_allclose(sure.nowcast()[:, :, -6:].median(DRAWS), CELLS[-6:, 0].sum(-1), rtol=0.12)
    assert unsure.nowcast()[:, :, -4].std() > sure.nowcast()[:, :, -4].std()
    sure.save(tmp_path / "fit.nc")
    sure.report(tmp_path / "fit.html")
    again = dl.load(tmp_path / "fit.nc")
    assert again.nowcast(2).equals(sure.nowcast(2)) and again.refit(data).nowcast().equals(sure.nowcast())
    for refused in (lambda: data.as_of("2024-01-20"), lambda: dl.backtest(sure)):
        with pytest.raises(dl.DataError, match="does not say what was known earlier"):
            refused()


def test_a_young_feed_learns_its_tail_from_an_older_fit():
    older, young = dl.nowcast(triangle(CELLS), "y ~ 1", draws=50), triangle(CELLS[:4])
    np.testing.assert_allclose(
        dl.Model(data=young, delay_prior=older)._value.anchor.probabilities, DELAY, atol=0.012
    )
    errors = [
        np.abs(dl.nowcast(young, draws=100, **options).nowcast() - CELLS[:4].sum(-1)).mean()
        for options in ({}, {"delay_prior": older, "delay_doubt": 0.1})
    ]
    assert errors[1] < 0.5 * errors[0]


def test_the_data_overrule_a_wrong_delay():
    fit = dl.nowcast(triangle(CELLS), "y ~ 1", delay_prior=[0.6, 0.3, 0.1], draws=50)
    np.testing.assert_allclose(fit.reported_fraction().mean(DRAWS)[-1, 0], DELAY.cumsum(), atol=0.04)


def test_a_distribution_may_be_spelled():
    found = [
        dl.Model(data=snapshot(), delay_prior=each)._value.anchor for each in ("gamma:4,2", stats.gamma(4))
    ]
    np.testing.assert_allclose(found[0].probabilities, found[1].probabilities)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Give the delay in delay_prior="),
        ({"delay_prior": [0.5, 0.3]}, "adds up to 0.8, not 1. Divide"),
        ({"delay_prior": [1.2, -0.2]}, "negative probability"),
        ({"delay_prior": "gamma:30,5"}, "only 0% of cases come within max_delay=7"),
        ({"delay_prior": "weibull:3"}, "Cannot read"),
        ({"delay_prior": DELAY, "delay_doubt": 0}, "from 0.01 to 3"),
        ({"delay_doubt": 0.2}, "Pass delay_prior="),
    ],
)
def test_bad_delays(options, words):
    with pytest.raises(dl.DelayFormulaError, match=words):
        dl.Model(data=snapshot(), **options)


def test_bad_snapshots():
    for options, words in (
        ({"now": None}, "when it was taken"),
        ({"max_delay": None}, "max_delay="),
        ({"step": "week", "max_delay": 1}, "last day of a week"),
        ({"now": "2024-01-20"}, "before the reference date"),
    ):
        with pytest.raises(dl.DataError, match=words):
            snapshot(**options)
    with pytest.raises(dl.DataError, match="use from_snapshot"):
        dl.Triangle.from_counts(SO_FAR)
    cases = SO_FAR.loc[SO_FAR.index.repeat(SO_FAR["count"]), ["reference_date"]]
    assert dl.Triangle.from_snapshot(cases, count=None, now=NOW, max_delay=7).counts.equals(snapshot().counts)


@pytest.mark.slow
def test_nuts_agrees_with_laplace():
    fit = dl.nowcast(snapshot(), "y ~ 1", delay_prior=DELAY, delay_doubt=0.1)
    ours, theirs = (
        each.nowcast()[:, :, -3:].median(DRAWS) for each in (fit, fit.update(method="nuts", draws=250))
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.03)
