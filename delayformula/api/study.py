"""What `Model.simulate` returns, and the simulation study of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.errors import ConvergenceWarning, FitError, warn
from delayformula.model.specification import Specification
from delayformula.results.evaluate.calibration import SIMULATION, Calibration, calibration, pinned
from delayformula.results.simulation import Simulated
from delayformula.support.markup import card

from .options import SamplingOptions, takes
from .simulation import Outbreak
from .triangle import Triangle
from .wrapping import inner

if TYPE_CHECKING:
    from delayformula.output.figures.panels import Panels

    from .model import Model


def _outbreak(simulated: Simulated) -> Outbreak:
    data, records = simulated.data, simulated.data.reports.records
    dates = {
        name: data.calendar.labels(data.calendar.index(days))
        for name, days in (("reference_date", records.reference), ("report_date", records.report))
    }
    labels = zip(data.by, zip(*data.groups, strict=True), strict=True)
    groups = {name: np.array(each, object)[records.group] for name, each in labels}
    return Outbreak(
        Triangle(data), pd.DataFrame({**dates, **groups, "count": records.cases}), simulated.truth
    )


class Study:
    """How well fits recover the truth. Print it."""

    def __init__(self, found: Calibration, method: str) -> None:
        self._found, self._method = found, method

    @property
    def ranks(self) -> xr.Dataset:
        """The share of the draws that lie below the truth, for each quantity and `simulation`."""
        return self._found.ranks

    @property
    def coverage(self) -> pd.DataFrame:
        """For each quantity: how often the 50% and 95% intervals held the truth, the error, and the sd."""
        return self._found.table()

    def plot(self, quantities: str | list[Any] | None = None, *, ax: Panels | None = None) -> Panels:
        """Histograms of the ranks. A U says that the intervals are too narrow, and a slope shows a bias.

        Returns
        -------
        matplotlib axes
            One, or an array with a panel for each quantity.
        """
        from delayformula.output.figures.calibration import ranks  # matplotlib is slow to import

        return ranks(self.ranks, quantities, ax)

    def _headline(self) -> str:
        count, (*_, doubtful, failures) = self.ranks.sizes[SIMULATION], self._found
        failed = f"; {len(failures)} more failed" * bool(failures)
        return (
            f"Simulation study of {count:,} fits by {self._method}, of which {doubtful} were doubtful{failed}"
        )

    def __repr__(self) -> str:
        return f"{self._headline()}\n\n{self.coverage.to_string(float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> str:
        return card(self._headline(), {}, [self.coverage.round(3)])


class Simulations(Sequence[Outbreak]):
    """Outbreaks from one model. Each has `data`, `reports`, and a `truth` with the parameters in it."""

    def __init__(self, spec: Specification, simulations: list[Simulated]) -> None:
        self._spec, self._simulations = spec, simulations

    def __len__(self) -> int:
        return len(self._simulations)

    @overload
    def __getitem__(self, index: int) -> Outbreak: ...

    @overload
    def __getitem__(self, index: slice) -> Simulations: ...

    def __getitem__(self, index: int | slice) -> Outbreak | Simulations:
        if isinstance(index, slice):
            return Simulations(self._spec, self._simulations[index])
        return _outbreak(self._simulations[index])

    @takes(FitError, SamplingOptions)
    def study(self, model: Model | None = None, method: str = "laplace", **options: Any) -> Study:
        """Fit every triangle, and set the draws beside the truth.

        Parameters
        ----------
        model : Model, optional
            One to fit in place of the one that made them. Parameters are compared where they have one name.
        method : {"laplace", "nuts"}
            As for `Model.fit`.

        Returns
        -------
        Study
            With `ranks`, `coverage` and `plot`.
        """
        from .model import Model  # which makes simulations

        if not isinstance(model, Model | None) or not self._simulations:
            raise FitError("A study needs some simulations, and a Model or None. Give the method as method=.")
        sampling = SamplingOptions(**options)
        definition = pinned(self._spec) if model is None else inner(model).definition
        found = calibration(definition, self._simulations, sampling.checked(method), sampling.progress)
        if found.failures:
            count = f"{len(found.failures)} of {len(self)}"
            warn(
                f"{count} fits failed, and are left out. The first said: {found.failures[0]}",
                ConvergenceWarning,
            )
        return Study(found, method)

    def __repr__(self) -> str:
        count = f"{len(self):,} simulated outbreak{'s' * (len(self) != 1)}"
        return f"{count}. Take one by its number, or call .study()."
