"""Each row's log likelihood in NumPy, and its gradient by the predictors."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from .chain import Chain
from .definition import Likelihood
from .families.family import Expansion, Slopes
from .links import Predictors
from .maths import NUMPY
from .rows import Rows


def log_likelihood(likelihood: Likelihood, predictors: Predictors, rows: Rows) -> Float[np.ndarray, " rows"]:
    """With each unknown total summed out."""
    value = likelihood.family.expand(likelihood.parameters(predictors, rows.is_open, NUMPY), rows, 0).value
    return sum((each.log_prob(predictors, rows, NUMPY) for each in likelihood.factors), value + rows.constant)


def expand(likelihood: Likelihood, predictors: Predictors, rows: Rows, order: int) -> tuple[Chain, Expansion]:
    """The family's derivatives, and the chain that carries them back to the predictors."""
    chain = Chain(likelihood, predictors, rows.is_open)
    return chain, likelihood.family.expand(
        likelihood.around(chain.log_stay, chain.predictors, NUMPY), rows, order
    )


def by_predictors(
    chain: Chain, slopes: Slopes, predictors: Predictors
) -> dict[str, Float[np.ndarray, "_width rank rows"]]:
    """Slopes by every slot."""
    found = chain.pull_back(slopes.total.location, slopes.cells.location) | {
        "theta": slopes.total.dispersion[None]
    }
    return found | {"phi": slopes.cells.dispersion} if "phi" in predictors else found


def slopes(
    likelihood: Likelihood, predictors: Predictors, rows: Rows
) -> tuple[Float[np.ndarray, " rows"], dict[str, Float[np.ndarray, "_width rows"]]]:
    """The log likelihood, and its gradient by each slot."""
    return slopes_of(likelihood, *expand(likelihood, predictors, rows, 1), predictors, rows)


def slopes_of(
    likelihood: Likelihood, chain: Chain, expansion: Expansion, predictors: Predictors, rows: Rows
) -> tuple[Float[np.ndarray, " rows"], dict[str, Float[np.ndarray, "_width rows"]]]:
    """The same, from what `expand` gave."""
    value, gradient, _, others = expansion
    assert gradient is not None
    by_slot = {name: slope[:, 0] for name, slope in by_predictors(chain, gradient, predictors).items()}
    by_slot |= {slot: score.dispersion for slot, (score, _) in others.items()}
    for factor in likelihood.factors:
        more, own = factor.slopes(predictors, rows)
        value, by_slot = value + more, by_slot | dict(own)
    return value + rows.constant, by_slot
