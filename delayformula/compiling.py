"""How JAX is used, without touching the user's global settings."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

import jax
import numpy as np

Arguments = ParamSpec("Arguments")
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
def _compiler_options() -> dict[str, object] | None:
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


def compiled(*static: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Decorate a function to be jitted in float64, and to return NumPy arrays."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.cache
        def jitted() -> Callable[Arguments, Result]:
            return jax.jit(function, static_argnames=static, compiler_options=_compiler_options())

        @functools.wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            with double_precision():
                return jax.tree.map(np.asarray, jitted()(*args, **kwargs))

        return call

    return decorate
