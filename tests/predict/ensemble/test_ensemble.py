"""An ensemble can be read, built, saved, refitted and backtested."""

import pickle
import threading

import numpy as np
import pytest
from helpers import DRAWS, draw_counts, triangle

import delayformula as dl
from delayformula.predict import answer
from delayformula.predict.ensemble import pooling

COUNTS = draw_counts(4 + np.sin(np.arange(40) / 8)[:, None] + np.zeros(2))
DEFAULTS = ["flexible", "steady", "smooth", "past corrections"]


@pytest.fixture(scope="module")
def pooled():
    return dl.nowcast(triangle(COUNTS), draws=100)


@pytest.fixture(scope="module")
def own(pooled):
    data = pooled.data
    mine = dl.Model("y ~ s(t) + holiday", data=data, holidays=["2024-01-10"], link="hazard")
    return dl.Ensemble({"walk": dl.Model("y ~ rw(t)", data=data), "mine": mine}, weights={"mine": 2})


def test_the_default_is_an_ensemble(pooled):
    assert list(pooled.ensemble.weights.index) == DEFAULTS and pooled.ensemble.weights.sum() == pytest.approx(
        1
    )
    assert dl.Ensemble(data=pooled.data).fit(draws=100).nowcast(2).equals(pooled.nowcast(2))
    draws, so_far = pooled.nowcast(), pooled.data.counts.sum("delay")
    assert (draws[:, :, :36] == so_far[:36]).all() and (draws >= so_far).all()
    low, high = draws.quantile([0.005, 0.995], DRAWS)
    assert ((low <= COUNTS.sum(-1)) & (COUNTS.sum(-1) <= high)).all()


@pytest.mark.parametrize("cores", [1, 2])
def test_fitting_the_members_side_by_side_changes_no_draw(pooled, cores, monkeypatch):
    threads = []

    original = answer.at_mode

    def at_mode(*arguments):
        threads.append(threading.current_thread())
        return original(*arguments)

    monkeypatch.setattr(pooling, "cores", lambda: cores)
    monkeypatch.setattr(answer, "at_mode", at_mode)
    assert dl.nowcast(pooled.data, draws=100).nowcast().equals(pooled.nowcast())
    assert [each is threading.current_thread() for each in threads] == [cores == 1] * 2


def test_it_prints_its_members_with_their_weights(pooled):
    text = str(pooled.ensemble)
    for name, weight in pooled.ensemble.weights.items():
        assert f"{name}, {weight:.0%}" in text and f"{name} {weight:.0%}" in str(pooled)
    assert all(formula in text for model in pooled.ensemble.models.values() for formula in model.formulas)
    assert "shock(t, last=6)" in text and "I((" not in text
    marked = pooled.ensemble.add(pooled.model, "<script>")._repr_html_()
    assert "<script>" not in marked and "&lt;script&gt;" in marked


def test_it_can_be_turned_off_and_is_off_for_a_users_formulas(pooled):
    plain = dl.nowcast(pooled.data, self_check=False, draws=100)
    assert plain.record is None and plain.ensemble is None
    assert plain.nowcast().equals(pooled.model.fit("laplace", draws=100).nowcast())
    assert dl.nowcast(pooled.data, "y ~ s(t)", draws=10).record is None
    mine = dl.nowcast(pooled.data, "y ~ s(t)", self_check=True, draws=10)
    assert list(mine.ensemble.weights.index) == ["model", "past corrections"]


def test_one_model_alone_gives_that_models_answer(pooled):
    alone = dl.Ensemble(pooled.model, corrections=False).fit(draws=100)
    own, theirs = (
        each.nowcast().quantile([0.1, 0.5, 0.9], DRAWS) for each in (alone, pooled.model.fit("laplace"))
    )
    np.testing.assert_allclose(own, theirs, rtol=0.15)


@pytest.mark.parametrize("formula", ["y ~ 0 + offset(log(t + 50000))", "y ~ 0 + offset(0 * t)"])
@pytest.mark.slow
def test_a_bad_model_cannot_ruin_the_answer(pooled, formula):
    """Each is sure of its level and of nothing else. One is far too high, and one far too low."""
    from numpyro.distributions import Normal

    priors = {"theta.Intercept": Normal(12, 0.01), "phi.Intercept": Normal(-3, 0.01)}
    bad = dl.Model(formula, "theta ~ 1", "phi ~ 1", data=pooled.data, priors=priors)
    fit = pooled.ensemble.add(bad, "bad").fit(draws=100)
    found, usual = (each.nowcast().quantile([0.025, 0.5, 0.975], DRAWS) for each in (fit, pooled))
    assert (abs(found - usual) <= (usual[2] - usual[0]) / 2).all()  # the rule's margin of two sds


