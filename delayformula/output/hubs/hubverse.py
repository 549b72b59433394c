"""Model output in the hubverse's layout."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from delayformula.data.triangle.groups import label_key
from delayformula.errors import DataError, listing
from delayformula.results.posterior import Posterior
from delayformula.results.quantities import summary

from .places import Locations, codes_of, is_unplaced


def _with_codes(table: pd.DataFrame, by: Sequence[str], locations: Locations) -> pd.DataFrame:
    """In the group column that has the most of their labels. Cases of no known place get no rows."""
    codes = {name: codes_of(table[name].unique().tolist(), locations) for name in by}
    name = max(codes, key=lambda name: len(codes[name]))
    labels = [label for label in table[name].unique().tolist() if label not in codes[name]]
    if strangers := [label for label in labels if not is_unplaced(label, locations)]:
        raise DataError(f"locations has no code for {listing(map(repr, strangers), 4)}. Add those.")
    if len(set(codes[name].values())) < len(codes[name]):
        raise DataError(
            "locations gives two groups one code. Join them in the data, or pass the hub's tasks."
        )
    return table.assign(**{name: pd.array(list(map(codes[name].get, table[name])), object)})[
        ~table[name].isin(labels)
    ]


def hubverse_table(
    posterior: Posterior,
    horizon: int,
    levels: np.ndarray,
    target: str,
    locations: Locations | None = None,
    total: str | None = None,
) -> pd.DataFrame:
    """Quantiles for the dates that are not complete, one to a row.

    Hubs call the date of the nowcast `reference_date`, and the date that is predicted `target_end_date`.
    """
    data, calendar = posterior.spec.data, posterior.spec.data.calendar
    wide = summary(posterior, horizon=horizon, quantiles=levels.tolist())
    if not data.by and (locations is not None or total is not None):
        raise DataError("locations and total label groups, and the data have none. Remove them, or pass by=.")
    if locations is not None:
        wide = _with_codes(wide, data.by, locations)
    if total is not None:
        if label_key(total) in {label_key(label) for name in data.by for label in wide[name].unique()}:
            raise DataError(f"A group is already called {total!r}. Give total= another label.")
        whole = summary(posterior, horizon=horizon, quantiles=levels.tolist(), sum_over=data.by)
        wide = pd.concat([wide, whole.assign(**dict.fromkeys(data.by, total))])
    wide = wide.sort_values("reference_date", kind="stable", ignore_index=True)
    steps = data.date_labels(horizon).get_indexer(wide["reference_date"]) - (data.dates - 1)
    now = data.latest

    def last_day(step: np.ndarray) -> list[str]:
        return [calendar.day_text(day) for day in calendar.last_day(step)]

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
