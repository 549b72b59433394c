"""What R needs beside a curve: the generation time, the share imported, and the dates of infection."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from delayformula.data.reading.history import Totals, read_imports
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import label_key
from delayformula.errors import DataError, FitError, as_list, check_choice
from delayformula.model.durations import Duration, duration_weights
from delayformula.predict.ahead.rhythms import Series

Imported: TypeAlias = "Mapping[str, object] | Totals"
_ROUNDS = 30  # judged: of deconvolution; more would sharpen only the noise
_LONGEST = 4  # judged: times the history; a longer duration is probably in the wrong unit
_ENOUGH = 0.8  # judged: of a generation time must lie within the data, for a young outbreak's R


def _within_history(given: Duration, what: str, data: Cells) -> Float[np.ndarray, "versions lags"]:
    weights = duration_weights(given, what, data.calendar, _LONGEST * data.dates)
    if weights.shape[1] > _LONGEST * data.dates:
        raise FitError(
            f"{what} is much longer than the history of {data.calendar.units(data.dates)}. "
            "Use more dates, or check its unit: steps for a list, and days for a distribution."
        )
    return weights


def generation_weights(given: Duration, data: Cells) -> Float[np.ndarray, "versions lags"]:
    """From lag 0."""
    weights = _within_history(given, "generation_time", data)
    if weights[:, 0].mean() > 0.99:
        raise FitError(
            f"Nearly all of generation_time lies within one {data.step}, "
            "so R cannot be told. Use a shorter step."
        )
    return weights


def first_with_r(weights: Float[np.ndarray, "versions lags"], data: Cells) -> int:
    """The date by which a whole generation time has passed; or, in a younger outbreak, most of one."""
    if weights.shape[1] <= data.dates:
        return weights.shape[1] - 1
    if (first := int(np.searchsorted(weights.mean(0).cumsum(), _ENOUGH))) >= data.dates:
        raise FitError(
            f"generation_time is longer than the history of {data.calendar.units(data.dates)}, and R needs "
            f"{data.calendar.units(first + 1)}. Use growth_rate() until then, or check its unit: steps for a "
            "list, and days for a distribution."
        )
    return first


def carried_back(curve: np.ndarray, steps: int, over: int) -> np.ndarray:
    """Along the last axis, to before the first date, at the growth that it had `over` its first steps."""
    logs = np.log(curve[..., [0, over]] + 1e-300)
    growth = np.diff(logs).clip(0) / max(over, 1)  # a fall is not carried back into an unseen wave
    return np.concatenate([curve[..., :1] * np.exp(growth * np.arange(-steps, 0)), curve], axis=-1)


def _imported_groups(imported: Mapping[str, object], data: Cells, summed: list[str]) -> np.ndarray:
    is_imported = np.zeros(len(data.groups), bool)
    for column, wanted in imported.items():
        check_choice("group column", column, data.by, FitError)
        if column not in summed:
            raise FitError(f"Imported cases infect local ones, so add them up: pass sum_over={column!r}.")
        labels = [str(group[data.by.index(column)]) for group in data.groups]
        for each in map(str, as_list(wanted)):
            found = np.array([label_key(label) == label_key(each) for label in labels])
            if not found.any():
                check_choice(column, each, labels, FitError)
            is_imported |= found
    return is_imported


def local_share(
    imported: Imported, data: Cells, summed: list[str], horizon: int
) -> Float[np.ndarray, "dates groups"]:
    """Of each row's cases. Counts are set beside the counts so far, which are as late as they are."""
    if isinstance(imported, Mapping):
        return np.tile(~_imported_groups(imported, data, summed), (data.dates + horizon, 1))
    counts = read_imports(data, imported)
    if (counts.sum(0) > data.so_far.sum(0)).any():
        raise DataError("imported has more cases than the data have in all. Count them in the data too.")
    dates = np.arange(data.dates + horizon).clip(max=data.dates - 1)
    near = np.exp(-2 * ((dates[:, None] - np.arange(data.dates)) / data.calendar.week) ** 2)
    return 1 - (near @ counts / (near @ data.so_far + 1e-9)).clip(0, 1)


def infection_weights(given: Duration, data: Cells) -> Float[np.ndarray, " lags"]:
    """From infection to the reference date."""
    return _within_history(given, "infection_delay", data).mean(0)


def moved_back(values: np.ndarray, weights: Float[np.ndarray, " lags"], first: int = 0) -> np.ndarray:
    """By the mean delay, along the last axis, from the date numbered `first`."""
    dates, mean = values.shape[-1], round(weights @ np.arange(len(weights)))
    return values[..., (np.arange(first, dates) + mean).clip(0, dates - 1)]


def deconvolved(cases: Series, weights: Float[np.ndarray, " lags"], known: int) -> Series:
    """The infections on the same dates, by Richardson and Lucy's iteration (Goldstein et al. 2009).

    It would sharpen the bends of a forecast into a turn. So infections that have mostly not shown by the
    last of the `known` dates just grow as the cases do one mean delay later.
    """
    dates, lags = cases.shape[1], len(weights)
    spread = np.stack([np.pad(weights[::-1], (t, dates - 1 - t)) for t in range(dates)])
    rows, seen = cases.mT.reshape(-1, dates) + 1e-300, spread.sum(0)
    found = moved_back(rows, weights, 1 - lags)
    for _ in range(_ROUNDS):
        found *= (rows / (found @ spread.T) @ spread + 1e-12) / (seen + 1e-12)
    plain, shown = moved_back(rows, weights), spread[:known, lags - 1 :].sum(0)
    sharpening = np.diff(np.log(found[:, lags - 1 :] / plain + 1e-300), prepend=0)
    trust = (2 * shown - 1).clip(0) ** 2
    return (plain * np.exp((trust * sharpening).cumsum(1))).reshape(len(cases), -1, dates).mT
