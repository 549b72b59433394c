"""How JAX and the cores are used, without touching the user's global settings."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import numpy as np
import threadpoolctl

Item = TypeVar("Item")
Result = TypeVar("Result")

# The arrays are small, so splitting one operation over cores costs more than it saves.
# Whole chains and batches of rows go to threads instead.
_COMPILER_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
}


@functools.cache
def _compiler_options() -> dict[str, Any] | None:
    """The options above, unless this release of XLA rejects them."""
    try:
        jax.jit(lambda: 0, compiler_options=_COMPILER_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _COMPILER_OPTIONS


@contextmanager
def double_precision() -> Iterator[None]:
    """Float64 and JAX's usual rules, in this thread and block only."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
    ):
        yield


def compiled(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorate a function to be jitted in float64, and to return NumPy arrays."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.cache
        def jitted() -> Any:
            return jax.jit(function, static_argnames=static, compiler_options=_compiler_options())

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            with double_precision():
                return jax.tree.map(np.asarray, jitted()(*args, **kwargs))

        return call

    return decorate


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], on_failure: Callable[[], object] = lambda: None
) -> list[Result]:
    """Map over the cores. XLA and LAPACK release the interpreter's lock while they work.

    `on_failure` should make long calls return soon, so that Ctrl-C is not kept waiting.
    """
    items = list(items)
    if len(items) < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(min(cores(), len(items)))
    try:
        return list(pool.map(function, items))
    except BaseException:
        on_failure()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(task: Callable[[], object]) -> Iterator[None]:
    """Run a task in another thread while the block runs, and wait for it."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(task)
        yield
        running.result()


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
