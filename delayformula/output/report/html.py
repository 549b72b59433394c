"""The pieces that pages are made of. Text that is passed to them stays text."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources
from typing import NamedTuple
from urllib.parse import quote

GENERATOR = '<meta name="generator" content="delayformula">'
_NARROW = 4  # judged: columns that fit on a phone
_MANY = 6  # judged: rows; a table with this many can be sorted and filtered


class Cell(NamedTuple):
    text: str
    below: str = ""  # a second line, set smaller
    order: float | None = None  # to sort by, in place of the text
    anchor: str = ""  # of the part of the page that it leads to
    marks: Sequence[str] = ()  # what needs attention, in a few words each


def _cell(cell: Cell | str, head: str) -> str:
    text, below, order, anchor, marks = Cell(cell) if isinstance(cell, str) else cell
    shown = f'<a href="#{anchor}">{escape(text)}</a>' if anchor else escape(text)
    flags = "".join(f'<small class="flag">⚠ {escape(mark)}</small>' for mark in marks)
    key = "" if order is None else f' data-order="{order:.6g}"'
    key += f' data-head="{escape(head)}"' * bool(head and (text or below))
    return f"<td{key}>{shown}{f'<small>{escape(below)}</small>' * bool(below)}{flags}</td>"


def table(heads: Sequence[str], rows: Sequence[Sequence[Cell | str]], sortable: bool = False) -> str:
    """On a narrow screen, each row of a wide table is a card, in which every cell has its heading."""
    is_wide = len(heads) > _NARROW
    labels = [name * is_wide for name in ("", *heads[1:])]
    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in heads)
    body = "".join(f"<tr>{''.join(map(_cell, row, labels))}</tr>" for row in rows)
    kind = ' class="sortable"' * (sortable and len(rows) >= _MANY)
    return (
        f'<div class="wide{" cards" * is_wide}"><table{kind}><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def paragraph(text: str, kind: str = "") -> str:
    return f"<p{f' class={kind}' * bool(kind)}>{escape(text)}</p>"


def caution(heading: str, text: str) -> str:
    return f'<p class="caution"><b>{escape(heading)}</b> {escape(text)}</p>'


def bullets(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


def links(paths: Mapping[str, str]) -> str:
    """To files beside the page, by what each is called."""
    each = (f'<a href="{quote(path)}">{escape(text)}</a>' for text, path in paths.items())
    return f"<nav>{' '.join(each)}</nav>" * bool(paths)


def hiding_mark(hide_below: int) -> str:
    """By which a later run can tell how a page hid its counts."""
    return f'<meta name="hide_below" content="{hide_below}">' * bool(hide_below)


def document(title: str, parts: Iterable[str], hide_below: int = 0) -> str:
    """A page that stands alone. Its policy forbids every request, and every script but our own."""
    body = "\n".join(parts)
    style, script = (
        resources.files(__package__).joinpath(n).read_text("utf-8") for n in ("style.css", "table.js")
    )
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    if '<table class="sortable">' in body:
        policy += (
            f"; script-src 'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
        )
        body += f"\n<script>{script}</script>"
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{GENERATOR}{hiding_mark(hide_below)}'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title><style>\n{style}</style></head>\n<body>\n{body}\n</body></html>\n"
    )
