"""``theta ~`` and ``phi ~``: the log dispersions of the total and of the delay."""

from __future__ import annotations

import numpy as np

from ...design.block import Block, Context, Design, Level, Term, constant
from ...design.frame import Grouping
from ...formula.expression import Expression
from ...formula.parser import Formula, parse
from ...formula.source import Span
from ...priors.bounds import POSITIVE
from ...priors.standard import Standard
from ..defaults import quoted
from ..setting import Setting
from .side import Built, Side

_LOG_DISPERSION = (3.5, 1.5)  # 95% of the prior lies between 1.7 and 630
_POISSON = 1e8  # adds a hundredth to the variance of a count of a million, and loses no digit that matters


class Dispersion(Side):
    """θ. A model has it even without a formula."""

    name, symbol = "theta", "log θ_tg"

    def level(self, setting: Setting, built: Built) -> Level:
        return _LOG_DISPERSION

    def terms(
        self, formula: Formula | None, context: Context, setting: Setting, built: Built
    ) -> list[Term] | None:
        if formula and formula.is_infinite:
            return [self._infinite(formula)]
        return super().terms(formula, context, setting, built) if formula else [self._free(context, setting)]

    def complete(self, formula: Formula | None, setting: Setting) -> Formula | None:
        if setting.likelihood.family.is_poisson:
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

    def _free(self, context: Context, setting: Setting) -> Term:
        """With no formula: one dispersion for each group, and for phi each delay too."""

        def variable(name: str) -> Expression:
            return Expression(Span(quoted(name), 0, len(quoted(name))))

        by = (
            Grouping([variable(name) for name in setting.data.by], context.frame) if setting.data.by else None
        )
        design, identity = constant(), np.eye(setting.delays)
        if self.by_delay:
            design = Design(
                (variable("d"),),
                lambda d: identity[d.astype(int)],
                identity,
                tuple(map(str, range(setting.delays))),
            )
        prior = context.priors.choose(
            self.name,
            Standard("LogNormal", *_LOG_DISPERSION),
            np.exp(_LOG_DISPERSION[0]),
            POSITIVE,
            article=Standard("Gamma", 2.0, 0.02),
            link="log",
            shape=(setting.groups, design.transform.shape[1]),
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

    name, symbol, by_delay = "phi", "log φ_tgd", True

    def complete(self, formula: Formula | None, setting: Setting) -> Formula | None:
        if formula and not setting.likelihood.family.has_delay_dispersion:
            raise formula.left.error(
                f"family={setting.likelihood.family_name!r} has no delay dispersion. "
                "Remove this formula, or use 'gdm'."
            )
        return formula

    def terms(
        self, formula: Formula | None, context: Context, setting: Setting, built: Built
    ) -> list[Term] | None:
        has_it = setting.likelihood.family.has_delay_dispersion
        return super().terms(formula, context, setting, built) if has_it else None
