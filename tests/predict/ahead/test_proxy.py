"""``proxy=``: reading it, and the season that it lends."""

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, draw_counts, quietly, table

import delayformula as dl
from delayformula.predict.ahead import proxy as proxies

YEAR, LEADS = 365.25 / 7, np.arange(5.0)
WEEKS = np.arange(-520, 48)
NOW = 40
PLAIN = "y ~ region + rw(t) + ahead()"


def wave(weeks, peak=42):
    """On the log scale: a sharp winter, and a slow swell through the year."""
    apart = (weeks - peak + YEAR / 2) % YEAR - YEAR / 2
    return 1.5 * np.exp(-((apart / 4) ** 2)) + 0.6 * np.cos(2 * np.pi * apart / YEAR)


def proxy_of(values, regions=("a", "b")):
    dates = MONDAY + pd.to_timedelta(7 * WEEKS, "D")
    return pd.concat(pd.DataFrame({"week": dates, "region": each, "percent": values}) for each in regions)


@pytest.fixture(scope="module")
def data():
    counts = draw_counts(np.log([300, 100]) + wave(np.arange(NOW + 1))[:, None], theta=500)
    now = MONDAY + pd.Timedelta(weeks=NOW)
    with quietly():
        return dl.Triangle.from_counts(table(counts, ["a", "b"], days=7), by="region", max_delay=4, now=now)


@pytest.fixture(scope="module")
def fit(data):
    return dl.nowcast(data, PLAIN, proxy=proxy_of(np.exp(wave(WEEKS) / 2)), draws=100)


def lent(proxy, weeks=40, seed=0):
    """The change that it foretells from two weeks before a peak."""
    weekly = np.random.default_rng(seed).poisson(500 * np.exp(wave(40 - np.arange(weeks))))[:, None] * 1.0
    return proxies.lent(weekly, np.asarray(proxy, float)[:, None], YEAR, LEADS).ahead[:, 0]


def test_a_young_feed_learns_of_its_peak_from_a_proxy_with_half_its_swing():
    ago = np.arange(520)
    truth = wave(40 + LEADS) - wave(40)
    np.testing.assert_allclose(lent(np.exp(wave(40 - ago) / 2)), truth, atol=0.1)
    np.testing.assert_allclose(lent(3 - 9 * wave(40 - ago)), truth, atol=0.1)  # as a temperature would
    np.testing.assert_allclose(lent(1e-9 * np.exp(wave(40 - ago))), lent(1e6 * np.exp(wave(40 - ago))))


@pytest.mark.parametrize("kind", ["noise", "walk", "constant", "zeros", "unknown"])
@pytest.mark.filterwarnings("error")
def test_a_proxy_that_foretold_nothing_lends_next_to_nothing(kind):
    def proxy(rng):
        steps = rng.normal(0, 0.2, 520)
        others = {"constant": 1, "zeros": 0, "unknown": np.nan}
        return (
            np.exp(steps.cumsum() if kind == "walk" else steps)
            if kind not in others
            else [others[kind]] * 520
        )

    found = [lent(proxy(np.random.default_rng(seed)), seed=seed) for seed in range(20)]
    assert np.abs(found).mean() < 0.03  # a true one lends about 0.4


def test_a_few_weeks_cannot_prove_a_proxy():
    assert not lent(np.exp(wave(40 - np.arange(520))), weeks=10).any()


def test_it_turns_a_forecast_and_leaves_the_nowcast_alone(data, fit):
    without = dl.nowcast(data, PLAIN, draws=100)
    truth = np.log(400) + wave(NOW + np.arange(1, 7))
    with_it, alone = (
        np.abs(np.log(each.nowcast(6, sum_over="region").median(DRAWS)[-6:]) - truth).mean()
        for each in (fit, without)
    )
    assert with_it < alone / 2 and fit.nowcast().equals(without.nowcast())


def test_it_is_saved_as_far_as_now_and_no_later_value_reaches_a_forecast(data, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = dl.load(tmp_path / "fit.nc")
    assert again.nowcast(4).equals(fit.nowcast(4)) and "Proxy" in repr(again.data)
    assert len(again.data._value.reports.proxy.totals) == 520 + NOW + 1
    spoiled = proxy_of(np.exp(wave(WEEKS) / 2) * np.where(WEEKS > 30, 99, 1))
    then = MONDAY + pd.Timedelta(weeks=30)
    np.testing.assert_array_equal(
        data.with_proxy(spoiled).as_of(then)._value.proxy, fit.data.as_of(then)._value.proxy
    )


def test_other_steps_and_groups_are_brought_to_the_triangles(data):
    days = pd.date_range(MONDAY - pd.Timedelta(weeks=60), periods=700)
    daily = data.with_proxy(pd.Series(np.arange(700.0), days))._value.proxy
    np.testing.assert_allclose(daily[:100], np.tile(3 + 7 * np.arange(100.0)[:, None], 2))
    monthly = data.with_proxy(pd.Series(np.arange(700.0), days)[days.day == 1])._value.proxy
    assert np.isfinite(monthly[:-8]).all() and np.diff(monthly[:-8, 0]).mean() == pytest.approx(7, rel=0.02)
    with pytest.warns(dl.DataWarning, match="nothing for 'b'. The other groups' mean"):
        data.with_proxy(proxy_of(1.0, ["A", "elsewhere"]))
    with pytest.warns(dl.DataWarning, match="less than a year"):
        data.with_proxy(proxy_of(1.0).query("week > '2024-01-01'"))


@pytest.mark.parametrize(
    ("proxy", "words"),
    [
        (proxy_of("2,5"), "is not a number at"),
        (proxy_of(np.inf), "is not a number at"),
        (proxy_of(1.0, ["x"]), "none of the triangle's groups"),
        (proxy_of(1.0, ["a", "a"]), "repeats a date and group"),
        (proxy_of(1.0).assign(tests=3), "dates and counts are unclear"),
        (proxy_of(1.0).assign(week=lambda rows: rows["week"].mask(rows.index == 3)), "has no date at"),
    ],
)
def test_mistakes(data, proxy, words):
    with pytest.raises(dl.DataError, match=words):
        data.with_proxy(proxy)
