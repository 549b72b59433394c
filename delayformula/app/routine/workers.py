"""Where the series are fitted: in this process, in others beside it, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from delayformula.errors import DataError, FitError, require
from delayformula.support.runtime import cores, memory

_BYTES_EACH = 2 * 2**30  # judged: that a process may need
_TASKS_EACH = 25  # judged: before a process is replaced, which gives back all that its caches hold


def _begin() -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it even if that is killed."""

    def follow() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


class _Processes(ThreadPoolExecutor):
    """Each thread has a process of its own. In one shared pool, a process that died would fail every task."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._pools: dict[int, tuple[ProcessPoolExecutor, int]] = {}

    def _run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        thread, context = threading.get_ident(), multiprocessing.get_context("spawn")
        pool, done = (
            self._pools.pop(thread) if thread in self._pools else (ProcessPoolExecutor(1, context, _begin), 0)
        )
        try:
            result = pool.submit(function, *arguments).result()
        except BrokenProcessPool:
            raise FitError(
                "Its process was stopped, perhaps for lack of memory. Try fewer jobs at once."
            ) from None
        if done + 1 < _TASKS_EACH:
            self._pools[thread] = pool, done + 1
        else:
            pool.shutdown()
        return result

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        return super().submit(self._run, function, *arguments)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Work that is under way is dropped, so that Ctrl-C is not kept waiting."""
        super().shutdown(wait=False, cancel_futures=True)
        for process in multiprocessing.active_children():
            process.terminate()
        super().shutdown()
        for pool, _ in self._pools.values():
            pool.shutdown()


class _Here(Executor):
    """One at a time, as each is submitted."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future


@contextmanager
def workers(series: int, jobs: int | None, dask: str | None) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many tasks to give it at once."""
    if dask is None:
        count = min(series, jobs or int(max(min(cores(), memory() / _BYTES_EACH), 1)))
        with _Processes(count) if count > 1 else _Here() as executor:
            yield executor, count
        return
    distributed = require("distributed", "dask", "Running on a cluster")
    try:
        client = distributed.Client(dask, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise DataError(
            f"No Dask scheduler answers at {dask!r}. Start one, or correct the address."
        ) from None
    with client:
        yield client.get_executor(pure=False), jobs or series
