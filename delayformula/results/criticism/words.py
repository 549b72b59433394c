"""Say where a pattern shows most, by what was seen there beside what the model expects."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from delayformula.data.triangle.calendar import WEEKDAYS
from delayformula.errors import listing
from delayformula.language.design.block import Draws
from delayformula.language.design.frame import TIMES, Frame, Tile
from delayformula.language.formula.expression import Expression, plain
from delayformula.model.likelihood.maths import NUMPY
from delayformula.model.prediction import Prediction

from .evidence import Evidence
from .finding import Finding
from .trials import Trial

_PEAK = 0.8  # judged: of the largest effect; cells with more are described together


def tried(evidence: Evidence, mean: Prediction) -> Finding:
    """With no detail."""
    candidate = evidence.trial.candidate
    subject = mean.spec.sides[candidate.role].subject or f"{candidate.role} varies"
    return Finding(
        f"{subject} with {candidate.topic}.",
        evidence.log_bayes_factor,
        candidate.change(mean.spec),
        trust=candidate.trust,
    )


class Describer:
    """`mean` is a fit's one mean draw."""

    def __init__(self, mean: Prediction) -> None:
        self._mean, self._spec = mean, mean.spec

    @cached_property
    def _expected(self) -> dict[str, np.ndarray]:
        """Of each cell that has been seen: by its mean total, and by its share of what its row has so far."""
        spec, rows = self._spec, self._spec.rows
        predictors = {name: v.reshape(len(v), -1) for name, v in self._mean.seen_predictors().items()}
        p = spec.likelihood.parameters(predictors, rows.is_open, NUMPY)
        shares = -np.diff(np.exp(p.log_stay.cumsum(0)), axis=0, prepend=1) * rows.observed
        seen = np.where(rows.incomplete, shares.sum(0), 1) + 1e-12
        so_far = np.where(rows.incomplete, rows.counts.sum(0), rows.so_far)
        found = {
            "so far": so_far,
            "total": np.exp(p.log_mean) * seen,
            "counts": rows.counts,
            "cells": shares * so_far / seen,
        }
        return {name: values.reshape(-1, spec.dates, spec.groups) for name, values in found.items()}

    def _place(self, frame: Frame, expression: Expression, mask: np.ndarray, peak: tuple[int, ...]) -> str:
        values, name = np.broadcast_to(frame.values(expression), mask.shape), expression.text
        some, top = np.unique(values[mask]), values[peak]
        of_reports = "made " * name.startswith("report")
        if name.endswith("dow"):
            return f"{of_reports or 'for '}{'on ' * bool(of_reports)}" + " and ".join(
                f"{WEEKDAYS[int(day)]}s" for day in some
            )
        if name in TIMES:
            date = self._spec.data.calendar.text(self._spec.variables.origin + int(top))
            return (
                f"{of_reports or 'for dates '}around {date}"
                if len(some) > 1
                else f"{(of_reports and 'made on ') or 'for '}{date}"
            )
        if name in ("d", "d_band"):
            delays = np.flatnonzero(mask.any((1, 2)))
            return f"at delay{'s' * (len(delays) > 1)} {listing(delays, 4)}"
        return (
            f"in {top}"
            if values.dtype == object
            else f"where {name} is {'near ' * (len(some) > 1)}{plain(float(f'{top:.3g}'))}"
        )

    def _peak(self, evidence: Evidence, frame: Frame) -> tuple[np.ndarray, tuple[int, ...], float]:
        """The cells in which the effect is near its largest, the one in which it is, and its value there."""
        block, is_baseline = evidence.trial.blocks[0], evidence.trial.blocks[0].slot is not None
        draws = Draws(evidence.coefficients[0][None], np.ones((1, 1, len(block.priors))))
        values = block.predict(draws, frame, 0)(Tile())[..., 0]
        values = np.broadcast_to(values[:1] if is_baseline else values, frame.shape) * frame.needed
        if evidence.trial.is_fixed_effect:
            values = (values - values[frame.needed_in(frame.shape)].mean()) * frame.needed
        # A row that is still open has too little to compare with, unless it stands out by far.
        sizes = np.abs(values) / (1 + self._spec.rows.incomplete.reshape(frame.shape[1:]))
        peak = tuple(map(int, np.unravel_index(sizes.argmax(), values.shape)))
        mask = values * values[peak] >= _PEAK * values[peak] ** 2
        if block.grouping:
            level = np.broadcast_to(block.grouping.locate(frame)[0], frame.shape)
            mask &= level == level[peak]
        if TIMES & block.names:  # only the run of dates that the peak is in
            time = np.broadcast_to(frame.variables[min(TIMES & block.names)](), frame.shape)
            outside = np.setdiff1d(time, time[mask]) - time[peak]
            mask &= (outside[outside < 0].max(initial=-np.inf) < time - time[peak]) & (
                time - time[peak] < outside[outside > 0].min(initial=np.inf)
            )
        return mask, peak, float(values[peak])

    def _comparison(self, trial: Trial, mask: np.ndarray, effect: float, place: str) -> str:
        role, expected = trial.candidate.role, self._expected
        if role not in ("y", "delay"):
            is_noisier = role in ("theta", "phi")
            how = ("less noisy", "noisier")[effect < 0] if is_noisier else ("higher", "lower")[effect < 0]
            is_share = self._spec.sides[role].symbol.startswith("logit")
            subject = "Counts" if is_noisier else "Shares" if is_share else f"Values of {role}"
            return f"{subject} {place} are {how} than the model expects."
        subject, mask = "Totals" if role == "y" else "Reports", mask[: self._spec.delays]
        seen, due = (expected[name] for name in (("so far", "total") if role == "y" else ("counts", "cells")))
        if role == "delay" and "cell" not in trial.slots:
            half = int(np.searchsorted(due.sum((1, 2)).cumsum(), due.sum() / 2))
            subject, mask = f"Reports by delay {half}", mask & (np.arange(len(mask)) <= half)[:, None, None]
        ratio = seen[mask].sum() / max(due[mask].sum(), 1e-9)
        return f"{subject} {place} are {ratio:.2f} {'of' if ratio < 1 else 'times'} what the model expects."

    def __call__(self, evidence: Evidence) -> Finding:
        trial, block = evidence.trial, evidence.trial.blocks[0]
        frame = next(iter(trial.slots.values())).frame
        residuals = "totals" if trial.candidate.role in ("y", "theta", "zi") else "cells"
        if block.has_local_scales and block.design.knots is not None:
            jumps = np.abs(evidence.coefficients[0]).ravel()
            date = self._spec.variables.origin + int(block.design.knots[-len(jumps) :][jumps.argmax()])
            detail = f"The likeliest date for it is {self._spec.data.calendar.text(date)}."
            return tried(evidence, self._mean)._replace(detail=detail, residuals=residuals, by="t")
        mask, peak, effect = self._peak(evidence, frame)
        along, groups = (
            (block.design.along[: 1 if trial.term.dimension else None] if block.slot is None else ()),
            block.grouping.factors if block.grouping else (),
        )
        place = " ".join(self._place(frame, each, mask, peak) for each in (*along, *groups))
        by = next((each.names[0] for each in (*along, *groups)), None)
        within = None
        if along and groups:
            within = groups[-1].text, plain(np.broadcast_to(frame.values(groups[-1]), frame.shape)[peak])
        return tried(evidence, self._mean)._replace(
            detail=self._comparison(trial, mask, effect, place),
            residuals=residuals,
            by=by,
            within=within,
        )
