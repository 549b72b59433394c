"""Withdrawals: at each delay, a beta-binomial share of the running total is taken back.

A row's total and its delays then describe the cases that are added. What it ends with is a share of those.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from ..links import Predictors
from ..maths import NUMPY
from .share import Share

WITHDRAWALS = Share("withdrawn", "withdrawn_phi", lambda rows: (rows.withdrawn, rows.kept))


def _exposure(
    predictors: Predictors,
    pending: Float[np.ndarray, "cells *#rows"],
    standing: np.ndarray,
    arriving: Float[np.ndarray, "cells *#rows"],
) -> tuple[Float[np.ndarray, "*rows"], Float[np.ndarray, "*rows"]]:
    """The mean and variance of the share that is kept, of cases that stand now or arrive at each delay."""
    share = expit(predictors["withdrawn"]) * pending
    noise = share * (1 - share) / (1 + np.exp(predictors["withdrawn_phi"]))
    mean, variance = standing, np.zeros(())
    for delay in range(len(share)):
        variance = variance * (1 - share[delay]) ** 2 + (mean**2 + variance) * noise[delay]
        mean = mean * (1 - share[delay]) + arriving[delay]
    return mean, variance


def share_kept(
    predictors: Predictors,
    pending: Float[np.ndarray, "cells *#rows"],
    timing: Float[np.ndarray, "cells *#rows"],
) -> Float[np.ndarray, "*rows"]:
    """The expected share of a new row's cases that are kept. `timing` is the share added at each delay."""
    return _exposure(predictors, pending, np.zeros(()), timing)[0]


def sample_kept(
    rng: np.random.Generator,
    predictors: Predictors,
    pending: Float[np.ndarray, "cells *#rows"],
    timing: Float[np.ndarray, "cells *#rows"],
    standing: Float[np.ndarray, "*#rows"],
    added: Float[np.ndarray, "*rows"],
) -> Float[np.ndarray, "*rows"]:
    """What is left in the end of the count that stands now, and of the cases still to be added.

    The product of the delays' beta shares is drawn as one beta with the same mean and variance.
    """
    total = standing + added
    mean, variance = _exposure(
        predictors, pending, standing / np.maximum(total, 1), timing * (added / np.maximum(total, 1))
    )
    gone = np.clip(1 - mean, 1e-12, 1 - 1e-12)
    size = np.clip(gone * (1 - gone) / (variance + 1e-300) - 1, 1e-6, 1e12)
    return total - rng.binomial(total.astype(np.int64), rng.beta(gone * size, (1 - gone) * size))


def sample_settled(
    rng: np.random.Generator,
    predictors: Predictors,
    pending: Float[np.ndarray, "cells *#rows"],
    added: Float[np.ndarray, " cells *rows"],
) -> Float[np.ndarray, " cells *rows"]:
    """Whole rows as a triangle shows them, with each withdrawal taken off the latest earlier reports."""
    alpha, beta = WITHDRAWALS.shapes(predictors, NUMPY)
    running = added.astype(np.int64)
    for delay in range(1, len(added)):
        share = rng.beta(alpha[delay], beta[delay], added.shape[1:]) * pending[delay]
        running[delay] += running[delay - 1] - rng.binomial(running[delay - 1], share)
    return np.diff(np.minimum.accumulate(running[::-1])[::-1], axis=0, prepend=0)
