"""Dates that are known to be wrong."""

import numpy as np
import pytest
from helpers import DRAWS, draw_counts, table, triangle

import delayformula as dl

COUNTS = draw_counts(np.full((50, 2), np.log(300)))


def spoiled(date):
    counts = COUNTS.copy()
    counts[date, 0] *= 10
    return counts, {"g0": f"2024-02-{date - 30}"}


@pytest.mark.parametrize("date", [40, 44, 48])
def test_a_tenfold_outlier_that_is_marked_moves_nothing(date):
    counts, unknown = spoiled(date)
    clean, marked = (
        dl.nowcast(data, draws=100) for data in (triangle(COUNTS), triangle(counts, unknown=unknown))
    )
    weeks = [float(fit.nowcast(7)[:, :, -7:, 0].median()) for fit in (clean, marked)]
    assert weeks[1] == pytest.approx(weeks[0], rel=0.06)
    low, high = marked.nowcast()[:, :, date, 0].quantile([0.025, 0.975], DRAWS)
    assert 180 < low < COUNTS[date, 0].sum() < high < 480
    np.testing.assert_array_equal(marked.nowcast()[0, 0, :46, 1], COUNTS[:46, 1].sum(-1))
    assert marked.eventual()[:, :, date, 0].median() < 480


def test_it_is_accounted_for_and_lasts(tmp_path):
    counts, unknown = spoiled(40)
    data = triangle(counts, unknown=unknown)
    assert data.counts[40, 0].isnull().all() and "Marked unknown    2024-02-10" in str(data)
    assert data.account.loc["marked unknown", "cases"] == counts[40, 0].sum()
    assert data.as_of("2024-02-15").counts[40, 0].isnull().all()
    assert np.isnan(data._value.last(5).older[40]).tolist() == [True, False]
    fit = dl.nowcast(data, "y ~ 1", draws=10)
    fit.save(tmp_path / "fit.nc")
    assert dl.load(tmp_path / "fit.nc").data.counts.equals(data.counts)
    fit.report(tmp_path / "page.html")
    assert "known to be wrong" in (tmp_path / "page.html").read_text()


def test_a_run_of_dates_for_every_group_on_the_command_line(run, tmp_path):
    table(COUNTS).to_csv(tmp_path / "rows.csv", index=False)
    options = "--by", "region", "--max-delay", 4, "--unknown", "2024-01-03..2024-01-04"
    code, out, _ = run("check", "rows.csv", *options)
    assert code == 0 and "2024-01-03, 2024-01-04" in out


@pytest.mark.parametrize(
    ("unknown", "words"),
    [
        ({"g9": "2024-01-03"}, "unknown names the group 'g9'"),
        ("2042-01-03", "Correct the date"),
        ("soon", "date of unknown"),
    ],
)
def test_bad_dates(unknown, words):
    with pytest.raises(dl.DataError, match=words):
        triangle(COUNTS, unknown=unknown)
