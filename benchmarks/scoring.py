"""The score that the benchmarks give to plain arrays of quantiles."""

import numpy as np

from delayformula.results import summaries

LEVELS = np.array(summaries.LEVELS)


def wis(quantiles, truth):
    """The weighted interval score of each row. The first axis has the quantiles at `LEVELS`."""
    misses = np.moveaxis(quantiles - truth, 0, -1)
    return 2 * (((misses > 0) - LEVELS) * misses).mean(-1)
