"""How JAX is used, without touching the user's global settings."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # it moved in JAX 0.8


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
        jitted = jax.jit(function, static_argnames=static)

        @functools.wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            with double_precision():
                return jax.tree.map(np.asarray, jitted(*args, **kwargs))

        return call

    return decorate


def in_batches(function: Callable[..., Any], size: int, *arguments: Any) -> Any:
    """Call it on pieces of one size, cut from every array's last axis, so that it is compiled only once."""
    count = jax.tree.leaves(arguments)[0].shape[-1]
    pieces = (np.arange(start, start + size).clip(max=count - 1) for start in range(0, count, size))
    found = [
        function(*jax.tree.map(functools.partial(np.take, indices=i, axis=-1), arguments)) for i in pieces
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts, -1)[..., :count], *found)


def key_from(seed: int | jax.Array) -> jax.Array:
    """Of one kind, whatever the user's default is."""
    return jax.random.key(seed, impl="threefry2x32")
