"""Say when an answer lies far outside what the feed's own past allows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.gaps import by_step
from delayformula.errors import listing

_FAR = 1.5  # judged: times the most that the past has shown; benchmarks/pool_rule.py counts the warnings
_FEW = 20  # judged: cases, added to both sides of every comparison, so that chance cannot decide it
_LEAST_HISTORY = 8  # judged: dates


def _dates(data: Cells, first: int, flags: Bool[np.ndarray, " recent"]) -> str:
    return listing((data.calendar.text(data.first + first + int(i)) for i in np.flatnonzero(flags)), 4)


def _corrections(data: Cells, medians: Float[np.ndarray, " recent"]) -> Iterator[str]:
    """The latest dates, summed over groups, beside the most that a complete date grew from that delay."""
    first, running = data.dates - len(medians), np.nancumsum(data.changes, -1).sum(1)
    is_past = ~np.isnan(data.final()).any(1)
    if is_past.sum() < _LEAST_HISTORY:
        return
    delays, past = data.reached()[first:].min(1), running[is_past]
    most = ((past[:, -1:] + _FEW) / (past + _FEW)).max(0)[delays]
    # A date with hardly any reports yet has no ratio to speak of, so it is judged by the largest total.
    now = running[first:, -1]
    allowed = np.maximum(most * (now + _FEW), (now < _FEW) * (running[:, -1].max() + _FEW))
    if (is_far := (delays >= 0) & (medians + _FEW > _FAR * allowed)).any():
        yield (
            f"For {_dates(data, first, is_far)}, the nowcast adds far more to the count so far than this "
            "feed has ever added at that delay. It takes the reports to be slow. If they are not, there are "
            "fewer cases than it says: ask whoever sends them."
        )


def _revisions(data: Cells) -> Iterator[str]:
    """The latest release, beside the most that any earlier one took back."""
    withdrawn = by_step(np.maximum(-np.nan_to_num(data.changes), 0)).sum(1)
    standing = by_step(np.nancumsum(data.changes, -1) - np.nan_to_num(data.changes)).sum(1)
    shares = withdrawn / (standing + _FEW)
    if (
        data.dates > _LEAST_HISTORY
        and withdrawn[-1] > _FEW
        and shares[-1] > _FAR * max(shares[:-1].max(), 0.1)
    ):
        yield (
            f"The reports of {data.calendar.text(data.latest)} took back {shares[-1]:.0%} of the recent "
            "counts, far more than any before. The nowcast believes them. If that release is wrong, pass "
            "gaps= with its date."
        )


def _dissent(
    data: Cells, pooled: Float[np.ndarray, "3 recent"], lead: Float[np.ndarray, "3 recent"]
) -> Iterator[str]:
    """The first model's quartiles, beside the answer's."""
    if (is_far := (lead[1] + _FEW > _FAR * (pooled[1] + _FEW)) & (lead[0] > pooled[2])).any():
        yield (
            f"For {_dates(data, data.dates - len(is_far), is_far)}, either reports have become slow or cases "
            "have fallen suddenly. The nowcast leans to a fall, and only its upper limit allows for slow "
            "reports. Ask whoever sends them."
        )


def surprises(
    data: Cells, totals: Int[np.ndarray, "draws recent groups"], leads: Int[np.ndarray, "draws recent groups"]
) -> list[str]:
    """A warning for each way in which the pooled totals, or the first model's, are without precedent."""
    pooled, lead = (np.quantile(each.sum(-1), [0.25, 0.5, 0.75], axis=0) for each in (totals, leads))
    return [*_corrections(data, pooled[1]), *_dissent(data, pooled, lead), *_revisions(data)]
