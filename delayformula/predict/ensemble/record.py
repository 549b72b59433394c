"""What a nowcast found when it replayed its own past."""

from __future__ import annotations

import math
from typing import NamedTuple

_Z95 = 1.96  # derived: the normal's 97.5th percentile


class ForecastRecord(NamedTuple):
    """How the forecasts of the same replays did. Errors are means over the counts that were judged."""

    reach: str  # the furthest that was judged, such as "4 weeks"
    judged: int  # counts
    coverage95: float
    coverage50: float
    error: float  # of the median
    error_flat: float  # of the flat baseline

    def __str__(self) -> str:
        if not self.judged:
            return "No past forecast can be judged yet."
        return (
            f"Of {self.judged:,} forecasts up to {self.reach} ahead, the 95% intervals held "
            f"{self.coverage95:.0%} and the 50% intervals {self.coverage50:.0%}. They were off by "
            f"{self.error:,.1f} on average, beside {self.error_flat:,.1f} for a flat line."
        )


class Record(NamedTuple):
    """Printing it gives it in words. Errors are means over the counts that were judged, in cases."""

    dates: tuple[str, ...]  # that were replayed
    judged: int  # counts
    coverage95: float
    coverage50: float
    error: float  # of the median
    error_so_far: float  # of the count so far
    error_corrections: float | None  # of past corrections alone, if there were any to go by
    model_weight: float  # in today's rows, by their uncertainty; past corrections have the rest
    spread: float
    correlation: float
    forecasts: ForecastRecord | None = None  # None in a file of format 4 or earlier

    @property
    def coverage95_limits(self) -> tuple[float, float]:
        """Wilson's 95% interval for `coverage95`. One date's counts err together, so they count for less."""
        if not self.judged:
            return 0.0, 1.0
        size = self.judged / (1 + (self.judged / len(self.dates) - 1) * self.correlation)
        share, z = self.coverage95, _Z95
        centre, half = share * size + z**2 / 2, z * math.sqrt(share * (1 - share) * size + z**2 / 4)
        return (centre - half) / (size + z**2), (centre + half) / (size + z**2)

    def _doubt(self) -> str:
        low, high = self.coverage95_limits
        return f" (with so few, the true rate may be {low:.0%} to {high:.0%})"

    def __str__(self) -> str:
        today = (
            f"Today's nowcast is {self.model_weight:.0%} the models and {1 - self.model_weight:.0%} past "
            f"corrections, with its intervals {self.spread:.2f} times as wide as theirs."
        )
        if self.forecasts and (self.judged or self.forecasts.judged):
            today = f"{self.forecasts} {today}"
        if not self.judged:
            return f"No past count was open then and is settled now, so there is no record yet. {today}"
        when = (
            f"{len(self.dates)} dates from {self.dates[0]} to {self.dates[-1]}"
            if self.dates[1:]
            else self.dates[0]
        )
        beside = f"{self.error_so_far:,.1f} for the count so far"
        if self.error_corrections is not None:
            beside += f" and {self.error_corrections:,.1f} for past corrections"
        return (
            f"Replayed on {when}, its 95% intervals held {self.coverage95:.0%} of {self.judged:,} counts"
            f"{self._doubt()}, and its 50% intervals {self.coverage50:.0%}. "
            f"It was off by {self.error:,.1f} on average, beside {beside}. {today}"
        )


class EarlyRecord(Record):
    """From a file of format 2 or 3. It also judged counts that were final, so it has no honest limits."""

    def _doubt(self) -> str:
        return ""
