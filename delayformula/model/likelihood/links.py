"""From linear predictors to the mean total and the chance of staying unreported at each delay.

Predictors are a mapping of arrays with rows along the last axis:

=========  ============  ==========================================================
y          (1, rows)     log mean of the total; or, beside whole, the logit of its share
whole      (1, rows)     log of the series that this one is a part of
theta      (1, rows)     log dispersion of the total
reporting  (1, rows)     logit of the share ever reported
psi        (delays, ·)   baseline curve; under the survivor link, its start and log steps
curve      (delays, ·)   in place of psi, a parametric baseline on the link's scale
delay      (1, rows)     delay terms that are the same at every delay
cell       (delays, ·)   delay terms that vary with the delay or the report date
phi        (delays, ·)   log dispersion of the delay
=========  ============  ==========================================================
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from delayformula.support.arrays import Array

from .maths import Maths, tiny

Predictors = Mapping[str, Array]
# derived: beyond this, differences of log gammas are rounding noise, in which a sampler sticks. A larger
# dispersion would take less than a five-hundredth from the variance of a count of a million.
_LARGEST_LOG_DISPERSION = 20.0


def log_dispersion(predictor: Float[Array, "*shape"], maths: Maths) -> Float[Array, "*shape"]:
    """As the likelihood takes it."""
    return maths.xp.minimum(predictor, _LARGEST_LOG_DISPERSION)


def softplus(x: Float[Array, "*shape"], maths: Maths) -> Float[Array, "*shape"]:
    """log(1 + exp(x)), with correct derivatives of every order at zero."""
    xp, positive = maths.xp, x > 0
    return xp.where(positive, x, 0) + maths.log1p(xp.exp(xp.where(positive, -x, x)))


def survivor_curve(psi: Float[Array, " delays *rows"], maths: Maths) -> Float[Array, " delays *rows"]:
    """The increasing probit curve with the given start and log steps."""
    is_first = (np.arange(len(psi)) == 0).reshape(-1, *[1] * (psi.ndim - 1))
    return maths.cumulative_sum(maths.xp.where(is_first, psi, maths.xp.exp(psi)))


def row_curve(link: str, predictors: Predictors, maths: Maths) -> Float[Array, " delays *rows"]:
    """The baseline, plus the delay terms that are the same at every delay."""
    if "psi" in predictors and link == "survivor":
        return survivor_curve(predictors["psi"], maths) + predictors.get("delay", 0)
    return sum((predictors[name] for name in ("psi", "curve", "delay") if name in predictors), np.zeros(()))


def _survivor(predictors: Predictors, maths: Maths) -> Float[Array, " delays *rows"]:
    xp = maths.xp
    unreported = maths.log_ndtr(-row_curve("survivor", predictors, maths))
    return xp.minimum(unreported - xp.concatenate([0 * unreported[:1], unreported[:-1]]), 0)


def _hazard(predictors: Predictors, maths: Maths) -> Float[Array, " delays *rows"]:
    return -softplus(row_curve("hazard", predictors, maths), maths)


def cell_means(predictors: Predictors, maths: Maths) -> Float[Array, " delays+1 *rows"]:
    """Under the log link, each cell's mean as a multiple of exp(y)."""
    return maths.xp.exp(row_curve("log", predictors, maths) + predictors["cell"])


def _direct(predictors: Predictors, maths: Maths) -> Float[Array, " delays *rows"]:
    means = cell_means(predictors, maths)
    return -maths.log1p(means[:-1] / maths.cumulative_sum(means[::-1])[-2::-1])


LINKS: dict[str, Callable[[Predictors, Maths], Array]] = {
    "survivor": _survivor,
    "hazard": _hazard,
    "log": _direct,
}


def shifted(
    link: str, stay: Float[Array, " delays *rows"], predictors: Predictors, maths: Maths
) -> Float[Array, " delays *rows"]:
    """Terms that vary with the delay shift the logit of the hazard, after the link.

    Any hazards between 0 and 1 make a distribution, so no term can make the cumulative share fall.
    """
    if link == "log" or "cell" not in predictors:
        return stay
    odds = maths.xp.expm1(maths.xp.minimum(-stay, -np.log(tiny(stay))))
    return -maths.log1p(odds * maths.xp.exp(predictors["cell"]))


def log_stay(
    link: str, predictors: Predictors, is_open: Float[Array, "delays *#rows"] | None, maths: Maths
) -> Float[Array, " delays *rows"]:
    """log(1 − hazard) at each delay."""
    stay = LINKS[link](predictors, maths)
    return shifted(link, stay if is_open is None else maths.carry_over(stay, is_open), predictors, maths)


class Mean(NamedTuple):
    """The slots whose product is the mean of the reported total."""

    logs: tuple[str, ...] = ("y",)  # each is the log of a factor
    logits: tuple[str, ...] = ()  # each is the logit of a share
    level: str = "y"  # the one that follows the totals, if a stage moves them

    @property
    def slots(self) -> tuple[str, ...]:
        return self.logs + self.logits

    def log(self, predictors: Predictors, maths: Maths) -> Float[Array, " 1 *rows"]:
        first, *others = (predictors[name] for name in self.logs)
        return sum((*others, *(-softplus(-predictors[name], maths) for name in self.logits)), first)

    def slopes(self, predictors: Predictors) -> dict[str, np.ndarray | float]:
        """Of that log, by each slot."""
        return {name: expit(-predictors[name]) if name in self.logits else 1.0 for name in self.slots}
