import os
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr

import delayformula as dl
from delayformula.results.evaluate import rolling
from delayformula.results.evaluate.scores import crps, pointwise

NOWS = ["2024-01-22", "2024-01-25", "2024-01-28"]
FORMULAS = "y ~ s(t, k=5) + rw(t) + (1|region)", "delay ~ psi(d, region) + t + cc(report_dow)"


@pytest.fixture(scope="module")
def model(outbreak):
    return dl.Model(*FORMULAS, data=outbreak.data)


@pytest.fixture(scope="module")
def serial(model):
    return dl.backtest(model, NOWS, horizon=2, draws=100)


def test_scores_agree_with_scoringrules():
    rules = pytest.importorskip("scoringrules")
    draws = np.random.default_rng(0).poisson(20, (200, 6)).astype(float)
    truth = np.array([5.0, 15, 20, 21, 30, 60])
    np.testing.assert_allclose(
        crps(draws, truth), rules.crps_ensemble(truth, draws.T, estimator="nrg", backend="numpy")
    )
    quantiles = xr.DataArray(draws, dims=("draw", "x")).quantile([0.025, 0.25, 0.5, 0.75, 0.975], "draw")
    low, lower, median, upper, high = quantiles.values
    intervals = [
        alpha / 2 * rules.interval_score(truth, *ends, alpha, backend="numpy")
        for alpha, ends in ((0.05, (low, high)), (0.5, (lower, upper)))
    ]
    np.testing.assert_allclose(
        pointwise(quantiles, xr.DataArray(truth, dims="x"))["wis"],
        (np.abs(truth - median) / 2 + sum(intervals)) / 2.5,
    )


def test_quantiles_line_up_with_the_truth(serial, outbreak):
    assert serial.quantiles.dims == ("now", "horizon", "region", "quantile")
    assert (
        serial.dataset["truth"].sel(now=NOWS[0], horizon=-1)
        == outbreak.truth["total"].sel(reference_date="2024-01-21")
    ).all()
    scores = serial.scores()
    assert scores["wis"].sel(horizon=-3) < scores["wis"].sel(horizon=2) and scores["coverage95"].mean() > 0.8
    assert serial.scores(["horizon", "region"])["n"].values.tolist() == [[3] * 3] * 6
    assert "coverage95" in repr(serial) and "coverage95" in serial._repr_html_()


def test_nothing_reported_later_reaches_a_fit(serial, outbreak):
    rows = outbreak.reports.copy()
    later = rows["report_date"] > NOWS[0]
    rows.loc[later, "count"] *= 50
    extra = [
        ("2024-01-20", "2024-01-23", "Aardvark", 999),
        ("2023-12-20", "2024-01-23", "East", 5),
        (
            "2024-01-21",
            "2024-01-23",
            "East",
            -int(
                rows[later & (rows["reference_date"] == "2024-01-21") & (rows["region"] == "East")][
                    "count"
                ].iloc[0]
            )
            - 1,
        ),
    ]
    with pytest.warns(dl.DataWarning):
        changed = dl.Triangle.from_counts(
            pd.concat([rows, pd.DataFrame(extra, columns=rows.columns)]), by="region", max_delay=4
        )
    result = dl.backtest(dl.Model(*FORMULAS, data=changed), NOWS[:1], horizon=2, draws=100)
    assert result.quantiles.sel(region="Aardvark").isnull().all()
    np.testing.assert_array_equal(result.quantiles.drop_sel(region="Aardvark"), serial.quantiles[:1])


def test_one_failed_date_loses_no_other(model, serial):
    with pytest.warns(dl.ConvergenceWarning, match="2 of 5 fits failed"):
        result = dl.backtest(model, ["2023-06-01", "2024-01-04", *NOWS], horizon=2, draws=100)
    assert "k=5 is too large" in result.failures["error"][1]
    assert result.quantiles[2:].equals(serial.quantiles)


def test_an_interrupted_run_resumes(model, serial, tmp_path, monkeypatch):
    real, ran = rolling.run_job, []

    def counted(job):
        ran.append(job.data.date_labels()[-1].day)
        if ran == [22, 25, 28]:
            raise KeyboardInterrupt
        return real(job)

    monkeypatch.setattr(rolling, "run_job", counted)
    with pytest.raises(KeyboardInterrupt):
        dl.backtest(model, NOWS, horizon=2, draws=100, checkpoint=tmp_path)
    next(tmp_path.glob("2024-01-22*")).write_bytes(b"PK damaged")
    assert dl.backtest(model, NOWS, horizon=2, draws=100, checkpoint=tmp_path).dataset.equals(serial.dataset)
    assert ran[3:] == [22, 28]
    dl.backtest(model, NOWS[1:2], window=20, horizon=2, draws=100, checkpoint=tmp_path)
    assert ran[5:] == [25]  # other settings never reuse a result


def test_models_are_compared(model, outbreak):
    flat = dl.Model("y ~ 1", data=outbreak.data, priors={"theta": dist.LogNormal(9, 0.01)})  # and sure of it
    table = dl.backtest({"flat": flat, "curved": model}, NOWS, window=21, draws=50).compare()
    assert list(table.index) == ["curved", "flat"] and table["relative_wis"].iloc[0] == 1


@pytest.mark.filterwarnings("ignore::delayformula.ConvergenceWarning")
@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_growing_dates_compile_nothing(model, serial, method, caplog):
    jax.config.update("jax_log_compiles", True)  # the context manager would miss our other threads
    try:
        result = dl.backtest(
            model, ["2024-01-14", "2024-01-19", *NOWS[:2]], method=method, chains=1, draws=150, warmup=40
        )
    finally:
        jax.config.update("jax_log_compiles", False)
    assert not [record for record in caplog.records if record.getMessage().startswith("Compiling")]
    np.testing.assert_allclose(
        *(each.quantiles.sel(now=NOWS[:2], horizon=0, quantile=0.5) for each in (result, serial)), rtol=0.12
    )


def test_threads_give_the_serial_result(model, serial):
    with ThreadPoolExecutor(2) as executor:
        assert dl.backtest(model, NOWS, executor=executor, horizon=2, draws=100).dataset.equals(
            serial.dataset
        )


@pytest.mark.slow
def test_dask_with_a_worker_killed_midway_gives_the_serial_result(model, serial):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        pids = client.run(os.getpid)
        running = background.submit(
            dl.backtest, model, NOWS, executor=client.get_executor(), horizon=2, draws=100
        )
        for _ in range(600):
            if busy := [worker for worker, tasks in client.processing().items() if tasks]:
                break
            time.sleep(0.1)
        time.sleep(1)
        assert not running.done()
        os.kill(pids[busy[0]], 9)
        assert running.result(timeout=400).dataset.equals(serial.dataset)
