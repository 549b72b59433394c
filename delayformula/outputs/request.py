"""What the user said about the files to be written."""

from __future__ import annotations

from typing import NamedTuple

from ..hubs.submission import Round
from ..report.brief import Brief
from ..results.summaries import LEVELS, SumOver


class Request(NamedTuple):
    """Each kind of output uses the parts that concern it."""

    brief: Brief  # the horizon, what is counted, and what else a report shows
    levels: tuple[float, ...] = LEVELS
    hubverse: bool = False
    hub_round: Round | None = None
    sum_over: SumOver = None
    rolling: int = 1
    total: str | None = None  # the label for further rows, of all groups together
