"""The least of a triangle's reports that a file must hold for the triangle to be built again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .cells import BEFORE_START, Cells
from .groups import positions
from .history import History
from .remarks import for_files
from .reports import Records, Reports, Tally


def with_public_remarks(data: Cells) -> Cells:
    """The same cells, fit to be described in a file."""
    reports = data.reports
    return replace(
        data, reports=replace(reports, notes=for_files(reports.notes), cautions=for_files(reports.cautions))
    )


def _by_report_date(records: Records, reference: int) -> Records:
    """Added up over their reference dates. They count as no rows, since the account has those already."""
    fields = (
        np.full(len(records.cases), reference),
        records.report,
        records.group,
        records.cases,
        records.position,
    )
    merged = Records.merged(*fields)
    return merged._replace(rows=0 * merged.rows)


def minimal(data: Cells) -> Reports:
    """With no earlier date, no other group, and no trace of the table's own rows or of their order."""
    reports, start = with_public_remarks(data).reports, int(data.calendar.first_day(data.first))
    is_early = reports.records.reference < start
    early, reports = reports.records.take(is_early), reports.without(is_early, BEFORE_START)
    records, undated = reports.records, reports.undated
    if undated is not None:  # a day's undated cases are shared out as its dated ones were, early ones too
        undated, early = undated.take(undated.report >= start), early.take(early.report >= start)
        if len(early.cases):
            early, (rows, cases) = _by_report_date(early, start - 1), reports.set_aside[BEFORE_START]
            records = Records(*map(np.concatenate, zip(records, early, strict=True)))
            left = Tally(rows, cases - int(early.cases.sum()))
            reports = replace(reports, set_aside=reports.set_aside | {BEFORE_START: left})
    codes = positions(reports.groups, data.groups)

    def renumbered(some: Records) -> Records:
        some = some._replace(group=codes[some.group], position=0 * some.position)
        some = some.take(some.group >= 0)
        return some.take(np.lexsort((some.group, some.report, some.reference)))

    before, after = (
        {reports.groups[i] for i in np.unique(each.group)} for each in (data.reports.records, records)
    )
    kept = [{str(group[i]) for group in data.groups} for i in range(len(reports.orders))]
    return replace(
        reports,
        records=renumbered(records),
        undated=undated and renumbered(undated),
        groups=data.groups,
        export_days=(),
        proxy=None
        if (proxy := data.proxy) is None
        else History(data.latest + 1 - len(proxy), data.groups, proxy),
        orders=tuple(
            tuple(label for label in order if label in kept[i]) for i, order in enumerate(reports.orders)
        ),
        declared=tuple(group for group in data.groups if group in {*reports.declared, *(before - after)})
        if is_early.any()
        else reports.declared,
        gaps=tuple(gap for gap in reports.gaps if gap[0] in (None, *data.groups)),
        unknown=tuple(span for span in reports.unknown if span[0] in (None, *data.groups)),
    )
