"""Alerts come at the rate that was asked for, and before the counts are complete."""

import numpy as np
import pytest
from helpers import draw_counts, seasonal, weekly_fit
from scipy import stats

import delayformula as dl
from delayformula.results.unusual.alerts import _Counts


@pytest.fixture(scope="module")
def fit():
    """The last week of the second group has three times the usual cases."""
    means = seasonal(5.0, groups=3)
    means[-1, 1] += np.log(3)
    return weekly_fit(draw_counts(means, theta=200.0, phi=300.0))


def test_an_outbreak_is_found_while_its_count_is_still_below_the_usual(fit):
    table = fit.alerts()
    (row,) = table[table["alert"]].itertuples()
    assert len(table) == 5 * 3 and table["probability"].between(0, 1).all()
    assert (row.region, row.reference_date) == ("g1", table["reference_date"].max())
    assert row.reported < row.usual < row.limit and row.p_value < 1e-4
    total = fit.nowcast().sel(region="g1")[:, :, -1]
    assert row.probability == float((total > row.limit).mean()) and row.nowcast == float(total.median())


def test_sums_and_the_command(fit, run, tmp_path):
    table = fit.alerts(0.05, last=3, sum_over="region", rolling=2)
    assert table["reported"].tolist() == fit.summary(sum_over="region", rolling=2)["reported"][-3:].tolist()
    assert (
        table["alert"].iloc[-1]
        and (table["limit"] < fit.alerts(0.001, last=3, sum_over="region", rolling=2)["limit"]).all()
    )
    fit.save("a.nc")
    assert run("alerts", "a.nc")[1].count("True") == 1
    with pytest.raises(dl.FitError, match="false_alarms must be a share"):
        fit.alerts(5)


def test_the_plot_has_the_usual_range_and_the_alert(fit):
    marks = [line for axes in fit.plot(alerts=True) for line in axes.lines if line.get_label() == " alert"]
    assert [len(each.get_xdata()) for each in marks] == [0, 1, 0]
    assert not any(line.get_label() == " alert" for line in fit.plot()[1].lines)


@pytest.mark.parametrize("level", [0.02, 1, 500])
@pytest.mark.parametrize("series", [1, 30])
def test_the_limits_use_the_rate_and_do_not_pass_it(level, series):
    mean = level * np.exp(np.random.default_rng(0).normal(0, 1, (3, series)))
    limits, law = _Counts(mean, mean**2 / 8).limits(0.05), stats.nbinom(8, 8 / (8 + mean))
    rate = 1 - law.cdf(limits).prod(1)
    assert (rate <= 0.05).all() and (1 - law.cdf(limits - 1).prod(1) > 0.05).all()
    assert series == 1 or rate.min() > 0.04  # an even share for each would waste half, with small counts


@pytest.mark.slow
@pytest.mark.parametrize(("level", "groups"), [(5.0, 1), (1.0, 12)])
def test_false_alarms_come_at_the_rate_that_was_asked_for(level, groups):
    found = [
        weekly_fit(draw_counts(seasonal(level, groups=groups), theta=30.0, seed=seed))
        .alerts(0.1, last=13)
        .groupby("reference_date")["alert"]
        .any()
        .values
        for seed in range(40)
    ]
    assert np.mean(found) == pytest.approx(0.1, abs=0.04) and np.mean(found, 0)[-3:].mean() < 0.18
