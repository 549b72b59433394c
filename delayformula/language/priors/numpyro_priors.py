"""Priors as NumPyro distributions: two that it lacks, and what is needed of a user's own."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints, transforms
from numpyro.distributions import truncated as truncations

from delayformula.errors import FormulaError
from delayformula.support.compiling import compiled, double_precision

from .bounds import Bounds
from .standard import KINDS, Expansion, Standard, show_numbers

_BATCH = 512  # judged: one size, so that each kind of distribution is compiled once


class HalfStudentT3(dist.Distribution):
    """The size of a Student t with 3 degrees of freedom: flat near zero, and easily overruled."""

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {"scale": constraints.positive}
    support = constraints.positive

    def __init__(self, scale: float) -> None:
        self.scale = scale
        super().__init__(validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        normal = jax.random.normal(key, (4, *sample_shape))
        return self.scale * jnp.abs(normal[0]) / jnp.sqrt((normal[1:] ** 2).mean(0))

    def log_prob(self, value: Array) -> Array:
        return (
            math.log(4 / (math.pi * 3**0.5))
            - jnp.log(self.scale)
            - 2 * jnp.log1p((value / self.scale) ** 2 / 3)
        )


class SymmetricBeta(dist.Distribution):
    """A beta stretched over (−1, 1). Partial correlations like this make an LKJ correlation matrix."""

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {"concentration": constraints.positive}
    support = constraints.interval(-1.0, 1.0)

    def __init__(self, concentration: float) -> None:
        self.concentration = concentration
        super().__init__(validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return 2 * jax.random.beta(key, self.concentration, self.concentration, sample_shape) - 1

    def log_prob(self, value: Array) -> Array:
        return dist.Beta(self.concentration, self.concentration).log_prob((value + 1) / 2) - math.log(2)


OURS: dict[str, type] = {kind.__name__: kind for kind in (HalfStudentT3, SymmetricBeta)}
NUMPYRO_CLASSES = (dist.Distribution, dist.transforms.Transform, constraints.Constraint)


def arguments(distribution: object) -> dict[str, object]:
    """The arguments that would make the distribution or transform again, as far as it keeps them."""
    parameters = inspect.signature(type(distribution).__init__).parameters
    kept = {"base_distribution": "base_dist"}
    names = [name for name in parameters if name not in ("self", "validate_args", "domain", "args", "kwargs")]
    return {name: getattr(distribution, kept.get(name, name), None) for name in names}


def describe(value: object) -> str:
    """Such as ``Normal(loc=0, scale=10)``."""
    if isinstance(value, NUMPYRO_CLASSES):
        given = (f"{name}={describe(item)}" for name, item in arguments(value).items() if item is not None)
        return f"{type(value).__name__}({', '.join(given)})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe, value))}]"
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "biuf" or not numbers.size:
        return str(value)
    return show_numbers(numbers)


def _limits(distribution: dist.Distribution) -> list[np.ndarray]:
    ends = ("lower_bound", -np.inf), ("upper_bound", np.inf)
    return [np.unique(getattr(distribution.support, side, end)) for side, end in ends]


def checked_bounds(
    name: str, distribution: dist.Distribution, allowed: Bounds, shape: tuple[int, ...]
) -> Bounds:
    """The support of a user's distribution, checked against the parameter that it is for."""
    if not isinstance(distribution, dist.Distribution):
        raise FormulaError(
            f"The prior for {name!r} must be a NumPyro distribution, "
            f"text such as 'normal(0, 1)', or a number, not {distribution!r}."
        )
    support = distribution.support
    batch = tuple(distribution.batch_shape)
    limits = _limits(distribution)
    fits = len(batch) <= len(shape) and all(
        n in (1, size) for n, size in zip(batch[::-1], shape[::-1], strict=False)
    )
    is_point = isinstance(distribution, dist.Delta)
    if (
        is_point
        or support.is_discrete
        or distribution.event_shape
        or not fits
        or len(limits[0]) * len(limits[1]) > 1
    ):
        raise FormulaError(
            f"The prior for {name!r} must be a continuous distribution of one number"
            + (f", or a batch of shape {shape} with one support" if np.prod(shape) > 1 else "")
            + f", not {describe(distribution)}."
        )
    bounds = Bounds(float(limits[0][0]), float(limits[1][0]))
    if bounds.low < allowed.low or bounds.high > allowed.high or not bounds.low < bounds.high:
        raise FormulaError(
            f"{name!r} lies between {allowed.low:g} and {allowed.high:g}, "
            f"but {describe(distribution)} does not. Choose a distribution on that range."
        )
    try:
        distribution.validate_args()
    except ValueError as error:
        raise FormulaError(f"The prior for {name!r} is not a proper distribution: {error}") from None
    return bounds


