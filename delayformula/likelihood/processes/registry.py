"""The processes that a model can have."""

from __future__ import annotations

from ..links import Predictors
from .process import Process
from .withdrawals import Withdrawals

PROCESSES: tuple[Process, ...] = (Withdrawals(),)


def processes_of(predictors: Predictors) -> list[Process]:
    """Those whose slots a model has."""
    return [process for process in PROCESSES if process.location in predictors]
