"""Bands that hold a whole curve, beside those that hold each point."""

from __future__ import annotations

import numbers
from collections.abc import Sequence

import numpy as np
import xarray as xr

from delayformula.errors import FitError, check_choice

from .summaries import DRAWS


def band(draws: xr.DataArray, level: float, along: str | Sequence[str] | None) -> xr.Dataset:
    """See `Fit.band`. The pointwise interval is stretched about the median until it holds enough curves."""
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise FitError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    others = [str(dim) for dim in draws.dims if dim not in DRAWS]
    if not others or not {*DRAWS} <= {*draws.dims}:
        raise FitError(
            "A band needs draws of a curve, such as those of fit.effect('s(t)') or fit.slope('s(t)')."
        )
    over = others[:1] if along is None else [along] if isinstance(along, str) else list(along)
    for name in over:
        check_choice("dimension", name, others, FitError)
    low, median, high = (
        draws.quantile(each, DRAWS, skipna=False).drop_vars("quantile")
        for each in ((1 - level) / 2, 0.5, (1 + level) / 2)
    )
    # Where most draws are one value, as a small count's are, the sd stands in for a side of no width.
    below, above = (side.where(side > 0, draws.std(DRAWS)) for side in (median - low, high - median))
    with np.errstate(divide="ignore", invalid="ignore"):
        furthest = np.maximum((median - draws) / below, (draws - median) / above).fillna(0).max(over)
    stretch = furthest.quantile(level, DRAWS, method="higher").drop_vars("quantile").clip(min=1)
    limits = {
        "median": median,
        "lower": np.maximum(median - stretch * below, draws.min(DRAWS)),
        "upper": np.minimum(median + stretch * above, draws.max(DRAWS)),
        "pointwise_lower": low,
        "pointwise_upper": high,
    }
    return xr.Dataset(limits, attrs={"level": level, "along": over}).transpose(*others)
