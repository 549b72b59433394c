"""Which priors a user's name means: in full, in short, or by a wildcard."""

from __future__ import annotations

import re
from enum import IntEnum


class Match(IntEnum):
    """The closer match wins."""

    NONE = 0
    WILDCARD = 1
    SHORT = 2
    FULL = 3


def _spellings(name: str) -> set[str]:
    """A short name may leave out the left side, a term's ``by=``, and a closing ``.sd``."""
    found = {name, name.partition(".")[2] or name}
    found |= {re.sub(r",by=[^()]*\)", ")", each) for each in found}
    return found | {each.removesuffix(".sd") for each in found}


def match(key: object, name: str) -> Match:
    """Spaces do not count, and * stands for any text."""
    key, name = ("".join(str(each).split()) for each in (key, name))
    if key == name:
        return Match.FULL
    if key in _spellings(name):
        return Match.SHORT
    pieces = key.split("*")
    return (
        Match.WILDCARD if pieces[1:] and any(_fits(pieces, each) for each in _spellings(name)) else Match.NONE
    )


def _fits(pieces: list[str], name: str) -> bool:
    """Whether the name is these pieces with any text between them. A pattern could take for ever to fail."""
    first, *middle, last = pieces
    at = len(first) if name.startswith(first) else -1
    for piece in middle:
        at = -1 if at < 0 or piece not in name[at:] else name.index(piece, at) + len(piece)
    return at >= 0 and name[at:].endswith(last)
