"""A resumed backtest reuses a fit only if it would come out the same."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import delayformula as dl
from delayformula.language.terms import registry
from delayformula.results.evaluate import checkpoints, rolling

KINDS = pd.DataFrame({"region": ["East", "North", "South"], "kind": [1, 2, 4]})
RAIN = pd.DataFrame(
    {"reference_date": pd.date_range("2024-01-01", periods=60), "rain": np.sin(np.arange(60))}
)


@pytest.fixture
def refits(outbreak, tmp_path, monkeypatch):
    """Runs a backtest, and gives the number of fits that it made."""
    made, run_job = [], rolling.run_job
    monkeypatch.setattr(rolling, "run_job", lambda job: made.append(job) or run_job(job))

    def run(formula="y ~ 1", nows=("2024-01-15",), data=outbreak.data, **options):
        made.clear()
        result = dl.backtest(dl.Model(formula, data=data, **options), nows, checkpoint=tmp_path, draws=5)
        assert result.failures.empty
        return len(made)

    return run


def test_a_covariate_that_becomes_categorical(refits):
    tables = KINDS, KINDS, KINDS.astype({"kind": "category"})
    assert [refits("y ~ kind", covariates=each) for each in tables] == [1, 0, 1]


def test_a_priors_argument_however_it_is_held(refits):
    def prior(scale):
        return {
            "y.Intercept": dist.TransformedDistribution(
                dist.Normal(), dist.transforms.AffineTransform(4.0, scale)
            )
        }

    assert [refits(priors=prior(scale)) for scale in (1.0, 1.0, 2.0)] == [1, 0, 1]


def test_a_plug_in_replaced_under_its_name(refits, monkeypatch):
    monkeypatch.setattr(registry, "PLUG_INS", {})
    monkeypatch.setitem(registry.TERMS, "wave", None)
    for period in (5, 9):

        class Wave:
            def __init__(self, x):
                self.penalty = np.eye(2)

            def evaluate(self, x, period=period):
                return np.column_stack([np.sin(x / period), np.cos(x / period)])

        dl.extend.register_term("wave", Wave)
        assert [refits("y ~ wave(t)") for _ in range(2)] == [1, 0]


def test_a_change_to_the_library(refits, monkeypatch):
    refits()
    monkeypatch.setattr(checkpoints, "code_digest", lambda: "another")
    assert refits() == 1


def test_later_dates_and_rows_keep_finished_fits(refits, outbreak):
    refits("y ~ rain", data=outbreak.data.as_of("2024-01-25"), covariates=RAIN[:30])
    assert refits("y ~ rain", ("2024-01-15", "2024-01-16"), covariates=RAIN) == 1


def test_a_damaged_checkpoint_is_fitted_again(refits, tmp_path):
    refits()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:50])
    assert [refits(), refits()] == [1, 0]


def test_levels_are_rounded_and_mirrored(outbreak):
    result = dl.backtest(
        dl.Model("y ~ 1", data=outbreak.data), ["2024-01-15"], quantiles=np.arange(0.05, 0.8, 0.35), draws=5
    )
    assert result.quantiles["quantile"].values.tolist() == [
        0.025,
        0.05,
        0.25,
        0.4,
        0.5,
        0.6,
        0.75,
        0.95,
        0.975,
    ]
