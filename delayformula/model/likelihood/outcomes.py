"""Factors of the likelihood beside the triangle's: what a process has seen, given slots of its own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float
from scipy.special import gammaln

from delayformula.support.arrays import Array

from . import factors, links
from .bands import Band, Place, bands, pool_dispersion
from .factors import Information, Score
from .links import Predictors
from .maths import NUMPY, Maths, tiny
from .rows import Rows


class Factor(Protocol):
    """It does not involve the cases that are still to come."""

    def log_prob(self, predictors: Predictors, rows: Rows, maths: Maths) -> Float[Array, "*rows"]:
        """The definition, less `rows.constant`."""

    def slopes(self, predictors: Predictors, rows: Rows) -> tuple[np.ndarray, Mapping[str, np.ndarray]]:
        """The same, and its gradient by each of its slots."""

    def curvature(self, predictors: Predictors, rows: Rows, groups: int) -> list[Band]:
        """Minus its Hessian, made positive semidefinite."""


class SingledOut(NamedTuple):
    """Some of a known number of cases, by a beta-binomial, with derivatives in closed form."""

    location: str  # the slot of the logit of the expected share
    dispersion: str  # and that of the log dispersion

    def seen(
        self, rows: Rows, chosen: Float[np.ndarray, "cells rows"], others: Float[np.ndarray, "cells rows"]
    ) -> Rows:
        """With the cases that were singled out, and the others."""
        ways = (gammaln(chosen + others + 1) - gammaln(chosen + 1) - gammaln(others + 1)).sum(0)
        outcomes = {self.location: chosen, f"not {self.location}": others}
        return rows._replace(constant=rows.constant + ways, others={**rows.others, **outcomes})

    def outcomes(self, rows: Rows) -> tuple[Array, Array]:
        """What `seen` was given."""
        return rows.others[self.location], rows.others[f"not {self.location}"]

    def shapes(self, predictors: Predictors, maths: Maths) -> Float[Array, "2 cells *rows"]:
        """The two of the beta distribution."""
        logit = predictors[self.location] + 0 * predictors[self.dispersion]
        logs = links.log_dispersion(predictors[self.dispersion], maths)
        logs = logs - links.softplus(maths.xp.stack([-logit, logit]), maths)
        return tiny(logit) + maths.xp.exp(logs)

    def log_prob(self, predictors: Predictors, rows: Rows, maths: Maths) -> Float[Array, "*rows"]:
        alpha, beta = self.shapes(predictors, maths)
        return factors.beta_binomial(*self.outcomes(rows), alpha, beta, maths).sum(0)

    def _expand(
        self, predictors: Predictors, rows: Rows, order: int
    ) -> tuple[np.ndarray, Score, Information | None]:
        dispersion = np.exp(links.log_dispersion(predictors[self.dispersion], NUMPY))
        odds = np.exp(predictors[self.location].clip(-200, 200))
        beta = dispersion / (1 + odds)
        shapes = np.stack([beta * odds, beta, dispersion]) + tiny(beta)
        gamma = factors.beta_binomial_gammas(shapes, *self.outcomes(rows), order)
        return (gamma[0][0] + gamma[0][1] - gamma[0][2]).sum(0), *factors.beta_binomial_slopes(shapes, gamma)

    def slopes(self, predictors: Predictors, rows: Rows) -> tuple[np.ndarray, Mapping[str, np.ndarray]]:
        value, score, _ = self._expand(predictors, rows, 1)
        return value, dict(zip(self, score, strict=True))

    def curvature(self, predictors: Predictors, rows: Rows, groups: int) -> list[Band]:
        _, score, information = self._expand(predictors, rows, 2)
        assert information is not None
        stand_in, alone = pool_dispersion(information, score, groups)
        location, dispersion = Place(self.location), Place(self.dispersion)
        together = bands({location: 1.0, dispersion: stand_in}, np.maximum(information.location, 0))
        return together + bands({dispersion: 1.0}, alone)
