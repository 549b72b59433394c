"""A change of variables that makes the coefficients nearly standard normal, for any hyperparameters.

Noise is mapped through the working model's Gaussian posterior *given the current hyperparameters*. That is
non-centred where the data say little and centred where they say much, and it untangles terms that overlap.
The map comes with its Jacobian, so a poor working model costs speed and never correctness.

Factorising the whole precision at every step would be slow, so the coefficients are drawn in three turns.
The *separate* ones follow only their own prior's precision. The *core*, which are those that other terms'
priors bear on most, then go through an exact Cholesky factor. Lastly come those whose prior is fixed.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from ...design.arrow import Arrow
from ...design.cells import Matrix
from ..gaussian import Marginals, Root
from ..hyper import Cavity
from ..working import Quadratic
from .conditional import Conditional
from .priors import Points

Vector = Float[np.ndarray, " size"]
_PROBES = 100
_NEGLIGIBLE = 0.1  # change in a log variance
_MOST_COMMON, _MOST_OWN = 60, 24  # in the core; beyond these, its factor costs more than the likelihood


def _as_sparse(
    common: np.ndarray, above: np.ndarray | None, below: np.ndarray, own: np.ndarray
) -> sparse.csr_array:
    """The matrix with these four parts, of which `own` has a block for each group."""
    groups, size, shared = below.shape
    corner = (
        sparse.csr_array((shared, groups * size)) if above is None else above.reshape(groups * size, shared).T
    )
    blocks = [[common, corner], [below.reshape(groups * size, shared), sparse.block_diag(list(own))]]
    return sparse.block_array([list(map(sparse.coo_array, row)) for row in blocks], format="csr")


def _colouring(root: Root) -> sparse.csr_array:
    """`Root.colour` as a matrix."""
    return _as_sparse(root.common.T, None, -root.own.mT @ root.link @ root.common.T, root.own.mT)


def _within(arrow: Arrow, chosen: Bool[np.ndarray, " size"]) -> tuple[np.ndarray, np.ndarray]:
    """The positions among the common coefficients, and among each group's own."""
    common, own = arrow.split(chosen)
    return np.flatnonzero(common), np.flatnonzero(own[0])


def _without(precision: Arrow, own: np.ndarray) -> tuple[Root, Arrow]:
    """The root of some own coefficients given the rest; and the precision once they are integrated out."""
    root = Root.of(precision.select(own[:0], own))
    to_common, to_own = root.own @ precision.cross[:, own], root.own @ precision.own[:, own]
    return root, Arrow(
        precision.common - np.tensordot(to_common, to_common, ((0, 1), (0, 1))),
        precision.cross - to_own.mT @ to_common,
        precision.own - to_own.mT @ to_own,
    )


class _Correlation:
    """Gives noise the correlations that the separate coefficients have when the core is integrated out.

    Given the core's common part they are an arrow. That part then adds a covariance of low rank.
    """

    def __init__(self, precision: Arrow, is_separate: np.ndarray, is_core: np.ndarray) -> None:
        shared, own = _within(precision, is_core)
        precision = _without(precision, own)[1]
        colouring = _colouring(Root.of(precision.select(*_within(precision, is_separate))))
        pulls = (
            colouring.T
            @ _as_sparse(precision.common, precision.cross, *precision[1:])[is_separate][:, shared]
        )
        pulls = pulls.toarray()
        covariance = np.linalg.inv(precision.common[np.ix_(shared, shared)] - pulls.T @ pulls)
        basis, triangle = np.linalg.qr(pulls)
        gains, rotation = np.linalg.eigh(triangle @ covariance @ triangle.T)
        self._basis = basis @ rotation
        self._stretched = self._basis * (np.sqrt(1 + gains.clip(0)) - 1)
        variances = (colouring**2).sum(1) + (colouring @ self._basis) ** 2 @ gains.clip(0)
        self._colour = Matrix(sparse.diags_array(variances**-0.5) @ colouring)

    def _stretch(self, noise: Points) -> Points:
        return noise + noise @ self._basis @ self._stretched.T if self._basis.size else noise

    def __call__(self, noise: Points) -> Points:
        return self._colour(self._stretch(noise))

    def pull_back(self, slope: Points) -> Points:
        return self._stretch(self._colour.pull_back(slope))


