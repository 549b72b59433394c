import numpy as np
import pytest
from helpers import DRAWS, of_totals

import delayformula as dl

TOTALS = np.random.default_rng(4).poisson(np.where(np.arange(90) >= 60, 400, 100))  # 1 March is day 60


def curve(term):
    return of_totals(TOTALS, f"y ~ {term}").fit("laplace").expected(3).mean(DRAWS)


@pytest.mark.parametrize(
    ("dated", "numbered"),
    [
        ("I(t >= '2024-03-01')", "I(t >= 60)"),
        ("I(t >= as.Date('2024/3/1'))", "I(t >= 60)"),
        ("step(t, '2024-03-01')", "I(t >= 60)"),
        ("ramp(t, '2024-02-25')", "pmax(t - 55, 0)"),
        ("ramp(t, '2024-02-25', '2024-03-06')", "I(pmin(pmax(t - 55, 0), 10) / 10)"),
        ("ns(t, knots=c('2024-02-25', '2024-03-06'))", "ns(t, knots=c(55, 65))"),
        (
            "s(t, knots=['2024-01-01', '2024-02-25', '2024-03-06', '2024-03-30'])",
            "s(t, knots=[0, 55, 65, 89])",
        ),
    ],
)
def test_a_date_is_its_value_of_t(dated, numbered):
    np.testing.assert_allclose(curve(dated), curve(numbered), rtol=0.02)


@pytest.mark.parametrize("term", ["I(t >= 60)", "step(t, '2024-03-01')", "step(t, '2024-03-01') + ahead()"])
def test_a_step_keeps_its_date_in_a_window(term):
    result = dl.backtest(of_totals(TOTALS, f"y ~ {term}"), nows=["2024-03-10"], window=40, horizon=1)
    assert result.quantiles.sel(horizon=1, quantile=0.5).item() == pytest.approx(400, rel=0.1)


def test_on_later_data_a_date_stays_and_a_number_is_warned_of():
    later = dl.Triangle(of_totals(TOTALS, "y ~ 1").data._value.last(70))
    moved = (
        of_totals(TOTALS, "y ~ step(t, '2024-03-01')").with_data(later).fit("laplace").expected().mean(DRAWS)
    )
    assert moved.sel(reference_date="2024-03-01") > 3 * moved.sel(reference_date="2024-02-29")
    with pytest.warns(dl.FormulaWarning, match="t now counts from 2024-01-21"):
        of_totals(TOTALS, "y ~ I(t >= 60)").with_data(later)


@pytest.mark.parametrize("term", ["I(t >= 600)", "I(t >= 0)"])
def test_a_term_that_never_changes_is_warned_of(term):
    with pytest.warns(dl.FormulaWarning, match="the same on every date"):
        of_totals(TOTALS, f"y ~ s(t) + {term}")


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("step(t, '2023-03-01')", "lies outside the data, which run from 2024-01-01"),
        ("I(t >= '2025-03-01')", "lies outside the data"),
        ("I(t >= '2024-02-30')", "is not a date"),
        ("I(t >= 'March')", "is not a date"),
        ("I(dow >= '2024-03-01')", "compare it with one of those"),
        ("I(t >= 2024-03-01)", "quotes"),
        ("step(t, __import__('os'))", "not a function of variables|cannot"),
    ],
)
def test_a_bad_date_is_refused(term, words):
    with pytest.raises(dl.FormulaError, match=words):
        of_totals(TOTALS, f"y ~ {term}")
