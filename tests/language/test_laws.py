"""The laws of the language, tried on formulas that are drawn from its grammar.

Two models are the same if their priors give the predictors one distribution. For Gaussian priors that is
one mean and one covariance, which are compared exactly, with no fit.
"""

import re
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, Hinges, crossed, daily, draw_counts, of_totals, table, triangle
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpyro.infer.util import log_density
from scipy import stats

import delayformula as dl
from delayformula.language.design.centring import as_fitted
from delayformula.model.prediction import Prediction

pytestmark = [
    pytest.mark.usefixtures("plug_ins"),
    pytest.mark.filterwarnings(
        "ignore::delayformula.FormulaWarning", "ignore::delayformula.ConvergenceWarning"
    ),
]

DATES, RNG = 18, np.random.default_rng(0)
COUNTS = draw_counts(np.full((DATES, 6), 3.0))
REGIONS = ["r0", "r1", "r2"]
DATA = crossed(COUNTS, regions=REGIONS)
X, Z = RNG.normal(size=(2, DATES + 10)).round(2)
COVARIATES = daily(x=X, z=Z).assign(reference_date=lambda rows: rows["reference_date"] - pd.Timedelta(days=4))

# A formula takes at most one term from each list.
LINES = ["x", "x*region", "x*z", "region + x:region", "age*x + z", "poly(x, 2)", "ns(x, df=3)", "s(x, k=5)"]
LINES += ["gp(x, k=6)", "hinges(t, every=6) + x", "dlag(x, 3)", "te(x, z, k=3)", "mono(x, k=4)"]
LINES += ["x + I(x^2)", "I(x^3) + x + I(x^2)", "age*x + age:I(x^2) + I(x^2)", "x + z + I(x*z)"]
TIMES = ["t", "s(t, k=4)", "rw(t)", 'rw(t, tails="heavy")', "ar(t)", "s(t, by=region, k=4)"]
TIMES += ["s(t, by=age, k=4) + s(t, by=region, k=4)", 'te(t, region, bs=c("cr", "mrf"), k=3, graph=map)']
OTHERS = ["(1|age:region)", "cc(dow)", "shock(t, last=3)", "offset(log(1 + t))"]
BASELINES = ["psi(d)", "psi(d, region)", 'psi(d, dist="gamma")', "psi(d, age) + psi(d, region)"]
SIDES = ["y", "delay", "theta", "phi", "zi", "meanlog"]


@pytest.fixture(scope="module", autouse=True)
def hinges(plug_ins):
    dl.extend.register_term("hinges", Hinges)


@st.composite
def formulas(draw):
    """A left side, and its summands."""
    left = draw(st.sampled_from(SIDES))
    terms = [draw(st.sampled_from(LINES)), *(draw(st.sampled_from(["", *each])) for each in (TIMES, OTHERS))]
    terms += [draw(st.sampled_from(BASELINES))] * (left == "delay")
    return left, [term for each in terms if each for term in re.split(r" \+ (?![^(]*\))", each)]


def model_of(left, terms, data=DATA, covariates=COVARIATES, regions=REGIONS, **options):
    first, second, third = regions
    graphs = {"map": {first: [second], second: [first, third], third: [second]}}
    texts = {"y": "y ~ 1", left: f"{left} ~ {' + '.join(terms)}"}.values()
    return dl.Model(*texts, data=data, covariates=covariates, graphs=graphs, **options)


def prior_of_predictors(model):
    """At typical scales: a root of the covariance of every cell's predictors, and their mean."""
    layout = model._value.layout
    mean, root = np.zeros(layout.size), np.zeros((layout.size, layout.size))
    for piece in layout.pieces:
        block, index = piece.block, piece.index
        if block.structure is None:
            prior = block.priors[0]
            mean[index] = prior.coefficient(np.asarray(prior.typical, float))
            root[index, index] = np.abs(prior.expansion(mean[index])[2]) ** -0.5
        else:
            hyper = np.array([float(np.mean(prior.typical)) for prior in block.priors])
            root[index[:, :, None], index[:, None]] = block.structure.precision(hyper).colour(
                np.eye(index.shape[1])
            )

    def cells(points):
        found = layout.linear.predictors(points)
        return np.concatenate(
            [found[slot].reshape(-1, len(points), DATES, 6) for slot in sorted(found)]
        ).swapaxes(0, 1)

    return cells(root) - cells(0 * root[:1]), cells(mean[None])


