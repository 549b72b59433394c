"""Find labels whose past passes to other labels: a group is renamed, two are merged, or one is split."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...triangle.gaps import FEW
from .totals import Totals

_NEARLY = 0.05  # judged: of the squared difference that chance alone would give; two such counts agree
_ROUGHLY = 0.4  # judged: of the same, over all dates
_MORE = 5  # judged: dates that must agree in an archive of changes, where any label may fall silent


class Handover(NamedTuple):
    """Labels that end at one snapshot, and those that then have their cases."""

    snapshot: int
    old: list[int]
    new: list[int]
    is_matched: bool  # whether their counts agree, date by date


def _agreement(old: np.ndarray, new: np.ndarray, least: int) -> np.ndarray:
    """The share of dates with a case on which two series agree, or 0 if that is too little to go on."""
    agreeing = ((old > 0) & ((old - new) ** 2 <= _NEARLY * (old + new))).sum(-1)
    share = agreeing / np.maximum(((old > 0) | (new != 0)).sum(-1), 1)
    return np.where((agreeing >= least) & (share >= 0.5), share, 0)


def _matches(
    lost: pd.DataFrame, gained: pd.DataFrame, fresh: set[int], lists_all: bool
) -> list[tuple[list, list]]:
    """Both have a row for each label and a column for each date. `fresh` labels had no case before."""
    found, least = list[tuple[list, list]](), FEW if lists_all else _MORE
    for old in [[label] for label in lost.index] + [None]:  # each alone, and then the rest together
        taken = [label for olds, _ in found for label in olds]
        old = old or [label for label in lost.index if label not in taken]
        free = gained.drop([label for _, news in found for label in news])
        past = lost.loc[old].sum().to_numpy()
        shares = _agreement(past, free.to_numpy(), least)
        parts = [label for label in free.index if label in fresh]
        if not shares.any() and lists_all and (past > 0).sum() >= FEW:
            # To appear just as the other ends is evidence too, so such a label needs less.
            new = free.to_numpy()
            misfit = ((past - new) ** 2).sum(1) / (past + np.abs(new)).sum(1)
            shares = (_ROUGHLY - misfit).clip(0) * free.index.isin(parts)
        if shares.any():
            found.append((old, [free.index[shares.argmax()]]))
        elif len(old) == 1 and _agreement(past, free.loc[parts].sum().to_numpy(), least):
            found.append((old, parts))
    return found


def _by_date(totals: Totals, labels: np.ndarray, rows: np.ndarray, cases: np.ndarray) -> pd.DataFrame:
    return pd.Series(cases[rows]).groupby([labels[rows], totals.reference[rows]]).sum().unstack(fill_value=0)


def handovers(totals: Totals, labels: np.ndarray, lists_all: bool) -> Iterator[Handover]:
    """`labels` has one column's label for each listing. `lists_all` is false for an archive of changes."""
    dates = np.zeros((labels.max() + 1, len(totals.days)), np.int32)  # that have a case
    np.add.at(dates, (labels, totals.snapshot), totals.cases > 0)
    has_cases = dates > 0
    if not lists_all:  # there a label lasts until its last change
        has_cases = (
            np.maximum.accumulate(has_cases, 1) & np.maximum.accumulate(has_cases[:, ::-1], 1)[:, ::-1]
        )
    is_fresh = has_cases & ~np.pad(has_cases[:, :-1], [(0, 0), (1, 0)], constant_values=True)
    if lists_all:
        is_ended = ~has_cases & np.pad(has_cases[:, :-1], [(0, 0), (1, 0)])
        events = (is_ended * np.roll(dates, 1, 1)).sum(0) >= FEW
    else:
        is_ended = ~has_cases & np.maximum.accumulate(has_cases, 1)
        events = is_ended.any(0) & (is_fresh & (dates >= _MORE)).any(0)
    for snapshot in np.flatnonzero(events).tolist():
        is_past = totals.reference.clip(totals.reach[snapshot], totals.days[snapshot - 1]) == totals.reference
        is_held = (totals.snapshot < snapshot) & (totals.until >= snapshot) & is_ended[labels, snapshot]
        if lists_all:
            is_held &= totals.snapshot == snapshot - 1
        is_gain = (totals.snapshot == snapshot) & has_cases[labels, snapshot]
        if not ((is_held & is_past).any() and (is_gain & is_past).any()):
            continue
        # A label that comes back has been away, so all that it has is a gain.
        gains = np.where(is_fresh[labels, snapshot], totals.cases, totals.changes)
        lost, gained = _by_date(totals, labels, is_held & is_past, totals.cases).align(
            _by_date(totals, labels, is_gain & is_past, gains), axis=1, fill_value=0
        )
        gained = gained[gained.any(axis=1)]
        fresh = {label for label in gained.index if is_fresh[label, snapshot]}
        for old, new in _matches(lost, gained, fresh, lists_all):
            # A label that goes on beside the other is a group of its own.
            is_apart = (has_cases[old, snapshot:].any(0) & has_cases[new, snapshot:].any(0)).any()
            if not is_apart:
                yield Handover(snapshot, old, new, True)
            lost, fresh = lost.drop(old), fresh - set(new)
        if lists_all and min(lost.sum().sum(), gained.loc[sorted(fresh)].sum().sum()) >= FEW:
            yield Handover(snapshot, list(lost.index), sorted(fresh), False)
