"""The delay's distribution as labelled draws: within `max_delay`, or the whole of a parametric one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, cast

import numpy as np
import xarray as xr
from jaxtyping import Float

from delayformula.data.triangle.labelling import Coordinates, label
from delayformula.errors import FitError, as_list, check_choice, listing
from delayformula.language.design.block import PARAMETRIC_SLOTS
from delayformula.model import delays
from delayformula.model.likelihood.parametric import LAWS
from delayformula.model.prediction import Prediction

from .quantities import merged
from .summaries import SumOver, check_levels

_DATES = "reference_date"
_HALVINGS = 30  # derived: they bring the widest range below to within a ten-millionth
_WIDEST = 30.0  # judged: beyond the least and the greatest location, in the log of a delay

ByRow = Float[np.ndarray, "draws dates groups"]


class _Mixer:
    """Takes the mean of each row's value over some dates and groups, weighted by their cases."""

    def __init__(self, prediction: Prediction, sum_over: SumOver) -> None:
        self._data, names = prediction.spec.data, as_list(sum_over)
        for name in names:
            check_choice("column", name, [*self._data.by, _DATES], FitError)
        self.over_dates, self._columns = _DATES in names, [str(name) for name in names if name != _DATES]
        self.weights = prediction.expected(range(self._data.dates)) + 1e-300 if names else np.ones(())
        self.left, members = merged(self._data, np.eye(len(self._data.groups)), self._columns)
        self._place = members.argmax(1)

    def _summed(self, values: np.ndarray) -> np.ndarray:
        values = values.sum(-2, keepdims=True) if self.over_dates else values
        return merged(self._data, values, self._columns)[1]

    def __call__(self, values: Float[np.ndarray, "*shape draws dates groups"]) -> np.ndarray:
        return (
            self._summed(self.weights * values) / self._summed(self.weights) if self.weights.ndim else values
        )

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        """Each mixture's value, for each of its rows."""
        return values[..., self._place]


class _Distribution(Protocol):
    def moment(self, power: int) -> ByRow: ...

    def quantile(self, level: float) -> ByRow: ...

    def within(self, limit: float) -> ByRow: ...


class _Truncated:
    """In whole steps, among the cases that come within `max_delay`."""

    def __init__(self, prediction: Prediction, mix: _Mixer) -> None:
        self._shares = mix(np.moveaxis(delays.cumulative_shares(prediction), -1, 0))

    def moment(self, power: int) -> ByRow:
        return np.tensordot(
            np.arange(len(self._shares)) ** power, np.diff(self._shares, axis=0, prepend=0), 1
        )

    def quantile(self, level: float) -> ByRow:
        return delays.percentile(self._shares, level)

    def within(self, limit: float) -> ByRow:
        return self._shares[int(min(limit, len(self._shares) - 1))]


class _Whole:
    """In continuous time, and with no longest delay."""

    def __init__(self, prediction: Prediction, mix: _Mixer) -> None:
        spec = prediction.spec
        if spec.likelihood.baseline is None:
            raise FitError(
                "A free curve says nothing of the delays beyond max_delay. For the whole distribution, "
                'fit one, as in delay ~ psi(d, dist="lognormal").'
            )
        if others := [term.label for term in spec.terms["delay"] if "psi" not in term.provides]:
            raise FitError(
                f"In the delay's formula, {listing(others)} would act after truncation, so the whole "
                "distribution is not known. Keep only psi() there, and write formulas for its parameters."
            )
        self._law, self._mix = LAWS[spec.likelihood.baseline.name], mix
        self._location, log_shape = (prediction.slot(slot, range(spec.dates)) for slot in PARAMETRIC_SLOTS)
        self._shape = np.exp(log_shape)
        if mix.weights.ndim:  # the triangle has only the cases that come in time
            mix.weights = mix.weights / (self._by(np.log(spec.data.max_delay + 0.5)) + 1e-12)

    def _by(self, log_delay: np.ndarray | float) -> ByRow:
        return self._law.cumulative(log_delay - self._location, self._shape)

    def moment(self, power: int) -> ByRow:
        return self._mix(np.exp(power * self._location + self._law.log_moment(power, self._shape)))

    def quantile(self, level: float) -> ByRow:
        middle = self._mix(self._location)
        step = _WIDEST + np.ptp(self._location)
        for _ in range(_HALVINGS):
            step /= 2
            middle = middle + np.where(self._mix(self._by(self._mix.to_rows(middle))) < level, step, -step)
        return np.exp(middle)

    def within(self, limit: float) -> ByRow:
        return self._mix(self._by(np.log(limit + 1e-300)))


def _limits(within: float | Sequence[float] | None) -> list[float]:
    limits = as_list(within)
    if not all(isinstance(each, int | float | np.number) and 0 <= each < np.inf for each in limits):
        raise FitError(f"within must be one or more delays in steps, such as [3, 7], not {within!r}.")
    return cast(list[float], limits)


def delay_distribution(
    prediction: Prediction,
    quantiles: Sequence[float],
    within: float | Sequence[float] | None,
    truncated: bool,
    sum_over: SumOver,
) -> xr.Dataset:
    """See `Fit.delay_distribution`."""
    levels, limits, mix = check_levels(quantiles).tolist(), _limits(within), _Mixer(prediction, sum_over)
    found: _Distribution = (_Truncated if truncated else _Whole)(prediction, mix)

    def labelled(values: np.ndarray, after: Coordinates | None = None) -> xr.DataArray:
        values = prediction.by_chain(values)
        if not mix.over_dates:
            return label(mix.left, values, "delay", after)
        before: Coordinates = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
        return label(mix.left, values[:, :, 0], "delay", after, before=before)

    mean = found.moment(1)
    arrays = {
        "mean": labelled(mean),
        "sd": labelled(np.sqrt((found.moment(2) - mean**2).clip(0))),
        "quantiles": labelled(np.stack(list(map(found.quantile, levels)), -1), {"level": levels}),
    }
    if limits:
        arrays["within"] = labelled(np.stack(list(map(found.within, limits)), -1), {"limit": limits})
    return xr.Dataset(arrays)
