import importlib.util
import os
import runpy
import sys
import tempfile

import matplotlib
import numpy as np
import pytest
from helpers import ROOT, SHARED
from hub_reader import read_back
from hypothesis import settings

import delayformula as dl
from delayformula.cli import main
from delayformula.language.terms import registry as terms
from delayformula.language.terms.splines import BASES
from delayformula.model import registry
from delayformula.output.writers import hub, table
from delayformula.predict.ensemble.members import MEMBERS
from delayformula.support.plug_ins import PLUG_INS

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Keep caches out of the user's own. Each worker has one, since two imports of ArviZ race for a file."""
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    os.environ["XDG_CACHE_HOME"] = folder.name
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip(f"the real data and reference results are not at {SHARED}")
    return SHARED


@pytest.fixture(scope="session")
def outbreak():
    return dl.simulate(dates=35, groups=3, max_delay=4, peak=150, seed=3)


@pytest.fixture(scope="session")
def fit(outbreak):
    return dl.Model(
        "y ~ s(t, by=region, k=6) + (1|region) + rw(t)",
        "delay ~ psi(d, region) + s(t, k=5) + cc(report_dow)",
        data=outbreak.data,
    ).fit("laplace", seed=1)


@pytest.fixture(autouse=True)
def hubs_read_every_submission(monkeypatch):
    """hubdata needs a later pyarrow than the lowest that is supported, so that run of CI goes without it."""
    write_entry, write_submission = hub.HubFile.write, table.write_submission

    def entry(self):
        read_back(write_entry(self), self.tasks)
        return self.path

    def submission(rows, tasks, path):
        write_submission(rows, tasks, path)
        if path is not None:
            read_back(path, tasks)

    if importlib.util.find_spec("hubdata"):
        monkeypatch.setattr(hub.HubFile, "write", entry)
        monkeypatch.setattr(table, "write_submission", submission)


@pytest.fixture
def double():
    from delayformula.support.compiling import enable_x64

    with enable_x64(True):
        yield


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """A command, in this process and in a new folder. It gives the exit code, stdout and stderr."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["delayformula", *map(str, arguments)])
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    return run


@pytest.fixture(scope="module")
def plug_ins():
    """The examples' plug-ins and a stage, by name. They are registered for one module of tests alone."""
    tables = terms.TERMS, BASES, registry.FAMILIES, registry.PROCESSES, MEMBERS, PLUG_INS
    before, found = [dict(table) for table in tables], {}
    for name in ("family", "member", "forecaster", "left_side"):
        found |= runpy.run_path(str(ROOT / f"examples/new_{name}.py"), run_name="example")

    class Widened(dl.extend.Stage):
        """Each draw lies further from the median."""

        def __init__(self, times=1.5):
            self.times = times

        def draws(self, totals, data, seed):
            median = np.median(totals, axis=0)
            return (median + self.times * (totals - median)).clip(0)

    dl.extend.register_stage("widened", Widened)
    yield found | {"Widened": Widened}
    for each, old in zip(tables, before, strict=True):
        each.clear()
        each.update(old)
