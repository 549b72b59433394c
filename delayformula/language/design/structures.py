"""Gaussian priors for a block of coefficients, given its hyperparameters.

Every precision matrix is a diagonal plus a low-rank coupling, ``diag(q) + U W Uᵀ``. That form
is cheap for long blocks, and is all that inference needs to know about a term.
The code runs on NumPy and JAX arrays alike. Hyperparameters lie along the last axis. The small
eliminations are written out because XLA's batched LAPACK can deadlock when chains run in parallel.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.support.arrays import Array, namespace


class Precision(NamedTuple):
    """``diag(diagonal) + directions @ coupling @ directions.T``, with any leading axes."""

    diagonal: Float[Array, "*sets size"]
    directions: Float[Array, "size rank"] = np.zeros((0, 0))
    coupling: Float[Array, "*sets rank rank"] | None = None

    def dense(self) -> Float[Array, "*sets size size"]:
        matrix = self.diagonal[..., None] * np.eye(self.diagonal.shape[-1])
        return (
            matrix if self.coupling is None else matrix + self.directions @ self.coupling @ self.directions.T
        )

    def full_diagonal(self) -> Array:
        """The matrix's diagonal, coupling included."""
        if self.coupling is None:
            return self.diagonal
        return self.diagonal + ((self.directions @ self.coupling) * self.directions).sum(-1)

    def times(self, x: Float[Array, "*#sets size"]) -> Array:
        if self.coupling is None:
            return self.diagonal * x
        return (
            self.diagonal * x
            + (self.coupling * (x @ self.directions)[..., None, :]).sum(-1) @ self.directions.T
        )

    def log_determinant(self) -> Array:
        xp = namespace(self.diagonal)
        value = xp.log(self.diagonal).sum(-1)
        if self.coupling is None:
            return value
        inner = (self.directions.T / self.diagonal[..., None, :]) @ self.directions
        matrix = np.eye(inner.shape[-1]) + self.coupling @ inner
        for _ in range(inner.shape[-1]):
            pivot = matrix[..., :1, :1]
            value = value + xp.log(xp.abs(pivot[..., 0, 0]))
            matrix = matrix[..., 1:, 1:] - matrix[..., 1:, :1] * matrix[..., :1, 1:] / pivot
        return value

    def log_density(self, x: Float[Array, "*#sets size"]) -> Array:
        """Of a centred Gaussian."""
        return (
            self.log_determinant() - (x * self.times(x)).sum(-1) - x.shape[-1] * math.log(2 * math.pi)
        ) / 2

    def colour(self, noise: Float[Array, "*#sets size"]) -> Array:
        """Turn standard normal noise into draws."""
        xp = namespace(self.diagonal)
        if self.coupling is None:
            return noise / xp.sqrt(self.diagonal)
        return xp.linalg.solve(xp.linalg.cholesky(self.dense()).mT, noise[..., None])[..., 0]


class Penalties(NamedTuple):
    """Independent coefficients. Each scale divides its own diagonal penalty."""

    weights: Float[Array, "scales size"]

    def precision(self, scales: Float[Array, "*sets hyperparameters"]) -> Precision:
        return Precision((self.weights / scales[..., None] ** 2).sum(-2))


def lag_weights(partials: Float[Array, "*sets lags"]) -> Float[Array, "*sets lags"]:
    """An autoregression's coefficients, from its partial autocorrelations (Durbin and Levinson)."""
    xp, weights = namespace(partials), partials[..., :1]
    for lag in range(1, partials.shape[-1]):
        partial = partials[..., lag, None]
        weights = xp.concatenate([weights - partial * weights[..., ::-1], partial], axis=-1)
    return weights


class Autoregression(NamedTuple):
    """A stationary AR(p) in the cosine basis, where only the p points at each end couple the coefficients."""

    waves: Float[Array, "size 2 lags+1"]  # the cosine and sine of each lag times each frequency
    ends: Float[Array, "size ends"]  # the basis at those points
    corners: Float[Array, "lags+1 lags+1 ends ends"]  # their coupling, for each product of two filter weights

    def precision(self, hyper: Float[Array, "*sets hyperparameters"]) -> Precision:
        xp, scale = namespace(hyper), hyper[..., :1]
        taps = xp.concatenate([1 + 0 * scale, -lag_weights(hyper[..., 1:])], axis=-1) / scale
        gain = ((taps[..., None, None, :] * self.waves).sum(-1) ** 2).sum(-1)
        return Precision(gain, self.ends, xp.tensordot(taps[..., None] * taps[..., None, :], self.corners, 2))


class Spectrum(NamedTuple):
    """Independent coefficients, whose variances are a Matérn process's spectral density."""

    frequencies: Float[Array, " size"]
    smoothness: Float[Array, ""]
    constant: Float[Array, ""]

    def precision(self, hyper: Float[Array, "*sets hyperparameters"]) -> Precision:
        xp, scale, length, nu = namespace(hyper), hyper[..., :1], hyper[..., 1:], self.smoothness
        fall = (nu + 0.5) * xp.log1p((length * self.frequencies) ** 2 / (2 * nu))
        return Precision(xp.exp(xp.minimum(fall, 25)) / (scale**2 * length * self.constant))


class Mixture(NamedTuple):
    """BYM2: a share of the variance is structured, in the basis that makes that part diagonal."""

    structured_variance: Float[Array, " size"]

    def precision(self, hyper: Float[Array, "*sets hyperparameters"]) -> Precision:
        scale, share = hyper[..., :1], hyper[..., 1:]
        return Precision(1 / (scale**2 * (1 - share + share * self.structured_variance)))


class Correlated(NamedTuple):
    """A full covariance: a scale for each coefficient, then the partial correlations, row by row."""

    identity: Float[Array, "size size"]

    def precision(self, hyper: Float[Array, "*sets hyperparameters"]) -> Precision:
        xp, size = namespace(hyper), len(self.identity)
        partial = (hyper[..., i] for i in range(size, hyper.shape[-1]))
        rows: list[Array] = []  # of the inverse of the covariance's Cholesky factor
        for i in range(size):
            left, row = hyper[..., i, None], self.identity[i]
            for earlier in rows:
                correlation = next(partial)[..., None]
                left, row = left * xp.sqrt(1 - correlation**2), row - left * correlation * earlier
            rows.append(row / left)
        inverse = xp.stack(rows, axis=-2)
        matrix = inverse.mT @ inverse
        return Precision((matrix * self.identity).sum(-1), self.identity, matrix * (1 - self.identity))


Structure = Penalties | Autoregression | Spectrum | Mixture | Correlated
