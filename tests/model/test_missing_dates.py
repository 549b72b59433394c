"""Cases that have a report date, but no reference date."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import (
    DRAWS,
    MONDAY,
    assert_nuts_is_the_plain_model,
    assert_recovers,
    draw_counts,
    quietly,
    table,
)
from scipy import special, stats

import delayformula as dl
from delayformula.model.likelihood import gradient
from delayformula.model.likelihood.definition import Likelihood
from delayformula.model.likelihood.rows import make_rows
from delayformula.model.processes.missing import FACTOR
from delayformula.model.registry import FAMILIES

COUNTS = draw_counts(4.5 + np.sin(np.arange(50) / 7)[:, None] + np.zeros(2))


def hidden(share):
    """`share` is a function of the report's day."""
    rows = table(COUNTS).query("report_date < '2024-02-20'")
    lost = np.random.default_rng(1).binomial(rows["count"], share((rows["report_date"] - MONDAY).dt.days))
    return pd.concat(
        [rows.assign(count=rows["count"] - lost), rows.assign(count=lost, reference_date=pd.NaT)]
    )


def read(rows):
    with quietly():
        return dl.Triangle.from_counts(rows, by="region", max_delay=4)


@pytest.fixture(scope="module")
def fit():
    return dl.nowcast(hidden(lambda day: 1 / 3), by="region", max_delay=4, missing_dates=True)


def test_a_hidden_third_is_recovered_with_honest_intervals(fit):
    assert_recovers(fit.nowcast(), COUNTS.sum(-1), within=12)
    assert fit.expected().mean() == pytest.approx(COUNTS.sum(-1).mean(), rel=0.03)
    assert fit.nowcast(1)[:, :, -1].mean() / fit.expected(1)[:, :, -1].mean() == pytest.approx(1, abs=0.06)
    without = dl.Model("y ~ s(t)", data=fit.data).fit("laplace", draws=25)
    assert without.nowcast().mean() < 0.7 * COUNTS.sum(-1).mean()


def test_every_reported_case_is_placed_once():
    rows = hidden(lambda day: 0.3).query("report_date < '2024-02-10'")
    rows.loc[rows["report_date"] > "2024-02-01", "count"] = 0
    with quietly():
        fit = dl.nowcast(
            rows, "y ~ s(t)", by="region", max_delay=4, missing_dates=True, find_gaps=False, draws=25
        )
    assert (fit.nowcast()[:, :, :35].sum(["reference_date", "region"]) == rows["count"].sum()).all()


def test_the_share_has_a_formula_of_its_own():
    data = read(hidden(lambda day: special.expit(-2 + 0.04 * day)))
    for model in (
        dl.Model("y ~ s(t)", "missing ~ t", data=data),
        dl.Model(data=data, missing_dates="missing ~ t"),
    ):
        assert_recovers(model.fit("laplace", draws=100).effect("missing.t"), 0.04, within=0.005)


@pytest.mark.slow
def test_it_saves_and_sees_nothing_later(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = dl.load(tmp_path / "fit.nc")
    assert loaded.nowcast(2).equals(fit.nowcast(2))
    early = read(hidden(lambda day: 1 / 3).query("report_date <= '2024-01-20'"))
    one, other = (
        loaded.model.with_data(data).fit("laplace", draws=25)
        for data in (early, fit.data.as_of("2024-01-20"))
    )
    assert one.nowcast().equals(other.nowcast()) and "missing" in one.model.formulas[-1]


def test_the_likelihood_is_scipys():
    never, rng = np.zeros((2, 3), bool), np.random.default_rng(0)
    rows, (undated, dated) = make_rows(np.ones((2, 3)), never, never, 1), rng.poisson(9, (2, 3, 1)) * 1.0
    plain = {name: rng.normal(size=(1, 3)) for name in ("y", "theta", "psi")}
    logit, size = rng.normal(size=(2, 1, 3))
    likelihood = Likelihood(FAMILIES["multinomial"], "hazard")
    ours = gradient.log_likelihood(
        replace(likelihood, factors=(FACTOR,)),
        plain | {"missing": logit, "missing_phi": size},
        FACTOR.seen(rows, undated.T, dated.T),
    )
    exact = stats.betabinom.logpmf(
        undated.T, (undated + dated).T, *(special.expit(sign * logit) * np.exp(size) for sign in (1, -1))
    )
    np.testing.assert_allclose(ours - gradient.log_likelihood(likelihood, plain, rows), exact[0], atol=1e-6)


@pytest.mark.slow
def test_nuts_and_the_numpyro_model(fit, double):
    model = dl.Model("y ~ t", "missing ~ 1", "missing_phi ~ 1", data=fit.data, family="multinomial")
    share = assert_nuts_is_the_plain_model(model).effect("missing.Intercept")
    assert special.expit(share).mean(DRAWS) == pytest.approx(1 / 3, abs=0.015)


def test_the_reader_points_to_the_option():
    with pytest.warns(dl.DataWarning, match="missing_dates=True"):
        dl.Triangle.from_counts(hidden(lambda day: 0.1), by="region", max_delay=4)
