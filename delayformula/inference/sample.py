"""What either method of fitting returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from delayformula.language.design.block import Draws

ADOPTED = "numpyro"  # the method of draws that the user made
MAX_TREE_DEPTH = 10  # cited: NumPyro's default for a NUTS trajectory


class Sample(NamedTuple):
    """Posterior draws, with the chains one after another."""

    draws: dict[str, Draws]
    stats: dict[str, np.ndarray]  # for each draw, named as ArviZ names them
    checks: dict[str, float]  # measures of the fit as a whole
    offsets: Mapping[
        str, np.ndarray
    ] = {}  # from the user's own model, by slot: (draws, dates, groups, width)


# How many times too short a run is for the checks of mixing: at most 1, if it passes.
Judge = Callable[[Sample], float]
