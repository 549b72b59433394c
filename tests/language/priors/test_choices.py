import subprocess
import sys

import numpy as np
import numpyro.distributions as dist
import pytest
from helpers import DRAWS
from scipy import stats

import delayformula as dl


def model(outbreak, priors):
    return dl.Model(
        "y ~ s(t, by=region) + (1|region)", "delay ~ s(t) + ar(report_t)", data=outbreak.data, priors=priors
    )


@pytest.mark.parametrize(
    ("key", "names"),
    [
        ("(1|region)", ["y.(1|region).sd"]),
        ("y.s(t)", ["y.s(t, by=region).sd"]),
        ("s(t).group_sd", ["y.s(t, by=region).group_sd"]),
        ("delay.*.sd", ["delay.ar(report_t).sd", "delay.s(t).sd"]),
        ("*s(t*sd", ["y.s(t, by=region).sd", "y.s(t, by=region).group_sd", "delay.s(t).sd"]),
    ],
)
def test_a_short_name_or_a_wildcard_picks_these(outbreak, key, names):
    priors = model(outbreak, {key: "exponential(7)"}).priors
    assert [name for name, prior in priors.items() if isinstance(prior, dist.Exponential)] == names


def test_the_closer_name_wins_in_any_order(outbreak):
    given = {"y.s(t)": 0.2, "*.sd": 0.4, "delay.*.sd": 0.3}
    for priors in (model(outbreak, given).priors, model(outbreak, dict(reversed(given.items()))).priors):
        assert [priors[f"{name}.sd"].v for name in ("y.s(t, by=region)", "delay.s(t)", "y.(1|region)")] == [
            0.2,
            0.3,
            0.4,
        ]


@pytest.mark.parametrize(
    ("name", "text", "exact"),
    [
        ("y.Intercept", "normal(1, 2)", stats.norm(1, 2)),
        ("y.Intercept", "student_t(3, -1, 2)", stats.t(3, -1, 2)),
        ("y.Intercept", "Normal(scale=2, loc=1)", stats.norm(1, 2)),
        ("delay.s(t).sd", "normal(0, 2)", stats.halfnorm(scale=2)),
        ("delay.s(t).sd", "normal(1, 2)", stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("delay.s(t).sd", "inv_gamma(3, 2)", stats.invgamma(3, scale=2)),
        ("theta", "gamma(2, 0.1)", stats.gamma(2, scale=10)),
        ("delay.ar(report_t).rho", "uniform(0, 0.9)", stats.uniform(0, 0.9)),
    ],
)
def test_text_is_scipys_distribution(outbreak, name, text, exact):
    prior, at = model(outbreak, f"{name} ~ {text}").priors[name], np.array([0.1, 0.5, 0.8])
    np.testing.assert_allclose(prior.log_prob(at), exact.logpdf(at), rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_fixed_values_stay_fixed_through_a_fit_and_a_file(outbreak, tmp_path):
    priors = {"theta": 25, "*rho": "0.3", "y.Intercept": "constant(4)", "(1|region)": "student_t(3, 0, 1)"}
    model(outbreak, priors).fit("laplace").save(tmp_path / "fit.nc")
    loaded = dl.load(tmp_path / "fit.nc")
    for fit in (loaded, loaded.refit(outbreak.data)):
        draws = fit.datatree["posterior"]
        for name, value in {"theta": 25, "delay.ar(report_t).rho": 0.3, "y.Intercept": 4}.items():
            np.testing.assert_allclose(draws[name], value)
        assert draws["y.(1|region).sd"].std(DRAWS) > 0
        assert fit.summary("terms").set_index("term").loc["theta", "edf"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"y.rw*": "normal(0, 1)"}, r"no prior that matches 'y.rw\*'"),
        ({"s(t)": "normal(0, 1)"}, "could be .* Name one in full"),
        ({"theta": "gama(2, 1)"}, "Did you mean 'gamma'"),
        ({"theta": "gamma(2)"}, r"Expected Gamma\(concentration, rate\)"),
        ({"theta": "gamma(2, -1)"}, "above 0"),
        ({"theta": "uniform(3, 2)"}, "does not"),
        ({"theta": 0}, "lies between 0 and inf"),
        ({"theta": float("nan")}, "lies between"),
        ({"theta": "gamma(2, __import__('os').getpid())"}, "."),
        ({"*" * 500 + "x": 1}, "no prior that matches"),
    ],
)
def test_a_bad_prior_is_refused(outbreak, priors, words):
    with pytest.raises(dl.FormulaError, match=words):
        model(outbreak, priors)


@pytest.mark.slow
def test_the_command_line_takes_priors(outbreak, tmp_path):
    outbreak.reports.to_csv(tmp_path / "counts.csv", index=False)
    command = [
        "nowcast",
        "counts.csv",
        "--max-delay=4",
        "-f",
        "y ~ s(t)",
        "--prior",
        "s(t) ~ normal(0, 0.25)",
    ]
    subprocess.run(
        [sys.executable, "-m", "delayformula", *command, "--out", "fit.nc"], cwd=tmp_path, check=True
    )
    assert dl.load(tmp_path / "fit.nc").model.priors["y.s(t).sd"].scale == 0.25
