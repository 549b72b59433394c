"""The cases that come later than max_delay."""

import numpy as np
import pytest
from helpers import DRAWS, triangle

import delayformula as dl

DELAY = np.array([0.4, 0.2, 0.1, 0.1, 0.08, 0.06, 0.04, 0.02])
CELLS = np.random.default_rng(0).poisson(np.multiply.outer([[300, 100]] * 50, DELAY))


def test_the_eventual_total_holds_the_truth(tmp_path):
    fit = dl.nowcast(triangle(CELLS[:47], max_delay=2), "y ~ region", draws=200)
    found, truth = fit.eventual(3), CELLS.sum(-1)
    assert (found[:, :, :40] == truth[:40]).all() and (found >= fit.nowcast(3)).all()
    low, high = found[:, :, 40:].quantile([0.025, 0.975], DRAWS).values
    assert ((low <= truth[40:]) & (truth[40:] <= high)).mean() >= 0.85
    np.testing.assert_allclose((found / fit.nowcast(3))[:, :, -5:].mean(), 1 / 0.7, rtol=0.02)
    assert (found.name, found.longest_delay) == ("eventual", 42)
    fit.save(tmp_path / "fit.nc")
    assert dl.load(tmp_path / "fit.nc").eventual(1).equals(found[:, :, :-2])
    np.testing.assert_allclose(
        fit.summary("eventual", sum_over="region")["mean"], found[:, :, :47].sum("region").mean(DRAWS)
    )


def test_late_withdrawals_lower_it():
    cells = CELLS * np.where(np.arange(8) > 4, -1, np.arange(8) < 3)
    fit = dl.nowcast(triangle(cells, max_delay=2), "y ~ region", draws=50)
    np.testing.assert_allclose((fit.eventual() / fit.nowcast())[:, :, -3:].mean(), 0.58 / 0.7, rtol=0.03)


def test_it_says_when_the_data_cannot_show_it():
    with pytest.raises(dl.FitError, match="5 dates that are more than 4 days old"):
        dl.nowcast(triangle(CELLS[:8], max_delay=4), "y ~ 1", draws=10).eventual()
    fit = dl.nowcast(triangle(CELLS), "y ~ region", draws=10)
    with pytest.warns(dl.DataWarning, match="No report came more than 7 days late"):
        np.testing.assert_array_equal(fit.eventual(), fit.nowcast())