def by_name(name: str, arguments: Sequence[float | np.ndarray]) -> dist.Distribution:
    """The twin of a `Standard`."""
    return OURS[name](*arguments) if name in OURS else getattr(dist, name)(*arguments, validate_args=False)


def truncated(distribution: dist.Distribution, bounds: Bounds) -> dist.Distribution:
    """Cut to an interval."""
    return dist.TruncatedDistribution(
        distribution, *(end if np.isfinite(end) else None for end in bounds[:2])
    )


def as_standard(distribution: dist.Distribution) -> Standard | None:
    """Its twin, if it has one."""
    name = type(distribution).__name__
    if name not in KINDS or type(distribution) is not OURS.get(name, getattr(dist, name, None)):
        return None
    return Standard(name, *(np.asarray(getattr(distribution, each)) for each in KINDS[name].arguments))


def free_log_density(distribution: dist.Distribution, bounds: Bounds, free: Array) -> tuple[Array, Array]:
    """The constrained value, and the log density of the free one."""
    value, log_slope = bounds.constrain(free)
    return value, log_slope + (0 if bounds.is_point else distribution.log_prob(value))


@compiled("bounds")
def _expansion(distribution: dist.Distribution, bounds: Bounds, free: Array) -> tuple[Array, Array, Array]:
    def with_slope(free: Array) -> tuple[Array, Array]:
        return jax.jvp(
            lambda x: free_log_density(distribution, bounds, x)[1], (free,), (jnp.ones_like(free),)
        )

    (value, slope), (_, bend) = jax.jvp(with_slope, (free,), (jnp.ones_like(free),))
    return value, slope, -bend


def expansion(distribution: dist.Distribution, bounds: Bounds, free: np.ndarray) -> Expansion:
    """Of any distribution, by JAX's derivatives."""
    if distribution.batch_shape:
        return _expansion(distribution, bounds, free)
    batches = np.resize(free, (-(-free.size // _BATCH), _BATCH))
    found = np.concatenate([_expansion(distribution, bounds, batch) for batch in batches], axis=1)
    value, slope, bend = found[:, : free.size].reshape(3, *free.shape)
    return value, slope, bend


def sample(distribution: dist.Distribution, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Independent values of the given shape."""
    leading = len(shape) - len(distribution.batch_shape)
    with double_precision():
        expanded = distribution.expand(shape[leading:]) if distribution.batch_shape else distribution
        return np.asarray(expanded.sample(jax.random.key(rng.integers(2**31)), shape[:leading]), float)


def cumulative(distribution: dist.Distribution, values: np.ndarray) -> np.ndarray:
    """Its distribution function; from many draws, for the classes that lack one."""
    (least,), _ = _limits(distribution)
    try:
        with double_precision():
            inside = np.floor(values) if distribution.support.is_discrete else values
            return np.where(values < least, 0, np.asarray(distribution.cdf(np.maximum(inside, least)), float))
    except NotImplementedError:
        draws = np.sort(sample(distribution, np.random.default_rng(0), (200_000,)))
        return np.searchsorted(draws, values, "right") / len(draws)


def to_json(value: object) -> object:
    """A distribution as plain data, for a saved fit."""
    if isinstance(value, NUMPYRO_CLASSES):
        return {
            "class": type(value).__name__,
            "arguments": {name: to_json(item) for name, item in arguments(value).items()},
        }
    if isinstance(value, list | tuple):
        return {"list": [to_json(item) for item in value]}
    return None if value is None else np.asarray(value).tolist()


def from_json(value: object) -> dist.Distribution:
    """The inverse of `to_json`. It makes only NumPyro's distributions and transforms, and our own."""
    if not isinstance(value, dict):
        return np.array(value) if isinstance(value, list) else value
    if "list" in value:
        return [from_json(item) for item in value["list"]]
    kind = {**vars(transforms), **vars(truncations), **vars(dist), **OURS}.get(value["class"])
    if not (inspect.isclass(kind) and issubclass(kind, NUMPYRO_CLASSES)):
        raise ValueError(f"{value['class']} is not one of NumPyro's distributions")
    return kind(**{name: from_json(item) for name, item in value["arguments"].items() if item is not None})
