"""The scores that forecasters use."""

import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, triangle

import delayformula as dl
from delayformula.api.wrapping import inner
from delayformula.predict.ensemble.corrections import flat_baseline

COUNTS = draw_counts(np.log([200, 20]) + 0.04 * np.arange(50)[:, None], theta=200)
PARTS = ["dispersion", "overprediction", "underprediction"]


@pytest.fixture(scope="module")
def result():
    formulas = {
        "ahead": "y ~ region + rw(t) + ahead()",
        "level": "y ~ region",
        "steep": "y ~ region + I(t^2)",
    }
    models = {name: dl.Model(formula, data=triangle(COUNTS)) for name, formula in formulas.items()}
    return dl.backtest(models, ["2024-01-28", "2024-02-05"], horizon=7, draws=50)


def parts_of(rows):
    """As Bracher et al. (2021) define them, interval by interval."""
    limits, truth = rows["predicted"].to_numpy(), rows["observed"].iloc[0]
    low, median, high, alphas = limits[:3], limits[3], limits[:3:-1], 2 * rows["quantile_level"][:3]
    above = np.maximum(low - truth, 0).sum() + max(median - truth, 0) / 2
    below = np.maximum(truth - high, 0).sum() + max(truth - median, 0) / 2
    return pd.Series([(alphas / 2 * (high - low)).sum(), above, below], PARTS) / 3.5


@pytest.mark.parametrize(("scale", "transform"), [("natural", np.asarray), ("log", np.log1p)])
def test_the_parts_and_the_skill_follow_from_the_table(result, scale, transform):
    rows = result.table().query("horizon > 0")
    rows[["predicted", "observed"]] = transform(rows[["predicted", "observed"]])
    units = rows.groupby(["model", "now", "horizon", "region"])[["predicted", "observed", "quantile_level"]]
    expected = units.apply(parts_of).groupby("model").mean()
    found = result.compare(range(1, 8), scale=scale)
    np.testing.assert_allclose(found[PARTS], expected.loc[found.index], atol=1e-9)
    np.testing.assert_allclose(found["wis"], found[PARTS].sum(axis=1))
    np.testing.assert_allclose(found["relative_skill"], found["wis"] / expected.loc["flat baseline"].sum())
    assert found["relative_skill"]["ahead"] < 1 < found["relative_skill"]["level"]
    assert found.loc["level", PARTS].idxmax() == "underprediction"
    assert found.loc["steep", PARTS].idxmax() == "overprediction"


def test_only_forecasts_have_a_baseline(result):
    assert (
        result.scores()["relative_skill"].notnull().all("model").values.tolist() == [False] * 4 + [True] * 7
    )
    assert "relative_skill" not in result.compare([-1, 0]) and "crps" not in result.scores(scale="log")
    with pytest.raises(dl.FitError, match="Did you mean 'log'"):
        result.scores(scale="logs")


def test_the_flat_baseline_holds_the_last_week_as_it_will_be():
    low, median, high = flat_baseline(inner(triangle(COUNTS)), 60, np.array([0.1, 0.5, 0.9]))
    np.testing.assert_allclose(median, np.tile(COUNTS[-7:].sum(-1).mean(0), (60, 1)), rtol=0.08)
    assert (np.diff((high - low)[[0, 6, 20, 59]], axis=0) > 0).all()
