"""Under-reporting. ``reporting ~`` is the logit of the share of cases that is ever reported."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import expit

from delayformula.data.triangle.cells import Cells
from delayformula.language.design.block import Context, Term
from delayformula.language.formula.parser import Formula
from delayformula.language.priors.bounds import SHARE
from delayformula.language.terms.registry import build_terms
from delayformula.support.runtime import generator

from ..definition import Definition
from ..leading.leader import WHOLE
from ..likelihood.factors import sample_negative_binomial
from ..likelihood.families.family import Family
from ..observations import Observations
from ..prediction import Prediction
from ..sides.side import Built, Side
from .process import Process, Totals

_WIDEST_REPORTING_PRIOR = 1.5  # judged: sd of the logit; a uniform share has 1.8


class _Reporting(Side):
    """Its level is known only from the user's prior."""

    is_checked = False

    def terms(
        self, formula: Formula | None, context: Context, seen: Observations, built: Built
    ) -> list[Term]:
        assert formula is not None
        return _informative(formula, build_terms(formula, context, self.prior), context)


class UnderReporting(Process):
    """It has nothing of its own to fit."""

    logits = ("reporting",)
    sides = (
        _Reporting(
            "reporting",
            (0.0, 1.0),
            symbol="logit π_tg",
            scale="logit of the share ever reported\nup is more",
            effect_size=0.5,
        ),
    )

    def is_wanted(
        self, definition: Definition, formulas: Mapping[str, Formula], data: Cells, family: Family
    ) -> bool:
        if (formula := formulas.get("reporting")) is None:
            return False
        if not family.has_total:
            raise formula.left.error(
                "Under-reporting needs a model of the total: family='gdm' or 'multinomial'."
            )
        if definition.missing_dates or {"missing", "missing_phi"} & formulas.keys():
            raise formula.left.error(
                "Under-reporting cannot be combined with missing dates. Remove one of them."
            )
        if WHOLE in definition.others:
            raise formula.left.error("Under-reporting cannot be combined with whole=. Remove one of them.")
        return True

    def equations(self, lines: list[str]) -> list[str]:
        return [line.replace("( λ_tg", "( π_tg λ_tg") for line in lines]


def unreported(prediction: Prediction, totals: Totals, expected: np.ndarray) -> Totals:
    """The cases that will never be reported, given the totals that will, and their means."""
    dates = range(totals.shape[1])
    share, dispersion = expit(prediction.slot("reporting", dates)), np.exp(prediction.slot("theta", dates))
    mean, size = expected / share / prediction.share_kept(dates), dispersion + totals
    mean = size * (1 - share) * mean / (dispersion + share * mean)
    streams = (generator(prediction.seed, "unreported", t) for t in dates)
    return np.stack(list(map(sample_negative_binomial, streams, mean.swapaxes(0, 1), size.swapaxes(0, 1))), 1)


def _informative(formula: Formula, terms: list[Term], context: Context) -> list[Term]:
    """Insist on the user's own prior for the level of reporting, and put that term first."""
    carriers = [
        term for term in terms if term.meaning == ("intercept" if formula.fixed.intercept else "fixed effect")
    ]
    name = carriers[0].blocks[0].name if carriers else "reporting.Intercept"
    reason = (
        "Few cases, mostly reported, look the same as many cases, seldom reported. "
        "The counts cannot tell them apart, so under-reporting needs an informative prior from outside "
        f"them: priors={{{name!r}: Normal(mean, sd)}} on the logit of the share reported, "
        "or Beta(a, b) on the share."
    )
    if not carriers or context.priors.key_for(name) is None:
        raise formula.left.error(reason)
    (block,) = carriers[0].blocks
    prior = block.priors[0]
    if prior.bounds.low >= SHARE.low and prior.bounds.high <= SHARE.high:
        prior = replace(prior, link="logit", note="on the share itself")
    logits = prior.coefficient(prior.sample(np.random.default_rng(0), (2000, *block.shape)))
    if not logits.std(0).max() <= _WIDEST_REPORTING_PRIOR:
        raise formula.left.error(
            f"The prior for {name} is too vague: its logit's sd exceeds {_WIDEST_REPORTING_PRIOR}. {reason}"
        )
    prior = replace(prior, typical=prior.value(logits.mean(0)))
    return [
        replace(carriers[0], blocks=(replace(block, priors=(prior,)),)),
        *(t for t in terms if t is not carriers[0]),
    ]
