import os
import shutil

import h5py
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from helpers import MONDAY, ROOT

import delayformula as dl
from delayformula.language.design import parts
from delayformula.output.report.brief import Brief
from delayformula.output.writers.registry import WRITERS
from delayformula.output.writers.request import Request

pytestmark = pytest.mark.dependencies

FIXTURES = ROOT / "tests/fixtures"


@pytest.fixture(scope="module")
def saved(outbreak, tmp_path_factory):
    covariates = pd.DataFrame(
        {
            "reference_date": pd.date_range(MONDAY, periods=45),
            "rain": np.cos(np.arange(45)),
            "term": ["in", "NA", "007"] * 15,
        }
    )
    fit = dl.Model(
        "cases ~ s(t, by=region, k=5) + ar(t) + I(rain / 2) + term + mrf(region, graph=map)",
        "delay ~ cc(report_dow)",
        data=outbreak.data.as_of("2024-01-30"),
        priors=["article", {"theta": dist.TruncatedNormal(30.0, 20.0, low=1.0)}],
        covariates=covariates,
        graphs={"map": {"East": ["North"], "North": ["East"], "South": []}},
    ).fit("laplace", draws=25)
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    fit.save(path)
    return fit, path


@pytest.mark.slow
def test_a_loaded_fit_is_the_same_fit(saved, outbreak):
    fit, loaded = saved[0], dl.load(saved[1])
    assert loaded.nowcast(5).equals(fit.nowcast(5)) and loaded.expected(5).equals(fit.expected(5))
    assert loaded.datatree.equals(fit.datatree)
    assert (str(loaded.model), str(loaded.data), str(loaded)) == (str(fit.model), str(fit.data), str(fit))
    assert loaded.refit(outbreak.data).nowcast().equals(fit.refit(outbreak.data).nowcast())
    assert len(loaded.plot()) == 3


def test_it_survives_another_choice_of_eigenvectors(saved, monkeypatch):
    monkeypatch.setattr(parts, "_oriented", lambda transform: -transform[:, ::-1])
    np.testing.assert_allclose(dl.load(saved[1]).expected(3), saved[0].expected(3), rtol=1e-9)


def test_format_1_still_opens():
    fit = dl.load(FIXTURES / "fit_format_1.nc")
    expected = pd.read_csv(FIXTURES / "fit_format_1.csv")
    np.testing.assert_allclose(fit.summary()["mean"], expected["nowcast"], rtol=1e-9)
    np.testing.assert_allclose(fit.summary("expected")["mean"], expected["expected"], rtol=1e-6)
    assert fit.nowcast(horizon=2).shape == (2, 10, 18, 2) and fit.method == "nuts"


def test_truncated_foreign_and_newer_files(saved, tmp_path):
    (tmp_path / "cut.nc").write_bytes(saved[1].read_bytes()[:20_000])
    (tmp_path / "text.nc").write_text("a,b\n")
    xr.Dataset({"x": ("n", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(shutil.copy(saved[1], tmp_path / "newer.nc"), "r+") as file:
        file.attrs["format_version"] += 1
    for name, words in {
        "cut": "damaged",
        "text": "not a saved",
        "other": "not a saved",
        "newer": "Upgrade",
        "absent": "no file",
    }.items():
        with pytest.raises(dl.DataError, match=words):
            dl.load(tmp_path / f"{name}.nc")


def test_an_interrupted_save_leaves_the_old_file(saved, tmp_path, monkeypatch):
    def interrupted(path, content):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_text("yesterday")
    monkeypatch.setattr(type(tmp_path), "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        saved[0].save(tmp_path / "fit.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["yesterday"]


@pytest.mark.skipif(os.name != "posix", reason="uses permissions")
@pytest.mark.parametrize("suffix", WRITERS)
def test_every_output_keeps_a_private_file_private(fit, suffix, tmp_path):
    path = tmp_path / f"out{suffix}"
    path.touch(0o640)
    WRITERS[suffix](fit._value, path, Request(Brief()))
    assert path.stat().st_mode & 0o777 == 0o640 and path.stat().st_size


def test_a_small_file_that_declares_enormous_arrays(saved, tmp_path):
    with h5py.File(shutil.copy(saved[1], tmp_path / "huge.nc"), "r+") as file:
        file["totals"].create_dataset("more", (10**6, 10**6), "f8", chunks=(100, 100))
    with pytest.raises(dl.DataError, match="would unpack"):
        dl.load(tmp_path / "huge.nc")
