"""The whole triangle's log likelihood under the GDM, and its gradient by the coefficients.

It is the same function as `gradient.slopes` adds up. Cells with nothing left to report are skipped, cells
that are alike share their work, and each remainder is summed over a window that was found in advance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit, gammaln

from ...design.cells import AtCells, Matrix
from ...design.linear import Linear
from ..definition import Likelihood
from ..links import Predictors
from ..maths import NUMPY
from ..processes.registry import processes_of
from ..rows import Rows
from .hazards import Hazards, distinct, hazard_marks
from .rising import RisingSum
from .windows import Windows, windows_for

_FLOOR = 1e-100  # as `maths.tiny`
_LARGEST_LOG_DISPERSION = 21.0  # beyond this, differences of log gammas lose their digits


class Found(NamedTuple):
    value: Float[np.ndarray, " points"]
    gradient: Float[np.ndarray, "points size"]
    holds: Bool[np.ndarray, " points"]  # where not, the general rule must be used


class _Trials(NamedTuple):
    """Some beta-binomial factors: each has the shapes of one of the distinct cells."""

    cell: np.ndarray
    successes: np.ndarray
    failures: np.ndarray


class Packed:
    """Its *shapes* are every distinct cell's α, then β, then φ; then each row's θ; and lastly a zero."""

    def __init__(self, likelihood: Likelihood, linear: Linear, rows: Rows, windows: Windows | None) -> None:
        self._windows, self._open = windows, np.flatnonzero(rows.incomplete)
        count, size = len(rows.so_far), linear.sizes[0] + linear.shape[1] * linear.sizes[1]
        marks = linear.predictors(np.random.default_rng(0).standard_normal(size))
        # Each remainder is counted from its window's start, as if so many had been reported late.
        low = np.zeros(count)
        low[self._open] = windows.low if windows else 0
        self._totals = rows.so_far + low
        self._constant = (rows.constant + gammaln(rows.late + 1) - gammaln(rows.late + low + 1)).sum()

        cells = np.flatnonzero(rows.observed * (rows.counts + rows.later + rows.incomplete))
        of_cells = [marks[slot].ravel()[cells] for slot in ("cell", "phi") if slot in marks]
        first, which = distinct(*hazard_marks(marks, rows, cells), *of_cells)
        self._hazards, self._delay_cells = Hazards(likelihood, marks, rows, cells[first]), len(first)
        trials = [_Trials(which, rows.counts.ravel()[cells], (rows.later + low).ravel()[cells])]
        outputs = {slot: [(slot, np.arange(count))] for slot in ("y", "theta", "reporting") if slot in marks}
        outputs |= {slot: [(slot, cells[first])] for slot in ("cell", "phi") if slot in marks}
        dispersions, self._processes = [marks["phi"].ravel()[cells[first]]], list(processes_of(marks))
        for process in self._processes:
            chosen, others = (each.ravel() for each in process.outcomes(rows))
            used, slots = np.flatnonzero(chosen + others), (process.location, process.dispersion)
            first, own = distinct(*(marks[slot].ravel()[used] for slot in slots))
            trials.append(_Trials(own + sum(map(len, dispersions)), chosen[used], others[used]))
            outputs |= {slot: [(slot, used[first])] for slot in slots}
            dispersions.append(marks[process.dispersion].ravel()[used[first]])
        self._predictors = AtCells(linear, outputs | self._hazards.outputs)
        self._ends = np.cumsum(list(map(len, dispersions))).tolist()

        width, (cell, successes, failures) = self._ends[-1], map(np.concatenate, zip(*trials, strict=True))
        first, alike = distinct(np.concatenate([*dispersions, marks["theta"][0]]))
        dispersion, shapes = 2 * width + first[alike], 3 * width + count + 1
        self._rising = RisingSum(
            np.r_[cell, width + cell, dispersion[cell], dispersion[width:]],
            np.r_[successes, failures, successes + failures, self._totals],
            np.repeat([1.0, 1.0, -1.0, 1.0], [len(cell)] * 3 + [count]),
            shapes,
        )
        if windows is None:
            return
        # The factors of each remainder, as in `Gdm.remainder`: one for the total, and one for each cell.
        row = cells % count
        is_open, is_total = rows.incomplete[row] > 0, np.ones(len(self._open), int)
        owner = np.searchsorted(self._open, np.r_[self._open, row[is_open]])
        order, own = owner.argsort(kind="stable"), which[is_open]
        later = rows.later.ravel()[cells[is_open]]
        starts = np.r_[3 * width + self._open, width + own], np.r_[rows.so_far[self._open], later]
        ends = (
            np.r_[(shapes - 1) * is_total, 2 * width + own],
            np.r_[rows.late[self._open] + 1, later + rows.counts.ravel()[cells[is_open]]],
        )
        self._index, added = (np.array(pair)[:, order] for pair in zip(starts, ends, strict=True))
        self._factors = np.bincount(owner)
        self._first_factors = self._factors.cumsum() - self._factors
        self._added = added[:, None] + windows.readings[owner[order]].T
        self._added = np.ascontiguousarray(self._added)
        self._from_shapes = Matrix.picking(self._index.ravel(), shapes, np.repeat([1.0, -1.0], len(order)))

    def _odds(self, predictors: Predictors, log_stay: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each distinct cell's two shares, and the hazard before any shift."""
        hazard, stay = -np.expm1(log_stay), np.exp(log_stay) + _FLOOR
        share = hazard
        if "cell" in predictors:
            share = hazard * np.exp(predictors["cell"])
            total = share + stay
            share, stay = share / total, stay / total
        if self._processes:
            logits = np.concatenate([predictors[each.location] for each in self._processes], axis=1)
            share, stay = (
                np.concatenate(both, axis=1) for both in ((share, expit(logits)), (stay, expit(-logits)))
            )
        return share, stay, hazard

    def _remainders(self, shapes: np.ndarray, log_ratio: np.ndarray) -> tuple[np.ndarray, ...]:
        """Their log sums, each one's mean, the slopes by the shapes, and whether the windows hold."""
        assert self._windows is not None
        ends = shapes.take(self._index, axis=1)[:, :, None] + self._added
        ratios = np.multiply.reduceat(ends[:, 0] / ends[:, 1], self._first_factors, axis=-1)
        sums = self._windows.sums(np.log(ratios + 1e-300), log_ratio.take(self._open, axis=1))
        np.divide(sums.by_step.repeat(self._factors, axis=-1)[:, None], ends, out=ends)
        slopes = self._from_shapes.pull_back(ends.sum(2).reshape(len(shapes), -1))
        return sums.log_total.sum(1), sums.remainder, slopes, sums.holds.all(1)

    def __call__(self, coefficients: Float[np.ndarray, "points size"]) -> Found:
        predictors, width = self._predictors(coefficients), self._ends[-1]
        log_stay, saved = self._hazards(predictors)
        share, stay, hazard = self._odds(predictors, log_stay)
        slots = ["phi", *(each.dispersion for each in self._processes), "theta"]
        logs = np.concatenate([predictors[slot] for slot in slots], axis=1)
        dispersions = np.exp(logs)
        phi, theta, zero = dispersions[:, :width], dispersions[:, width:], np.zeros((len(logs), 1))
        alpha, beta = share * phi + _FLOOR, stay * phi + _FLOOR
        shapes = np.concatenate([alpha, beta, dispersions, zero], axis=1)
        value, by_shape = self._rising(shapes)
        holds = logs.max(1) < _LARGEST_LOG_DISPERSION

        log_odds = predictors["y"] - logs[:, width:]
        if "reporting" in predictors:
            log_odds -= np.logaddexp(0, -predictors["reporting"])
        odds = np.exp(log_odds)
        log_rest = -np.log1p(odds)
        log_ratio, totals = log_odds + log_rest, self._totals + zero
        value += np.vecdot(theta, log_rest) + log_ratio @ self._totals + self._constant
        if self._windows is not None:
            more, remainder, slopes, is_held = self._remainders(shapes, log_ratio)
            value, holds = value + more, holds & is_held
            by_shape += slopes
            totals[:, self._open] += remainder

        by_mean = (totals - theta * odds) / (1 + odds)
        by_log = by_shape * shapes
        by_alpha, by_beta = by_log[:, :width], by_log[:, width : 2 * width]
        by_logit, by_phi = (
            by_alpha * stay - by_beta * share,
            by_alpha + by_beta + by_log[:, 2 * width : 3 * width],
        )
        found = {"y": by_mean, "theta": by_log[:, 3 * width : -1] + theta * log_rest - by_mean}
        if "reporting" in predictors:
            found["reporting"] = by_mean * expit(-predictors["reporting"])
        pairs = [("cell", "phi"), *((each.location, each.dispersion) for each in self._processes)]
        for (location, dispersion), start, end in zip(pairs, [0, *self._ends], self._ends, strict=False):
            found[location], found[dispersion] = by_logit[:, start:end], by_phi[:, start:end]
        found |= self._hazards.pull_back(found["cell"] / (-_FLOOR - hazard), saved)
        return Found(value, self._predictors.pull_back(found), holds)


def packed(
    likelihood: Likelihood, linear: Linear, rows: Rows, coefficients: Float[np.ndarray, "points size"]
) -> Packed | None:
    """For points like these. None for another family, or if no windows are accurate enough."""
    if not likelihood.family.has_delay_dispersion or not (rows.observed * rows.so_far).any():
        return None
    if not len(index := np.flatnonzero(rows.incomplete)):
        return Packed(likelihood, linear, rows, None)
    each = [linear.predictors(point) for point in coefficients]
    predictors = {slot: np.concatenate([one[slot][:, index] for one in each], axis=1) for slot in each[0]}
    some = rows.take(np.tile(index, len(each)))
    rest = likelihood.family.remainder(likelihood.parameters(predictors, some.is_open, NUMPY), some, NUMPY)
    windows = windows_for(rest, len(each))
    return windows and Packed(likelihood, linear, rows, windows)
