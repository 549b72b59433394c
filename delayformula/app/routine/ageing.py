"""Mark the pages that a later run has overtaken, so that no reader takes one for today's."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from delayformula.output.report.html import GENERATOR
from delayformula.output.writers.request import write_text

from .folders import Places

_MARK = '<p class="caution" id="old">'


def _stamp(path: Path, text: str, home: str) -> None:
    """Only a page of ours, and only once."""
    page = path.read_text("utf-8", "replace")
    if GENERATOR not in page or _MARK in page:
        return
    note = f'{_MARK}<b>This page is old.</b> {escape(text)} <a href="{home}">See the latest</a>.</p>'
    if re.fullmatch(r"\d{4}-\d\d-\d\d", path.stem):  # earlier releases always linked to the latest
        page = page.replace('href="../index.html">All', f'href="../index-{path.stem}.html">All', 1)
    write_text(page.replace("<body>\n", f"<body>\n{note}\n", 1), path)


def _unmarked(pages: Sequence[Path]) -> list[Path]:
    """They are marked from the oldest on, so the search can stop at the latest that is."""
    for i in reversed(range(len(pages))):
        if _MARK in pages[i].read_text("utf-8", "replace"):
            return list(pages[i + 1 :])
    return list(pages)


def mark_old_pages(places: Places, day: dt.date, fitted: Iterable[str], failed: Iterable[str]) -> None:
    """Today's own are old too, if the run was for a past date."""
    newest, fitted = places.days()[-1], list(fitted)
    patterns = [(places.front_page("????-??-??"), "index.html")]
    patterns += [(places.page(name, "????-??-??"), "../index.html") for name in (*fitted, *failed)]
    for pattern, home in patterns:
        pages = sorted(path for path in pattern.parent.glob(pattern.name) if path.stem[-10:] < newest)
        own = [path for path in pages if path.stem.endswith(day.isoformat())]
        for path in (*_unmarked([each for each in pages if each not in own]), *own):
            _stamp(path, "There has been a later run.", home)
    for name in failed:
        if (latest := places.page(name, "latest")).exists():
            _stamp(latest, "A later run gave no estimate for this series.", "../index.html")
