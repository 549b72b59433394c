"""What every command does: speak on stderr, keep its inputs safe, and end with a code."""

from __future__ import annotations

import re
import sys
from pathlib import Path

from ..atomic import check_writable
from ..errors import DataError

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130
FLAGS: set[str] = set()  # of the command that is running
_ARGUMENT = re.compile(r"(?<=\s)([a-z_]{2,})=(?![^()]*\))(?=([\w'])|)")  # outside any brackets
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
    " priors=": " --prior ",
    "with target=": "with --hub-target",
    **{
        f"from_{shape}": f"--shape {shape}"
        for shape in ("counts", "linelist", "cumulative", "wide", "hubverse", "snapshot")
    },
}


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def protect_inputs(outputs: list[Path], inputs: list[Path]) -> None:
    for path in map(check_writable, outputs):
        if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
            raise DataError(f"--out {path} would overwrite an input. Choose another name.")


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
