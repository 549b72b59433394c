"""Withdrawals: at each delay, a beta-binomial share of the running total is taken back.

A row's total and its delays then describe the cases that are added. What it ends with is a share of those.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from delayformula.data.triangle.cells import Cells
from delayformula.language.design.block import PARAMETRIC_SLOTS, Level
from delayformula.language.design.frame import Frame, Tile
from delayformula.language.formula.editing import formula_of, intercepts
from delayformula.language.formula.parser import Formula, parse

from ..defaults import of_groups
from ..definition import Definition
from ..likelihood.definition import Likelihood
from ..likelihood.families.family import Family
from ..likelihood.links import LINKS, Predictors
from ..likelihood.maths import NUMPY
from ..likelihood.outcomes import SingledOut
from ..likelihood.rows import Rows
from ..observations import Observations
from ..prediction import Prediction
from ..sides.dispersions import DISPERSION_SCALE
from ..sides.side import Built, Side
from ..variables import Variables
from .process import Process

_FACTOR = SingledOut("withdrawn", "withdrawn_phi")
_BASELINE = "psi", *PARAMETRIC_SLOTS  # the slots that a baseline may have


def arrival_shares(
    likelihood: Likelihood, predictors: Predictors, pending: Float[np.ndarray, "cells *#rows"]
) -> Float[np.ndarray, " cells *rows"]:
    """The share of the cases still to be added that comes at each pending delay.

    It only sets how long they can be withdrawn for, so the delay's typical curve will do.
    """
    typical = {name: predictors[name].mean(-1, keepdims=True) for name in _BASELINE if name in predictors}
    stay = LINKS[likelihood.link](likelihood.with_curve(typical, NUMPY), NUMPY)
    unreported = np.exp(stay.cumsum(0))
    shares = -np.diff(unreported, axis=0, prepend=1, append=0) + 1e-300
    shares = (
        np.pad(shares, [(0, len(pending) - len(shares))] + [(0, 0)] * 3, constant_values=1e-300) * pending
    )
    return shares / (shares.sum(0) + 1e-305)


def _exposure(
    predictors: Predictors,
    pending: Float[np.ndarray, "cells *#rows"],
    standing: np.ndarray,
    arriving: Float[np.ndarray, "cells *#rows"],
) -> tuple[Float[np.ndarray, "*rows"], Float[np.ndarray, "*rows"]]:
    """The mean and variance of the share that is kept, of cases that stand now or arrive at each delay."""
    share = expit(predictors["withdrawn"]) * pending
    noise = share * (1 - share) / (1 + np.exp(predictors["withdrawn_phi"]))
    mean, variance = standing, np.zeros(())
    for delay in range(len(share)):
        variance = variance * (1 - share[delay]) ** 2 + (mean**2 + variance) * noise[delay]
        mean = mean * (1 - share[delay]) + arriving[delay]
    return mean, variance


def sample_kept(
    rng: np.random.Generator,
    predictors: Predictors,
    pending: Float[np.ndarray, "cells *#rows"],
    timing: Float[np.ndarray, "cells *#rows"],
    standing: Float[np.ndarray, "*#rows"],
    added: Float[np.ndarray, "*rows"],
) -> Float[np.ndarray, "*rows"]:
    """What is left in the end of the count that stands now, and of the cases still to be added.

    The product of the delays' beta shares is drawn as one beta with the same mean and variance.
    """
    total = standing + added
    mean, variance = _exposure(
        predictors, pending, standing / np.maximum(total, 1), timing * (added / np.maximum(total, 1))
    )
    gone = np.clip(1 - mean, 1e-12, 1 - 1e-12)
    size = np.clip(gone * (1 - gone) / (variance + 1e-300) - 1, 1e-6, 1e12)
    return total - rng.binomial(total.astype(np.int64), rng.beta(gone * size, (1 - gone) * size))


def _running(
    rng: np.random.Generator, predictors: Predictors, pending: np.ndarray, added: np.ndarray
) -> Int[np.ndarray, "cells dates groups draws"]:
    """Each row's running total, as cases are added and withdrawn."""
    alpha, beta = _FACTOR.shapes(predictors, NUMPY)
    running = np.pad(added, [(0, len(pending) - len(added))] + [(0, 0)] * 3).astype(np.int64)
    for delay in range(1, len(running)):
        share = rng.beta(alpha[delay], beta[delay], added.shape[1:]) * pending[delay]
        running[delay] += running[delay - 1] - rng.binomial(running[delay - 1], share)
    return running


class _Withdrawn(Side):
    """The logit of the expected share."""

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        bands = [intercepts("d_band")] if seen.data.max_delay > 1 else []
        return formula or parse(formula_of(self.name, bands + of_groups(seen.data)))

    def frame(self, seen: Observations, dates: range, unseen: bool) -> Frame:
        """Every delay, whether or not its reports are modelled one by one."""
        return seen.cell_frame(dates, unseen, seen.data.max_delay + 1)

    def level(self, seen: Observations, built: Built) -> Level:
        """Centred on the share in the data as a whole."""
        withdrawn, kept = _FACTOR.outcomes(seen.rows)
        return float(np.log((withdrawn.sum() + 0.5) / (kept.sum() + 50))), self.prior[1]


