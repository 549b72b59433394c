"""Simulated outbreaks with a known truth."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit, ndtr

from delayformula.data.reading.weeks import day_number
from delayformula.data.triangle.calendar import STEPS, Calendar, weekday
from delayformula.data.triangle.cells import MOST_CELLS
from delayformula.data.triangle.labelling import label
from delayformula.errors import DataError, check_choice, whole_number

from .triangle import Triangle
from .wrapping import inner

_REGIONS = ("North", "South", "East", "West", "Central", "Coast", "Hills", "Islands")


@dataclass(frozen=True, repr=False)
class Outbreak:
    """What `simulate` returns, and `Model.simulate` several of.

    Attributes
    ----------
    data : Triangle
        What is known on the last reference date.
    reports : DataFrame
        The same, as a table of counts by reference date, report date and region.
    truth : xarray.Dataset
        What nobody knew yet: each date's `total`, its mean (`expected`), and its `counts` by delay.
    """

    data: Triangle
    reports: pd.DataFrame
    truth: xr.Dataset

    def __repr__(self) -> str:
        return f"Simulated outbreak, with .data, .reports and .truth\n\n{self.data}"


def simulate(
    *,
    dates: int = 60,
    groups: int = 4,
    max_delay: int = 7,
    step: str = "day",
    peak: float = 80,
    dispersion: float = 40,
    delay_dispersion: float = 50,
    speed_up: float = 0.4,
    weekend: float = 0.8,
    seed: int = 0,
) -> Outbreak:
    """Simulate epidemic waves, reported late and unevenly. No built-in model matches them exactly.

    Parameters
    ----------
    dates, groups, max_delay : int
        The triangle's size. With one group there is no `region` column.
    step : {"day", "week", "month"}
        The unit of time.
    peak : float
        A typical group's mean count at the top of the main wave.
    dispersion, delay_dispersion : float
        θ and φ. Smaller is noisier.
    speed_up : float
        How much faster reporting becomes from the first date to the last, on the probit scale.
    weekend : float
        How much lower the log odds of a report are on Saturdays and Sundays, for daily data.
    seed : int
        The same seed gives the same outbreak.

    Returns
    -------
    Outbreak
        With the triangle as `data`, its table as `reports`, and the `truth` by (reference_date, region).

    Examples
    --------
    >>> outbreak = simulate(groups=2, seed=1)
    >>> dict(outbreak.truth["total"].sizes)
    {'reference_date': 60, 'region': 2}
    """
    check_choice("step", step, STEPS, DataError)
    sizes = {"dates": dates, "groups": groups, "max_delay": max_delay}
    if (
        np.prod([whole_number(name, size, DataError, 1) for name, size in sizes.items()], dtype=float)
        > MOST_CELLS / 2
    ):
        raise DataError(f"That outbreak would have more than {MOST_CELLS // 2:,} cells. Make it smaller.")
    for name, value in {"peak": peak, "dispersion": dispersion, "delay_dispersion": delay_dispersion}.items():
        if not isinstance(value, numbers.Real) or not 0 < value <= 1e9:
            raise DataError(f"{name} must be a positive number up to 10⁹, not {value!r}.")
    for name, value in {"speed_up": speed_up, "weekend": weekend}.items():
        if not isinstance(value, numbers.Real) or not abs(value) <= 5:
            raise DataError(f"{name} must be a number from -5 to 5, not {value!r}.")
    rng = np.random.default_rng(whole_number("seed", seed, DataError))
    calendar = Calendar(step)
    steps = calendar.index(day_number(2024, 1, 1)) + np.add.outer(np.arange(dates), np.arange(max_delay + 1))

    time = np.linspace(0, 1, dates)[:, None]
    top = rng.uniform(0.55, 1.05) + rng.normal(0, 0.05, groups)
    width = rng.uniform(0.15, 0.3)
    earlier = rng.uniform(0, 0.5) / np.cosh((time - top + 0.6) / width) ** 2
    expected = (
        peak * rng.lognormal(0, 0.5, groups) * (0.03 + earlier + 0.97 / np.cosh((time - top) / width) ** 2)
    )
    total = rng.poisson(rng.gamma(dispersion, expected / dispersion))

    baseline = -0.9 + 3 * np.log1p(np.arange(max_delay)) / np.log1p(max_delay)
    unreported = ndtr(-(baseline + (rng.normal(0, 0.2, groups) + speed_up * (time - 0.5))[..., None]))
    hazard = 1 - unreported / np.concatenate([np.ones((dates, groups, 1)), unreported[..., :-1]], axis=-1)
    hazard = expit(logit(hazard) - weekend * ((weekday(steps[:, None, :-1]) > 4) & (step == "day")))
    counts = np.zeros((dates, groups, max_delay + 1), np.int64)
    left = total
    for d in range(max_delay):
        counts[..., d] = rng.binomial(
            left, rng.beta(hazard[..., d] * delay_dispersion, (1 - hazard[..., d]) * delay_dispersion)
        )
        left = left - counts[..., d]
    counts[..., -1] = left

    names = (
        sorted(_REGIONS[:groups]) if groups <= len(_REGIONS) else [f"Region {i + 1}" for i in range(groups)]
    )
    t, g, late = np.nonzero(
        (steps[:, None] <= steps[-1, 0]) & ((counts > 0) | (np.arange(max_delay + 1) == 0))
    )
    columns = {"reference_date": calendar.labels(steps[t, 0]), "report_date": calendar.labels(steps[t, late])}
    reports = pd.DataFrame(
        {**columns, **({"region": np.array(names)[g]} if groups > 1 else {}), "count": counts[t, g, late]}
    )
    data = Triangle.from_counts(reports, by="region" if groups > 1 else None, step=step, max_delay=max_delay)
    truth = {
        "total": label(inner(data), total, "total"),
        "expected": label(inner(data), expected, "expected"),
        "counts": label(inner(data), counts, "counts", {"delay": np.arange(max_delay + 1)}),
    }
    return Outbreak(data, reports, xr.Dataset(truth))
