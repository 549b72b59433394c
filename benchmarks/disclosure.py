"""How many small counts can be worked out exactly from all that hide_below publishes, by integer programming.

python benchmarks/disclosure.py

Each table has four weeks of daily counts. Every count, daily total and 7-day sum is published.
"""

import numpy as np
from scipy.optimize import LinearConstraint, milp

from delayformula.output.report.disclosure import Banding

DAYS = 28


def published(counts, rule):
    """Which cells each figure adds up, and the figure."""
    groups = counts.shape[1]
    for some in [slice(i, i + 1) for i in range(groups)] + [slice(None)] * (groups > 1):
        for days in [slice(t, t + n) for n in (1, 7) for t in range(DAYS + 1 - n)]:
            cells = np.zeros(counts.shape)
            cells[days, some] = 1
            yield cells.ravel(), rule.shown(rule.added(rule.added(counts[days, some], 1), 0))


def fixed(counts, least):
    """For each count from 1 to below `least`, whether no other value fits the figures."""
    matrix, lows = map(np.array, zip(*published(counts, Banding(least)), strict=True))
    bounds = LinearConstraint(matrix, lows, lows + least - 1 + (matrix.sum(1) % least == 0))
    tables = [counts.ravel()]
    for i in np.flatnonzero((counts > 0) & (counts < least)):
        for sign in (1, -1):
            if np.ptp([each[i] for each in tables]) < 0.5:
                found = milp(sign * np.eye(counts.size)[i], constraints=bounds, integrality=1).x
                tables += [] if found is None else [found]
        yield np.ptp([each[i] for each in tables]) < 0.5


rng = np.random.default_rng(0)
for least in (3, 5, 10):
    tables = [
        rng.poisson(rng.uniform(0.3, 1.2 * least, groups), (DAYS, groups)) for groups in [1, 1, 1, 3] * 25
    ]
    found = [each for counts in tables for each in fixed(counts, least)]
    print(f"hide_below={least}: {sum(found)} of {len(found):,} small counts")
