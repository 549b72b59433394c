import csv
import functools
import http.server
import threading
from contextlib import contextmanager

import pandas as pd
import pytest

import delayformula as dl
from delayformula.datasets import download

FILES = {
    "england": "england_deaths",
    "parana": "parana_sari",
    "puerto_rico": "puerto_rico_dengue",
    "germany": "germany_hospitalisations",
}


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("pooch"), "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@contextmanager
def mirror(folder, monkeypatch):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setenv("DELAYFORMULA_DATA", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield
        server.shutdown()


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_downloads_equal_the_tidy_files_and_are_cached(shared, monkeypatch, name):
    with mirror(shared / "data/raw", monkeypatch):
        table = getattr(dl.datasets, name)()
    expected = pd.read_csv(shared / f"data/{FILES[name]}.csv", parse_dates=[0, 1])
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    assert table.attrs["credit"] and getattr(dl.datasets, name)().equals(table)  # the server has stopped


def test_addresses_and_hashes_are_the_pinned_ones(shared):
    with (shared / "data/raw/sources.tsv").open() as file:
        pinned = {row["file"]: (row["sha256"], row["url"]) for row in csv.DictReader(file, delimiter="\t")}
    assert {name: (digest, download.address(name)) for name, digest in download.hashes().items()} == pinned


def test_a_local_folder(shared, monkeypatch):
    monkeypatch.setenv("DELAYFORMULA_DATA", str(shared / "data/raw"))
    assert dl.datasets.puerto_rico()["count"].sum() == 52_987


def test_wrong_files_and_no_connection(tmp_path, monkeypatch):
    (tmp_path / "denguedat.RData").write_text("something else")
    with mirror(tmp_path, monkeypatch), pytest.raises(dl.DataError, match="SHA-256 differs"):
        dl.datasets.puerto_rico()
    with pytest.raises(dl.DataError, match=r"Could not download.*DELAYFORMULA_DATA"):
        dl.datasets.puerto_rico()
    monkeypatch.setenv("DELAYFORMULA_DATA", str(tmp_path))
    with pytest.raises(dl.DataError, match="SHA-256 differs"):
        dl.datasets.puerto_rico()
    with pytest.raises(dl.DataError, match="has no covid19_data"):
        dl.datasets.germany()


def test_a_malformed_mirror_and_an_unusable_cache_are_named(tmp_path, monkeypatch):
    monkeypatch.setenv("DELAYFORMULA_DATA", "http://127.0.0.1:port")
    with pytest.raises(dl.DataError, match="not a valid web address"):
        dl.datasets.germany()
    (tmp_path / "file").touch()
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "file/cache")
    with pytest.raises(dl.DataError, match="cache folder"):
        dl.datasets.germany()