def assert_same(first, second, groups=slice(None)):
    """`groups` puts the second's in the first's order."""
    (root, mean), (other_root, other_mean) = prior_of_predictors(first), prior_of_predictors(second)
    np.testing.assert_allclose(other_mean[..., groups], mean, atol=1e-5)
    probes = np.random.default_rng(1).standard_normal((mean.size, 12))
    one, two = (each.reshape(len(each), -1) @ probes for each in (root, other_root[..., groups]))
    np.testing.assert_allclose(
        two.T @ two, one.T @ one, atol=0.01 * (one**2).sum(0).mean()
    )  # priors are rounded


@settings(max_examples=40)
@given(formulas(), st.sampled_from([70.0, -2000.0]), st.sampled_from([0.01, 5.0, 300.0]))
def test_no_model_depends_on_a_covariates_origin_or_unit(formula, origin, unit):
    moved = COVARIATES.assign(x=unit * (origin + X), z=Z / unit - origin)
    assert_same(model_of(*formula), model_of(*formula, covariates=moved))


@settings(max_examples=12)
@given(formulas(), st.sampled_from([1e-9, 1e9]))
def test_no_fit_depends_on_a_covariates_unit(formula, unit):
    """The priors may agree while a floor or a tolerance in the fitting does not."""
    first, second = (
        model_of(*formula, covariates=COVARIATES.assign(x=X * each, z=Z / each)).fit("laplace").expected()
        for each in (1, unit)
    )
    assert (abs(second.median(DRAWS) - first.median(DRAWS)) < 0.3 * first.std(DRAWS)).all()


@pytest.mark.parametrize("self_check", [False, True])
@pytest.mark.parametrize("term", ["x", "s(t, by=x)"])
def test_a_covariate_in_tiny_units_keeps_its_effect(term, self_check):
    x = np.random.default_rng(1).normal(size=60)
    data = triangle(draw_counts(4 + 0.4 * x[:, None], theta=1e4))
    usual, tiny = (
        dl.nowcast(data, f"y ~ {term}", covariates=daily(x=x * unit), self_check=self_check).expected()
        for unit in (1, 1e-9)
    )
    np.testing.assert_allclose(tiny, usual, rtol=1e-3)
    np.testing.assert_allclose(np.log(tiny).mean(DRAWS).squeeze(), 4 + 0.4 * x, atol=0.25)


def test_a_parabola_far_from_zero_keeps_its_bend():
    """A temperature in kelvins. The coefficients are those of the parabola multiplied out."""
    x = np.random.default_rng(1).normal(290, 5, 60)
    data = triangle(draw_counts(5 - 0.01 * (x[:, None] - 290) ** 2, theta=1e4))
    fit = dl.Model("y ~ x + I(x^2)", data=data, covariates=daily(x=x)).fit("laplace")
    for term, value in {"Intercept": 5 - 0.01 * 290**2, "x": 0.02 * 290, "I(x^2)": -0.01}.items():
        draws = fit.effect(term)
        assert abs(draws.mean() - value) < 3 * draws.std() < 0.3 * abs(value)


@settings(max_examples=25)
@given(formulas(), st.randoms(use_true_random=False))
def test_no_model_depends_on_the_order_of_its_terms(formula, random):
    left, terms = formula
    assert_same(model_of(left, terms), model_of(left, random.sample(terms, len(terms))))


@settings(max_examples=25)
@given(formulas())
def test_no_model_depends_on_the_names_of_its_groups(formula):
    """A fixed effect's reference level stays the same, since its prior is on the differences from that."""
    names = ["a", "z", "m"]
    assert_same(
        model_of(*formula),
        model_of(*formula, crossed(COUNTS, regions=names), regions=names),
        [0, 2, 1, 3, 5, 4],
    )


