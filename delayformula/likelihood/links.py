"""From linear predictors to the mean total and the chance of staying unreported at each delay.

Predictors are a mapping of arrays with rows along the last axis:

=========  ============  ==========================================================
y          (1, rows)     log mean of the total
theta      (1, rows)     log dispersion of the total
reporting  (1, rows)     logit of the share ever reported
psi        (delays, ·)   baseline curve; under the survivor link, its start and log steps
delay      (1, rows)     delay terms that are the same at every delay
cell       (delays, ·)   delay terms that vary with the delay or the report date
phi        (delays, ·)   log dispersion of the delay
=========  ============  ==========================================================
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .special import log, log1p, log_ndtr, tiny

Predictors = Mapping[str, Array]


def softplus(x: Array) -> Array:
    """log(1 + exp(x)), with correct derivatives of every order at zero."""
    positive = x > 0
    return jnp.where(positive, x, 0) + log1p(jnp.exp(jnp.where(positive, -x, x)))


def cumulative_sum(x: Array) -> Array:
    """Along the first axis. For so few delays a matrix product is the quickest to compile and run."""
    return jnp.tensordot(np.tri(len(x)), x, 1)


def survivor_curve(psi: Array) -> Array:
    """The increasing probit curve with the given start and log steps."""
    is_first = (np.arange(len(psi)) == 0).reshape(-1, *[1] * (psi.ndim - 1))
    return cumulative_sum(jnp.where(is_first, psi, jnp.exp(psi)))


def _survivor(predictors: Predictors) -> Array:
    unreported = log_ndtr(-(survivor_curve(predictors["psi"]) + predictors.get("delay", 0)))
    return jnp.minimum(unreported - jnp.concatenate([0 * unreported[:1], unreported[:-1]]), 0)


def _hazard(predictors: Predictors) -> Array:
    return -softplus(predictors["psi"] + predictors.get("delay", 0))


def _cell_means(predictors: Predictors) -> Array:
    return jnp.exp(sum(predictors.get(name, 0) for name in ("psi", "delay")) + predictors["cell"])


def _direct(predictors: Predictors) -> Array:
    means = _cell_means(predictors)
    return -log1p(means[:-1] / cumulative_sum(means[::-1])[-2::-1])


LINKS: dict[str, Callable[[Predictors], Array]] = {"survivor": _survivor, "hazard": _hazard, "log": _direct}


def _carry_over(log_stay: Array, is_open: Array) -> Array:
    """Move the reports due on closed dates to the next open one."""

    def step(backlog: Array, delay: tuple[Array, Array]) -> tuple[Array, Array]:
        due = backlog + delay[0]
        return due * (1 - delay[1]), due * delay[1]

    log_stay = log_stay * jnp.ones_like(is_open, log_stay.dtype)
    return lax.scan(step, jnp.zeros_like(log_stay[0]), (log_stay, is_open))[1]


def log_stay(link: str, predictors: Predictors, is_open: Array | None) -> Array:
    """log(1 − hazard) at each delay: (delays, rows).

    Terms that vary with the delay shift the logit of the hazard, after the link.
    Any hazards between 0 and 1 make a distribution, so no term can make the cumulative share fall.
    """
    stay = LINKS[link](predictors)
    if is_open is not None:
        stay = _carry_over(stay, is_open)
    if link == "log" or "cell" not in predictors:
        return stay
    odds = jnp.expm1(jnp.minimum(-stay, -np.log(tiny(stay))))
    return -log1p(odds * jnp.exp(predictors["cell"]))


def log_mean(link: str, predictors: Predictors) -> Array:
    """The log mean of the reported total: (rows,)."""
    mean = predictors["y"][0]
    if "reporting" in predictors:
        mean = mean + jax.nn.log_sigmoid(predictors["reporting"][0])
    return mean + log(_cell_means(predictors).sum(0)) if link == "log" else mean
