"""One fit of a backtest: all that it may know, in a form that can be sent to a worker."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..ensemble.members import Member
from ..inference.settings import Settings
from ..model.definition import Definition
from ..model.specification import Specification, specify
from ..results.posterior import fit
from ..terms.registry import PlugIns
from ..triangle.cells import Cells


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
    members: tuple[Member, ...] = ()  # if the model leads an ensemble

    def specification(self) -> Specification:
        for (register, name), basis in self.plug_ins.items():
            register(name, basis)
        return specify(self.definition, self.data)


def run_job(job: Job) -> Outcome:
    """Fit, and keep the dates that were not yet complete."""
    found = fit(job.specification(), job.members, job.settings)
    first = max(job.data.dates - job.data.max_delay, 0)
    return Outcome(found.dated_totals(job.horizon, first), not found.problems)
