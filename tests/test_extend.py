"""What a user adds from outside works as what is built in does."""

import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import DRAWS, ROOT, assert_recovers, daily, draw_counts, triangle
from numpyro.infer.util import log_likelihood
from scipy import stats
from scipy.special import expit, logit

import delayformula as dl
from delayformula.predict.ensemble.members import MEMBERS
from delayformula.support.plug_ins import PLUG_INS

pytestmark = [
    pytest.mark.usefixtures("plug_ins"),
    pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning"),
]
COUNTS = draw_counts(np.full((70, 2), 4.5))
DATA = triangle(COUNTS)
POSITIVE = np.random.default_rng(0).binomial(50, expit(np.linspace(-1, 1, 70)))
LABORATORY = daily(tested=50.0, positive=np.where(np.arange(70) % 9, POSITIVE, np.nan))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("family", 0.15, 0.25), ("member", 0.02, 0.4), ("forecaster", 0.8, 1), ("left_side", 0.5, 0.68)],
)
def test_an_example_runs_and_finds_what_it_simulated(name, low, high):
    path = ROOT / f"examples/new_{name}.py"
    printed = subprocess.run([sys.executable, path], capture_output=True, text=True, check=True).stdout
    assert low <= float(re.search(r"([\d.]+)\.\s*$", printed)[1]) <= high
    assert "from delayformula" not in path.read_text() and len(path.read_text().splitlines()) < 45


