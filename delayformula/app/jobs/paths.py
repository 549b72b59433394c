"""Check every path that a run writes against every path that it reads, before it starts."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path

from delayformula.errors import DataError
from delayformula.support.atomic import check_writable

from .values import is_table


def tables_among(*options: object) -> list[Path]:
    """The files that some options name. Each is a value, or several as NAME=VALUE or in a dict."""
    values: list[object] = []
    for option in options:
        if isinstance(option, Mapping):
            values += option.values()
        elif isinstance(option, list):
            values += [*option, *(str(each).rpartition("=")[2] for each in option)]
        else:
            values.append(option)
    return [Path(str(value)) for value in values if is_table(value)]


def _identity(path: Path) -> Hashable:
    """The same for every name of one file: through links, and in any capitals that the system ignores."""
    try:
        about = path.expanduser().stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path.expanduser()))
    return about.st_dev, about.st_ino


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """An input may be a folder or a pattern of dated copies, to which no output may add a copy either."""
    from delayformula.data.reading.copies.folders import copies_in, would_be_copy

    sources = list(dict.fromkeys(inputs))
    read = {_identity(path) for source in sources for path in (source, *copies_in(source))}
    for path in outputs:
        if _identity(path) in read:
            raise DataError(f"Writing {path} would overwrite an input. Choose another name.")
        for source in sources:
            if would_be_copy(path, source):
                raise DataError(
                    f"{path} would be read as one of the dated copies in {source}. Write it somewhere else."
                )


def refuse_sharing(outputs: Mapping[str, Sequence[Path]]) -> None:
    """No two writers, which the keys describe, may have one file."""
    owners: dict[Hashable, str] = {}
    for writer, paths in outputs.items():
        for path in paths:
            if (owner := owners.setdefault(_identity(path), writer)) != writer:
                raise DataError(f"{path} would be written by {owner} and by {writer}. Choose another name.")


def protect_inputs(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse an output that cannot be written, or that is one of the inputs."""
    refuse_overwriting([check_writable(path) for path in outputs], inputs)
