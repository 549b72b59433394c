"""What integrating the coefficients out does to the slope by log θ.

At the joint mode, a curve with a coefficient for every date passes through large counts, and θ
grows without limit. The integral has no such peak. Since 1/θ acts as the variance of white noise
on the log mean, each row lowers the slope by log θ by half its *leverage*: the posterior variance of
its score by the log mean, over θ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..runtime import in_threads
from .arrow import Arrow, Root, group_batches


class Leverage(NamedTuple):
    """How each row's score, over √θ, moves with the coefficients."""

    common: np.ndarray  # (groups, dates, common)
    own: np.ndarray  # (groups, dates, own)

    def beyond(self, offsets: np.ndarray, root: Root) -> np.ndarray:
        """Each row's leverage under `root`, less the part that averaging over `offsets` has captured.

        The result has shape (dates, groups).
        """
        common_offsets, own_offsets = Arrow(*root).split(offsets)

        def of(some: slice) -> np.ndarray:
            own = self.own[some] @ root.own[some].mT
            common = (self.common[some] - own @ root.link[some]) @ root.common.T
            moves = self.common[some] @ common_offsets.T + self.own[some] @ own_offsets[:, some].transpose(
                1, 2, 0
            )
            return np.asarray(np.vecdot(own, own) + np.vecdot(common, common) - (moves**2).mean(-1))

        return np.concatenate(in_threads(of, group_batches(root.link))).T
