"""The link at chosen cells alone."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float
from scipy import sparse, special

from delayformula.language.design.block import PARAMETRIC_SLOTS
from delayformula.language.design.cells import Cells, Matrix

from ..definition import Likelihood
from ..links import Predictors
from ..rows import Rows

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2  # derived: of the normal density


def _mixed(marks: Iterable[np.ndarray]) -> np.ndarray:
    """One mark that differs wherever any of these does. Equal ones must be added up in one order."""
    return np.sum([np.sqrt(i + np.pi) * mark for i, mark in enumerate(marks)], axis=0)


def distinct(*marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of positions that have the same marks, and each position's set."""
    _, first, which = np.unique(_mixed(marks), return_index=True, return_inverse=True)
    order = first.argsort()
    return first[order], order.argsort()[which]


def _of_baseline(marks: Predictors) -> np.ndarray:
    """A mark for each row's baseline curve."""
    slots = [marks[slot] for slot in ("psi", *PARAMETRIC_SLOTS) if slot in marks]
    return _mixed(np.concatenate(slots))


def _last_open_before(rows: Rows) -> np.ndarray:
    """For each cell, the delay of the open one before it, or −1."""
    delays = np.arange(len(rows.counts))[:, None] + np.zeros(rows.counts.shape, int)
    latest = np.maximum.accumulate(delays if rows.is_open is None else np.where(rows.is_open, delays, -1))
    return np.concatenate([0 * latest[:1] - 1, latest[:-1]])


def hazard_marks(marks: Predictors, rows: Rows, cells: Cells) -> list[np.ndarray]:
    """Cells with the same marks have the same hazard before any shift of their own.

    `marks` are the predictors at random coefficients, so they differ wherever the predictors can.
    """
    delay, row = np.divmod(cells, rows.counts.shape[1])
    shift = marks["delay"][0, row] if "delay" in marks else 0 * row
    return [_of_baseline(marks)[row], shift, delay, _last_open_before(rows).ravel()[cells]]


class Hazards:
    """Each cell's log chance of staying unreported is a sum of one function at a few places on the curve.

    Under the survivor link that is the log survivor function, here and at the last open delay. Under the
    hazard link it is the log of one less the hazard, here and at each closed delay just before.
    """

    def __init__(self, likelihood: Likelihood, marks: Predictors, rows: Rows, cells: Cells) -> None:
        self._parametric, self._is_survivor = likelihood.baseline, likelihood.link == "survivor"
        (self._delays, count), before = rows.counts.shape, _last_open_before(rows).ravel()[cells]
        delay, row = np.divmod(cells, count)
        every = np.arange(self._delays)[:, None]
        if self._is_survivor:
            weights = (every == delay).astype(int) - (every == before)
        else:
            weights = ((before < every) & (every <= delay)).astype(int)
        at, cell = np.nonzero(weights)
        curves, curve_of = distinct(_of_baseline(marks))
        shift = marks["delay"][0] if "delay" in marks else np.zeros(count)
        first, place = distinct(curve_of[row[cell]], shift[row[cell]], at)
        self._sum = Matrix(
            sparse.csr_array((weights[at, cell] * 1.0, (cell, place)), (len(cells), len(first)))
        )
        self._on_curve = curve_of[row[cell[first]]] * self._delays + at[first]
        self._from_curve = Matrix.picking(self._on_curve, len(curves) * self._delays)
        self.outputs = {"delay": row[cell[first]]}
        if self._parametric:
            self.outputs |= dict.fromkeys(PARAMETRIC_SLOTS, curves)
        else:
            self.outputs["psi"] = (curves[:, None] + count * every.T).ravel()

    def _baseline(self, predictors: Predictors) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Each distinct curve, (points, curves, delays), and what `_by_baseline` needs of it."""
        points = len(predictors["delay"])
        if self._parametric:
            curve, slopes = self._parametric.with_slopes(
                {slot: predictors[slot].reshape(1, -1) for slot in PARAMETRIC_SLOTS}
            )
            shape = points, -1, self._delays
            return curve.T.reshape(shape), {slot: slope.T.reshape(shape) for slot, slope in slopes.items()}
        psi = predictors["psi"].reshape(points, -1, self._delays)
        if not self._is_survivor:
            return psi, {}
        steps = np.exp(psi)
        steps[..., 0] = psi[..., 0]
        curve = steps.cumsum(-1)
        steps[..., 0] = 1
        return curve, {"psi": steps}

    def __call__(self, predictors: Predictors) -> tuple[Float[np.ndarray, "points cells"], tuple]:
        """log(1 − hazard), and what `pull_back` needs."""
        baseline, of_baseline = self._baseline(predictors)
        curve = baseline.reshape(len(baseline), -1).take(self._on_curve, axis=1)
        curve += predictors["delay"]
        if self._is_survivor:
            values = special.log_ndtr(-curve)
            slopes = np.exp(np.minimum(-0.5 * curve * curve - values, 50) - _LOG_ROOT_TWO_PI)
        else:
            values = -np.log1p(np.exp(curve))
            slopes = -np.expm1(values)
        return np.minimum(self._sum(values), 0), (slopes, of_baseline)

    def pull_back(self, by_stay: Float[np.ndarray, "points cells"], saved: tuple) -> dict[str, np.ndarray]:
        """The slopes by its outputs."""
        slopes, of_baseline = saved
        by_curve = self._sum.pull_back(-by_stay) * slopes
        points = len(by_curve)
        by_baseline = self._from_curve.pull_back(by_curve).reshape(points, -1, self._delays)
        if self._parametric:
            return {"delay": by_curve} | {
                slot: np.vecdot(by_baseline, of) for slot, of in of_baseline.items()
            }
        if self._is_survivor:
            by_baseline = by_baseline[..., ::-1].cumsum(-1)[..., ::-1] * of_baseline["psi"]
        return {"delay": by_curve, "psi": by_baseline.reshape(points, -1)}
