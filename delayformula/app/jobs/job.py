"""One nowcast, from its file to its outputs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from delayformula.api.wrapping import inner
from delayformula.errors import DataError, DataWarning, collected, muted, warn, whole_number
from delayformula.support.atomic import with_folder

from .modelling import Fitting, Modelling
from .paths import protect_inputs, refuse_overwriting
from .reading import FileOptions
from .writing import Submitting, Writing

if TYPE_CHECKING:
    from delayformula.api.fit import Fit
    from delayformula.api.triangle import Triangle
    from delayformula.output.writers.hub import HubFile
    from delayformula.output.writers.registry import Writer
    from delayformula.output.writers.request import Request


class Plan(NamedTuple):
    """What is to be written."""

    request: Request
    writers: list[tuple[Path, Writer]]
    hub_file: Path | None = None

    def write(self, fit: Fit) -> Iterator[Path]:
        """Gives each path once its file is whole."""
        for path, writer in self.writers:
            writer(inner(fit), path, self.request)
            yield path

    def entry(self, fit: Fit) -> HubFile | None:
        """Its rows of the hub's file. Several series may share that, so the caller writes them."""
        from delayformula.output.hubs.submission import submission
        from delayformula.output.writers.hub import HubFile

        if (asked := self.request.hub_round) is None or self.hub_file is None:
            return None
        return HubFile(self.hub_file, submission(inner(fit), asked), asked.tasks)


@dataclass(frozen=True)
class Job:
    """Its methods are its steps, in order. Each refuses what it can, so that no slip waits for the fit."""

    reading: FileOptions
    modelling: Modelling
    fitting: Fitting
    writing: Writing
    submitting: Submitting

    def inputs(self) -> list[Path]:
        """Every file that it reads. The first may be a folder or a pattern."""
        of_hub = filter(None, (self.submitting.hub_tasks, self.submitting.locations))
        return [*self.reading.inputs(), *self.modelling.inputs(), *self.writing.inputs(), *of_hub]

    def _round_date(self) -> str:
        from delayformula.data.reading.dates import DateReader

        return str(np.datetime64(DateReader().one(self.submitting.round_date, "round_date"), "D"))

    def _hub_file(self) -> Path | None:
        from delayformula.output.writers.hub import hub_path

        hub = self.submitting
        if hub.model_id is None:
            return None
        return hub_path(hub.model_output, hub.model_id, self._round_date(), hub.file_format)

    def hub_files(self) -> list[Path]:
        """The one that it writes, if any. A slip in the round's options is left for `plan` to explain."""
        with suppress(DataError):
            return list(filter(None, [self._hub_file()]))
        return []

    def hub_targets(self, is_part: bool) -> set[str]:
        """What tells its rows from the others in that file."""
        from delayformula.output.hubs.config import model_tasks

        tasks, is_part = self.submitting.hub_tasks, is_part or self.modelling.whole is not None
        with suppress(DataError):
            if tasks is not None:
                found = model_tasks(tasks, self._round_date(), self.reading.hub_target, is_part)
                return {str(each.fixed) for each in found}
        return set()

    def check(self) -> None:
        """What needs no data."""
        from delayformula.output.writers.registry import writer_for

        hub, out = self.submitting, self.writing.out or []
        protect_inputs(out, self.inputs())
        refuse_overwriting(self.hub_files(), self.inputs())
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
        from delayformula.model.defaults import usual_window

        if self.fitting.window is not None:
            return whole_number("window", self.fitting.window, DataError, 1)
        return usual_window(data.max_delay) if self.reading.start is None else None

    def read(self) -> Triangle:
        """It warns only of the dates that will be fitted, or last year's outage would return every day."""
        from delayformula.api.triangle import expecting_undated
        from delayformula.data.triangle.cautions import cautions

        with expecting_undated(self.fitting.missing_dates):
            with collected() as said:
                data = self.reading.triangle()
            cells = inner(data)
            if (window := self._window(data)) and window < cells.dates:
                of_all_dates = cautions(cells)
                said = [text for text in said if text not in of_all_dates] + cautions(cells.last(window))
            for text in said:
                warn(text, DataWarning)
            return self.modelling.with_earlier_years(data)

    def plan(self, data: Triangle) -> Plan:
        from delayformula.output.hubs.submission import Round, plans
        from delayformula.output.hubs.targets import Rules
        from delayformula.output.writers.registry import writer_for

        hub = self.submitting
        request = self.writing.request(inner(data), hub.hub_tasks is not None)
        writers = [(path, writer_for(path, hub.hub_tasks is not None)) for path in self.writing.out or []]
        if hub.hub_tasks is None:
            return Plan(request, writers)
        labels = self.reading.hub_target, hub.locations, self.writing.total
        asked = Round(hub.hub_tasks, hub.round_date, *labels, Rules(hub.since), hub.just_ended)
        with muted(""):  # they come again with the table
            plans(inner(data), asked, self.modelling.whole is not None)
        path = self._hub_file()
        return Plan(request._replace(hub_round=asked), writers, path and with_folder(path))

    def fit(self, data: Triangle) -> Fit:
        from delayformula.api.nowcast import nowcast

        options = self.modelling.of_model() | self.modelling.of_fit() | vars(self.fitting)
        options["window"] = self._window(data)
        return nowcast(data, *(self.modelling.formula or ()), **options)
