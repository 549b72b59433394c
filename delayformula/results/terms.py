"""One row for each term of a fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..design.block import Term
from ..design.frame import Tile
from ..model.prediction import Prediction
from .effects import whole_effect
from .posterior import Posterior


def contribution(mean: Prediction, role: str, term: Term) -> np.ndarray:
    """What it adds to its predictor in each cell that has been seen."""
    if "psi" in term.provides:
        return whole_effect(mean, role, term).values.ravel()
    frame = mean.spec.fitted_frame(role)
    parts = [block.predict(mean.draws[block.name], frame, 0)(Tile())[..., 0] for block in term.blocks]
    values = sum(parts, frame.values(term.offset) if term.offset else np.zeros((1, 1, 1)))
    return values[frame.needed_in(values.shape)]


def term_table(posterior: Posterior) -> pd.DataFrame:
    """See `Fit.summary`."""
    spec, mean, rows = posterior.spec, posterior.prediction.at_mean(), []
    for role, terms in spec.terms.items():
        for term in terms:
            values = contribution(mean, role, term) if term.blocks or term.offset else np.nan
            rows.append(
                {
                    "formula": spec.name(role),
                    "term": term.label,
                    "coefficients": term.size,
                    "edf": sum(posterior.degrees_of_freedom[block.name] for block in term.blocks),
                    "mean": np.mean(values),
                    "size": np.std(values),
                }
            )
    return pd.DataFrame(rows)
