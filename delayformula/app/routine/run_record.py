"""What a run did, and with what, so that any page can be traced to its inputs."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Mapping

from delayformula.output.writers.request import write_text
from delayformula.version import __version__

from .config import Routine
from .folders import Places
from .keeping import hashes
from .outcome import Outcome

FORMAT_VERSION = 1  # derived: the first


def inputs_of(routine: Routine) -> dict[str, str]:
    """Their hashes. A file that several series read is hashed once."""
    paths = (path for series in routine.series.values() for path in series.job.inputs())
    return hashes(dict.fromkeys([routine.file, *paths]))


def write_record(
    routine: Routine,
    places: Places,
    day: dt.date,
    began: dt.datetime,
    inputs: Mapping[str, str],
    outcomes: Mapping[str, Outcome],
) -> None:
    """It goes with the fits, since settings name paths and queries. Each run has a file of its own."""
    record = {
        "format_version": FORMAT_VERSION,
        "format": "delayformula run",
        "day": day.isoformat(),
        "time": began.isoformat(timespec="seconds"),
        "seconds": round((dt.datetime.now(dt.UTC) - began).total_seconds(), 1),
        "release": __version__,
        "sha256": inputs,
        "series": {
            name: {
                "settings": routine.series[name].settings,
                "fingerprint": outcome.fingerprint or None,
                "fit_reused": outcome.is_reused,
                "flags": outcome.flags,
            }
            for name, outcome in outcomes.items()
        },
    }
    path = places.fits / f"run-{day}-at-{began:%Y%m%dT%H%M%S.%fZ}.json"
    write_text(json.dumps(record, ensure_ascii=False, indent=1) + "\n", path)
