"""The totals' part of the packed likelihood. Each has a first shape, which rises by the count."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import gammaln

from .. import gammas
from ..families.share import share_shapes
from ..links import Mean, Predictors
from ..maths import NUMPY
from .factors import Remainders
from .windows import BoundedWindows

ByRow = Float[np.ndarray, "points rows"]


class Rest(NamedTuple):
    """All but that rising factorial."""

    value: Float[np.ndarray, " points"]
    holds: Bool[np.ndarray, " points"]
    by_shape: Float[np.ndarray, "points shapes"] | float  # through the remainders
    by_slot: Callable[[ByRow], dict[str, ByRow]]  # given the whole slope by the log of that first shape


class NegativeBinomialTotals(NamedTuple):
    counts: Float[np.ndarray, " rows"]  # at the start of each window
    mean: Mean
    remainders: Remainders | None

    def first_shape(self, predictors: Predictors, theta: ByRow) -> ByRow:
        return theta

    def __call__(self, predictors: Predictors, theta: ByRow, shapes: np.ndarray) -> Rest:
        log_odds = self.mean.log(predictors, NUMPY) - np.log(theta)
        odds = np.exp(log_odds)
        log_rest = -np.log1p(odds)
        log_ratio, totals = log_odds + log_rest, self.counts + 0 * theta
        value, holds = np.vecdot(theta, log_rest) + log_ratio @ self.counts, np.ones(len(theta), bool)
        by_shape: np.ndarray | float = 0.0
        if self.remainders:
            sums, by_shape = self.remainders(shapes, log_ratio)
            value, holds = value + sums.log_total.sum(1), holds & sums.holds.all(1)
            totals[:, self.remainders.rows] += sums.remainder
        by_mean = (totals - theta * odds) / (1 + odds)
        found = {slot: by_mean * move for slot, move in self.mean.slopes(predictors).items()}
        return Rest(
            value, holds, by_shape, lambda first: found | {"theta": first + theta * log_rest - by_mean}
        )


class ShareTotals:
    def __init__(self, counts: np.ndarray, wholes: np.ndarray, remainders: Remainders | None) -> None:
        self._lengths, self._remainders = np.stack([wholes - counts, wholes])[:, None], remainders
        self._constant = (gammaln(wholes + 1) - gammaln(wholes - counts + 1)).sum()

    def first_shape(self, predictors: Predictors, theta: ByRow) -> ByRow:
        return share_shapes(predictors["y"], theta, NUMPY)[0]

    def __call__(self, predictors: Predictors, theta: ByRow, shapes: np.ndarray) -> Rest:
        own = share_shapes(predictors["y"], theta, NUMPY)
        logs, slopes = gammas.rising(own[1:], self._lengths, 1)
        value, holds = (logs[0] - logs[1]).sum(1) + self._constant, np.ones(len(theta), bool)
        by_shape: np.ndarray | float = 0.0
        if self._remainders:
            windows, rows = cast(BoundedWindows, self._remainders.windows), self._remainders.rows
            beta = own[1][:, rows]
            sums, by_shape = self._remainders(shapes, 0 * theta, further := windows.further_steps(beta))
            value, holds = value + sums.log_total.sum(1), holds & sums.holds.all(1)
            by_step = sums.by_step[:, -further.shape[1] :]
            slopes[0][:, rows] += (by_step / (windows.mirrored.T + beta[:, None])).sum(1)
        second, both = own[1:] * slopes

        def by_slot(first: ByRow) -> dict[str, ByRow]:
            by_y = own[1] / own[2] * both - second
            return {"y": by_y, "whole": 0 * by_y, "theta": first + second - both}

        return Rest(value, holds, by_shape, by_slot)
