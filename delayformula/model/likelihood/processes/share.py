"""A process in which some of a known number of cases are singled out, by a beta-binomial."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from delayformula.support.arrays import Array

from .. import factors, links
from ..links import Predictors
from ..maths import NUMPY, Maths, tiny
from ..rows import Rows
from .process import Factors, Process


class Share(Process):
    """Its slots are the logit of the expected share, and the log dispersion."""

    def __init__(
        self, location: str, dispersion: str, counts: Callable[[Rows], tuple[Array | None, Array | None]]
    ) -> None:
        self.location, self.dispersion, self._counts = location, dispersion, counts

    def outcomes(self, rows: Rows) -> tuple[Array, Array]:
        """The cases that were singled out, and the others."""
        chosen, others = self._counts(rows)
        assert chosen is not None and others is not None
        return chosen, others

    def shapes(self, predictors: Predictors, maths: Maths) -> Float[Array, "2 cells *rows"]:
        """The two of the beta distribution."""
        logit = predictors[self.location] + 0 * predictors[self.dispersion]
        logs = links.log_dispersion(predictors[self.dispersion], maths)
        logs = logs - links.softplus(maths.xp.stack([-logit, logit]), maths)
        return tiny(logit) + maths.xp.exp(logs)

    def log_prob(self, predictors: Predictors, rows: Rows, maths: Maths) -> Float[Array, "*rows"]:
        alpha, beta = self.shapes(predictors, maths)
        return factors.beta_binomial(*self.outcomes(rows), alpha, beta, maths).sum(0)

    def expand(self, predictors: Predictors, rows: Rows, order: int) -> Factors:
        dispersion = np.exp(links.log_dispersion(predictors[self.dispersion], NUMPY))
        odds = np.exp(predictors[self.location].clip(-200, 200))
        beta = dispersion / (1 + odds)
        shapes = np.stack([beta * odds, beta, dispersion]) + tiny(beta)
        gamma = factors.beta_binomial_gammas(shapes, *self.outcomes(rows), order)
        value = (gamma[0][0] + gamma[0][1] - gamma[0][2]).sum(0)
        return Factors(value, *factors.beta_binomial_slopes(shapes, gamma)) if order else Factors(value)
