"""How a group or a series stands, as a row of a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from . import words
from .findings import Findings, Standing
from .html import Cell, table

ESTIMATE = "Best estimate, and likely range"
TRENDS = "The words under a change are about the underlying level, so a count can go against them by chance."


def estimate(draws: np.ndarray, so_far: float) -> Cell:
    """The median over its range; or the count itself, if it is final."""
    if np.ptp(draws) == 0:
        return Cell(f"{draws[0]:,}", order=draws[0])
    return Cell(words.about(np.median(draws), so_far), words.limits(draws), np.median(draws))


def measure(draws: np.ndarray) -> Cell:
    """Likewise, of a number that is no count."""
    if not np.isfinite(draws).all():
        return Cell("not known")
    middle, low, high = words.decimals(np.quantile(draws, [0.5, 0.025, 0.975]))
    return Cell(middle, f"{low} to {high}" * (low != high), np.median(draws))


def level(standing: Standing) -> Cell:
    """Where it lies among its thresholds, and how surely."""
    passed, order = standing.passed, sum(each.chance for each in standing.thresholds)
    if passed is None:
        lowest = standing.thresholds[0]
        return Cell(f"below {lowest.in_sentence}", f"{words.chance(1 - lowest.chance)} sure", order)
    return Cell(f"above {passed.in_sentence}", f"{words.chance(passed.chance)} sure", order)


def rate_head(found: Findings) -> str:
    return f"For each {found.brief.per:,.10g} people"


def row(found: Findings, standing: Standing, against: str) -> dict[str, Cell]:
    """Under their headings. `against` heads the change."""
    change = standing.change
    cells = {ESTIMATE: estimate(change.latest, change.so_far)}
    if change.before is not None:
        growth = (np.median(change.latest) + 1) / (np.median(change.before) + 1)
        cells[against] = Cell(change.size, change.trend, growth)
    if standing.per_case is not None:
        cells[rate_head(found)] = measure(change.latest * standing.per_case)
    if standing.thresholds:
        cells["Threshold"] = level(standing)
    if standing.reproduction is not None:
        cells["R"] = measure(standing.reproduction[:, -1])
    return cells


def table_of(rows: Sequence[Mapping[str, Cell]]) -> str:
    """With every heading that any row has."""
    heads = list(dict.fromkeys(head for each in sorted(rows, key=len, reverse=True) for head in each))
    return table(heads, [[each.get(head, "") for head in heads] for each in rows], sortable=True)