@settings(max_examples=25)
@given(formulas())
def test_a_printed_model_builds_the_same_model(formula):
    model = model_of(*formula)
    printed = [line for line in str(model).splitlines() if re.match(r"\w+ ~ ", line)]
    graphs = model._value.definition.graphs
    again = dl.Model(*printed, data=DATA, covariates=COVARIATES, graphs=graphs, priors=model.priors)
    assert sorted(printed) == sorted(model.formulas) and list(again.priors) == list(model.priors)
    assert_same(model, again)


SUMMANDS = ["x", "t", "region", "t*region", "x*age", "t:region", "x:t", "1", "0", "(x + t)", "(x + t + z)^2"]
EDITS = st.lists(st.tuples(st.sampled_from("+-"), st.sampled_from(SUMMANDS)), min_size=1, max_size=3)


@settings(max_examples=120)
@given(EDITS, EDITS)
def test_update_agrees_with_the_formula_written_out(start, change):
    """formulaic works through the written one from left to right, as R does."""
    import formulaic

    def terms(text):
        return {frozenset(map(str, term.factors)) for term in formulaic.Formula(text)}

    first, second = (" ".join(map(" ".join, each)) for each in (start, change))
    assume(len({*start}) == len(start))
    try:
        before = dl.Model(f"y ~ cc(dow) + z {first}", data=DATA, covariates=COVARIATES)
        after = before.update(f"y ~ . {second}").formulas[0]
    except dl.FormulaError as error:
        assume(not re.search("no such term to remove|duplicates", str(error)))
        raise
    assert "cc(dow)" in after
    assert terms(after.removeprefix("y ~ ").replace("cc(dow)", "w")) == terms(f"w + z {first} {second}")


@pytest.mark.parametrize(
    ("before", "change", "written"),
    [
        ("x + t", ".*region", "x + t + region + x:region + t:region"),
        ("x + t + z", ".^2", "x + t + z + x:t + x:z + t:z"),
        ("0 + age + x", "(. + t)^2 + cc(dow)", "0 + age + x + t + age:x + age:t + x:t + cc(dow)"),
        ("x + t", ". + .:age + I(z > .5)", "x + t + x:age + t:age + I(z > 0.5)"),
    ],
)
def test_a_dot_in_a_product_is_the_fixed_effects(before, change, written):
    assert_same(model_of("y", [before]).update(f"y ~ {change}"), model_of("y", [written]))


@pytest.mark.parametrize(
    ("before", "words"), [("x + s(t)", r"s\(t\) is not one.* \. \+ \(x\)\*age"), ("1", "there are none")]
)
def test_a_dot_in_a_product_needs_fixed_effects_alone(before, words):
    with pytest.raises(dl.FormulaError, match=words):
        model_of("y", [before]).update("y ~ .*age")


class Waves:
    def __init__(self, x, *, period):
        self.speeds, self.penalty = 2 * np.pi * np.arange(1, 3) / period, np.eye(4)

    def evaluate(self, x):
        return np.hstack([np.sin(np.outer(x, self.speeds)), np.cos(np.outer(x, self.speeds))])


class Bumps:
    def __init__(self, x):
        self.centres, self.penalty = np.linspace(x.min(), x.max(), 7), np.eye(7)

    def evaluate(self, x):
        return np.exp(-((x[:, None] - self.centres) ** 2) / 50)


@pytest.mark.parametrize(
    ("basis", "options"), [(Hinges, {"every": 10}), (Waves, {"period": 45}), (Bumps, {})]
)
def test_a_basis_can_fit_any_curve_in_its_span(basis, options):
    dl.extend.register_term("own", basis)
    t = np.arange(40.0)
    curve = basis(t, **options).evaluate(t) @ RNG.normal(size=len(basis(t, **options).penalty))
    curve = 11 + curve / np.ptp(curve)
    term = f"own({', '.join(['t', *(f'{name}={value}' for name, value in options.items())])})"
    fit = of_totals(np.exp(curve).round().astype(int), f"y ~ {term}").fit("laplace", draws=50)
    assert np.abs(np.log(fit.expected()).mean(DRAWS) - curve).max() < 0.01
    assert abs(fit.effect("own(t)").mean()) < 1e-9


