"""Every path that a run reads and writes, checked before anything is fitted."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from delayformula.errors import DataError
from delayformula.output.report.html import GENERATOR, hiding_mark

from ..jobs.paths import refuse_overwriting, refuse_sharing
from .config import Routine
from .folders import Places

_SCHEMA = b'"title": "delayformula\'s pages as JSON"'


def _is_table(start: bytes) -> bool:
    names = start.partition(b"\n")[0].split(b",")
    return b"reference_date" in names and (b"output_type_id" in names or {b"reported", b"mean"} <= {*names})


def _is_fit(path: Path) -> bool:
    import h5py

    from delayformula.output.storage.files import FORMAT

    with suppress(OSError), h5py.File(path) as file:
        return file.attrs.get("format") in (FORMAT, FORMAT.encode())
    return False


def _start(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(2**16)
    return b""


# A file is told by what it holds, so a site that was copied, or made by an earlier release, is still ours.
_IS_OURS: Mapping[str, tuple[str, Callable[[Path], bool]]] = {
    ".html": ("page", lambda path: GENERATOR.encode() in _start(path)),
    ".csv": ("table", lambda path: _is_table(_start(path))),
    ".json": (
        "file",
        lambda path: _start(path).startswith(b'{"format_version": ') or _SCHEMA in _start(path),
    ),
    ".npz": ("file", lambda path: b"about.npy" in _start(path)),
    ".nc": ("fit", _is_fit),
}


def is_ours(path: Path) -> bool:
    return _IS_OURS[path.suffix][1](path)


def _refuse_foreign(path: Path) -> None:
    kind = _IS_OURS[path.suffix][0]
    if os.path.exists(path) and not is_ours(path):
        raise DataError(
            f"{path} is not a {kind} of ours, and a run would replace it. "
            "Move it, or choose another folder for out or fits."
        )


def _refuse_same_rows(routine: Routine) -> None:
    """Series may share a hub's file, if each has targets of its own."""
    owners: dict[tuple[Path, str], str] = {}
    for name, series in routine.series.items():
        for path in series.job.hub_files():
            for target in series.job.hub_targets(is_part="whole" in series.lenders):
                if (owner := owners.setdefault((path, target), name)) != name:
                    raise DataError(
                        f"The series {owner} and {name} would replace each other's rows in {path.name}. "
                        "Give each its own hub_target or model_id."
                    )


def _refuse_exposure(routine: Routine, places: Places) -> None:
    """Hidden counts could be read from the fits, or from pages that hid them in another way."""
    for name, series in routine.series.items():
        if not (least := series.disclosure.least):
            continue
        if routine.fits.resolve().is_relative_to(routine.site.resolve()):
            raise DataError(
                "The fits hold every count, so hide_below needs them outside the site. Change fits."
            )
        pattern = places.page(name, "????-??-??")
        for path in sorted(pattern.parent.glob(pattern.name)):
            if hiding_mark(least).encode() not in _start(path) and is_ours(path):
                raise DataError(
                    f"{path} was made without hide_below = {least}, so it would give the hidden counts away. "
                    "Move the site out of public view, or choose another folder for out. The fits can stay."
                )


def check_paths(routine: Routine, day: dt.date) -> None:
    """No file that is read is replaced, none has two writers, and the site replaces only its own."""
    jobs = {name: series.job for name, series in routine.series.items()}
    places = Places(routine.site, routine.fits, routine.fits)
    site = places.written(routine.series, day)
    outputs = {
        "the site": site,
        "a hub's submission": [path for job in jobs.values() for path in job.hub_files()],
        **{f"the series {name}": job.writing.out or [] for name, job in jobs.items()},
    }
    inputs = [routine.file, *(path for job in jobs.values() for path in job.inputs())]
    refuse_overwriting([path for paths in outputs.values() for path in paths], inputs)
    refuse_sharing(outputs)
    _refuse_same_rows(routine)
    _refuse_exposure(routine, places)
    for path in site:
        _refuse_foreign(path)
