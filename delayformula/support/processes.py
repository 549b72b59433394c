"""Other interpreters, for work that is made of many short NumPy calls, which threads cannot share out.

`multiprocessing` would run the user's script again in each, unless that script guards against it.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import cloudpickle

from .runtime import cores, serial_blas

Result = TypeVar("Result")
Tick = Callable[[], object]
_BEGIN = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve(module: str) -> None:
    """A worker's life. It sends None for each tick, and ends at any error, or when its parent does."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing that is printed may get among the replies
    import_module(module)
    _send(None, replies)
    with serial_blas:
        while True:
            call = pickle.loads(pickle.load(sys.stdin.buffer))
            _send([call(lambda: _send(None, replies))], replies)


class Processes:
    """A worker for each core after the first, as far as there are `calls` to make at once.

    Each begins by importing `module`. A call that no worker can make is made here, with the same result.
    """

    def __init__(self, calls: int = 1, module: str = __name__) -> None:
        self._workers: list[subprocess.Popen[bytes]] = []
        # A program that embeds Python, or a frozen one, names itself as the interpreter.
        is_python = Path(sys.executable or "").name.lower().startswith(("python", "pypy"))
        with suppress(OSError):
            for _ in range(min(cores(), calls) - 1 if is_python else 0):
                self._workers.append(
                    subprocess.Popen(
                        [sys.executable, "-c", _BEGIN, module, *map(str, sys.path)],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        stderr=subprocess.DEVNULL,
                    )
                )
        self._idle, self._own = list(self._workers), threading.local()
        self._threads = ThreadPoolExecutor(len(self._workers) or 1, initializer=self._adopt)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            with suppress(OSError), worker:  # which closes its pipes, and waits for it
                pass

    def _adopt(self) -> None:
        """A thread takes no call until its worker is ready."""
        self._own.worker = worker = self._idle.pop()
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            pickle.load(worker.stdout)  # type: ignore[arg-type]

    def _elsewhere(self, call: bytes, tick: Tick) -> Any:
        worker = self._own.worker
        try:
            _send(call, worker.stdin)
            while (reply := pickle.load(worker.stdout)) is None:
                tick()
        except BaseException:
            worker.kill()  # its later replies would be taken for the next call's
            raise
        return reply[0]

    def map(self, calls: Sequence[Callable[[Tick], Result]], tick: Tick) -> list[Result]:
        """Each is given `tick`, by which to report its progress."""
        if len(calls) == 1:
            return [calls[0](tick)]
        try:
            pickled = [cloudpickle.dumps(call) for call in calls]
        except (pickle.PicklingError, TypeError):  # a user's term may hold anything
            return [call(tick) for call in calls]

        def here(i: int) -> Any:
            """From a copy, as a worker has it: how an array lies in memory can change the rounding."""
            return pickle.loads(pickled[i])(tick)

        offered = range(len(calls) - 1, 0, -1) if self._workers else ()
        futures = {i: self._threads.submit(self._elsewhere, pickled[i], tick) for i in offered}
        found = {i: here(i) for i in range(len(calls)) if i not in futures or futures[i].cancel()}
        for i in futures.keys() - found.keys():
            found[i] = here(i) if futures[i].exception() else futures[i].result()
        return [found[i] for i in range(len(calls))]
