"""Let the scales and dispersions stretch and shift other coordinates, as the warm-up shows them to.

The transport holds the likelihood's curvature fixed, but a larger θ makes every count say more of the curve.
That is a funnel. It shows in θ's gradient, which then follows how far out the curve's coordinates lie.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from delayformula.language.design.cells import Matrix
from delayformula.support.runtime import runs

from .priors import Points

_CLEAR = 4.5  # judged: standard errors; thousands of pairs are tried, and a false one costs speed
_ROUNDS, _EACH_ROUND = 4, 4  # judged
_AT_ONCE = 2_000_000  # judged: pairs
_FARTHEST = 6.0  # judged: sds, at which a regressor is clipped


class Roles(NamedTuple):
    """What is known of the coordinates before any draw."""

    is_driver: Bool[np.ndarray, " size"]  # a hyperparameter, or a coefficient of a dispersion
    sets: sparse.csr_array  # a row for each set of others that may be stretched as one


def _standardised(values: Points) -> tuple[Points, np.ndarray]:
    sds = values.std(0) + 1e-12
    return ((values - values.mean(0)) / sds).clip(-_FARTHEST, _FARTHEST), sds


def _regressions(own: Points, gradients: Points, candidates: Points) -> sparse.csr_array:
    """Each driver's gradient on its own position, and on those candidates that clearly explain some of it."""
    (count, drivers), (candidates, sds) = own.shape, _standardised(candidates)
    chosen: list[list[int]] = [[] for _ in range(drivers)]
    found, left = sparse.lil_array((drivers, len(sds))), np.zeros(own.shape)
    active = np.arange(drivers)
    for round_number in range(_ROUNDS + 1):
        for i in active:
            columns = np.column_stack([np.vander(own[:, i], 3), candidates[:, chosen[i]]])
            weights = np.linalg.solve(
                columns.T @ columns + np.eye(columns.shape[1]), gradients[:, i] @ columns
            )
            left[:, i] = gradients[:, i] - columns @ weights
            if chosen[i]:
                found[i, chosen[i]] = weights[3:] / sds[chosen[i]]
        if round_number == _ROUNDS:
            break
        residuals, grown = _standardised(left[:, active])[0].T, []
        for some in runs(len(active), _AT_ONCE / max(len(sds), 1)):
            scores = np.abs(residuals[some] @ candidates) / np.sqrt(count)
            for j in np.flatnonzero(scores.max(1, initial=0) > _CLEAR):
                best, i = np.argsort(-scores[j])[:_EACH_ROUND], active[some][j]
                chosen[i] += [each for each in best[scores[j, best] > _CLEAR] if each not in chosen[i]]
                grown.append(i)
        active = np.array(grown, int)
    return found.tocsr()


class Funnels:
    """x = u × exp(Γ u) + B u, where Γ and B lead from the drivers to the others."""

    def __init__(self, stretches: sparse.csr_array, shifts: sparse.csr_array) -> None:
        self._size, self._both = shifts.shape[0], Matrix(sparse.vstack([stretches, shifts]))

    @classmethod
    def of(cls, draws: Points, slopes: Points, roles: Roles) -> Funnels | None:
        """From standardised draws and their gradients. None if they show no funnel."""
        drivers, others = (
            sparse.eye_array(draws.shape[1], format="csr")[each]
            for each in (roles.is_driver, ~roles.is_driver)
        )
        sets = sparse.vstack([others, roles.sets], format="csr")
        candidates = np.concatenate([(draws * slopes) @ sets.T, slopes @ others.T], axis=1)
        found = -_regressions(draws @ drivers.T, slopes @ drivers.T, candidates).T.tocsr()
        if not found.nnz:
            return None
        return cls(sets.T @ found[: sets.shape[0]] @ drivers, others.T @ found[sets.shape[0] :] @ drivers)

    def __call__(
        self, points: Points
    ) -> tuple[Points, Float[np.ndarray, " points"], Callable[[Points], Points]]:
        both = self._both(points)
        factors = np.exp(both[:, : self._size])
        stretched = points * factors

        def pull_back(slopes: Points) -> Points:
            return slopes * factors + self._both.pull_back(
                np.concatenate([slopes * stretched + 1, slopes], axis=1)
            )

        return stretched + both[:, self._size :], both[:, : self._size].sum(1), pull_back

    def inverse(self, points: Points) -> Points:
        both = self._both(points)
        return (points - both[:, self._size :]) * np.exp(-both[:, : self._size])
