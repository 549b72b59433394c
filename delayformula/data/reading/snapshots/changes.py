"""From the entries of snapshots to what each snapshot changed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from delayformula.errors import listing

from ...triangle.groups import Group, Label, label_key
from ...triangle.remarks import Remark, pointing
from ..entries import Entries
from ..table import Table
from .absences import emptied
from .renaming import Handover, handovers
from .totals import Totals


def _caution(column: str, labels: Sequence[Label], found: Handover, kept: Label | None) -> Remark:
    old, new = (listing((repr(labels[i]) for i in each), 4) for each in (found.old, found.new))
    if kept is None:
        return Remark(
            f"In {column!r}, the snapshots stop listing {old} just as they begin to list {new} for earlier "
            "dates. If those are the same cases, give them one label throughout. Otherwise a sum may count "
            "them twice."
        )
    return Remark(
        f"In {column!r}, the cases of {old} passed to {new} from one snapshot to the next, so they were read "
        f"as one group, {kept!r}. To keep them apart, name each in groups=."
    )


def _successors(
    table: Table, totals: Totals, column: str, labels: Sequence[Label], lists_all: bool, kept: Collection[str]
) -> list[Label]:
    """The label under which each group is counted, given the one that it has in a column."""
    codes, distinct = pd.factorize(pd.Series(labels, dtype=object))
    names, successor = list(distinct), np.arange(len(distinct))
    for found in handovers(totals, codes[totals.group], lists_all):
        involved = [*found.old, *found.new]
        if all(label_key(names[i]) in kept for i in involved):
            continue
        # The past of a group that is split cannot be shared out, so its parts keep its name.
        heir = found.new[0] if len(found.new) == 1 else found.old[0]
        if found.is_matched:
            successor[np.isin(successor, successor[involved])] = heir
        table.cautions.append(_caution(column, names, found, names[heir] if found.is_matched else None))
    return [names[i] for i in successor[codes]]


def _followed(
    table: Table,
    totals: Totals,
    by: Sequence[str],
    groups: list[Group],
    lists_all: bool,
    kept: Collection[str],
) -> tuple[Totals, list[Group]]:
    """With one group for all the labels that the same cases have had."""
    columns = [
        _successors(table, totals, name, labels, lists_all, kept)
        for name, labels in zip(by, zip(*groups, strict=True), strict=True)
    ]
    renamed = list(zip(*columns, strict=True)) if by else groups
    if renamed == groups:
        return totals, groups
    groups = list(dict.fromkeys([*groups, *renamed]))
    place = {group: i for i, group in enumerate(groups)}
    return totals.regrouped(np.array([place[group] for group in renamed])), groups


def totals_of(entries: Entries, days: np.ndarray) -> Totals:
    """Of the entries that have both dates and a group. `days` has every report date."""
    known = entries.take(entries.is_known)
    snapshot, rows = np.searchsorted(days, known.report), np.ones(len(known.cases))
    return Totals.ordered(days, known.group, known.reference, snapshot, known.cases, known.position, rows)


def _changes_of_the_rest(rest: Entries) -> Entries:
    """Cases with no reference date, or no group, are listed again by each snapshot too."""
    keys = ["group", "reference", "report"]
    rows = pd.DataFrame(
        {"group": rest.group, "reference": rest.reference, "report": rest.report, "cases": rest.cases}
    )
    totals = rows.groupby(keys, dropna=False)["cases"].sum().reset_index()
    totals["earlier"] = totals.groupby(keys[:2], dropna=False)["cases"].shift(fill_value=0)
    earlier = (
        rows[keys]
        .merge(totals, "left", keys)["earlier"]
        .where(rows["report"].notna() & ~rows.duplicated(keys), 0)
    )
    return replace(rest, cases=rest.cases - earlier.to_numpy())


def follow_snapshots(
    table: Table,
    entries: Entries,
    by: Sequence[str],
    groups: list[Group],
    kept: Collection[object],
    is_linelist: bool,
) -> tuple[Entries, Entries, list[Group]]:
    """The running totals, their changes, and the groups. Labels in `kept` are not joined to each other."""
    if not entries.is_known.any():
        return entries, entries, groups
    days = entries.report_days
    if is_linelist:  # a copy with no row of these cases shows that there is none
        days = np.union1d(days, table.copy_days or days)
    totals = totals_of(entries, days)
    lists_all = is_linelist or totals.repeat_unchanged
    totals, groups = _followed(table, totals, by, groups, lists_all, set(map(label_key, kept)))
    zeros, doubtful = (totals.vanishing, totals.vanishing[:0]) if is_linelist else emptied(totals)
    if len(doubtful):
        table.cautions.append(
            pointing(
                "Some rows are not in any later snapshot, though the others are",
                f": {table.where(totals.position[doubtful])}",
                ". Their counts were taken to be unchanged. If they were withdrawn, add rows with 0.",
            )
        )
    if len(zeros):
        totals = totals.with_zeros_after(zeros)
        table.notes.append(
            Remark("A row that a later snapshot lacks was read as 0, where its cases had gone.")
        )
    rest = entries.take(~entries.is_known)
    own = totals.reference, days[totals.snapshot], totals.cases, totals.position, totals.group, totals.rows
    listed = Entries(*own)
    return (
        listed.joined(rest),
        replace(listed, cases=totals.changes).joined(_changes_of_the_rest(rest)),
        groups,
    )
