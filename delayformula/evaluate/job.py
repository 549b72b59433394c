"""One fit of a backtest: all that it may know, in a form that can be sent to a worker or kept on disk."""

from __future__ import annotations

import hashlib
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..atomic import replacing
from ..inference.settings import Settings, run
from ..model.definition import Definition
from ..model.specification import Specification, specify
from ..reading.covariates import read_covariates
from ..reading.holidays import holiday_days
from ..results.posterior import Posterior
from ..terms.registry import PlugIns
from ..triangle.cells import Cells
from ..version import __version__
from .checking.self_check import self_checked

_METHOD = 2  # raise it when a change to the code changes the draws


class Outcome(NamedTuple):
    """Draws of the latest totals and any forecasts, (draws, dates, the job's groups)."""

    draws: np.ndarray
    converged: bool


@dataclass(frozen=True)
class Job:
    """It holds the triangle as of its date and nothing later, so nothing later can reach the fit."""

    definition: Definition
    data: Cells
    settings: Settings
    horizon: int
    plug_ins: PlugIns
    sizes: dict[str, int] | None = None
    checks_itself: bool = False

    def specification(self) -> Specification:
        for (register, name), basis in self.plug_ins.items():
            register(name, basis)
        return specify(self.definition, self.data)

    def path(self, folder: Path) -> Path:
        """A file named after everything that the outcome depends on, so a stale one is never reused."""
        from ..design.prior_json import to_json  # JAX is slow to import

        definition, data = self.definition, self.data
        options = {
            "link": definition.link,
            "family": definition.family,
            "priors": [
                definition.priors.preset,
                {name: to_json(p) for name, p in definition.priors.given.items()},
            ],
            "modelled_delays": definition.modelled_delays,
            "holidays": None if definition.holidays is None else holiday_days(definition.holidays, data),
            "withdrawals": definition.withdrawals,
            "checks_itself": self.checks_itself,
            "covariates": [table.frame.to_csv() for table in read_covariates(definition.covariates, data)],
            "graphs": {
                name: graph.to_csv() if hasattr(graph, "to_csv") else graph
                for name, graph in definition.graphs.items()
            },
        }
        parts = [
            __version__,
            _METHOD,
            definition.formulas,
            options,
            self.settings,
            self.horizon,
            self.sizes,
            data.groups,
            data.first,
        ]
        parts += [data.counts.shape, data.calendar, data.reports.closed_weekdays, data.reports.closed_days]
        text = json.dumps(
            parts, default=lambda item: sorted(map(str, item)) if np.iterable(item) else repr(item)
        )
        digest = hashlib.sha256(text.encode() + data.changes.tobytes()).hexdigest()
        return folder / f"{data.calendar.text(data.latest)}-{digest[:20]}.npz"


def run_job(job: Job) -> Outcome:
    """Fit, and keep the dates that were not yet complete."""
    spec = job.specification()
    fit = Posterior(spec, job.settings, run(spec, job.settings, False, job.sizes))
    if job.checks_itself:
        fit = self_checked(fit, False)
    first = max(job.data.dates - job.data.max_delay, 0)
    return Outcome(fit.totals(job.horizon, first), not fit.problems)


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
