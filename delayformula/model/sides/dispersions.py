"""``theta ~`` and ``phi ~``: the log dispersions of the total and of the delay."""

from __future__ import annotations

import numpy as np

from delayformula.language.design.block import Block, Context, Design, Term, constant
from delayformula.language.design.frame import Grouping
from delayformula.language.formula.expression import Expression
from delayformula.language.formula.parser import Formula, parse
from delayformula.language.formula.source import Span
from delayformula.language.priors.bounds import POSITIVE
from delayformula.language.priors.standard import Standard

from ..defaults import quoted
from ..observations import Observations
from .side import Built, Side

DISPERSION_SCALE = "log dispersion\nup is steadier"
_LOG_DISPERSION = (3.5, 1.5)  # judged: 95% of the prior lies between 1.7 and 630
# derived: adds a hundredth to the variance of a count of a million, and loses no digit that matters
_POISSON = 1e8


class Dispersion(Side):
    """θ. A model has it even without a formula."""

    def terms(
        self, formula: Formula | None, context: Context, seen: Observations, built: Built
    ) -> list[Term] | None:
        if formula and formula.is_infinite:
            return [self._infinite(formula)]
        return super().terms(formula, context, seen, built) if formula else [self._free(context, seen)]

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        if seen.likelihood.family.is_poisson:
            if formula and not formula.is_infinite:
                raise formula.left.error("family='poisson' has no theta. Remove this, or use 'multinomial'.")
            return parse("theta ~ Inf")
        return formula

    def _infinite(self, formula: Formula) -> Term:
        if self.by_delay:
            raise formula.fixed.span.error("For no dispersion in the delay, pass family='multinomial'.")
        text = f"log({_POISSON}) + 0 * t"
        return Term(
            "Inf", formula.fixed.span, (), "a Poisson total", offset=Expression(Span(text, 0, len(text)))
        )

    def _free(self, context: Context, seen: Observations) -> Term:
        """With no formula: one dispersion for each group, and for phi each delay too."""

        def variable(name: str) -> Expression:
            return Expression(Span(quoted(name), 0, len(quoted(name))))

        by = Grouping([variable(name) for name in seen.data.by], context.frame) if seen.data.by else None
        design, identity = constant(), np.eye(seen.delays)
        if self.by_delay:
            design = Design(
                (variable("d"),),
                lambda d: identity[d.astype(int)],
                identity,
                tuple(map(str, range(seen.delays))),
            )
        prior = context.priors.choose(
            self.name,
            Standard("LogNormal", *_LOG_DISPERSION),
            np.exp(_LOG_DISPERSION[0]),
            POSITIVE,
            article=Standard("Gamma", 2.0, 0.02),
            link="log",
            shape=(seen.groups, design.transform.shape[1]),
        )
        each = " and ".join(([by.name] if by else []) + ["delay"] * self.by_delay)
        meaning = f"one for each {each}" if each else "one value"
        return Term(
            self.name,
            variable(self.name).span,
            (Block(self.name, design, (prior,), grouping=by),),
            meaning,
            is_curve=True,
        )


class DelayDispersion(Dispersion):
    """φ, which only some families have."""

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        if formula and not seen.likelihood.family.has_delay_dispersion:
            raise formula.left.error(
                f"family={seen.family_name!r} has no delay dispersion. Remove this formula, or use 'gdm'."
            )
        return formula

    def terms(
        self, formula: Formula | None, context: Context, seen: Observations, built: Built
    ) -> list[Term] | None:
        has_it = seen.likelihood.family.has_delay_dispersion
        return super().terms(formula, context, seen, built) if has_it else None


_VARIES = "The dispersion of the {} varies"
THETA = Dispersion(
    "theta", _LOG_DISPERSION, symbol="log θ_tg", scale=DISPERSION_SCALE, subject=_VARIES.format("totals")
)
PHI = DelayDispersion(
    "phi",
    _LOG_DISPERSION,
    by_delay=True,
    symbol="log φ_tgd",
    scale=DISPERSION_SCALE,
    subject=_VARIES.format("delays"),
)
