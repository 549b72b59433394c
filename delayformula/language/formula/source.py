"""A stretch of a formula's text, which can be split at its top level and can underline itself."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from delayformula.errors import FormulaError

DEEPEST_NESTING = 12  # judged: a limit
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_QUOTES = "'\"`"


@dataclass(frozen=True)
class Span:
    """The characters from `start` to `end` of the formula `source`."""

    source: str
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    @property
    def key(self) -> str:
        """The text without spaces, for comparing."""
        return "".join(self.text.split())

    def part(self, start: int, end: int | None = None) -> Span:
        """A part of this span, by positions within it, without spaces at its ends."""
        text = self.text[start:end]
        first = self.start + start + len(text) - len(text.lstrip())
        return Span(self.source, first, first + len(text.strip()))

    def find(self, text: str) -> Span:
        """Where `text` first appears, or all of the span if it does not."""
        at = self.text.find(text)
        return self if at < 0 else self.part(at, at + len(text))

    def error(self, message: str) -> FormulaError:
        """An error that shows the formula with this span underlined."""
        line = "".join(char if char.isprintable() else " " for char in self.source)
        return FormulaError(
            f"{message}\n\n    {line}\n    {' ' * self.start}{'^' * max(self.end - self.start, 1)}"
        )

    def top_level(self) -> Iterator[tuple[int, str]]:
        """The characters outside brackets and quotes, with the outermost brackets themselves."""
        opened: list[int] = []
        text = self.text
        for i, char in enumerate(text):
            inside = text[opened[-1]] if opened else None
            if inside is not None and inside in _QUOTES:
                if char == inside:
                    opened.pop()
            elif char in _CLOSERS or char in _QUOTES:
                if not opened:
                    yield i, char
                opened.append(i)
                if len(opened) > DEEPEST_NESTING:
                    raise self.part(i, i + 1).error(
                        f"Brackets may nest {DEEPEST_NESTING} deep at most. Remove some."
                    )
            elif char in _CLOSERS.values():
                if inside is None or _CLOSERS[inside] != char:
                    raise self.part(i, i + 1).error(f"This {char!r} closes nothing. Remove it, or open it.")
                opened.pop()
                if not opened:
                    yield i, char
            elif not opened:
                yield i, char
        if opened:
            raise self.part(opened[-1], opened[-1] + 1).error(
                f"This {text[opened[-1]]!r} is never closed. Close it."
            )

    def split(self, separator: str) -> list[Span]:
        """The parts between top-level separators."""
        cuts = [-1, *(i for i, char in self.top_level() if char == separator), len(self.text)]
        return [self.part(start + 1, end) for start, end in itertools.pairwise(cuts)]

    def inside(self, opening: int) -> Span | None:
        """What the bracket at `opening` holds, if it closes at the end of the span."""
        rest = [(i, char) for i, char in self.top_level() if i >= opening]
        return self.part(opening + 1, -1) if rest == [(opening, "("), (len(self.text) - 1, ")")] else None