@pytest.mark.slow
@settings(max_examples=12)
@given(formulas())
def test_the_closed_forms_agree_with_the_numpyro_program(formula):
    """The whole log density, priors and all, at one draw."""
    from delayformula.support.compiling import enable_x64

    model = model_of(*formula, covariates=COVARIATES.assign(x=X + 3))
    spec = model._value
    draws = model.fit("laplace", chains=1, draws=4)._value.fitted.thinned(1).draws
    fitted = as_fitted(spec.blocks, {name: each.coefficients[0] for name, each in draws.items()})
    sites, expected = {}, Prediction(spec, draws, 1, 0).log_likelihood().sum()
    with enable_x64(True):
        for block in spec.blocks:
            (coefficients,), (hyper,) = draws[block.name]
            if block.structure is None:
                sites[block.name] = block.priors[0].value(coefficients)
                expected += (
                    block.as_fitted()
                    .priors[0]
                    .distribution.log_prob(block.priors[0].value(fitted[block.name]))
                    .sum()
                )
                continue
            root = np.linalg.cholesky(block.structure.precision(hyper).dense())
            sites[f"{block.name}.z"] = noise = (root.mT @ coefficients[..., None])[..., 0]
            sites |= {prior.name: hyper[:, i] for i, prior in enumerate(block.priors)}
            expected += stats.norm.logpdf(noise).sum()
            expected += sum(prior.distribution.log_prob(sites[prior.name]).sum() for prior in block.priors)
        found = jax.jit(lambda: log_density(model.numpyro_model, (), {}, sites)[0])()
        assert float(found) == pytest.approx(float(expected), rel=1e-6)


@pytest.mark.slow
@settings(max_examples=12)
@given(formulas())
def test_a_saved_fit_keeps_its_meaning(tmp_path_factory, formula):
    fit, path = model_of(*formula).fit("laplace", draws=5), tmp_path_factory.mktemp("laws") / "fit.nc"
    fit.save(path)
    again = dl.load(path)
    assert_same(fit.model, again.model)
    np.testing.assert_allclose(again.expected(1), fit.expected(1))


def test_coefficients_keep_rs_meaning_and_a_far_covariate_keeps_its_slope():
    x = np.random.default_rng(1).normal(70, 5, 60)
    counts = draw_counts(4 + np.outer(x - 70, [0.03, 0.06]), theta=1e4)
    fit = dl.Model("y ~ x*region", data=triangle(counts), covariates=daily(x=x)).fit("laplace")
    truth = {"Intercept": 4 - 70 * 0.03, "x": 0.03, "region": -70 * 0.03, "x:region": 0.03}
    for term, value in truth.items():
        draws = fit.effect(term)
        assert abs(draws.mean() - value) < 3 * draws.std() < abs(value)
    assert np.log(fit.model.prior_predictive(200)["expected"]).mean("reference_date").std() < 4


@pytest.mark.parametrize(
    ("formula", "priors", "words"),
    [
        ("y ~ (x|region)", None, r"compare the groups where it is 0\. Write center\(x\)"),
        ("y ~ s(t, by=x)", None, "adds nothing where it is 0"),
        ("y ~ x", {"y.Intercept": "normal(3, 1)"}, "the prior that you gave is of the level where it is 0"),
        ("delay ~ offset(log(x))", None, r"Write offset\(center\(log\(x\)\)\)"),
        ("Delay ~ s(t)", None, "Did you mean 'delay'"),
        ("dealy ~ s(t)", None, "Did you mean 'delay'"),
        ("withdrawn ~ 1", None, "give the total a formula too"),
        ("shape ~ 1", None, "give the total a formula too"),
        ("hazard ~ s(t)", None, "Did you mean 'delay'"),
        ("hu ~ 1", None, "Did you mean 'zi'"),
        ("rate ~ age; delay ~ psi(d, dist='gamma')", None, "mean and shape for a gamma"),
        ("y ~ 1; withdrawn ~ 0", None, "makes a share a half"),
        ("y ~ 0 + s(t) + ahead()", None, "No term gives y a level"),
    ],
)
def test_what_may_not_be_meant_gets_a_warning(formula, priors, words):
    with pytest.warns(dl.FormulaWarning, match=words):
        dl.Model(formula, data=DATA, covariates=COVARIATES.assign(x=X + 70), priors=priors)


