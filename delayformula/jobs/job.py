"""One nowcast, from its file to its outputs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..errors import DataError, muted
from ..facade.wrapping import inner
from .modelling import Fitting, Modelling
from .reading import Reading
from .writing import Submitting, Writing, protect_inputs

if TYPE_CHECKING:
    from ..facade.models import Fit
    from ..facade.triangle import Triangle
    from ..outputs.registry import Writer
    from ..outputs.request import Request


class Plan(NamedTuple):
    """What is to be written."""

    request: Request
    writers: list[tuple[Path, Writer]]

    def write(self, fit: Fit) -> Iterator[Path]:
        """Gives each path once its file is whole."""
        for path, writer in self.writers:
            writer(inner(fit), path, self.request)
            yield path


@dataclass(frozen=True)
class Job:
    """Its methods are its steps, in order. Each refuses what it can, so that no slip waits for the fit."""

    reading: Reading
    modelling: Modelling
    fitting: Fitting
    writing: Writing
    submitting: Submitting

    def check(self) -> None:
        """What needs no data."""
        from ..outputs.registry import writer_for

        hub, out = self.submitting, self.writing.out or []
        inputs = [self.reading.file, *self.modelling.inputs(), *self.writing.inputs()]
        protect_inputs(out, [*inputs, *filter(None, (hub.hub_tasks, hub.locations))])
        for path in out:
            writer_for(path, hub.hub_tasks is not None)
        of_a_round = hub.round_date, hub.locations, hub.since, hub.model_id, hub.just_ended
        if hub.hub_tasks is None and any(each is not None for each in of_a_round):
            raise DataError(
                "round_date=, locations= and the like describe a hub's round. Pass hub_tasks= too."
            )
        if hub.hub_tasks is not None and self.writing.quantile:
            raise DataError("The hub's tasks.json decides the quantiles. Remove quantile=.")

    def read(self) -> Triangle:
        from ..facade.triangle import expecting_undated

        with expecting_undated(self.fitting.missing_dates):
            return self.modelling.with_history(self.reading.triangle())

    def plan(self, data: Triangle) -> Plan:
        from ..hubs.submission import Round, plans
        from ..hubs.targets import Rules
        from ..outputs.hub import hub_path
        from ..outputs.registry import writer_for
        from ..outputs.table import write_table

        hub = self.submitting
        request = self.writing.request(inner(data), hub.hub_tasks is not None)
        writers = [(path, writer_for(path, hub.hub_tasks is not None)) for path in self.writing.out or []]
        if hub.hub_tasks is None:
            return Plan(request, writers)
        labels = self.reading.hub_target, hub.locations, self.writing.total
        asked = Round(hub.hub_tasks, hub.round_date, *labels, Rules(hub.since), hub.just_ended)
        with muted(""):  # they come again with the table
            (first, *_) = plans(inner(data), asked, self.modelling.whole is not None)
        if hub.model_id is not None:
            writers.append(
                (
                    hub_path(hub.model_output, hub.model_id, first.task.round_date, hub.file_format),
                    write_table,
                )
            )
        return Plan(request._replace(hub_round=asked), writers)

    def fit(self, data: Triangle) -> Fit:
        from ..facade.nowcast import nowcast
        from ..model.defaults import usual_window

        options = self.modelling.of_model() | self.modelling.of_fit() | vars(self.fitting)
        if self.fitting.window is None and self.reading.start is None:
            options["window"] = usual_window(data.max_delay)
        return nowcast(data, *(self.modelling.formula or ()), **options)
