"""Faults in the noise rather than the mean: the wrong dispersion, too many zeros, and odd totals.

Each is a likelihood ratio at one posterior draw, averaged over some sizes of the fault. If the model is
true, such a ratio has mean 1, as a Bayes factor has.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from delayformula.data.triangle.groups import group_name
from delayformula.language.terms.registry import unshadowed
from delayformula.model.defaults import group_of
from delayformula.model.likelihood.gradient import log_likelihood
from delayformula.model.registry import family_of
from delayformula.model.residuals import Completed, of_totals

from .candidates import with_dispersion
from .finding import Finding

_LOG_DISPERSIONS = np.array([2.0, 4.0, 6.0, 8.0, 10.0])  # judged
_SHIFTS = np.array([-2.0, -0.7, 0.7, 2.0])  # judged: of a log dispersion that its prior may be holding
_SHARES = np.array([0.003, 0.03, 0.2])[:, None]  # judged: of the counts that have the fault
_ODD = 5.0  # judged: the sd of an odd total's normal residual
_NOISE = {"theta": ("totals", "The totals"), "phi": ("cells", "The delays")}


def _mean(logs: np.ndarray) -> float:
    return float(np.logaddexp.reduce(logs) - np.log(len(logs)))


def _contaminated(ratios: np.ndarray) -> float:
    """That a share of the counts come from elsewhere, given each one's likelihood ratio if it does."""
    return _mean(np.log1p(_SHARES * (ratios - 1)).sum(1))


def _dispersions(draw: Completed) -> Iterator[Finding]:
    spec = draw.prediction.spec
    family, given = spec.likelihood.family, spec.definition.priors.given

    def gains(slot: str, values: np.ndarray, family_name: str) -> np.ndarray:
        other = replace(spec.likelihood, family=family_of(family_name, spec.is_part, spec.processes))
        totals = [log_likelihood(other, {**draw.predictors, slot: each}, draw.rows).sum() for each in values]
        return np.nan_to_num(
            totals - log_likelihood(spec.likelihood, draw.predictors, draw.rows).sum(), nan=-np.inf
        )

    for slot, (residuals, what) in _NOISE.items():
        formula, name = spec.formulas.get(slot), spec.family_name
        if (slot not in spec.slots and family.has_total) or (formula and formula.is_infinite):
            ones = np.ones_like(draw.rows.counts if slot == "phi" else draw.predictors["theta"])
            evidence = _mean(
                gains(slot, np.multiply.outer(_LOG_DISPERSIONS, ones), "gdm" if slot == "phi" else name)
            )
            law = "multinomial" if slot == "phi" else "Poisson"
            change = with_dispersion(spec, slot)
            yield Finding(
                f"{what} are overdispersed: they vary more than a {law} allows.",
                evidence,
                change,
                "",
                residuals,
                hides_others=True,
            )
        elif slot in spec.slots and (given or spec.definition.priors.preset != "default"):
            found = gains(slot, np.add.outer(_SHIFTS, draw.predictors[slot]), name)
            is_wider = _SHIFTS[found.argmax()] < 0
            pattern = f"{what} vary {'more' if is_wider else 'less'} than the model's dispersion says."
            detail = f"A prior is probably holding {slot} too {'high' if is_wider else 'low'}, so loosen it."
            yield Finding(pattern, _mean(found), None, detail, residuals, hides_others=bool(is_wider))


def _zeros(draw: Completed) -> Iterator[Finding]:
    spec, p, rows = draw.prediction.spec, draw.parameters, draw.rows
    family, is_telling = spec.likelihood.family, draw.is_telling
    chances = family.cell_cumulative(0 * rows.counts, draw.trials, p)
    kinds = {"cells": (chances[is_telling], rows.counts[is_telling] == 0)}
    if family.has_total:
        kinds["totals"] = (
            family.total_cumulative(0 * draw.totals, p),
            draw.totals == 0,
        )
    for what, (chance, is_zero) in kinds.items():
        detail = (
            f"{is_zero.sum():,} are, where the model expects {chance.sum():,.0f}. "
            "If some mean that nothing was sent, rather than that there was no case, say so in the data."
        )
        evidence = _contaminated(is_zero / np.maximum(chance, 1e-300))
        can_inflate = what == "totals" and not (spec.is_part or {"zi", "reporting"} & spec.formulas.keys())
        yield Finding(
            f"Too many {what} are zero.",
            evidence,
            "zi ~ 1" if can_inflate else None,
            detail,
            what,
            "report_t" if what == "cells" else "t",
        )


def _odd_totals(draw: Completed) -> Iterator[Finding]:
    spec = draw.prediction.spec
    levels = ":".join(filter(None, ["t", group_of(spec.data)]))
    if spec.likelihood.family.has_total and not any(t.label == f"shock({levels})" for t in spec.terms["y"]):
        normal = ndtri(of_totals(draw, 0).clip(1e-16, 1 - 1e-16))
        worst = int(np.abs(normal).argmax())
        date, group = divmod(worst, spec.groups)
        place = f" in {group_name(spec.data.groups[group])}" * (spec.groups > 1)
        detail = (
            f"That of {spec.data.calendar.text(spec.data.first + date)}{place} is {draw.totals[worst]:,.0f}, "
            f"where the model expects {np.exp(draw.parameters.log_mean[worst]):,.0f}. "
            "If it is wrong, read the data with unknown=."
        )
        evidence = _contaminated(np.exp(normal**2 * (1 - _ODD**-2) / 2) / _ODD)
        change = unshadowed(f"{spec.name('y')} ~ shock({levels})").replace("~", "~ . +", 1)
        yield Finding("The totals have odd dates.", evidence, change, detail, "totals", "t")


def noise_findings(draw: Completed) -> list[Finding]:
    """Every one that applies to the model, however weak."""
    return [*_dispersions(draw), *_zeros(draw), *_odd_totals(draw)]
