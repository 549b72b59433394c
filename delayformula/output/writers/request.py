"""What the user said about the files to be written, and where text goes."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import NamedTuple

from delayformula.results.summaries import LEVELS, SumOver
from delayformula.support.atomic import replacing

from ..hubs.submission import Round
from ..report.brief import Brief


class Request(NamedTuple):
    """Each kind of output uses the parts that concern it."""

    brief: Brief  # the horizon, what is counted, and what else a report shows
    levels: tuple[float, ...] = LEVELS
    hubverse: bool = False
    hub_round: Round | None = None
    sum_over: SumOver = None
    rolling: int = 1
    total: str | None = None  # the label for further rows, of all groups together
    series: str = ""  # its title in a routine


def write_text(text: str, path: Path | None) -> None:
    """A file is UTF-8, and appears whole or not at all."""
    if path is None:
        sys.stdout.write(text)
        return
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())
