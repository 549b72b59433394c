"""A fitted model: its specification and its draws."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Int

from ..errors import DataWarning, FitError, warn, whole_number
from ..inference.sample import Sample
from ..inference.settings import Settings
from ..model.prediction import Prediction
from ..model.specification import Specification
from .convergence import Check, run_checks
from .record import Record

LONGEST_HORIZON = 1000
_RUNAWAY = 100  # times the largest count


def check_horizon(horizon: int) -> int:
    """A number of steps past `now`."""
    return whole_number("horizon", horizon, FitError, 0, LONGEST_HORIZON)


@dataclass(frozen=True, eq=False)
class Posterior:
    """What `Fit` wraps. Draws lie along the first axis of its arrays, with the chains one after another."""

    spec: Specification
    settings: Settings
    sample: Sample
    given_totals: Int[np.ndarray, "draws recent groups"] | None = None  # if saved, or blended
    record: Record | None = None  # if it has checked itself

    @property
    def prediction(self) -> Prediction:
        return Prediction(self.spec, self.sample.draws, self.settings.chains, self.settings.seed)

    @cached_property
    def recent(self) -> Int[np.ndarray, "draws recent groups"]:
        """The totals of the latest dates, from the first that is not complete."""
        return self.prediction.totals() if self.given_totals is None else self.given_totals

    def totals(self, horizon: int, first: int = 0) -> Int[np.ndarray, "draws dates groups"]:
        """From the date numbered `first` to `horizon` steps past now."""
        spec, recent = self.spec, self.recent
        known = spec.data.so_far[first : spec.dates - recent.shape[1]]
        parts = [np.broadcast_to(known.astype(np.int64), (len(recent), *known.shape))]
        parts.append(recent[:, first - spec.dates :])
        if check_horizon(horizon):
            parts.append(self.prediction.forecast(horizon))
            self.check_forecast(parts[-1])
        return np.concatenate(parts, axis=1)

    def check_forecast(self, values: np.ndarray) -> None:
        """Warn if draws of later dates, (draws, dates, groups), dwarf all that has been seen."""
        largest = max(self.spec.data.so_far.max(), np.median(self.recent, axis=0).max(), 1)
        if (mean := values.mean(0).max()) > _RUNAWAY * largest:
            warn(
                f"The forecast runs away: its mean is {mean:.3g}, and the largest count {largest:,.0f}. "
                "A spline goes on in a straight line, so damp it, as in s(t, damp=0.7).",
                DataWarning,
            )

    @cached_property
    def checks(self) -> list[Check]:
        """The measures by which the method of fitting is judged."""
        return run_checks(self.prediction, self.settings.method, self.sample)

    @property
    def problems(self) -> list[str]:
        """Advice on each check that failed."""
        return [check.advice for check in self.checks if not check.ok]
