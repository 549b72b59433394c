"""One fit of a backtest, and its checkpoint on disk, which is named after all that it depends on.

A model is known by what it computes, not by how it was spelled. So a covariate's type, a plug-in's code and
a prior's arguments all count, and a table's rows that the fit never reads do not.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from delayformula.data.triangle.cells import Cells
from delayformula.errors import DataError, DelayFormulaError
from delayformula.inference.methods import FitOptions
from delayformula.language.design.block import Block, Draws
from delayformula.language.design.frame import Frame, Tile
from delayformula.model.definition import Definition
from delayformula.model.leading.leader import Leader
from delayformula.model.specification import Specification, specify
from delayformula.predict.ensemble.members import Entry
from delayformula.support.atomic import replacing
from delayformula.support.plug_ins import PlugIns, fingerprint, repeat
from delayformula.version import code_digest

from ..leaders import every_leader
from ..posterior import fit

_PROBES = (-3.0, -0.7, 0.2, 1.1, 4.0)  # judged: free values at which each prior is read


class Outcome(NamedTuple):
    """Draws of the latest totals and any forecasts, (draws, dates, the job's groups)."""

    draws: np.ndarray
    converged: bool


@dataclass(frozen=True)
class Job:
    """It holds the triangle as of its date and nothing later, so nothing later can reach the fit."""

    definition: Definition
    data: Cells
    settings: FitOptions
    horizon: int
    plug_ins: PlugIns
    members: tuple[Entry, ...] = ()  # if the model leads an ensemble

    def specification(self) -> Specification:
        repeat(self.plug_ins)
        return specify(self.definition, self.data)


def run_job(job: Job) -> Outcome:
    """Fit, and keep the dates that were not yet complete."""
    found = fit(job.specification(), job.members, job.settings)
    first = max(job.data.dates - job.data.max_delay, 0)
    return Outcome(found.in_triangle(job.horizon, first), not found.problems)


def _of_block(block: Block, frames: list[Frame]) -> Iterator[object]:
    """Its priors' densities, and its values for some arbitrary coefficients."""
    rng = np.random.default_rng(0)
    hyper = rng.uniform(0.2, 0.8, (1, *block.hyper_shape))
    draws = Draws(rng.standard_normal((1, *block.shape)), hyper)
    yield block.name
    for prior in block.priors:
        shape = block.hyper_shape[:1] if block.structure else block.shape
        yield from (prior.bounds, *(prior.expansion(np.full(shape, probe))[0] for probe in _PROBES))
    if block.structure is not None:
        yield block.structure.precision(hyper).times(draws.coefficients)
    for frame in frames:
        with suppress(DataError):  # a covariate need not cover cells that this model never predicts
            yield block.predict(draws, frame, 0)(Tile())


def _of_model(spec: Specification, horizon: int) -> Iterator[object]:
    yield (
        spec.texts,
        spec.family_name,
        spec.likelihood.link,
        spec.likelihood.baseline,
        spec.delays,
        bool(spec.definition.formulas),
    )
    yield from (field for field in (*spec.rows[:-1], *spec.rows.others.values()) if field is not None)
    acting = (term.action.plug_in for term in spec.terms["y"] if term.action)
    yield from map(fingerprint, (spec.likelihood.family, *spec.processes, *acting))
    for name, slot in spec.slots.items():
        is_ahead = slot.width == 1 or spec.slots_ahead is None or name in spec.slots_ahead
        frames = [slot.frame, *[spec.frame(spec.roles[name], range(spec.dates + horizon))] * is_ahead]
        yield from (part for block in slot.blocks for part in _of_block(block, frames))
        for frame in frames:
            with suppress(DataError):
                yield slot.offset(frame)


def _of_job(job: Job) -> Iterator[object]:
    data = job.data
    yield job.settings, job.horizon, data.groups, data.first, data.calendar
    yield from (
        data.changes,
        data.closed,
        data.older,
        data.proxy,
        *_of_model(job.specification(), job.horizon),
    )
    for each in job.members[1:]:
        yield each.odds / job.members[0].odds
        yield from (
            _of_model(specify(each.definition, data), 0) if each.definition else [fingerprint(each.member)]
        )
    leaders: list[Leader] = []
    for one in every_leader(job.definition, job.members):
        leaders.append(one)
        yield from _of_job(
            replace(job, definition=one.definition, data=one.data, settings=one.settings, members=one.members)
        )
    for definition in filter(None, [job.definition, *(each.definition for each in job.members[1:])]):
        yield from ((name, leaders.index(each)) for name, each in definition.others.items())


def path_of(job: Job, folder: Path) -> Path | None:
    """None if the model cannot be built; the job will meet the same error, and record it."""
    data, digest = job.data, hashlib.sha256(code_digest().encode())
    try:
        parts = list(_of_job(job))
    except DelayFormulaError:
        return None
    for part in parts:
        digest.update(repr(getattr(part, "shape", part)).encode())
        if isinstance(part, np.ndarray):  # rounded, since BLAS's last digits vary with its threads
            digest.update((part.astype(float).round(7) + 0.0).tobytes())
    return folder / f"{data.calendar.text(data.latest)}-{digest.hexdigest()[:20]}.npz"


def write_outcome(path: Path, outcome: Outcome) -> None:
    with replacing(path) as temporary:
        np.savez_compressed(temporary, **outcome._asdict())


def read_outcome(path: Path, job: Job) -> Outcome | None:
    """None if it is absent or damaged, so that the fit is made again."""
    data, settings = job.data, job.settings
    shape = settings.chains * settings.draws, min(data.max_delay, data.dates) + job.horizon, len(data.groups)
    with suppress(Exception), path.open("rb") as file, np.load(file) as saved:  # damage shows in many ways
        outcome = Outcome(saved["draws"], bool(saved["converged"]))
        return outcome if outcome.draws.shape == shape and outcome.draws.dtype.kind == "i" else None
    return None
