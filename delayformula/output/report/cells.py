"""How a group or a series stands, as a row of a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from . import words
from .disclosure import Disclosure
from .findings import Findings, Standing
from .html import Cell, table

ESTIMATE = "Best estimate, and likely range"
SEASON = "For the time of year"
TRENDS = "The words under a change are about the underlying level, so a count can go against them by chance."


def estimate(draws: np.ndarray, so_far: float, disclosure: Disclosure) -> Cell:
    """The median over its range; or the count itself, if it is final."""
    median = np.median(draws)
    if np.ptp(draws) == 0:
        return Cell(disclosure.count(median), order=disclosure.shown(median))
    return Cell(disclosure.about(median, so_far), disclosure.limits(draws), disclosure.shown(median))


def measure(draws: np.ndarray) -> Cell:
    """Likewise, of a number that is no count."""
    if not np.isfinite(draws).all():
        return Cell("not known")
    middle, low, high = words.decimals(np.quantile(draws, [0.5, 0.025, 0.975]))
    return Cell(middle, f"{low} to {high}" * (low != high), np.median(draws))


def rates(found: Findings, standing: Standing) -> np.ndarray | None:
    """Draws of the latest period's, if it may be shown."""
    if standing.per_case is None or standing.change.is_hidden:
        return None
    return np.asarray(found.disclosure.shown(standing.change.latest) * standing.per_case)


def level(standing: Standing) -> Cell:
    """Where it lies among its thresholds, and how surely."""
    passed, order = standing.passed, sum(each.chance for each in standing.thresholds)
    if passed is None:
        lowest = standing.thresholds[0]
        return Cell(f"below {lowest.in_sentence}", f"{words.chance(1 - lowest.chance)} sure", order)
    return Cell(f"above {passed.in_sentence}", f"{words.chance(passed.chance)} sure", order)


def usual_draws(found: Findings, standing: Standing) -> np.ndarray:
    """Of the latest period, in an ordinary year."""
    assert standing.usual is not None
    return found.periods(standing.usual.totals)[:, -1 - found.brief.horizon]


def _season(found: Findings, standing: Standing) -> Cell:
    data, usually = (
        found.posterior.spec.data,
        f"usually {found.disclosure.limits(usual_draws(found, standing))}",
    )
    if not standing.alerts:
        return Cell("no alert", usually, 0)
    if (last := standing.alerts[-1]) == data.latest:
        return Cell("unusually high", usually, 2)
    return Cell("was unusually high", f"to {words.short_step(data.calendar, last)[0]}", 1)


def rate_head(found: Findings) -> str:
    return f"For each {found.brief.per:,.10g} people"


def row(found: Findings, standing: Standing, against: str) -> dict[str, Cell]:
    """Under their headings. `against` heads the change."""
    change, shown = standing.change, found.disclosure.shown
    cells = {ESTIMATE: estimate(change.latest, change.so_far, found.disclosure)}
    if change.before is not None:
        growth = (shown(np.median(change.latest)) + 1) / (shown(np.median(change.before)) + 1)
        cells[against] = (
            Cell(change.size, change.trend, growth) if change.size else Cell(change.trend, "", growth)
        )
    if (draws := rates(found, standing)) is not None:
        cells[rate_head(found)] = measure(draws)
    if standing.thresholds:
        cells["Threshold"] = level(standing)
    if standing.usual:
        cells[SEASON] = _season(found, standing)
    if standing.reproduction is not None:
        cells["R"] = measure(standing.reproduction[:, -1])
    return cells


def table_of(rows: Sequence[Mapping[str, Cell]]) -> str:
    """With every heading that any row has."""
    heads = list(dict.fromkeys(head for each in sorted(rows, key=len, reverse=True) for head in each))
    return table(heads, [[each.get(head, "") for head in heads] for each in rows], sortable=True)