def all_that_is_asked_of(fit, folder):
    """Checks, saving, a backtest and the report."""
    assert "looked for" in str(fit.check()) and "<math>" in fit.model._repr_html_()
    fit.save(folder / "fit.nc")
    again = dl.load(folder / "fit.nc")
    np.testing.assert_array_equal(again.nowcast(3), fit.nowcast(3))
    np.testing.assert_array_equal(again.refit(fit.data).nowcast(3), fit.refit(fit.data).nowcast(3))
    test = dl.backtest(fit, ["2024-02-20"], horizon=2, draws=25, checkpoint=folder)
    assert test.failures.empty and np.isfinite(test.scores()["wis"]).all() and list(folder.glob("*.npz"))
    fit.report(folder / "report.html", horizon=3, generation_time="gamma:4,2")
    assert "underlying level" in (folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_family_is_recovered_by_both_methods_and_works_everywhere(tmp_path):
    is_open = np.random.default_rng(1).random((70, 2, 1)) > 0.25
    model = dl.Model("y ~ 1", "theta ~ 1", "phi ~ 1", data=triangle(COUNTS * is_open), family="zero_inflated")
    assert model.formulas[-1] == "zeros ~ 1" and "Zero-inflated GDM" in str(model)
    fast, exact = model.fit("laplace"), model.fit(chains=2, draws=150, warmup=80)
    truths = {
        "zeros.Intercept": logit(0.25),
        "y.Intercept": 4.5 + np.log(0.75),
        "theta.Intercept": np.log(60),
    }
    for name, truth in truths.items():
        for fit in (fast, exact):
            assert_recovers(fit.effect(name), truth, 0.4)
        one, other = fast.effect(name), exact.effect(name)
        assert abs(one.mean() - other.mean()) < 0.4 * other.std() and 0.75 < one.std() / other.std() < 1.3
    assert float((fast.posterior_predictive(100)["total"] == 0).mean()) == pytest.approx(0.25, abs=0.08)
    assert stats.kstest(fast.residuals("totals").values.ravel(), "uniform").pvalue > 0.01
    assert "Too many totals" not in str(fast.check())
    all_that_is_asked_of(fast, tmp_path)


@pytest.mark.slow
def test_a_left_side_is_recovered_by_both_methods_and_works_everywhere(tmp_path, double):
    model = dl.Model("y ~ 1", "confirmed ~ t", data=triangle(COUNTS[:, :1], by=None), covariates=LABORATORY)
    fast, exact = model.fit("laplace"), model.fit(chains=2, draws=150, warmup=80)
    for fit in (fast, exact):
        assert_recovers(fit.effect("confirmed.t"), 2 / 69, 0.003)
    assert float(fast.expected()[:, :, -1].mean()) == pytest.approx(np.exp(4.5) * expit(1), rel=0.07)
    draw = exact.datatree["posterior"].isel(chain=0, draw=0)
    sites = {block.name: draw[block.name].values.reshape(block.shape) for block in model._value.blocks}
    plain = log_likelihood(model.numpyro_model, sites, batch_ndims=0)["counts"]
    np.testing.assert_allclose(plain, exact.datatree["log_likelihood/counts"][0, 0], atol=1e-5)
    assert dl.plots.effect(fast, "confirmed.t") is not None
    lacking = fast.update("confirmed ~ 1").check()
    assert lacking.suggestions[0] == "confirmed ~ . + s(t)" and "Values of confirmed" in str(lacking)
    all_that_is_asked_of(fast, tmp_path)


@pytest.mark.slow
def test_a_member_a_stage_and_a_forecaster_work_everywhere(tmp_path):
    model = dl.Model("y ~ s(t) + widened() + fading(keep=0.5)", data=DATA)
    fit = dl.Ensemble(model, "same_weekday").fit(draws=50)
    all_that_is_asked_of(fit, tmp_path)
    assert fit.record.judged and list(fit.effect("fading()", 3)["part"].values) == ["level", "other terms"]
    with ProcessPoolExecutor(1, get_context("spawn")) as workers:
        test = dl.backtest(model, ["2024-02-20"], executor=workers, draws=25)
    assert (
        "pickle" in test.failures["error"][0].lower()
    )  # these classes have no module that a worker can import


def test_a_stage_is_printed_under_the_formulas_and_every_result_follows_it():
    plain, wide = (dl.nowcast(DATA, f"y ~ rw(t){more}", draws=100) for more in ("", " + widened(times=2)"))
    lines = str(wide).splitlines()
    assert lines[1].strip() == "y ~ rw(t) + widened(times=2)"
    assert lines[3] == "Stage:  Each draw lies further from the median"
    for what, least in (("nowcast", 1.7), ("expected", 1.3)):
        ours, theirs = (getattr(each, what)()[:, :, -1].std(DRAWS) for each in (wide, plain))
        assert (ours > least * theirs).all()
    assert wide.nowcast()[:, :, :-4].equals(plain.nowcast()[:, :, :-4])
    assert (wide.nowcast() >= DATA.counts.sum("delay")).all()


def test_a_file_says_which_plug_in_it_lacks_and_opens_without_a_member(tmp_path, monkeypatch):
    dl.nowcast(DATA, "y ~ 1 + fading()", draws=5).save(tmp_path / "ahead.nc")
    pooled = dl.Ensemble(dl.Model("y ~ 1", data=DATA), "same_weekday").fit(draws=5)
    pooled.save(tmp_path / "pooled.nc")
    monkeypatch.delitem(PLUG_INS, (dl.extend.register_forecaster, "fading"))
    monkeypatch.delitem(MEMBERS, "same_weekday")
    with pytest.raises(dl.FormulaError, match=r"register_forecaster\('fading'"):
        dl.load(tmp_path / "ahead.nc")
    again = dl.load(tmp_path / "pooled.nc")
    assert again.nowcast(2).equals(pooled.nowcast(2)) and str(again.ensemble) == str(pooled.ensemble)
    with pytest.warns(dl.DataWarning, match="cannot be replayed"):
        again.report(tmp_path / "report.html")
    for ask in (lambda: again.refit(DATA), lambda: dl.backtest(again)):
        with pytest.raises(dl.FitError, match=r"register_member\('same_weekday'"):
            ask()


def test_a_checkpoint_is_not_taken_for_another_members(tmp_path, plug_ins):
    model = dl.Model("y ~ 1", data=DATA)
    for weeks in (3, 4, 3):
        ensemble = dl.Ensemble(model, plug_ins["SameWeekday"](weeks))
        dl.backtest(ensemble, ["2024-02-25"], draws=5, checkpoint=tmp_path)
    assert len(list(tmp_path.glob("*.npz"))) == 2


def test_a_users_term_does_not_break_the_default_or_a_saved_fit(tmp_path):
    class Line:
        penalty = np.eye(2)

        def __init__(self, x):
            pass

        def evaluate(self, x):
            return np.c_[1 + 0 * x, x]

    before = dl.nowcast(DATA, draws=10)
    before.save(tmp_path / "fit.nc")
    for name in ("shock", "ahead"):
        dl.extend.register_term(name, Line)
    try:
        after = dl.nowcast(DATA, draws=10)
        assert "dl.shock(t, last=6)" in after.model.formulas[1] and "dl.ahead()" in after.model.formulas[0]
        rebuilt = dl.nowcast(DATA, *after.model.formulas, draws=10)
        assert rebuilt.nowcast(2).equals(after.model.fit("laplace", draws=10).nowcast(2))
        for each in (after, dl.load(tmp_path / "fit.nc")):
            np.testing.assert_allclose(each.expected(2), before.expected(2))
        assert "Line curve" in str(after.model.update("y ~ . - ahead() + shock(t)"))
    finally:
        from delayformula.language.terms import registry

        for name in ("shock", "ahead"):
            registry.TERMS[name] = registry.OURS[name]
            del PLUG_INS[dl.extend.register_term, name]


def family(**methods):
    return type("Mine", (dl.extend.Family,), methods)


def poisson(self, total, p):
    return jax.scipy.stats.poisson.logpmf(total, p["mean"])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (dict, "subclass of dl.extend.Family"),
        (family(sides=(dl.extend.Side("phi"),)), "'phi' is taken"),
        (family(sides=("zeros",)), "tuple of dl.extend.Side"),
        (family(total_log_prob=lambda self, total, p: p["mu"]), "cannot be run: KeyError"),
        (family(total_log_prob=lambda self, total, p: poisson(self, total, p) - 1), "adds up to 0.368"),
        (family(total_log_prob=lambda self, total, p: poisson(self, total, {"mean": 5.0})), "has the mean 5"),
        (family(total_log_prob=poisson), "not what its sampler draws"),
    ],
)
@pytest.mark.slow
def test_a_family_that_breaks_the_protocol_is_refused(given, words):
    with pytest.raises(dl.FormulaError, match=words):
        dl.extend.register_family("mine", given)


