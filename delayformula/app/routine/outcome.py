"""What became of one series in one run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from delayformula.output.report.html import Cell
from delayformula.output.writers.hub import HubFile

FAILED, DAMAGED, STALE, DOUBTFUL, ALONE = "failed", "damaged", "stale", "doubtful", "alone"
UNFINISHED = "unfinished"
BAD_EXPORTS = FAILED, DAMAGED, STALE
HEADINGS = {  # from the worst
    FAILED: "There is no estimate from this run.",
    DAMAGED: "The export may be damaged.",
    STALE: "The export is stale.",
    UNFINISHED: "The latest period is not over, so the estimate may be too low.",
    DOUBTFUL: "The calculation failed some of its checks.",
    ALONE: "It was fitted without the series that inform it.",
}
MARKS = {kind: kind for kind in HEADINGS}  # in the front page's table
MARKS |= {UNFINISHED: "unfinished period", DOUBTFUL: "ask an analyst", ALONE: "fitted alone"}


class Outcome(NamedTuple):
    """All that the front page and the screen need. It is small, so a run can hold hundreds."""

    flags: Mapping[str, str]  # the reason for each, in words that are fit for the page
    messages: list[str]  # for the screen, so they may quote the table
    cells: Mapping[str, Cell] = {}  # of its row on the front page
    period: str = ""  # such as "deaths in the 7 days to 4 May 2020"
    worry: tuple[float, ...] = ()  # larger is worse
    section: tuple[str, ...] = ()  # of the front page, as HTML
    entry: HubFile | None = None  # its rows of a hub's file
    marks: tuple[str, ...] = ()  # beside its name in the table
    new: tuple[str, ...] = ()  # sentences, for the top of the front page
    summary: Mapping[str, object] | None = None  # for the front page's JSON
    fingerprint: str = ""  # of all that its fit depends on
    is_reused: bool = False  # whether an earlier run's fit served
