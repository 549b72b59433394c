"""What one run leaves for the next, so that no work is done twice; and when it is thrown away."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from delayformula.data.reading.copies.folders import copies_in
from delayformula.data.triangle.account import describe
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.minimal import minimal, with_public_remarks
from delayformula.predict.replays import Replay
from delayformula.support.atomic import replacing
from delayformula.version import __version__

from .config import Series
from .folders import FIT, REPLAYS
from .paths import is_ours

# The settings that change no fit.
COSMETIC = {"title", "target", "out", "quantile", "sum_over", "rolling", "total", "horizon"}
COSMETIC |= {"stale_after", "trusted_from", "keep_fits", "hide_below", "map"}


def hashes(paths: Iterable[Path]) -> dict[str, str]:
    """The SHA-256 of each file that can be read. A folder or a pattern stands for its dated copies."""
    found = {}
    for path in (each for source in paths for each in copies_in(source) or [source]):
        with suppress(OSError), path.expanduser().open("rb") as file:
            found[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def method_of(series: Series, data: Cells) -> str:
    """A hash of how it is fitted. Replays that were made in another way say nothing of this one."""
    settings = sorted(each for each in series.settings.items() if each[0] not in COSMETIC)
    return _hash(__version__, settings, data.calendar, data.reports.max_delay)


def fingerprint(series: Series, data: Cells, lenders: Mapping[str, str]) -> str:
    """A hash of all that a fit depends on. The export counts as it was read, so other series' rows do not."""
    reports = minimal(data)
    arrays = [*reports.records, *(reports.undated or ()), data.older]
    read = [hashlib.sha256(each.tobytes()).hexdigest() for each in arrays]
    read += [str(reports.now), str(reports.snapshots), str(data.groups), describe(with_public_remarks(data))]
    return _hash(
        method_of(series, data), read, hashes(series.job.modelling.inputs()), sorted(lenders.items())
    )


def write_replays(replays: Sequence[Replay], method: str, path: Path) -> None:
    """As NumPy's arrays, with no pickle."""
    about = json.dumps([method, [each[:2] for each in replays]], default=lambda number: number.item())
    arrays = {
        f"{i} {name}": getattr(each, name) for i, each in enumerate(replays) for name in Replay._fields[2:]
    }
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, about=about, **arrays)


def read_replays(path: Path, method: str) -> list[Replay]:
    """They only save time, so there are simply none if the file is absent, damaged or of another method."""
    with (
        suppress(OSError, ValueError, KeyError, EOFError, BadZipFile),
        path.open("rb") as opened,
        np.load(opened) as file,
    ):
        theirs, each = json.loads(str(file["about"]))
        return [
            Replay(step, tuple(map(tuple, groups)), *(file[f"{i} {name}"] for name in Replay._fields[2:]))
            for i, (step, groups) in enumerate(each * (theirs == method))
        ]
    return []


def prune(folder: Path, day: dt.date, days: int) -> None:
    """Delete a series' fits and replays from more than so many days before."""
    oldest = dt.date.fromordinal(max(day.toordinal() - days, 1)).isoformat()
    paths = [path for suffix in (FIT, REPLAYS) for path in folder.glob(f"????-??-??{suffix}")]
    for path in paths:
        if path.stem < oldest and is_ours(path):
            path.unlink()
