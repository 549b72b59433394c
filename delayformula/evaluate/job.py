"""One fit of a backtest: all that it may know, in a form that can be sent to a worker or kept on disk."""

from __future__ import annotations

import hashlib
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from ..api import Model
from ..atomic import replacing
from ..data.triangle import Triangle
from ..inference.settings import Settings
from ..terms.distributions import to_json


class Outcome(NamedTuple):
    """Draws of the latest totals and any forecasts, (draws, dates, the job's groups)."""

    draws: np.ndarray
    converged: bool


@dataclass(frozen=True)
class Job:
    """It holds the triangle as of its date and nothing later, so nothing later can reach the fit."""

    formulas: tuple[str, ...]
    options: dict[str, Any]
    data: Triangle
    settings: Settings
    horizon: int
    plug_ins: dict[Any, type]
    sizes: dict[str, int] | None = None

    def model(self) -> Model:
        for (register, name), basis in self.plug_ins.items():
            register(name, basis)
        return Model(*self.formulas, data=self.data, **self.options)

    def path(self, folder: Path) -> Path:
        """A file named after everything that the outcome depends on, so a stale one is never reused."""
        options = self.options | {
            "priors": [
                self.options["priors"][0],
                {name: to_json(p) for name, p in self.options["priors"][1].items()},
            ],
            "covariates": [frame.to_csv() for frame in self.options["covariates"]],
            "graphs": {
                name: graph.to_csv() if hasattr(graph, "to_csv") else graph
                for name, graph in self.options["graphs"].items()
            },
        }
        data = self.data
        parts = [
            __version__,
            self.formulas,
            options,
            self.settings,
            self.horizon,
            self.sizes,
            data._groups,
            data._first,
        ]
        parts += [data._cells.shape, data._calendar, data._reports.closed_weekdays, data._reports.closed_days]
        text = json.dumps(
            parts, default=lambda item: sorted(map(str, item)) if np.iterable(item) else repr(item)
        )
        digest = hashlib.sha256(text.encode() + data._cells.tobytes()).hexdigest()
        return folder / f"{data._calendar.text(data._latest)}-{digest[:20]}.npz"


def run_job(job: Job) -> Outcome:
    """Fit, and keep the dates that were not yet complete."""
    fit = job.model()._fit(job.settings, False, job.sizes)
    first = max(len(job.data._cells) - job.data.max_delay, 0)
    return Outcome(fit._totals(job.horizon, first), not fit._problems())


def write_outcome(path: Path, outcome: Outcome) -> None:
    with replacing(path) as temporary:
        np.savez_compressed(temporary, **outcome._asdict())


def read_outcome(path: Path) -> Outcome | None:
    """None if it is absent or damaged, so that the fit is made again."""
    try:
        with path.open("rb") as file, np.load(file) as saved:
            return Outcome(saved["draws"], bool(saved["converged"]))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
