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

from delayformula.language.design.cells import Matrix

from ..arrow import Arrow
from ..gaussian import Marginals, Quadratic, Root
from ..hyper import Cavity
from .conditional import Conditional
from .priors import Points

Vector = Float[np.ndarray, " size"]
_PROBES = 100  # judged: random vectors
_NEGLIGIBLE = 0.01  # judged: change in a log variance
# judged: in the core; beyond these, its factor costs more than the likelihood
_MOST_COMMON, _MOST_OWN = 60, 24


def _as_sparse(arrow: Arrow, above: np.ndarray) -> sparse.csr_array:
    """The matrix that has an arrow's parts, and `above` in place of the mirror image of its cross."""
    groups, own, common = arrow.cross.shape
    below, above = (each.reshape(groups * own, common) for each in (arrow.cross, above))
    blocks = [[arrow.common, above.T], [below, sparse.block_diag(list(arrow.own))]]
    return sparse.block_array([list(map(sparse.coo_array, row)) for row in blocks], format="csr")


def _whole(arrow: Arrow) -> sparse.csr_array:
    return _as_sparse(arrow, arrow.cross)


def _colouring(root: Root) -> sparse.csr_array:
    """`Root.colour` as a matrix."""
    below = -root.own.mT @ root.link @ root.common.T
    return _as_sparse(Arrow(root.common.T, below, root.own.mT), 0 * below)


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
        pulls = (colouring.T @ _whole(precision)[is_separate][:, shared]).toarray()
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
    moves = ((root.solve(probes) - variances * probes) ** 2).mean(0) / variances
    is_core = np.zeros(len(doubt), bool)
    (common, own), (in_common, in_own) = (
        Arrow(*root).split(each) for each in (moves * (precision > 0), is_core)
    )
    most_own = _MOST_OWN if len(own) > 1 else _MOST_COMMON
    for scores, chosen, most in ((common, in_common, _MOST_COMMON), (own.mean(0), in_own, most_own)):
        highest = np.argsort(-scores, kind="stable")[:most]
        chosen[..., highest[scores[highest] > _NEGLIGIBLE]] = True
    return is_core


def _with_own(arrow: Arrow) -> Arrow:
    """One that has no own coefficients becomes one group that has everything to itself."""
    if arrow.own.size:
        return arrow
    return Arrow(np.zeros((0, 0)), np.zeros((1, len(arrow.common), 0)), arrow.common[None])


class Transport:
    """`precision` is the priors' diagonal at the hyperparameters' centre, and `doubt` the sd of its log.

    The noise holds the separate coefficients, then the core, then the last.
    """

    def __init__(self, working: Quadratic, precision: Vector, doubt: Vector) -> None:
        curvature, is_fixed = _with_own(working.curvature), precision == 0
        root = Root.of(curvature.plus_diagonal(precision))
        mean, variances = root.solve(working.linear), Marginals(root).variances
        # Fixed priors that the groups have in common stay in the core, or the groups would be tied together.
        is_last = is_fixed & (np.arange(len(mean)) >= len(curvature.common))
        is_core = (_core(root, variances, precision, doubt) | is_fixed) & ~is_last
        is_separate = ~is_core & ~is_last
        self._separate, self._core, self._last = map(np.flatnonzero, (is_separate, is_core, is_last))
        self.noise_of = np.argsort(np.r_[self._separate, self._core, self._last])

        of_last, left = _without(curvature, _within(curvature, is_last)[1])
        colouring = _colouring(of_last)
        gain = colouring @ (colouring.T @ _whole(curvature)[self._last])
        self._last_mean = colouring @ (colouring.T @ working.linear[self._last])
        self._to_last = Matrix(sparse.hstack([-gain[:, np.r_[self._separate, self._core]], colouring]))

        self._linear = (working.linear - gain.T @ working.linear[self._last])[self._core]
        self._conditional = Conditional(_with_own(left.select(*_within(left, is_core))))
        self._pull = Matrix(_whole(left)[self._core][:, self._separate])

        self._cavity = Cavity.diagonal(mean[is_separate], variances[is_separate], precision[is_separate])
        self._correlate = _Correlation(left.plus_diagonal(precision), is_separate, is_core)

    def __call__(
        self, noise: Points, precision: Points
    ) -> tuple[Points, Float[np.ndarray, " points"], Callable[[Points], tuple[Points, Points]]]:
        """The coefficients and the log Jacobian; and what takes a gradient back to the arguments."""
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