def test_other_breaches_name_the_cause_and_the_remedy():
    extend = dl.extend
    halved = type(
        "Halved", (extend.Process,), {"sides": (extend.Side("half"),), "mean": lambda self, p: jnp.array(0.5)}
    )
    flat = type("Flat", (extend.Forecaster,), {"means": lambda self, totals, *_: totals[:, -1]})
    extend.register_forecaster("flat", flat)
    for error, words, attempt in [
        (dl.FormulaError, "is built in", lambda: extend.register_process("withdrawals", halved)),
        (dl.FormulaError, "Replace the two together", lambda: extend.register_process("halved", halved)),
        (dl.FormulaError, "subclass of dl.extend.Stage", lambda: extend.register_stage("mine", flat)),
        (dl.FormulaError, "Only family='zero_inflated'", lambda: dl.Model("y ~ 1", "zeros ~ 1", data=DATA)),
        (dl.DataError, "is fitted to 'tested'", lambda: dl.Model("y ~ 1", "confirmed ~ 1", data=DATA)),
        (dl.FormulaError, "below 1", lambda: dl.Model("y ~ fading(keep=2)", data=DATA)),
        (dl.FormulaError, "Did you mean 'keep'", lambda: dl.Model("y ~ fading(kept=2)", data=DATA)),
        (dl.FormulaError, "a forecaster already", lambda: dl.Model("y ~ fading() + ahead()", data=DATA)),
        (dl.FormulaError, "Move it to the total's", lambda: dl.Model("delay ~ widened()", data=DATA)),
        (dl.FitError, r"It must be \(20, 3, 2\)", lambda: dl.nowcast(DATA, "y ~ flat()", draws=5).nowcast(3)),
        (dl.FitError, "must be a Model", lambda: dl.Ensemble("same_weekday", data=DATA)),
    ]:
        with pytest.raises(error, match=words):
            attempt()
    negative = type(
        "Negative", (extend.Member,), {"draws": lambda self, data, recent, _: -np.ones((5, recent, 2))}
    )
    with pytest.warns(dl.DataWarning, match="'Negative' could not be fitted.*negative"):
        dl.Ensemble(dl.Model("y ~ 1", data=DATA), negative()).fit(draws=5)


def test_a_members_own_stage_runs_before_it_is_pooled():
    lead = dl.Model("y ~ 1", data=DATA)
    plain, wide = (
        dl.Ensemble(lead, lead.update(f"y ~ .{more}")).fit(draws=50) for more in ("", " + widened(times=4)")
    )
    assert wide.ensemble.weights.iloc[1] < plain.ensemble.weights.iloc[1] / 1.5