@pytest.mark.slow
def test_it_lies_below_the_count_so_far_only_if_withdrawals_are_modelled():
    data = triangle(COUNTS * [4, 1, 1, -1, -1])
    so_far = data.counts.sum("delay")
    kept, taken = (dl.nowcast(data, withdrawals=each, draws=25).nowcast() - so_far for each in (False, True))
    assert kept.min() == 0 and taken[:, :, -3].median() < 0


@pytest.mark.parametrize(
    ("formulas", "options"),
    [
        (["y ~ 0 + offset(4 + 0 * t)"], {}),
        (["y ~ s(t, by=region) + region", "delay ~ ar(d)"], {"family": "direct"}),
        (["y ~ (t|region) + ar(t)"], {"family": "marginal", "modelled_delays": 2}),
    ],
)
def test_any_model_can_lead(pooled, formulas, options):
    fit = dl.nowcast(pooled.data, *formulas, self_check=True, draws=25, **options)
    ratios = (fit.expected(2).mean(DRAWS) / fit.nowcast(2).mean(DRAWS))[-2:]
    assert (abs(np.log(ratios)) < 0.3).all()


@pytest.mark.parametrize("kind", ["default", "own"])
@pytest.mark.slow
def test_it_saves_pickles_and_refits(pooled, own, kind, tmp_path):
    fit = pooled if kind == "default" else own.fit(draws=20)
    fit.save(tmp_path / "fit.nc")
    for again in (
        dl.load(tmp_path / "fit.nc"),
        pickle.loads(pickle.dumps(fit.ensemble)).fit(draws=fit._value.settings.draws),
    ):
        assert again.nowcast(2).equals(fit.nowcast(2)) and str(again.ensemble) == str(fit.ensemble)
        np.testing.assert_allclose(again.expected(2), fit.expected(2), rtol=1e-9)
    earlier = fit.data.as_of("2024-01-25")
    assert dl.load(tmp_path / "fit.nc").refit(earlier).nowcast().equals(fit.refit(earlier).nowcast())


@pytest.mark.slow
def test_a_backtest_fits_every_member_on_each_date(pooled, own, tmp_path):
    tested = {"fit": pooled, "ensemble": pooled.ensemble, "lead": pooled.model, "own": own, "walk": own.lead}
    fit, ensemble, lead, mine, walk = dl.backtest(
        tested, ["2024-01-20"], draws=50, checkpoint=tmp_path
    ).quantiles
    assert np.array_equal(fit, ensemble) and not np.array_equal(fit, lead) and not np.array_equal(mine, walk)
    assert len(list(tmp_path.iterdir())) == 4


def test_a_member_that_cannot_be_fitted_is_left_out_with_a_warning(pooled, tmp_path):
    long = dl.Model("y ~ s(t, k=30)", data=pooled.data)
    fit = dl.Ensemble(pooled.model, {"long": long}).fit(draws=10)
    with (
        pytest.warns(dl.ConvergenceWarning),
        pytest.warns(dl.DataWarning, match="'long' could not be fitted"),
    ):
        short = fit.refit(pooled.data.as_of("2024-01-02"))
    assert short.ensemble.weights["long"] == 0 and list(short.ensemble.models) == ["flexible"]
    assert "long, 0%\n  does not suit these data" in repr(short.ensemble)
    short.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "comes with a warning" in page and "could not be fitted" in page


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda model: dl.Ensemble(), "needs models, or data="),
        (lambda model: dl.Ensemble("y ~ s(t)"), "takes Models, not str"),
        (lambda model: dl.Ensemble(model, dl.Model(data=triangle(COUNTS[:20]))), "the same counts"),
        (lambda model: dl.Ensemble(model).add(model, "flexible"), "cannot name a member"),
        (lambda model: dl.Ensemble(model, weights={"flexibel": 2}), "Did you mean 'flexible'"),
        (lambda model: dl.Ensemble(model, weights={"flexible": -1}), "above 0"),
    ],
)
def test_mistakes_are_named(pooled, make, words):
    with pytest.raises(dl.FitError, match=words):
        make(pooled.model)


@pytest.mark.parametrize("dates", [3, 6, 45, 270])
@pytest.mark.parametrize(("groups", "delays"), [(1, 1), (1, 20), (2, 4)])
def test_every_member_can_be_built_for_any_shape(dates, groups, delays):
    counts = draw_counts(np.full((dates, groups), 2.0), np.full(delays, 0.2))
    for model in dl.Ensemble(data=triangle(counts)).models.values():
        assert dl.Model(*model.formulas, data=model.data).formulas == model.formulas


def test_a_prior_for_a_term_of_earlier_defaults_only_warns(pooled):
    from numpyro.distributions import HalfNormal

    with pytest.warns(dl.FormulaWarning, match="default formulas have changed"):
        dl.Model(data=pooled.data, priors={"delay.shock(I((t - 34) * (t > 34))).sd": HalfNormal(1.0)})
