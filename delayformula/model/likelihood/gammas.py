"""The log of the gamma function and its first two derivatives, by Stirling's series.

They dominate the cost of a fit. Computed together, they share one logarithm.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float


def _series(square: np.ndarray, *coefficients: float) -> np.ndarray:
    total = square * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= square
    total += coefficients[0]
    return total


def of_large(x: Float[np.ndarray, "*shape"], order: int) -> list[Float[np.ndarray, "*shape"]]:
    """lnΓ(x) + x less a constant, then `order` derivatives of lnΓ(x), for x of at least 4."""
    log, inverse = np.log(x), 1 / x
    square = inverse * inverse
    value = _series(square, 1 / 12, -1 / 360, 1 / 1260, -1 / 1680)
    value *= inverse
    value += (x - 0.5) * log
    found = [value]
    if order > 0:
        digamma = _series(square, -1 / 12, 1 / 120, -1 / 252, 1 / 240)
        digamma *= inverse
        digamma -= 0.5
        digamma *= inverse
        digamma += log
        found.append(digamma)
    if order > 1:
        found.append(inverse + square * (0.5 + inverse * _series(square, 1 / 6, -1 / 30, 1 / 42, -1 / 30)))
    return found


def _of_positive(x: Float[np.ndarray, "*shape"], order: int) -> list[Float[np.ndarray, "*shape"]]:
    """The same for any positive x, with the first four factors of Γ(x + 4) taken out."""
    found = of_large(x + 4, order)
    outer = x * (x + 3)
    inner = outer + 2
    found[0] -= np.log(outer * inner)
    if order > 0:
        rate, outer, inner = 2 * x + 3, 1 / outer, 1 / inner
        found[1] -= rate * (outer + inner)
    if order > 1:
        found[2] += rate * rate * (outer * outer + inner * inner) - 2 * (outer + inner)
    return found


def rising(
    x: Float[np.ndarray, "*shape"], n: Float[np.ndarray, "*shape"], order: int
) -> list[Float[np.ndarray, "*shape"]]:
    """lnΓ(x + n) − lnΓ(x), then `order` derivatives by x."""
    found = [
        end - start for end, start in zip(_of_positive(x + n, order), _of_positive(x, order), strict=True)
    ]
    found[0] -= n
    return found
