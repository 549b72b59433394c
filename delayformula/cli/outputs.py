"""Write a fit in the forms that the command line offers."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from ..atomic import replacing
from ..errors import DataError
from ..markup import spreadsheet_text
from ..results.fit import Fit, check_horizon
from ..results.summaries import check_levels

_SUFFIXES = (".csv", ".nc", ".html", ".png", ".svg", ".pdf")
_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def write_csv(table: pd.DataFrame, path: Path | None) -> None:
    """To a file, or to stdout."""
    table = table.rename(columns=spreadsheet_text)
    for name in table.select_dtypes(exclude=["number", "datetime"]):
        table[name] = table[name].map(spreadsheet_text)
    places = {name: 3 for name in table.select_dtypes("float") if name != "output_type_id"}
    text = table.round(places).to_csv(index=False, lineterminator="\n")
    if path is None:
        sys.stdout.write(text)
        return
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())


def hubverse_table(fit: Fit, horizon: int, levels: np.ndarray, target: str) -> pd.DataFrame:
    """Quantiles for the dates that are not complete, one to a row.

    Hubs call the date of the nowcast `reference_date`, and the date that is predicted `target_end_date`.
    """
    data, calendar = fit.data, fit.data._calendar
    wide = fit.summary(horizon=horizon, quantiles=levels.tolist())
    steps = data._dates(horizon).get_indexer(wide["reference_date"]) - (len(data._cells) - 1)
    now = data._latest

    def last_day(step: np.ndarray) -> list[str]:
        return [calendar.day_text(day) for day in calendar.first_day(step + 1) - 1]

    task = {
        "reference_date": last_day(np.array([now]))[0],
        "target": target,
        "horizon": steps,
        "target_end_date": last_day(now + steps),
    }
    for name in {*task, "output_type", "output_type_id", "value"} & {*data.by}:
        raise DataError(f"The hubverse layout has its own column {name!r}. Rename that group column.")
    ids = pd.DataFrame({**task, **wide[list(data.by)], "output_type": "quantile"})[steps > -data.max_delay]
    parts = [ids.assign(output_type_id=level, value=wide[f"q{level:g}"]) for level in levels]
    return pd.concat(parts).sort_index(kind="stable")


class Outputs:
    """What was asked for, checked before the fit so that a slip costs no time."""

    def __init__(
        self, paths: list[Path], hubverse: bool, target: str, levels: list[float] | None, horizon: int
    ) -> None:
        for path in paths:
            if path.suffix.lower() not in _SUFFIXES:
                raise DataError(
                    f"Cannot tell what to write to {path.name!r}. "
                    f"End its name in one of {', '.join(_SUFFIXES)}."
                )
        self._paths, self._hubverse, self._target = paths, hubverse, target
        self._levels = check_levels(levels or _LEVELS)
        self._horizon = check_horizon(horizon)

    def _table(self, fit: Fit) -> pd.DataFrame:
        if self._hubverse:
            return hubverse_table(fit, self._horizon, self._levels, self._target)
        return fit.summary(horizon=self._horizon, quantiles=self._levels.tolist())

    def write(self, fit: Fit) -> None:
        if not self._paths:
            write_csv(self._table(fit), None)
        for path in self._paths:
            suffix = path.suffix.lower()
            if suffix == ".csv":
                write_csv(self._table(fit), path)
            elif suffix == ".nc":
                fit.save(path)
            else:
                from .report import figure_bytes, report

                content = (
                    report(fit, self._horizon, self._target).encode()
                    if suffix == ".html"
                    else figure_bytes(fit.plot(horizon=self._horizon), suffix[1:])
                )
                with replacing(path) as temporary:
                    temporary.write_bytes(content)
            print(f"Wrote {path}", file=sys.stderr)
