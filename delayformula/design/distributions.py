"""Two prior distributions that NumPyro lacks, and how any distribution is written down."""

from __future__ import annotations

import inspect
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints


class HalfStudentT3(dist.Distribution):
    """The size of a Student t with 3 degrees of freedom: flat near zero, and easily overruled."""

    arg_constraints: ClassVar[dict[str, Any]] = {"scale": constraints.positive}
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

    arg_constraints: ClassVar[dict[str, Any]] = {"concentration": constraints.positive}
    support = constraints.interval(-1.0, 1.0)

    def __init__(self, concentration: float) -> None:
        self.concentration = concentration
        super().__init__(validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return 2 * jax.random.beta(key, self.concentration, self.concentration, sample_shape) - 1

    def log_prob(self, value: Array) -> Array:
        return dist.Beta(self.concentration, self.concentration).log_prob((value + 1) / 2) - math.log(2)


_KINDS = (dist.Distribution, dist.transforms.Transform, constraints.Constraint)


def arguments(distribution: Any) -> dict[str, Any]:
    """The arguments that would make the distribution or transform again, as far as it keeps them."""
    parameters = inspect.signature(type(distribution).__init__).parameters
    kept = {"base_distribution": "base_dist"}
    names = [name for name in parameters if name not in ("self", "validate_args", "domain", "args", "kwargs")]
    return {name: getattr(distribution, kept.get(name, name), None) for name in names}


def describe(value: Any) -> str:
    """Such as ``Normal(loc=0, scale=10)``."""
    if isinstance(value, _KINDS):
        given = (f"{name}={describe(item)}" for name, item in arguments(value).items() if item is not None)
        return f"{type(value).__name__}({', '.join(given)})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe, value))}]"
    numbers = np.ravel(value)
    if numbers.dtype.kind not in "biuf" or not numbers.size:
        return str(value)
    texts = [f"{number + 0:.3g}" for number in numbers]
    if len(set(texts)) == 1:
        return texts[0]
    return f"[{', '.join(texts if len(texts) < 5 else [texts[0], texts[1], '…', texts[-1]])}]"


def to_json(value: Any) -> Any:
    """A distribution as plain data, for a saved fit."""
    if isinstance(value, _KINDS):
        return {
            "class": type(value).__name__,
            "arguments": {name: to_json(item) for name, item in arguments(value).items()},
        }
    if isinstance(value, list | tuple):
        return {"list": [to_json(item) for item in value]}
    return None if value is None else np.asarray(value).tolist()


def from_json(value: Any) -> Any:
    """The inverse of `to_json`. It makes only NumPyro's distributions and transforms, and the two above."""
    if not isinstance(value, dict):
        return np.array(value) if isinstance(value, list) else value
    if "list" in value:
        return [from_json(item) for item in value["list"]]
    ours = {kind.__name__: kind for kind in (HalfStudentT3, SymmetricBeta)}
    kind = {**vars(dist.transforms), **vars(dist.truncated), **vars(dist), **ours}.get(value["class"])
    if not (inspect.isclass(kind) and issubclass(kind, _KINDS)):
        raise ValueError(f"{value['class']} is not one of NumPyro's distributions")
    return kind(**{name: from_json(item) for name, item in value["arguments"].items() if item is not None})
