"""What every command does: speak on stderr, and end with a code."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from delayformula.errors import collected

BAD_INPUT, NOT_CONVERGED, BAD_EXPORT, INTERRUPTED = 2, 3, 4, 130  # judged
FLAGS: set[str] = set()  # of the command that is running
_ARGUMENT = re.compile(r"(?<!\S)([a-z_]{2,})=(?![^()]*\))(?=([\w'])|)")  # outside any brackets
_SWITCHES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "dayfirst=": "--dayfirst",
    "find_gaps=False": "--no-find-gaps",
    "part_step=True": "--part-step",
    "missing_dates=True": "--missing-dates",
    "cumulative=True": "--shape wide-cumulative",
    "cumulative=False": "--shape wide",
    " gaps=": " --gap",
    "gaps= does": "--gap does",
    " priors=": " --prior ",
    "with target=": "with --hub-target",
    **{
        f"from_{shape}": f"--shape {shape}"
        for shape in ("counts", "linelist", "cumulative", "wide", "hubverse", "snapshot")
    },
}


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def say_warnings(messages: Iterable[object]) -> None:
    for message in messages:
        say(f"Warning: {with_flags(message)}")


@contextmanager
def warnings_last() -> Iterator[list[str]]:
    """Hold our warnings until the block ends, so that they are the last thing on the screen."""
    with collected() as messages:
        try:
            yield messages
        finally:
            if messages:
                say("")
            say_warnings(messages)


def with_flags(message: object) -> str:
    """The library's advice, with its arguments spelled as flags. A formula under it stays as it is.

    Advice that the command has no flag for is left out.
    """
    text = str(message)
    if "\n\n" in text:
        return text
    for argument, switch in _SWITCHES.items():
        text = text.replace(argument, switch)

    def flag(name: str) -> str:
        return f"--{name.replace('_', '-')}"

    sentences = re.split(r"(?<=[.?]) (?=[A-Z])", text)
    kept = [each for each in sentences if all(flag(name) in FLAGS for name, _ in _ARGUMENT.findall(each))]
    if sentences[0] not in kept:  # it names the cause, so the message stays whole
        kept = sentences
    elif len(kept) < len(sentences):
        kept.append("From Python, there is an option for this.")
    return _ARGUMENT.sub(
        lambda m: flag(m[1]) + " " * bool(m[2]) if flag(m[1]) in FLAGS else m[0], " ".join(kept)
    )
