"""One nowcast, from its file to its outputs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..errors import DataError, DataWarning, collected, muted, warn, whole_number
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

    def _window(self, data: Triangle) -> int | None:
        from ..model.defaults import usual_window

        if self.fitting.window is not None:
            return whole_number("window", self.fitting.window, DataError, 1)
        return usual_window(data.max_delay) if self.reading.start is None else None

    def read(self) -> Triangle:
        """It warns only of the dates that will be fitted, or last year's outage would return every day."""
        from ..facade.triangle import expecting_undated
        from ..triangle.cautions import cautions

        with expecting_undated(self.fitting.missing_dates):
            with collected() as said:
                data = self.reading.triangle()
            cells = inner(data)
            if (window := self._window(data)) and window < cells.dates:
                of_all_dates = cautions(cells)
                said = [text for text in said if text not in of_all_dates] + cautions(cells.last(window))
            for text in said:
                warn(text, DataWarning)
            return self.modelling.with_history(data)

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

        options = self.modelling.of_model() | self.modelling.of_fit() | vars(self.fitting)
        options["window"] = self._window(data)
        return nowcast(data, *(self.modelling.formula or ()), **options)
