"""Calls that are made in other interpreters, and what becomes of those that cannot be."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import pytest
from helpers import once_ready

from delayformula.support import processes
from delayformula.support.processes import Processes

pytestmark = pytest.mark.dependencies


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(processes, "cores", lambda: 2)


def slowly(then=lambda: None):
    """A call that is slow enough for the worker to take the next, and that says where it ran."""

    def call(name, tick):
        time.sleep(0.2)
        then()
        tick()
        return name, os.getpid()

    return [partial(call, name) for name in "abc"]


def test_results_keep_their_order_and_every_tick_arrives():
    ticks = []
    with Processes(3) as some:
        names, ids = zip(
            *once_ready(some).map(slowly(lambda: print("noise", flush=True)), lambda: ticks.append(1)),
            strict=True,
        )
    assert names == ("a", "b", "c") and len(ticks) == 3
    assert ids[0] == os.getpid() != ids[2] and all(each.poll() is not None for each in some._workers)


def test_a_call_whose_worker_dies_is_made_here():
    calls = slowly(lambda parent=os.getpid(): os.getpid() == parent or os._exit(1))  # noqa: B008
    with Processes(3) as some:
        for _ in range(2):
            assert once_ready(some).map(calls, int) == [(name, os.getpid()) for name in "abc"]


def test_an_error_in_a_worker_is_raised_here():
    with Processes(2) as some, pytest.raises(ZeroDivisionError):
        once_ready(some).map([slowly()[0], lambda tick: 1 / 0], int)


def test_what_cannot_be_sent_is_done_here():
    lock = threading.Lock()
    with Processes(3) as some:
        assert {pid for _, pid in some.map(slowly(lock.locked), int)} == {os.getpid()}


@pytest.mark.parametrize("executable", ["", "/opt/qgis", "/nowhere/python"])
def test_a_program_that_is_not_python_is_not_started(monkeypatch, executable):
    monkeypatch.setattr(sys, "executable", executable)
    with Processes(2) as some:
        assert not some._workers and some.map([lambda _: 1, lambda _: 2], int) == [1, 2]


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="sends a signal")
def test_an_interruption_does_not_wait_for_a_worker(request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    before = threading.active_count()

    def endless(tick):
        tick()
        time.sleep(600)

    with pytest.raises(KeyboardInterrupt), Processes(2) as some:
        once_ready(some).map(
            [lambda _: time.sleep(600), endless],
            lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT),
        )
    assert some._workers[0].poll() is not None and threading.active_count() == before


def test_a_script_with_no_guard_runs_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import time\n"
        "from delayformula.support.processes import Processes\n"
        "open('runs', 'a').write('x')\n"
        "with Processes(2) as some:\n"
        "    print(some.map([lambda _: time.sleep(1), lambda _: 2], int))\n"
    )
    assert subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True).strip() == "[None, 2]"
    assert (tmp_path / "runs").read_text() == "x"
