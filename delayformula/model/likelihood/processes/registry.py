"""The processes that a model can have."""

from __future__ import annotations

from ..links import Predictors
from .share import Share
from .withdrawals import WITHDRAWALS

# Of the cases reported on a row's date, the share that have no reference date.
MISSING = Share("missing", "missing_phi", lambda rows: (rows.undated, rows.dated))
PROCESSES: tuple[Share, ...] = (WITHDRAWALS, MISSING)


def processes_of(predictors: Predictors) -> list[Share]:
    """Those whose slots a model has."""
    return [process for process in PROCESSES if process.location in predictors]
