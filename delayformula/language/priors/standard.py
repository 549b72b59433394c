"""The usual prior distributions, in NumPy, so that a fit by Laplace imports and compiles no JAX.

Each has the name and arguments of its NumPyro twin. Its density is that of the *free* value: the
number itself, its log, or its logit.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import betaln, expit, gammaln, log_expit

from .bounds import Bounds

# A log density, its slope, and minus its second derivative.
Expansion = tuple[Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape"]]


def _normal(free: np.ndarray, loc: np.ndarray, scale: np.ndarray) -> Expansion:
    z = (free - loc) / scale
    return -(z**2) / 2 - np.log(scale * np.sqrt(2 * np.pi)), -z / scale, scale**-2 + 0 * z


def _half_normal(free: np.ndarray, scale: np.ndarray) -> Expansion:
    square = (np.exp(free) / scale) ** 2
    return free - square / 2 - np.log(scale * np.sqrt(np.pi / 2)), 1 - square, 2 * square


def _half_t3(free: np.ndarray, scale: np.ndarray) -> Expansion:
    odds = 2 * free - np.log(3 * scale**2)
    share = expit(odds)
    return (
        free + 2 * log_expit(-odds) + np.log(4 / (np.pi * 3**0.5 * scale)),
        1 - 4 * share,
        8 * share * (1 - share),
    )


def _gamma(free: np.ndarray, shape: np.ndarray, rate: np.ndarray) -> Expansion:
    scaled = rate * np.exp(free)
    return shape * (free + np.log(rate)) - scaled - gammaln(shape), shape - scaled, scaled


def _beta(free: np.ndarray, a: np.ndarray, b: np.ndarray) -> Expansion:
    share = expit(free)
    return (
        a * log_expit(free) + b * log_expit(-free) - betaln(a, b),
        a - (a + b) * share,
        (a + b) * share * (1 - share),
    )


class Kind(NamedTuple):
    arguments: tuple[str, ...]
    support: tuple[float, float]
    expansion: Callable[..., Expansion]
    sample: Callable[..., np.ndarray]  # given a generator, a shape and the arguments


_POSITIVE = 0.0, np.inf  # derived: a range
KINDS = {
    "Normal": Kind(
        ("loc", "scale"), (-np.inf, np.inf), _normal, lambda rng, n, loc, scale: rng.normal(loc, scale, n)
    ),
    "LogNormal": Kind(
        ("loc", "scale"), _POSITIVE, _normal, lambda rng, n, loc, scale: rng.lognormal(loc, scale, n)
    ),
    "HalfNormal": Kind(
        ("scale",), _POSITIVE, _half_normal, lambda rng, n, scale: np.abs(rng.normal(0, scale, n))
    ),
    "HalfStudentT3": Kind(
        ("scale",), _POSITIVE, _half_t3, lambda rng, n, scale: scale * np.abs(rng.standard_t(3, n))
    ),
    "Gamma": Kind(
        ("concentration", "rate"), _POSITIVE, _gamma, lambda rng, n, a, rate: rng.gamma(a, 1 / rate, n)
    ),
    "Beta": Kind(
        ("concentration1", "concentration0"), (0.0, 1.0), _beta, lambda rng, n, a, b: rng.beta(a, b, n)
    ),
    "Delta": Kind(
        ("v",),
        (-np.inf, np.inf),
        lambda free, v: _normal(free, 0 * v, 1 + 0 * v),
        lambda _, n, v: np.full(n, v),
    ),
    "SymmetricBeta": Kind(
        ("concentration",),
        (-1.0, 1.0),
        lambda free, a: _beta(free, a, a),
        lambda rng, n, a: 2 * rng.beta(a, a, n) - 1,
    ),
}


def show_numbers(values: object) -> str:
    """One number if all are alike, and otherwise a short list."""
    texts = [f"{number + 0:.3g}" for number in np.ravel(np.asarray(values))]
    if len(set(texts)) == 1:
        return texts[0]
    return f"[{', '.join(texts if len(texts) < 5 else [texts[0], texts[1], '…', texts[-1]])}]"


class Standard:
    """One of `KINDS`, with its arguments."""

    def __init__(self, name: str, *arguments: float | np.ndarray) -> None:
        self.name, self.kind, self.arguments = name, KINDS[name], arguments
        self._arrays = [np.asarray(argument, float) for argument in arguments]

    @property
    def support(self) -> Bounds:
        return Bounds(*([float(self._arrays[0])] * 2 if self.name == "Delta" else self.kind.support))

    def expansion(self, free: np.ndarray) -> Expansion:
        return self.kind.expansion(free, *self._arrays)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return self.kind.sample(rng, shape, *self._arrays)

    def __str__(self) -> str:
        pairs = zip(self.kind.arguments, self.arguments, strict=True)
        return f"{self.name}({', '.join(f'{name}={show_numbers(value)}' for name, value in pairs)})"
