import runpy

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from helpers import ROOT, assert_recovers, draw_counts, triangle
from numpyro.infer import MCMC, NUTS

import delayformula as dl
from delayformula.extend import LinearPredictor, register_basis, register_term

T = np.arange(60)


def test_the_example_term_is_short_and_fits():
    path = ROOT / "examples/new_term.py"
    assert len(path.read_text().splitlines()) < 30
    runpy.run_path(str(path))
    wave = 0.5 * np.sin(2 * np.pi * T / 20)
    data = triangle(draw_counts(4 + wave[:, None] + np.zeros(2)))
    effect = (
        dl.Model("y ~ fourier(t, period=20, by=region) + region", data=data)
        .fit("laplace")
        .effect("fourier(t)", horizon=5)
    )
    assert_recovers(effect.sel(region="g0"), 0.5 * np.sin(2 * np.pi * np.arange(65) / 20), within=0.06)


class Line:
    def __init__(self, x):
        self.penalty = np.zeros((2, 2))

    def evaluate(self, x):
        return np.column_stack([np.ones(len(x)), x])


def test_a_new_basis_is_centred_for_free():
    register_basis("line", Line)
    data = triangle(draw_counts(3 + 0.02 * T[:, None]))
    assert_recovers(
        dl.Model("y ~ s(t, bs='line')", data=data).fit("laplace").effect("s(t)")[..., [0, -1]],
        [-0.59, 0.59],
        within=0.06,
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"__init__": lambda self, x: None}, "needs an attribute penalty"),
        ({"__init__": lambda self, x: setattr(self, "penalty", -np.eye(2))}, "no negative eigenvalue"),
        ({"evaluate": lambda self, x: x}, r"returned shape \(60,\)"),
        ({"evaluate": lambda self, x: np.full((len(x), 2), np.nan)}, "NaN"),
        ({"evaluate": None}, "evaluate"),
    ],
)
def test_a_broken_plug_in_is_named(changes, words):
    with pytest.raises(dl.FormulaError, match=f"Broken.*{words}"):
        register_term("broken", type("Broken", (Line,), changes))
        dl.Model("y ~ broken(t)", data=triangle(draw_counts(np.ones((60, 1)))))


def test_built_in_names_cannot_be_taken():
    with pytest.raises(dl.FormulaError, match="built in"):
        register_term("s", Line)


@pytest.mark.slow
def test_a_formula_inside_a_users_own_model():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.uniform(0, 5, 150), "site": rng.choice(list("abc"), 150)})
    y = np.sin(rows["x"]) + rows["site"].map({"a": -1, "b": 0, "c": 1}) + rng.normal(0, 0.3, 150)
    mean = LinearPredictor("mu ~ s(x, k=7) + site", rows)
    mcmc = MCMC(
        NUTS(lambda: numpyro.sample("y", dist.Normal(mean(), 0.3), obs=y.to_numpy())),
        num_warmup=200,
        num_samples=200,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    predicted = mean.predict(mcmc.get_samples(), pd.DataFrame({"x": [1.5, 4.0], "site": ["c", "a"]}))
    np.testing.assert_allclose(predicted.mean("draw"), [np.sin(1.5) + 1, np.sin(4) - 1], atol=0.2)
