"""Tell a cell that has lost its last case from a row that is missing from a snapshot."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...triangle.gaps import FEW, MANY, MOSTLY
from .totals import Totals

_EDGE = 5  # judged: cells; if so many vanish at one delay, and most do, the export stops there


def _described(totals: Totals) -> pd.DataFrame:
    """A row for each cell that vanishes, in the snapshot that first lacks it."""
    found = totals.vanishing
    cells = pd.DataFrame(
        {
            "group": totals.group[found],
            "reference": totals.reference[found],
            "snapshot": totals.snapshot[found] + 1,
            "cases": totals.cases[found],
        }
    )
    rises = np.flatnonzero(totals.changes > 0)
    gains = pd.Series(totals.changes[rises]).groupby([totals.reference[rises], totals.snapshot[rises]]).sum()
    cells["gain"] = gains.reindex(pd.MultiIndex.from_frame(cells[["reference", "snapshot"]])).fillna(0).array
    cells["found"] = np.minimum(cells["gain"], cells["cases"])
    cells["returns"] = totals.has_later[found] & (np.roll(totals.cases, -1)[found] >= totals.cases[found])
    is_listed = np.zeros((totals.group.max() + 1, len(totals.days)), bool)
    is_listed[totals.group, totals.snapshot] = True
    cells["with_group"] = ~is_listed[cells["group"], cells["snapshot"]]
    delays = pd.Series(totals.days[totals.snapshot] - totals.reference)
    listed, gone = (
        each.value_counts()[delays.iloc[found]].to_numpy() for each in (delays, delays.iloc[found])
    )
    cells["at_edge"] = (gone >= _EDGE) & (2 * gone > listed)
    return cells


def emptied(totals: Totals) -> tuple[np.ndarray, np.ndarray]:
    """Of the listings whose cell then vanishes: those that fell to zero, and those that are left in doubt.

    Either other groups gained the cases, or they were few and the table never writes a zero.
    """
    if not (len(totals.vanishing) and totals.repeat_unchanged):
        return totals.vanishing[:0], totals.vanishing[:0]
    cells = _described(totals)
    together = cells.groupby(["group", "snapshot"])[["cases", "gain", "found"]].transform("sum")
    has_moved = together["found"] >= MOSTLY * together["cases"]
    # The others' new reports can hide a small group's outage. So its cases must stand out among those, or
    # it must be a label such as "Pending", which is always being emptied.
    stands_out = cells["with_group"] & (2 * together["cases"] >= together["gain"]) & ~cells["returns"]
    times = (
        cells["snapshot"].where(has_moved & ~cells["returns"]).groupby(cells["group"]).transform("nunique")
    )
    is_emptied = (has_moved & stands_out) | ((times >= FEW) & (has_moved | (together["cases"] < MANY)))
    if totals.cases.min() == 1:
        is_outage = cells["with_group"] & (together["cases"] >= MANY)
        is_few = cells["cases"] < np.where(cells["returns"], FEW + 1, MANY)
        is_emptied |= is_few & ~is_outage & ~cells["at_edge"]
    is_doubtful = ~(is_emptied | cells["at_edge"] | cells["with_group"]) & ~totals.has_later[totals.vanishing]
    return totals.vanishing[is_emptied], totals.vanishing[is_doubtful]
