"""R with an uncertain generation time, with imports, and by the date of infection."""

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, triangle
from scipy import stats

import delayformula as dl
from delayformula.model.durations import duration_weights

pytestmark = pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning")
TIMES = np.array([0, 0.2, 0.4, 0.3, 0.1])


def fitted(means, formula, **options):
    cells = np.random.default_rng(0).poisson(np.multiply.outer(means, [0.8, 0.2]))
    return dl.nowcast(triangle(cells, **options), formula, draws=100)


def test_an_uncertain_generation_time_mixes_those_it_might_be():
    fit = fitted(1000 * np.exp(0.05 * np.arange(50))[:, None], "y ~ t")
    both = fit.reproduction_number([[0, 0, 1], [0, 0, 0, 0, 1]])[:, :, -1].values.ravel()
    np.testing.assert_allclose([both[::2].mean(), both[1::2].mean()], np.exp([0.1, 0.2]), rtol=0.01)
    sure, unsure = (fit.reproduction_number(text)[:, :, -1] for text in ("gamma:4,2", "gamma:4±0.8, 2+-0.3"))
    np.testing.assert_allclose(sure, fit.reproduction_number([stats.gamma(4)])[:, :, -1])
    assert float(unsure.std()) == pytest.approx(0.05 * 0.8 * float(sure.mean()), rel=0.2)
    weights = duration_weights("lognormal:6+-1,2+-0.5", "it", fit.data._value.calendar, 60)
    means = weights @ np.arange(weights.shape[1])
    assert (means.mean(), means.std()) == pytest.approx((6, 1), rel=0.04)


def test_imported_cases_infect_but_were_not_infected_here():
    """With R at 0.6, 400 imports a day keep 600 local cases going."""
    fit = fitted(np.tile([400, 600], (40, 1)), "y ~ region", names=["abroad", "home"])
    by_group = fit.reproduction_number(TIMES, 2, sum_over="region", imported={"region": "abroad"})
    np.testing.assert_allclose(by_group.median(DRAWS), 0.6, atol=0.01)
    together = fitted(np.full((40, 1), 1000), "y ~ 1", by=None)
    counts = (0.4 * together.data.counts.sum("delay")).round().to_series()
    np.testing.assert_allclose(
        together.reproduction_number(TIMES, 2, imported=counts).median(DRAWS), 0.6, atol=0.01
    )
    for one, imported, words in (
        (fit, {"region": "abroad"}, "pass sum_over='region'"),
        (fit, {"origin": "abroad"}, "Unknown group column"),
        (together, 5 * counts, "more cases than the data"),
        (together, -counts, "a count of 0 or more"),
        (together, counts.set_axis(counts.index + pd.Timedelta(days=99)), "No date"),
    ):
        with pytest.raises(dl.DelayFormulaError, match=words):
            one.reproduction_number(TIMES, imported=imported)


def test_r_falls_through_one_on_the_day_that_infections_do():
    truth, infections = np.interp(np.arange(90), [30, 60], [1.25, 0.75]), [1000.0] * 4
    for r in truth:
        infections.append(r * np.dot(infections[:-5:-1], TIMES[1:]))
    delay = stats.poisson(7).pmf(np.arange(20))
    onsets = np.convolve(infections[4:], delay)[20:90]
    fit = fitted(onsets[:, None], "y ~ s(t, k=15)")
    late, dated = (
        fit.reproduction_number(TIMES, infection_delay=each).median(DRAWS)[:, 0] for each in (None, delay)
    )
    first = 90 - len(dated)
    assert [first + int(np.argmax(each.values < 1)) for each in (dated, late)] == pytest.approx(
        [45, 52], abs=1
    )
    np.testing.assert_allclose(dated[5:-15], truth[first + 5 : -15], atol=0.03)
    assert dl.plots.reproduction_number(fit, TIMES, infection_delay=delay).get_xlabel() == "Date of infection"


@pytest.mark.parametrize(
    ("height", "generation_time", "delay"), [(140, "gamma:8,3", "gamma:9,5"), (30, "gamma:5,2", "gamma:14,6")]
)
def test_r_by_infection_stays_low_as_an_outbreak_ends(height, generation_time, delay):
    means = height * np.exp(-(((np.arange(45) - 24) / 9) ** 2))
    fit = fitted(means[:, None], "y ~ s(t) + rw(t) + ahead()")
    assert fit.reproduction_number(generation_time, infection_delay=delay).median(DRAWS)[-10:].max() < 1.1


def test_one_odd_day_hardly_moves_todays_r():
    """A walk follows most of the last day's 30%."""
    means = 5000 * np.exp(np.random.default_rng(0).normal(0, 0.1, 50).cumsum() * (np.arange(50) < 30))
    means[-1] *= 1.3
    fit = fitted(means[:, None], "y ~ rw(t) + ahead()")
    curve = fit.expected().median(DRAWS).values[:, 0]
    of_the_day = curve[-1] / (curve[:-6:-1] @ TIMES)
    assert of_the_day > 1.2 and 1 < fit.reproduction_number(TIMES).median(DRAWS)[-1, 0] < of_the_day**0.7


@pytest.mark.parametrize("growth", [0.0, 0.08])
def test_a_young_outbreak_with_a_long_generation_time_has_r_for_its_later_dates(growth):
    """By Wallinga and Lipsitch's formula for a gamma. A whole generation time would need 49 days."""
    fit = fitted(1000 * np.exp(growth * np.arange(30))[:, None], "y ~ t")
    found = fit.reproduction_number("gamma:15,9").median(DRAWS)
    assert len(found) == pytest.approx(30 - stats.gamma(25 / 9, scale=5.4).ppf(0.8), abs=1)
    np.testing.assert_allclose(found, (1 + 5.4 * growth) ** (25 / 9), rtol=0.02)
    with pytest.raises(dl.FitError, match=r"R needs 3\d days"):
        fit.reproduction_number("gamma:28,9")