class _Dispersion(_Withdrawn):
    """The log dispersion of that share."""

    is_checked = False

    def level(self, seen: Observations, built: Built) -> Level:
        """Most cells have none and a few have many, so it is centred where the share's sd is three means."""
        return max(-super().level(seen, built)[0] - 2, 1.0), 2.0


class Withdrawals(Process):
    """A rise in the running total is a report, and a fall is a withdrawal."""

    sides = (
        _Withdrawn(
            "withdrawn",
            by_delay=True,
            symbol="logit ω_tgd",
            scale="logit of the share withdrawn\nup is more",
            subject="Withdrawals vary",
        ),
        _Dispersion("withdrawn_phi", by_delay=True, symbol="log κ_tgd", scale=DISPERSION_SCALE),
    )
    factors, reads_ahead, lowers = (_FACTOR,), (*_BASELINE, *_FACTOR), True
    notation = "w is the count withdrawn."

    def is_wanted(
        self, definition: Definition, formulas: Mapping[str, Formula], data: Cells, family: Family
    ) -> bool:
        named = [formulas[name] for name in _FACTOR if name in formulas]
        is_possible = definition.withdrawals and family.has_total
        if named and not is_possible:
            raise named[0].left.error(
                "Withdrawals need withdrawals=True and a model of the total: family='gdm' or 'multinomial'."
            )
        return is_possible and bool(named or data.withdrawn)

    def counts(self, counts: np.ndarray, data: Cells) -> Float[np.ndarray, "dates groups cells"]:
        return np.maximum(data.changes, 0)

    def observed(self, rows: Rows, variables: Variables) -> Rows:
        data = variables.inputs.data
        closed = np.repeat(data.closed.T, len(data.groups), axis=1)
        return with_withdrawals(rows, data.changes.reshape(-1, len(closed)).T, closed)

    def equations(self, lines: list[str]) -> list[str]:
        return [
            *lines,
            "w_tgd ∼ BetaBinomial ( Σ_j<d ( z_tgj − w_tgj ) , ω_tgd κ_tgd , ( 1 − ω_tgd ) κ_tgd )",
        ]

    def _of_new_rows(self, prediction: Prediction, dates: range, added: np.ndarray | None) -> np.ndarray:
        tiling, pending = prediction.tiling(dates, self.reads_ahead), 1.0 - prediction.schedule(dates)[0]

        def work(tile: Tile, predictors: Predictors) -> np.ndarray:
            some = tile.of(pending)
            timing = arrival_shares(prediction.spec.likelihood, predictors, some)
            if added is None:
                return _exposure(predictors, some, np.zeros(()), timing)[0]
            rng = tiling.stream("kept", tile)
            return sample_kept(rng, predictors, some, timing, np.zeros(()), added.T[None, tile.groups])

        return tiling.gather(work)

    def share_kept(self, prediction: Prediction, dates: range) -> np.ndarray:
        return self._of_new_rows(prediction, dates, None)

    def kept_of_new(
        self, prediction: Prediction, date: int, added: np.ndarray
    ) -> Int[np.ndarray, "draws groups"]:
        return self._of_new_rows(prediction, range(date, date + 1), added)[:, 0].astype(np.int64)

    def kept_of_rows(
        self,
        prediction: Prediction,
        rng: np.random.Generator,
        predictors: Predictors,
        rows: Rows,
        added: np.ndarray,
    ) -> Float[np.ndarray, "dates groups draws"]:
        pending, standing = rows.others["pending"], rows.so_far - _FACTOR.outcomes(rows)[0].sum(0)
        timing = arrival_shares(prediction.spec.likelihood, predictors, pending)
        return sample_kept(rng, predictors, pending, timing, standing, added - rows.so_far)

    def kept_in_cells(
        self, rng: np.random.Generator, predictors: Predictors, pending: np.ndarray, added: np.ndarray
    ) -> Int[np.ndarray, "cells dates groups draws"]:
        """As a triangle shows them, with each withdrawal taken off the latest earlier reports."""
        running = _running(rng, predictors, pending, added)
        settled = np.diff(np.minimum.accumulate(running[::-1])[::-1], axis=0, prepend=0)
        return np.add.reduceat(settled, range(len(added)))

    def simulated(
        self, prediction: Prediction, added: np.ndarray
    ) -> Int[np.ndarray, "draws dates groups cells"]:
        dates = range(prediction.spec.dates)
        tiling, pending = prediction.tiling(dates, _FACTOR), 1.0 - prediction.schedule(dates)[0]

        def work(tile: Tile, predictors: Predictors) -> np.ndarray:
            some = tile.of(added.transpose(3, 1, 2, 0))
            return _running(tiling.stream("withdrawn", tile), predictors, tile.of(pending), some)

        return np.diff(tiling.gather(work, added.shape[-1]), prepend=0).astype(np.int64)


def with_withdrawals(rows: Rows, changes: Float[np.ndarray, "cells rows"], closed: np.ndarray) -> Rows:
    """With the cases that were withdrawn, those that could have been, and the cells where some may yet be."""
    is_seen, changes = ~np.isnan(changes) & ~closed, np.nan_to_num(changes)
    withdrawn, before = np.maximum(-changes, 0), (changes.cumsum(0) - changes) * is_seen
    pending = ~np.logical_or.accumulate(is_seen[::-1])[::-1] & ~closed
    rows = _FACTOR.seen(rows, withdrawn, before - withdrawn)
    return rows._replace(others={**rows.others, "pending": pending.astype(float)})
