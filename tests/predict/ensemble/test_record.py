"""The record judges only counts that were open then and are settled now, and says how unsure it is."""

import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, quietly, table, triangle
from scipy import stats

import delayformula as dl
from delayformula.predict import replays
from delayformula.predict.ensemble.record import Record

COUNTS = draw_counts(4 + np.sin(np.arange(40) / 8)[:, None] + np.zeros(2))


def simple(data):
    """A quick ensemble."""
    return dl.nowcast(data, "y ~ rw(t)", self_check=True, draws=50)


@pytest.mark.slow
def test_it_is_made_when_first_asked_for_and_then_kept(monkeypatch, tmp_path):
    made, replay = [], replays.replay
    monkeypatch.setattr(replays, "replay", lambda *given: made.append(given[1]) or replay(*given))
    fit = simple(triangle(COUNTS))
    fit.summary(horizon=2), str(fit), fit.save(tmp_path / "before.nc")
    assert not made
    record = fit.record
    assert len(made) == len(record.dates) == 8 and record.error < record.error_so_far / 2
    assert record.coverage95 > 0.8 and str(record) in " ".join(str(fit).split())
    fit.save(tmp_path / "after.nc")
    assert dl.load(tmp_path / "after.nc").record == record and len(made) == 8
    assert dl.load(tmp_path / "before.nc").record == record


def test_a_short_history_has_no_record():
    fit = dl.nowcast(triangle(COUNTS[:6]), draws=50)
    assert "no record yet" in str(fit.record) and fit.record.model_weight > 0


@pytest.mark.slow
def test_nothing_reported_later_reaches_a_replay():
    later = (np.add.outer(np.arange(40), np.arange(5)) > 31)[:, None]
    ensembles = (dl.Ensemble(data=triangle(counts)) for counts in (COUNTS, COUNTS * (1 + later)))
    one, other = (replays.replay(each.fit(draws=10)._value, 31) for each in ensembles)
    np.testing.assert_array_equal(one.recent, other.recent)


@pytest.mark.slow
def test_delays_that_are_always_empty_change_nothing_and_a_great_miss_counts():
    counts = np.random.default_rng(0).poisson([60, 140], (50, 1, 2))
    counts[45, 0, 1] = 5000
    with quietly():
        tight, generous = (simple(triangle(counts, max_delay=most)).record for most in (1, 10))
    assert tight.judged == generous.judged == 8 and tight.error_so_far == generous.error_so_far
    assert min(tight.error, generous.error) > 4500 / 8 and max(tight.coverage95, generous.coverage95) < 0.9


def test_a_group_that_appears_today_leaves_the_record():
    today = pd.Timestamp("2024-01-20")
    stray = pd.DataFrame({"reference_date": [today], "report_date": [today], "region": "?", "count": 1})
    with quietly():
        data = dl.Triangle.from_counts(pd.concat([table(COUNTS), stray]), by="region", max_delay=4, now=today)
    assert simple(data).record.judged > 20


def test_the_limits_are_wilsons_and_allow_for_counts_that_err_together():
    def limits(correlation):
        return Record(tuple("abcdefgh"), 80, 0.9, 0.5, 1, 2, 1, 1, 1, correlation).coverage95_limits

    assert limits(0) == pytest.approx(tuple(stats.binomtest(72, 80).proportion_ci(method="wilson")), abs=1e-4)
    assert np.ptp(limits(0.3)) > 1.7 * np.ptp(limits(0))
