"""Runs that are killed, that overlap, or that are shared among processes."""

import datetime as dt
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import delayformula as dl
from delayformula.app.routine import config, folders
from delayformula.app.routine.run import run as run_routine
from delayformula.app.routine.workers import workers

TEXT = 'file = "a.csv"\nby = "region"\nmax_delay = 4\nformula = "y ~ s(t, k=4) + region"\ndraws = 20\n'
TEXT += "".join(f"[series.s{i}]\nseed = {i}\n" for i in range(3))


@pytest.fixture
def routine(outbreak, tmp_path):
    """With one run made, in this process."""
    outbreak.reports.to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "daily.toml").write_text(TEXT)
    routine = config.read_routine(tmp_path / "daily.toml")._replace(jobs=1)
    run_routine(routine, dt.date(2024, 2, 1), lambda _: None)
    return routine


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[!.]*.*")}


def start(routine, day):
    script = (
        "import signal; signal.signal(2, signal.default_int_handler); from delayformula.cli import main; "
        "main()"
    )
    command = [
        sys.executable,
        "-c",
        script,
        "run",
        routine.site.parent / "daily.toml",
        "--now",
        day,
        "--jobs",
        "2",
    ]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)


@pytest.mark.slow
def test_stopping_before_any_file_but_the_front_page_changes_no_old_page(routine, monkeypatch):
    """The last step before the front page is the latest at which a run can die unseen."""
    before, write = files(routine.site), folders.write_text

    def die_at_the_index(text, path):
        if path.name == "index.html":
            raise KeyboardInterrupt
        write(text, path)

    monkeypatch.setattr(folders, "write_text", die_at_the_index)
    with pytest.raises(KeyboardInterrupt):
        run_routine(routine, dt.date(2024, 2, 2), lambda _: None)
    assert files(routine.site).items() > before.items()


def test_a_process_that_dies_fails_only_its_own_task():
    with workers(3, 2, None) as (executor, _):
        dying, *others = executor.submit(os._exit, 9), executor.submit(abs, -1), executor.submit(abs, -2)
        assert [each.result() for each in others] == [1, 2] and isinstance(dying.exception(), dl.FitError)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("kind", ["SIGKILL", "SIGINT"])
def test_a_killed_run_leaves_the_site_whole_and_no_worker(routine, kind):
    before = files(routine.site)
    with start(routine, "2024-02-02") as process:
        assert process.stderr.readline().startswith("[1/3]")
        process.send_signal(getattr(signal, kind))
        assert (
            "Traceback" not in process.communicate(timeout=60)[1]
        )  # its workers hold that pipe until they end
    assert process.returncode in (-9, 130) and files(routine.site) == before
    run_routine(routine, dt.date(2024, 2, 2), lambda _: None)
    assert b"2 February" in (routine.site / "index.html").read_bytes() and not list(
        routine.fits.glob(".unf*")
    )


@pytest.mark.slow
def test_a_second_run_waits_for_the_first_and_processes_change_no_result(routine):
    before = files(routine.site)
    shutil.rmtree(routine.fits)  # or they would serve again
    with folders.taken(routine.site, routine.fits, print):
        process = start(routine, "2024-02-01")
        assert "Another run is using" in process.stderr.readline()
        time.sleep(1)
        assert process.poll() is None
    with process, start(routine, "2024-02-01") as third:
        assert all("[3/3]" in each.communicate(timeout=200)[1] for each in (process, third))
    assert (process.returncode, third.returncode) == (0, 0) and files(routine.site) == before


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_site(routine, run):
    distributed = pytest.importorskip("distributed")
    before = files(routine.site)
    (routine.site / "s1/latest.html").unlink()
    shutil.rmtree(routine.fits)  # or they would serve again
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        assert run("run", "daily.toml", "--now", "2024-02-01", "--dask", cluster.scheduler_address)[0] == 0
    assert files(routine.site) == before
