"""How JAX is used, without touching the user's global settings."""

from __future__ import annotations

import functools
import hashlib
import os
import platform
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import ParamSpec, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable

from . import disk_cache

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # it moved in JAX 0.8

# The arrays are small, so splitting one operation over cores costs more than it saves.
# Whole chains and batches of rows go to threads instead.
_COMPILER_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
}


def _accepts(options: dict[str, object]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _compiler_options() -> dict[str, object]:
    """Those of the options above that this release of XLA knows."""
    if _accepts(_COMPILER_OPTIONS):
        return _COMPILER_OPTIONS
    return {name: value for name, value in _COMPILER_OPTIONS.items() if _accepts({name: value})}


@contextmanager
def double_precision() -> Iterator[None]:
    """Float64 and JAX's usual rules, in this thread and block only."""
    with (
        enable_x64(True),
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


def _machine() -> str:
    """A program is only for the release of JAX and the processor that it was compiled for."""
    features = platform.processor()
    with suppress(OSError), open("/proc/cpuinfo") as file:
        features = next((line for line in file if line.startswith(("flags", "Features"))), features)
    flags = os.environ.get("XLA_FLAGS")
    return repr(
        [
            jax.__version__,
            jax.lib.__version__,
            jax.devices()[0].device_kind,
            platform.platform(),
            features,
            flags,
            _compiler_options(),
        ]
    )


def _jax_keeps_programs() -> bool:
    """Whether the user has turned JAX's own cache on. A program from there cannot be written out whole."""
    return bool(jax.config.jax_compilation_cache_dir and jax.config.jax_enable_compilation_cache)


def _load_or_compile(traced: jax.stages.Lowered) -> jax.stages.Compiled:
    name = hashlib.sha256((_machine() + traced.as_text()).encode()).hexdigest()[:32]
    with double_precision():
        if saved := disk_cache.fetch(name):
            with suppress(Exception):  # then it is compiled again, and replaced
                return serialize_executable.deserialize_and_load(
                    saved, traced.in_tree, traced.out_tree, execution_devices=jax.devices()[:1]
                )
        executable = traced.compile()
    with suppress(Exception):  # not every backend can
        if not _jax_keeps_programs():
            disk_cache.keep(name, serialize_executable.serialize(executable)[0])
    return executable


@functools.lru_cache(maxsize=16)
def _executable(
    function: Callable[..., object], tree: jax.tree_util.PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]
) -> Future[jax.stages.Compiled]:
    """Tracing in two threads at once gives a text that varies, so only the compiling is left to another."""
    # The text names the cache's entry, so it must show which arguments are the unused ones.
    jitted = jax.jit(function, keep_unused=True, compiler_options=_compiler_options())
    traced = jitted.lower(*tree.unflatten(shapes))
    pool = ThreadPoolExecutor(1)
    future = pool.submit(_load_or_compile, traced)
    pool.shutdown(wait=False)
    return future


def program(function: Callable[Arguments, Result], *example: object) -> Callable[Arguments, Result]:
    """As `compiled`, for arguments shaped like `example`.

    It compiles in the background until it is first called. It is kept on disk, in JAX's cache or in ours.
    """
    leaves, tree = jax.tree.flatten(example)
    with double_precision():
        shapes = tuple(jax.ShapeDtypeStruct(np.shape(leaf), jax.numpy.result_type(leaf)) for leaf in leaves)
        executable = _executable(function, tree, shapes)

    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with double_precision():
            return jax.tree.map(np.asarray, executable.result()(*args))

    return call
