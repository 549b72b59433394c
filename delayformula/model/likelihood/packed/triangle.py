"""The whole triangle's log likelihood, and its gradient by the coefficients.

It is the same function as `gradient.slopes` adds up. Cells with nothing left to report are skipped, cells
that are alike share their work, and each remainder is summed over a window that was found in advance.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit, gammaln

from delayformula.language.design.cells import AtCells, Cells
from delayformula.language.design.linear import Linear

from ..definition import Likelihood
from ..families.share import Share
from ..families.split import Split
from ..links import Predictors, log_dispersion
from ..maths import NUMPY
from ..outcomes import SingledOut
from ..rows import Rows
from .factors import Remainders, Terms, Trials
from .hazards import Hazards, distinct, hazard_marks
from .rising import RisingSum
from .totals import NegativeBinomialTotals, ShareTotals
from .windows import Windows, bounded_windows_for, windows_for

_FLOOR = 1e-100  # derived: as `maths.tiny`


class Found(NamedTuple):
    value: Float[np.ndarray, " points"]
    gradient: Float[np.ndarray, "points size"]
    holds: Bool[np.ndarray, " points"]  # where not, the general rule must be used


class Packed:
    """`windows` are None if every row is complete."""

    def __init__(self, likelihood: Likelihood, linear: Linear, rows: Rows, windows: Windows | None) -> None:
        count, size = len(rows.so_far), linear.sizes[0] + linear.shape[1] * linear.sizes[1]
        # Predictors that are equal at random coefficients are always equal.
        marks = linear.predictors(np.random.default_rng(0).standard_normal(size) / (1 + linear.reach()))
        is_binomial = not likelihood.family.has_delay_dispersion
        marks.setdefault("phi", np.zeros(rows.counts.shape))
        # Each remainder is counted from its window's start, as if so many had been reported late.
        low = np.zeros(count)
        low[rows.incomplete > 0] = windows.low if windows else 0
        totals, family = rows.so_far + low, likelihood.family
        self._constant = (rows.constant + gammaln(rows.late + 1) - gammaln(rows.late + low + 1)).sum()

        cells = np.flatnonzero(rows.observed * (rows.counts + rows.later + rows.incomplete))
        of_cells = {slot: marks[slot].ravel()[cells] for slot in ("cell", "phi") if slot in marks}
        first, which = distinct(*hazard_marks(marks, rows, cells), *of_cells.values())
        self._hazards = Hazards(likelihood, marks, rows, cells[first])
        self._processes = cast(tuple[SingledOut, ...], likelihood.factors)
        outputs: dict[str, Cells] = {slot: np.arange(count) for slot in (*likelihood.mean.slots, "theta")}
        outputs |= dict.fromkeys(of_cells, cells[first]) | self._hazards.outputs
        trials = [Trials(which, rows.counts.ravel()[cells], (rows.later + low).ravel()[cells])]
        dispersions = [of_cells["phi"][first]]
        for process in self._processes:
            chosen, others = (each.ravel() for each in process.outcomes(rows))
            used, slots = np.flatnonzero(chosen + others), (process.location, process.dispersion)
            first, own = distinct(*(marks[slot].ravel()[used] for slot in slots))
            trials.append(Trials(own + sum(map(len, dispersions)), chosen[used], others[used]))
            outputs |= dict.fromkeys(slots, used[first])
            dispersions.append(marks[process.dispersion].ravel()[used[first]])
        self._predictors, self._ends = (
            AtCells(linear, outputs),
            np.cumsum(list(map(len, dispersions))).tolist(),
        )

        of_totals = marks["theta"][0] + (marks["y"][0] if isinstance(family, Share) else 0)
        width, (first, alike) = self._ends[-1], distinct(np.concatenate([*dispersions, of_totals]))
        dispersion = 2 * width + first[alike]
        terms = [each.beta_binomial(width, dispersion) for each in trials]
        if is_binomial:
            terms[0] = trials[0].binomial(width)
        terms.append(Terms(dispersion[width:], totals, np.ones(count)))
        self._rising = RisingSum(Terms(*map(np.concatenate, zip(*terms, strict=True))), 3 * width + count + 1)
        remainders = Remainders(windows, rows, cells, which, width, is_binomial) if windows else None
        self._totals: NegativeBinomialTotals | ShareTotals = NegativeBinomialTotals(
            totals, likelihood.mean, remainders
        )
        if isinstance(family, Share):
            wholes = np.maximum(family.largest(marks, NUMPY)[0], rows.so_far)
            self._totals = ShareTotals(totals, wholes, remainders)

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

    def __call__(self, coefficients: Float[np.ndarray, "points size"]) -> Found:
        predictors, width = self._predictors(coefficients), self._ends[-1]
        log_stay, saved = self._hazards(predictors)
        share, stay, hazard = self._odds(predictors, log_stay)
        slots = ["phi", *(each.dispersion for each in self._processes), "theta"]
        logs = log_dispersion(np.concatenate([predictors[slot] for slot in slots], axis=1), NUMPY)
        dispersions = np.exp(logs)
        phi, theta, zero = dispersions[:, :width], dispersions[:, width:], np.zeros((len(logs), 1))
        alpha, beta = share * phi + _FLOOR, stay * phi + _FLOOR
        shapes = np.concatenate([alpha, beta, phi, self._totals.first_shape(predictors, theta), zero], axis=1)
        value, by_shape = self._rising(shapes)
        rest = self._totals(predictors, theta, shapes)
        by_log = (by_shape + rest.by_shape) * shapes
        by_alpha, by_beta = by_log[:, :width], by_log[:, width : 2 * width]
        by_logit, by_phi = (
            by_alpha * stay - by_beta * share,
            by_alpha + by_beta + by_log[:, 2 * width : 3 * width],
        )
        found = rest.by_slot(by_log[:, 3 * width : -1])
        pairs = [("cell", "phi"), *((each.location, each.dispersion) for each in self._processes)]
        for (location, dispersion), start, end in zip(pairs, [0, *self._ends], self._ends, strict=False):
            found[location], found[dispersion] = by_logit[:, start:end], by_phi[:, start:end]
        found |= self._hazards.pull_back(found["cell"] / (-_FLOOR - hazard), saved)
        return Found(value + rest.value + self._constant, self._predictors.pull_back(found), rest.holds)


def packed(
    likelihood: Likelihood, linear: Linear, rows: Rows, coefficients: Float[np.ndarray, "points size"]
) -> Packed | None:
    """For points like these. None for other families and factors, or if no windows are accurate enough."""
    family, has_others = likelihood.family, any(not isinstance(f, SingledOut) for f in likelihood.factors)
    if not isinstance(family, Split | Share) or has_others or not (rows.observed * rows.so_far).any():
        return None
    if not len(index := np.flatnonzero(rows.incomplete)):
        return Packed(likelihood, linear, rows, None)
    each = [linear.predictors(point) for point in coefficients]
    predictors = {slot: np.concatenate([one[slot][:, index] for one in each], axis=1) for slot in each[0]}
    some = rows.take(np.tile(index, len(each)))
    p = likelihood.parameters(predictors, some.is_open, NUMPY)
    if isinstance(family, Share):
        beta = family.whole_and_shapes(p)[1][1]
        windows = bounded_windows_for(*family.bounded_remainder(p, some), beta, len(each))
    else:
        windows = windows_for(family.remainder(p, some, NUMPY), len(each))
    return None if windows is None else Packed(likelihood, linear, rows, windows)
