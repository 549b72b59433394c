"""What either method of fitting returns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..design.block import Draws

MAX_TREE_DEPTH = 10  # of a NUTS trajectory


class Sample(NamedTuple):
    """Posterior draws, with the chains one after another."""

    draws: dict[str, Draws]
    stats: dict[str, np.ndarray]  # for each draw, named as ArviZ names them
    checks: dict[str, float]  # measures of the fit as a whole