def _core(root: Root, variances: Vector, precision: Vector, doubt: Vector) -> Bool[np.ndarray, " size"]:
    """Those whose variance moves most with the prior precisions of other coefficients."""
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(doubt))) * np.sqrt(precision * doubt)
    moves = ((root.colour(root.whiten(probes)) - variances * probes) ** 2).mean(0) / variances
    is_core = np.zeros(len(doubt), bool)
    (common, own), (in_common, in_own) = (
        Arrow(*root).split(each) for each in (moves * (precision > 0), is_core)
    )
    most_own = _MOST_OWN if len(own) > 1 else _MOST_COMMON
    for scores, chosen, most in ((common, in_common, _MOST_COMMON), (own.mean(0), in_own, most_own)):
        highest = np.argsort(-scores, kind="stable")[:most]
        chosen[..., highest[scores[highest] > _NEGLIGIBLE / 10]] = True
    return is_core


class Transport:
    """`precision` is the priors' diagonal at the hyperparameters' centre, and `doubt` the sd of its log."""

    def __init__(self, working: Quadratic, precision: Vector, doubt: Vector) -> None:
        curvature, size = working.curvature, len(precision)
        if not curvature.own.size:  # then it is as one group that has everything to itself
            curvature = Arrow(np.zeros((0, 0)), np.zeros((1, size, 0)), curvature.common[None])
        root = Root.of(curvature.plus_diagonal(precision))
        mean, variances = root.solve(working.linear), Marginals(root).variances
        is_core = _core(root, variances, precision, doubt) | (precision == 0)
        # Fixed priors that groups have in common stay in the core, or the groups would be tied together.
        is_last = (precision == 0) & (np.arange(size) >= len(curvature.common))
        if is_core[len(curvature.common) :].sum() > is_last.sum():
            is_core &= ~is_last
        elif len(curvature.common):
            is_last[:] = False
        else:
            is_core[:] = False
        self._separate, self._core, self._last = map(np.flatnonzero, (~is_core & ~is_last, is_core, is_last))
        self.noise_of = np.argsort(np.r_[self._separate, self._core, self._last])

        of_last, left = _without(curvature, _within(curvature, is_last)[1])
        whole = _as_sparse(curvature.common, curvature.cross, curvature.cross, curvature.own)
        colouring = _colouring(of_last)
        gain = colouring @ (colouring.T @ whole[self._last])
        self._last_mean = colouring @ (colouring.T @ working.linear[self._last])
        earlier = np.r_[self._separate, self._core]
        self._to_last = Matrix(sparse.hstack([-gain[:, earlier], colouring]))

        # What is left once the last are integrated out.
        linear = working.linear - gain.T @ working.linear[self._last]
        self._linear = linear[self._core]
        self._conditional = Conditional(left.select(*_within(curvature, is_core)))
        self._pull = Matrix(
            _as_sparse(left.common, left.cross, left.cross, left.own)[self._core][:, self._separate]
        )

        at = self._separate
        self._cavity = Cavity.diagonal(mean[at], variances[at], precision[at])
        self._correlate = _Correlation(left.plus_diagonal(precision), ~is_core & ~is_last, is_core)

    def __call__(
        self, noise: Points, precision: Points
    ) -> tuple[Points, Float[np.ndarray, " points"], Callable[[Points], tuple[Points, Points]]]:
        """Free coefficients and the log Jacobian; and the slopes by the arguments, given that by the former."""
        first, second = len(self._separate), len(self._separate) + len(self._core)
        variance = 1 / (self._cavity.curvature + precision.take(self._separate, axis=1))
        sd = np.sqrt(variance)
        centre, deviation = self._cavity.linear * variance, self._correlate(noise[:, :first]) * sd
        separate, log_jacobian, core = centre + deviation, np.log(sd).sum(1), noise[:, :0]
        if second > first:
            core, more, through_core = self._conditional(
                precision.take(self._core, axis=1),
                self._linear - self._pull(separate),
                noise[:, first:second],
            )
            log_jacobian += more
        free = np.concatenate([separate, core, noise[:, second:]], axis=1)
        free[:, second:] = self._last_mean + self._to_last(free)

        def pull_back(by_free: Points) -> tuple[Points, Points]:
            by_noise, by_precision = self._to_last.pull_back(by_free.take(self._last, axis=1)), 0 * by_free
            by_separate = by_noise[:, :first] + by_free.take(self._separate, axis=1)
            if second > first:
                by_core = by_noise[:, first:second] + by_free.take(self._core, axis=1)
                by_precision[:, self._core], by_linear, by_noise[:, first:second] = through_core(by_core)
                by_separate -= self._pull.pull_back(by_linear)
            by_precision[:, self._separate] = -variance * (by_separate * (centre + deviation / 2) + 0.5)
            by_noise[:, :first] = self._correlate.pull_back(by_separate * sd)
            return by_noise, by_precision

        return free.take(self.noise_of, axis=1), log_jacobian, pull_back
