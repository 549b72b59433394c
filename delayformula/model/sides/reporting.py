"""``reporting ~``: the logit of the share of cases that is ever reported."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from delayformula.language.design.block import Context, Term
from delayformula.language.formula.parser import Formula
from delayformula.language.priors.bounds import SHARE
from delayformula.language.terms.registry import build_terms

from ..observations import Observations
from .side import Built, Side

_WIDEST_REPORTING_PRIOR = 1.5  # sd of the logit; a uniform share has 1.8


class Reporting(Side):
    """Its level is known only from the user's prior."""

    name, symbol, effect_size = "reporting", "logit π_tg", 0.5

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        if formula and not seen.likelihood.family.has_total:
            raise formula.left.error(
                "Under-reporting needs a model of the total: family='gdm' or 'multinomial'."
            )
        if formula and seen.rows.undated is not None:
            raise formula.left.error(
                "Under-reporting cannot be combined with missing dates. Remove one of them."
            )
        if formula and seen.is_part:
            raise formula.left.error("Under-reporting cannot be combined with whole=. Remove one of them.")
        return formula

    def terms(
        self, formula: Formula | None, context: Context, seen: Observations, built: Built
    ) -> list[Term] | None:
        return (
            None
            if formula is None
            else _informative(formula, build_terms(formula, context, (0.0, 1.0)), context)
        )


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