@pytest.mark.parametrize("formula", ["withdrawn ~ 1", "withdrawn_phi ~ 1", "zi ~ 1", "meanlog ~ 1"])
def test_a_side_alone_leaves_the_total_its_default(formula):
    counts = COUNTS.copy()
    counts[3, 0, 2] = -1
    with warnings.catch_warnings(action="error", category=dl.FormulaWarning):
        model = dl.Model(formula, data=triangle(counts))
    assert formula in model.formulas and model.formulas[0] == dl.Model(data=model.data).formulas[0]


@pytest.mark.parametrize("formula", ["y ~ 0 + gp(t)", "y ~ gp(t, by=region)", "y ~ 0 + s(t, by=x)"])
def test_a_curve_that_is_not_centred_may_hold_the_level(formula):
    with warnings.catch_warnings(action="error", category=dl.FormulaWarning):
        assert dl.Model(formula, data=DATA, covariates=COVARIATES).formulas[0] == formula


def test_the_name_of_a_variable_does_not_decide_what_a_left_side_is():
    with pytest.warns(dl.FormulaWarning, match="mean is the total's name"):
        model = dl.Model("mean ~ distance", data=DATA, covariates=COVARIATES.assign(distance=X))
    assert model.formulas == ("mean ~ distance", "delay ~ psi(d)")


def test_a_total_stays_the_total_when_an_update_gives_its_name_a_meaning():
    model = dl.Model("mean ~ t", data=DATA).update("delay ~ psi(d, dist='gamma')")
    assert model.formulas == ("y ~ t", "delay ~ psi(d, dist='gamma')")


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        (["sigma ~ age", "meanlog ~ age"], "lognormal delay has no parameter sigma.*meanlog or sdlog"),
        (["mean ~ age", "sdlog ~ 1"], "lognormal delay has no parameter mean"),
        (["mu ~ age", "sigma ~ age"], "sigma is not a left side.*meanlog and sdlog for a lognormal"),
        (["Delay ~ s(t)", "y ~ 1"], "Delay is not a left side.*Did you mean 'delay'"),
    ],
)
def test_another_packages_name_for_a_side_is_refused_with_ours(formulas, words):
    with pytest.raises(dl.FormulaError, match=words):
        dl.Model(*formulas, data=DATA)


def test_an_empty_formula_for_extra_zeros_means_none():
    """As in glmmTMB. Taken as a logit, it would make half of the totals zero."""
    plain = dl.Model("y ~ t", data=DATA)
    for model in (dl.Model("y ~ t", "zi ~ 0", data=DATA), plain.update("zi ~ age").update("zi ~ 0")):
        assert model.formulas == plain.formulas and list(model.priors) == list(plain.priors)


def test_update_says_when_a_prior_lapses():
    model = dl.Model("y ~ 1", data=DATA, priors={"theta": "lognormal(1, 0.1)"})
    with pytest.warns(dl.FormulaWarning, match="no 'theta', so the prior that you gave it is not used"):
        model.update("theta ~ 1")


