"""What-ifs, effects at chosen values, slopes and contrasts."""

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, daily, draw_counts, triangle

import delayformula as dl

X = np.random.default_rng(0).uniform(1, 5, 50)


def fitted(extra=""):
    counts = draw_counts(4 + np.sin(np.arange(50) / 10)[:, None] + 0.4 * np.log(X)[:, None] + [0, 0.5])
    formulas = f"y ~ s(t) + region + log(x){extra}", "delay ~ s(x, k=4) + rw(t)"
    return dl.Model(*formulas, data=triangle(counts), covariates=daily(x=X)).fit("laplace", draws=100)


@pytest.fixture(scope="module")
def fit():
    return fitted()


def test_a_what_if_moves_each_draw_by_its_own_coefficient(fit):
    np.testing.assert_array_equal(fit.predict(), fit.expected())
    change = np.log(fit.predict(at={"x": 2}) / fit.expected()).isel(region=0)
    np.testing.assert_allclose(change, fit.effect("log(x)").values[..., None] * np.log(2 / X), atol=1e-9)
    assert fit.predict("total", at={"x": 2}).values.mean() == pytest.approx(
        fit.predict(at={"x": 2}).values.mean(), rel=0.01
    )
    shares = [fit.predict("reported_fraction", at={"x": x})[:, :, 7] for x in (X[7], 1.0)]
    np.testing.assert_allclose(shares[0], fit.reported_fraction()[:, :, 7])
    assert not np.allclose(*shares)


@pytest.mark.parametrize("extra", ["", " + ahead()"])
def test_new_dates_take_new_covariates_and_leave_the_past(extra):
    fit, dates = fitted(extra), pd.date_range("2024-02-20", periods=3)
    with pytest.raises(dl.DataError, match="no value for reference_date 2024-02-20"):
        fit.predict(horizon=3)
    low, high = (
        fit.predict(horizon=3, covariates=pd.DataFrame({"reference_date": dates, "x": x})) for x in (1.0, 3.0)
    )
    np.testing.assert_allclose(low[:, :, :50], fit.expected())
    np.testing.assert_allclose(np.log(high / low)[:, :, -1, 0], fit.effect("log(x)") * np.log(3), atol=1e-6)
    np.testing.assert_allclose(fit.predict(horizon=3, at={"x": 3})[:, :, 50:], high[:, :, 50:])


def test_an_effect_at_chosen_values_is_on_its_curve(fit):
    whole = fit.effect("y.s(t)", horizon=2)
    np.testing.assert_allclose(
        fit.effect("y.s(t)", at={"t": ["2024-01-08", "2024-02-21"]}), whole[..., [7, 51]]
    )
    np.testing.assert_allclose(fit.effect("y.s(t)", at={"reference_date": 7}), whole[..., [7]])
    np.testing.assert_allclose(fit.effect("s(x)", at={"x": X.min()})[..., 0], fit.effect("s(x)")[..., 0])
    np.testing.assert_allclose(fit.effect("log(x)", at={"x": np.e})[..., 0], fit.effect("log(x)"))
    np.testing.assert_allclose(fit.effect("psi(d)", at={"d": 2}), fit.effect("psi(d)")[..., [2]])


def test_a_slope_adds_up_to_its_curve(fit):
    slope, curve = fit.slope("y.s(t)").values, fit.effect("y.s(t)").values
    np.testing.assert_allclose((slope[..., 1:] + slope[..., :-1]) / 2, np.diff(curve), atol=2e-3)
    assert np.abs(slope.mean((0, 1)) - np.cos(np.arange(50) / 10) / 10)[5:-5].max() < 0.04
    np.testing.assert_allclose(fit.slope("rw(t)"), fit.effect("rw(t)").diff("reference_date"), atol=1e-12)
    np.testing.assert_allclose(fit.slope("log(x)", at={"x": 2})[..., 0], fit.effect("log(x)") / 2, rtol=1e-6)


def test_contrasts_are_draw_by_draw(fit):
    groups = {"region": "g1"}, {"region": "g0"}
    ratio = fit.contrast("expected", *groups, ratio=True)
    np.testing.assert_allclose(ratio[..., 0], fit.contrast("region", *groups, ratio=True))
    assert ratio.mean(DRAWS)[0] == pytest.approx(np.exp(0.5), rel=0.08)
    weeks, totals = (
        ({"t": slice("2024-02-13", None)}, {"t": slice("2024-02-06", "2024-02-12")}),
        fit.nowcast(),
    )
    np.testing.assert_allclose(
        fit.contrast("nowcast", *weeks),
        totals[:, :, -7:].mean("reference_date") - totals[:, :, -14:-7].mean("reference_date"),
    )
    np.testing.assert_allclose(fit.contrast(totals, *weeks), fit.contrast("nowcast", *weeks))


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.predict(at={"X": 1}), "is in no formula. Did you mean 'x'"),
        (lambda fit: fit.predict(at={"t": 1}), "labels the result"),
        (lambda fit: fit.predict(at={"x": "high"}), "finite numbers"),
        (lambda fit: fit.predict(at={"x": [1, 2]}), "one value"),
        (lambda fit: fit.predict(at={"x": 0}), "not finite"),
        (lambda fit: fit.predict(covariates=daily(z=X)), "No formula has a covariate of this table"),
        (lambda fit: fit.effect("y.s(t)", at={"x": 1}), "does not vary with 'x'"),
        (lambda fit: fit.effect("y.s(t)", at=[1]), "must be a dict"),
        (lambda fit: fit.slope("region"), "has no slope"),
        (lambda fit: fit.slope("psi(d)"), "has no slope"),
        (lambda fit: fit.contrast("nowcast", {"t": "2023-01-01"}, {"t": 3}), "It runs from 2024-01-01"),
        (lambda fit: fit.contrast("nowcast", {"region": "g9"}, {"region": "g0"}), "has no region g9"),
        (lambda fit: fit.contrast("nowcast", {"region": "g1"}, {"t": 3}), "the same variables"),
    ],
)
def test_a_bad_question_is_refused(fit, ask, words):
    with pytest.raises(dl.DelayFormulaError, match=words):
        ask(fit)


def test_one_call_plots_every_effect_with_its_scale(fit):
    panels = {axes.get_title("left"): axes.get_xlabel() + axes.get_ylabel() for axes in dl.plots.effects(fit)}
    assert len(panels) == len(fit.summary("terms")) - 1
    assert "up is faster" in panels["delay.rw(t)"] and "log of the mean total" in panels["y.s(t)"]
    assert all(term in str(fit) for term in fit.summary("terms")["term"])
