"""How the cores and the memory are used."""

from __future__ import annotations

import math
import os
import threading
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import threadpoolctl

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory() -> float:
    """The machine's, in bytes, if it will say."""
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else math.inf


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map over the cores. NumPy, LAPACK and XLA release the interpreter's lock while they work."""
    items = list(items)
    if len(items) < 2 or cores() < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(min(cores(), len(items)))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


class _SerialBlas:
    """Hold BLAS to one thread while any fit runs; its own threads would fight ours."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = threadpoolctl.threadpool_limits(1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0 and self._limit is not None:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()


def split(count: int, parts: int) -> list[slice]:
    """Cut a range into so many even runs."""
    return [slice(i * count // parts, (i + 1) * count // parts) for i in range(parts)]


def runs(count: int, size: float) -> list[slice]:
    """Cut a range into even runs of about `size`. They do not depend on the cores, so nor do any sums."""
    return split(count, min(math.ceil(count / max(size, 1)), count))


def generator(seed: int, *purpose: object) -> np.random.Generator:
    """A random stream for one purpose, so that the order of calls never changes any draw."""
    return np.random.default_rng([seed, zlib.crc32(repr(purpose).encode())])