def test_a_categoricals_first_label_is_the_reference_wherever_it_comes_from(tmp_path):
    order = ["r2", "r0", "r1"]
    rows = table(COUNTS[:, :3], REGIONS).astype({"region": pd.CategoricalDtype(order)})
    tiers = daily(tier=pd.Categorical(["low", "none", "high"] * 6, ["none", "unused", "low", "high"]))
    read = {"by": "region", "max_delay": 4, "now": "2024-01-18", "where": {"region": REGIONS}}
    fit = dl.Model("y ~ region + tier", data=dl.Triangle.from_counts(rows, **read), covariates=tiers).fit(
        "laplace", draws=5
    )
    fit.save(tmp_path / "fit.nc")
    for each in (fit, dl.load(tmp_path / "fit.nc")):
        assert list(each.effect("region")["coefficient"]) == ["region[r0]", "region[r1]"]
        assert list(each.effect("tier")["coefficient"]) == ["tier[low]", "tier[high]"]
    assert b"unused" not in (tmp_path / "fit.nc").read_bytes()
    # A file of text has no order but that of the labels themselves.
    rows[::-1].to_csv(tmp_path / "rows.csv", index=False)
    model = dl.Model("y ~ region", data=dl.Triangle.from_counts(tmp_path / "rows.csv", **read))
    assert list(model.prior_predictive(2)["y.region.coefficient"]) == ["region[r1]", "region[r2]"]


TIERS = pd.Categorical(["none", "low", "high"] * 6, ["none", "low", "medium", "high"])


@pytest.mark.parametrize(
    ("labels", "comparison", "chosen"),
    [
        (TIERS, "x >= 'low'", "c('low', 'high')"),
        (TIERS, "'high' > x", "c('none', 'low')"),
        (["5-14", "15-44", "100+"] * 6, "x < '15-44'", "c('5-14')"),
        (["a", "c", "e"] * 6, "x > 'b'", "c('c', 'e')"),
    ],
)
def test_labels_are_compared_in_their_own_order(labels, comparison, chosen, tmp_path):
    with warnings.catch_warnings(action="error", category=dl.FormulaWarning):
        compared, listed = (
            dl.Model(f"y ~ I({each})", data=DATA, covariates=daily(x=labels)).fit("laplace", draws=5)
            for each in (comparison, f"x %in% {chosen}")
        )
    compared.save(tmp_path / "fit.nc")
    for each in (compared, dl.load(tmp_path / "fit.nc")):
        np.testing.assert_allclose(each.expected(), listed.expected())


def test_a_group_column_is_compared_in_its_own_order():
    rows = table(COUNTS[:, :3], REGIONS).astype({"region": pd.CategoricalDtype(["r2", "r0", "r1"])})
    data = dl.Triangle.from_counts(rows, by="region", max_delay=4, now="2024-01-18")
    compared, listed = (
        dl.Model(f"y ~ I({each})", data=data).fit("laplace", draws=5).expected()
        for each in ("region > 'r2'", "region != 'r2'")
    )
    np.testing.assert_allclose(compared, listed)


def test_a_comparison_that_falls_back_on_the_alphabet_says_so():
    with pytest.warns(dl.FormulaWarning, match="goes by the alphabet.*'none', 'low', 'high'"):
        dl.Model("y ~ I(x >= 'medium')", data=DATA, covariates=daily(x=TIERS))


@pytest.mark.parametrize("prior", ["normal(-3, 1.4)", "beta(3, 7)"])
def test_the_share_ever_reported_keeps_its_prior(prior):
    model = dl.Model("y ~ 1", "reporting ~ 1", data=DATA, priors={"reporting.Intercept": prior})
    before = model.prior_predictive(4000)["reporting.Intercept"]
    after = model.fit("laplace", draws=1000).datatree["posterior/reporting.Intercept"]
    assert float(after.std()) == pytest.approx(float(before.std()), rel=0.08)
    assert abs(after.mean() - before.mean()) < 0.15 * before.std()


def test_a_gaussian_process_has_the_boundary_of_brms():
    """There it is c times the range, on each side of the middle."""
    block = dl.Model("y ~ gp(t, c=2, k=5)", data=DATA)._value.blocks[1]
    np.testing.assert_allclose(block.design.knots, np.arange(1, 6) * np.pi / (2 * 2 * (DATES - 1)))
