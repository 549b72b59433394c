"""The default model alone must not read noise, or days without reports, as many cases to come."""

import numpy as np
import pytest
from helpers import DRAWS, triangle

import delayformula as dl

pytestmark = pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning")
DATES, DELAYS = 70, 22
SHARES = np.r_[0.3, 0.25, 0.45 * 0.15 * 0.85 ** np.arange(DELAYS - 2)]
REPORT = np.add.outer(np.arange(DATES), np.arange(DELAYS))


def noisy_lately(rng):
    """The cells of the last three weeks vary by half, and the earlier ones by a twentieth."""
    shape = np.where(REPORT >= DATES - 21, 4, 400)
    return rng.poisson(2000 * SHARES * rng.gamma(shape) / shape)


def weekends_closing(rng):
    """From the sixth week, nearly all that is due at a weekend comes on the Monday."""
    cells = rng.poisson(2000 * SHARES * rng.gamma(100, 0.01, REPORT.shape))
    for delay in range(DELAYS - 1):
        is_closed = (REPORT[:, delay] >= 35) & (REPORT[:, delay] % 7 > 4)
        held = rng.binomial(cells[:, delay], 0.95 * is_closed)
        cells[:, delay] -= held
        cells[:, delay + 1] += held
    return cells


@pytest.mark.slow
@pytest.mark.parametrize("feed", [noisy_lately, weekends_closing])
def test_what_is_still_to_come_is_about_right(feed):
    ratios = []
    for seed in range(4):
        cells = feed(np.random.default_rng(seed))
        fit = dl.Model(data=triangle(cells[:, None])).fit("laplace", draws=50)
        so_far = (cells * (REPORT < DATES)).sum()
        ratios.append((float(fit.nowcast().median(DRAWS).sum()) - so_far) / (cells.sum() - so_far))
    assert np.abs(np.log(ratios)).mean() < 0.15, ratios


def test_iid_is_a_random_effect_with_its_sd_fixed():
    data = dl.simulate(dates=20, groups=1, max_delay=3).data
    given = dl.Model("y ~ 1", "delay ~ iid(report_t, sd=0.2)", data=data)
    fixed = dl.Model("y ~ 1", "delay ~ (1|report_t)", data=data, priors={"(1|report_t)": 0.2})
    np.testing.assert_allclose(*(each.fit("laplace", draws=20).expected() for each in (given, fixed)))
    for term, words in (
        ("iid(t)", "To learn the sd"),
        ("iid(t, sd=0)", "above 0"),
        ("iid(t, k=1)", "no argument"),
    ):
        with pytest.raises(dl.FormulaError, match=words):
            dl.Model(f"y ~ {term}", data=data)


@pytest.mark.parametrize("term", ["rw(t)", "shock(report_t, last=28)", "(1|report_t)"])
def test_a_program_may_take_away_what_an_earlier_default_had(term):
    data = dl.simulate(dates=20, groups=1, max_delay=3).data
    with pytest.warns(dl.FormulaWarning, match="no longer have"):
        delay = dl.Model(f"delay ~ . - {term}", data=data).formulas[1]
    assert ("iid(report_t" in delay) == (term != "(1|report_t)")
    with pytest.warns(dl.FormulaWarning, match="a prior is not used"):
        dl.Model(data=data, priors={term.replace(", last=28", "").replace("rw", "delay.rw"): 0.1})


@pytest.mark.parametrize("formulas", [(), ("y ~ . - cc(dow)",)])
def test_a_short_name_means_the_prior_that_it_meant_before_phi_had_that_term(formulas, tmp_path):
    data = dl.simulate(dates=20, groups=1, max_delay=3).data
    model = dl.Model(*formulas, data=data, priors={"s(t)": 0.3})
    model.fit("laplace", draws=5).save(tmp_path / "fit.nc")
    loaded = dl.load(tmp_path / "fit.nc").model
    for each in (model, model.update("y ~ . + christmas"), loaded, loaded.with_data(data)):
        assert [name for name, prior in each.priors.items() if getattr(prior, "v", 0) == 0.3] == ["y.s(t).sd"]
    assert dl.Model(*formulas, data=data, priors={"phi.s(t)": 0.3}).priors["phi.s(t).sd"].v == 0.3
