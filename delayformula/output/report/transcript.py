"""What a page says, as plain data. It is read from the page itself, so the two cannot differ."""

from __future__ import annotations

from html.parser import HTMLParser
from typing import Any

_KINDS = {"h1": "heading", "h2": "heading", "h3": "heading", "p": "paragraph", "li": "item", "pre": "listing"}
_KINDS |= {"dt": "label", "dd": "value", "figcaption": "caption", "figure": "figure"}
_SILENT = "head", "svg", "script", "nav", "summary"


class _Reader(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.blocks: list[dict[str, Any]] = []
        self._silent, self._in_cell = 0, False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._silent += tag in _SILENT
        if tag in _KINDS:
            self.blocks.append({"kind": _KINDS[tag], "text": ""})
        elif tag == "table":
            self.blocks.append({"kind": "table", "rows": []})
        elif tag == "tr":
            self.blocks[-1]["rows"].append([])
        elif tag in ("th", "td"):
            self.blocks[-1]["rows"][-1].append("")
            self._in_cell = True
        elif tag == "small" and self._in_cell:
            self.handle_data("\n")

    def handle_endtag(self, tag: str) -> None:
        self._silent -= tag in _SILENT
        self._in_cell &= tag not in ("th", "td")

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self.blocks[-1]["rows"][-1][-1] += data
        elif not self._silent and self.blocks and "text" in self.blocks[-1]:
            self.blocks[-1]["text"] += data


def transcript(page: str) -> list[dict[str, Any]]:
    """Its headings, sentences and tables, in order."""
    reader = _Reader()
    reader.feed(page)
    return [each | {"text": each["text"].strip()} if "text" in each else each for each in reader.blocks]
