"""The candidate named *past corrections*: the chain ladder, with the spread of its own past errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import stdtrit

from .ladder import Projection, project

_SHARES = np.geomspace(0.02, 4, 25)[:, None]  # candidates for the error, as a share of the movement
_MOST_PAST = 30  # steps whose errors are used


class _Errors(NamedTuple):
    """One entry for each past row, as far as its outcome was known."""

    error: np.ndarray  # of the log total
    movement: np.ndarray  # as a share of the total
    chance: np.ndarray  # the sd of the log total that counting alone explains
    age: np.ndarray
    weight: np.ndarray


def _scales(
    projection: Projection, dates: np.ndarray, delays: np.ndarray
) -> tuple[Float[np.ndarray, "dates groups"], ...]:
    """The total plus one, and the movement and chance as shares of that, at a delay for each date."""
    total, movement = projection.path[dates, :, delays] + 1, projection.movement[dates, :, delays]
    chance = np.sqrt(movement * (1 + movement / (projection.so_far + 0.5)) + 0.02)
    return total, movement / total, chance / total


class Corrections:
    """It can be asked about any step, and then uses nothing reported later."""

    def __init__(
        self, changes: Float[np.ndarray, "dates groups delays"], half_life: float, has_weekdays: bool
    ) -> None:
        self._changes, self._running = changes, np.nancumsum(changes, -1)
        self._options = half_life, has_weekdays
        self._projections: dict[int, Projection] = {}

    def _at(self, step: int) -> Projection:
        if step not in self._projections:
            self._projections[step] = project(self._changes, step, *self._options)
        return self._projections[step]

    def _errors(self, then: int, step: int) -> _Errors:
        """Of the projection made `then`, on the rows where much of the movement had happened by `step`."""
        projection = self._at(then)
        rows = np.arange(len(projection.path))
        dates = then - rows[::-1]
        reached = np.minimum(step - dates, self._changes.shape[2] - 1)
        total, movement, chance = _scales(projection, rows, reached)
        is_seen = ~np.isnan(self._changes[dates, :, reached] + self._changes[dates, :, then - dates])
        kept = is_seen & (movement * total > 0.4 * projection.movement[..., -1])
        error = np.log((self._running[dates, :, reached] + 1) / total)
        fields = np.broadcast_arrays(
            error, movement, chance, (then - dates)[:, None], np.sqrt(movement * total + 1)
        )
        return _Errors(*(field[kept] for field in fields))

    def quantiles(
        self, step: int, levels: Float[np.ndarray, " levels"]
    ) -> Float[np.ndarray, "levels dates groups"] | None:
        """Of the latest totals; None if there are no past errors to go by."""
        max_delay, groups = self._changes.shape[2] - 1, self._changes.shape[1]
        past = range(max(step - _MOST_PAST, 3, min(max_delay, step // 2)), step)
        found = [errors for then in past if len((errors := self._errors(then, step)).error)]
        if not found:
            return None
        errors, projection = _Errors(*map(np.concatenate, zip(*found, strict=True))), self._at(step)
        sds = np.hypot(errors.chance, _SHARES * errors.movement)
        fits = -np.log(sds) - 2.5 * np.log1p((errors.error / sds) ** 2 / 4)  # a Student t's log density
        rows = np.arange(len(projection.path))
        total, movement, chance = _scales(projection, rows, np.full(len(rows), max_delay))
        trust = 1 - 40 / (40 + len(found) * min(groups, 5))  # in the errors' own shape, beside that t's
        student, result = stdtrit(4, levels), np.empty((len(levels), *total.shape))
        orders: dict[int, np.ndarray] = {}
        for row, age in enumerate(rows[::-1]):
            ratio = (errors.age + 1) / (age + 1)
            weight = errors.weight * np.minimum(ratio, 1 / ratio) ** 3  # rows of a like age count most
            best = int((fits @ weight).argmax())
            standard = errors.error / sds[best]
            order = orders[best] if best in orders else orders.setdefault(best, standard.argsort())
            ranks = (weight[order].cumsum() - weight[order] / 2) / weight.sum()
            shape = trust * np.interp(levels, ranks, standard[order]) + (1 - trust) * student
            moves = np.outer(shape, np.hypot(chance[row], _SHARES[best] * movement[row]))
            result[:, row] = total[row] * np.exp(moves.clip(-4, 4)) - 1
        return result.clip(0)
