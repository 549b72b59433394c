"""Date axes that read as people write: "15 Apr", with the year under the first and where it changes."""

from __future__ import annotations

from collections.abc import Sequence

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.ticker import Formatter, Locator

_DAYS = 1, 2, 7, 14, 21, 28  # judged
_MONTHS = 1, 2, 3, 4, 6, 12, 24, 60, 120, 240, 600, 1200  # judged
_INCHES = 0.62  # judged: that a label needs


class DateTicks(Locator):
    """Evenly spaced, and on dates of the data: back from the latest, or on the first of a month."""

    def __init__(self, dates: pd.DatetimeIndex) -> None:
        self._first, self._latest = mdates.date2num(dates[[0, -1]]).tolist()
        self._step = (dates[-1] - dates[-2]).days if len(dates) > 1 else 1
        self.in_months = False

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        axes = self.axis.axes  # type: ignore[union-attr]
        least = (high - low) / np.clip(axes.bbox.width / axes.figure.dpi / _INCHES, 2.5, 8)
        low, high = max(low, self._first), min(high, self._latest) + 0.5
        days = next((days for days in _DAYS if days >= max(least, self._step)), None)
        self.in_months = days is None or self._step >= 28
        if days is not None and not self.in_months:
            return np.arange(low + (self._latest - low) % days, high, days).tolist()
        months = next((months for months in _MONTHS if 30.4 * months >= least), _MONTHS[-1])
        first, last = (12 * date.year + date.month - 1 for date in mdates.num2date([low, high]))
        starts = np.arange(first - first % months, last + 1, months) - 12 * 1970
        return [tick for tick in mdates.date2num(starts.astype("datetime64[M]")) if low <= tick <= high]


class DateLabels(Formatter):
    """For the ticks of `DateTicks`."""

    def __init__(self, ticks: DateTicks) -> None:
        self._ticks = ticks

    def __call__(self, x: float, pos: int | None = None) -> str:
        """Under the pointer."""
        return self.format_ticks([x])[0].replace("\n", " ")

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        dates = [pd.Timestamp(mdates.num2date(value)) for value in values]
        if self._ticks.in_months and len(dates) > 1 and all(date.month == 1 for date in dates):
            return [str(date.year) for date in dates]
        return [
            f"{date.day} " * (not self._ticks.in_months)
            + date.month_name()[:3]
            + f"\n{date.year}" * (i == 0 or date.year != dates[i - 1].year)
            for i, date in enumerate(dates)
        ]
