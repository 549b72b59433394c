"""Formulas, options and a triangle, checked and built into terms, priors and rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import numpyro.distributions as dist

from ..data.covariates import read_covariates
from ..data.triangle import Triangle
from ..errors import DataError, FormulaError, check_choice, suggest, whole_number
from ..formula.expression import Expression
from ..formula.parser import Formula, parse
from ..formula.source import Span
from ..likelihood.families import FAMILIES, Likelihood
from ..likelihood.rows import make_rows
from ..terms.block import Block, Context, Design, Term, constant
from ..terms.frame import Frame, Grouping
from ..terms.layout import Layout, Slot
from ..terms.priors import POSITIVE, SHARE, PriorBook
from ..terms.registry import build_terms
from ..terms.sampling import draw_from
from .defaults import default_formulas, quoted
from .variables import PERIODS, Variables

RESERVED = ("delay", "theta", "phi", "reporting")
_LOG_DISPERSION = (3.5, 1.5)  # 95% of the prior lies between 1.7 and 630
_WIDEST_REPORTING_PRIOR = 1.5  # sd of the logit; a uniform share has 1.8


def _sort_formulas(texts: Sequence[str]) -> dict[str, Formula]:
    """Each formula under the name of what it predicts; the total's is "y", whatever its left side."""
    formulas: dict[str, Formula] = {}
    for formula in map(parse, texts):
        name = formula.left.text
        if not name:
            raise formula.left.error("The left side is missing. Write y for the total, or delay.")
        role = name if name in RESERVED else "y"
        if role in formulas:
            what = name if name in RESERVED else f"the total ({formulas['y'].left.text})"
            hint = (
                "Join them with +."
                if name in (*RESERVED, formulas[role].left.text)
                else suggest(name, RESERVED)
            )
            raise formula.left.error(f"There is already a formula for {what}. {hint}")
        formulas[role] = formula
    if "y" not in formulas:
        raise FormulaError("There is no formula for the total. Add one, such as 'y ~ s(t)'.")
    return formulas


class Specification:
    """Everything about a model that is settled before it is fitted."""

    def __init__(
        self,
        formulas: Sequence[str],
        data: Triangle,
        link: str,
        family: str,
        priors: Any,
        modelled_delays: int | None,
        covariates: Any,
        graphs: Mapping[str, Any] | None,
    ) -> None:
        if not isinstance(data, Triangle):
            raise DataError(
                f"data must be a Triangle, not {type(data).__name__}. Make one with Triangle.from_counts."
            )
        if data.max_delay == 0:
            raise DataError(
                "With max_delay=0 every count is final, so there is nothing to nowcast. Lengthen it."
            )
        if not isinstance(graphs, Mapping | None):
            raise FormulaError("graphs must be a dict from names to graphs, such as {'borders': graph}.")
        check_choice("link", link, ("survivor", "hazard"), FormulaError)
        check_choice("family", family, FAMILIES, FormulaError)
        self.data, self.graphs = data, dict(graphs or {})
        self.likelihood = Likelihood(family, "log" if family == "direct" else link)
        self.delays = data.max_delay
        if modelled_delays is not None:
            # The last delay takes what is left, so modelling it too is the same model.
            self.delays = min(
                whole_number("modelled_delays", modelled_delays, FormulaError, 1, self.delays + 1),
                self.delays,
            )
        self.covariates = read_covariates(covariates, data)
        self.variables = Variables(data, self.covariates)
        self.book = PriorBook(priors)
        self.dates, self.groups = data._cells.shape[:2]
        closed, missed = (np.repeat(mask.T, self.groups, axis=1) for mask in (data._closed, data._missed))
        self.rows = make_rows(
            data._cells.reshape(self.dates * self.groups, -1).T, closed, missed, self.delays
        )

        self.formulas = self._complete(
            _sort_formulas(formulas or default_formulas(data, self.delays, family))
        )
        self.terms: dict[str, list[Term]] = {}
        self.slots: dict[str, Slot] = {}
        dispersions = ("theta", "phi") if self.likelihood.family.has_delay_dispersion else ("theta",)
        # Reporting comes first, because the total's prior depends on it.
        for role in ("reporting", "y", "delay", *dispersions):
            if role in self.formulas or role in dispersions:
                self._build(role)
        self.terms = {role: self.terms[role] for role in ("y", *RESERVED) if role in self.terms}
        self.book.refuse_unused()
        self.layout = Layout(self.slots)

    @property
    def blocks(self) -> list[Block]:
        """Every block, in the order of the formulas."""
        return [block for terms in self.terms.values() for term in terms for block in term.blocks]

    def name(self, role: str) -> str:
        """What the user called a predictor."""
        return self.formulas[role].left.text if role in self.formulas else role

    def _complete(self, formulas: dict[str, Formula]) -> dict[str, Formula]:
        """Supply the baseline curve where it is left out, and refuse formulas that the family cannot use."""
        family = self.likelihood.family_name
        if "phi" in formulas and not self.likelihood.family.has_delay_dispersion:
            raise formulas["phi"].left.error(
                f"family={family!r} has no delay dispersion. Remove this formula, or use 'gdm'."
            )
        if "reporting" in formulas and family not in ("gdm", "multinomial"):
            raise formulas["reporting"].left.error(
                "Under-reporting needs a model of the total: family='gdm' or 'multinomial'."
            )
        baseline = parse("delay ~ psi(d)")
        delay = formulas.setdefault("delay", baseline)
        if family != "direct" and not any(call.name.text == "psi" for call in delay.calls):
            if not delay.fixed.intercept:
                raise delay.fixed.span.error(
                    "The delay formula's intercept is psi(d), and it cannot be removed. Drop the 0."
                )
            formulas["delay"] = replace(delay, calls=baseline.calls + delay.calls)
        return formulas

    def frame(self, role: str, dates: range, unseen: bool = True) -> Frame:
        """The variables of one formula.

        Without `unseen`, cells that are not yet reportable need no values.
        """
        if role not in ("delay", "phi"):
            return self.variables.frame(dates)
        width = self.delays + (self.likelihood.link == "log")
        if unseen:
            return self.variables.frame(dates, width)
        seen = np.add.outer(np.arange(width), np.array(dates)) < self.dates
        complete = self.rows.incomplete[:: self.groups][dates] == 0
        return self.variables.frame(dates, width, (seen | complete)[..., None])

    def _build(self, role: str) -> None:
        frame = self.frame(role, range(self.dates), unseen=False)
        size = 0.5 if role in ("delay", "reporting") else 1.0
        link = self.likelihood.link if role == "delay" else None
        context = Context(self.name(role), frame, self.book, size, PERIODS, self.graphs, link)
        if role in self.formulas:
            terms = build_terms(self.formulas[role], context, self._level(role))
        else:
            terms = [self._free_dispersion(role, context)]
        self.terms[role] = self._informative(terms) if role == "reporting" else terms

        def slot_of(names: set[str]) -> str:
            return "cell" if role == "delay" and names & self.variables.by_delay else role

        for name in (role, "psi", "cell") if role == "delay" else (role,):
            blocks = tuple(
                b for term in self.terms[role] for b in term.blocks if (b.slot or slot_of(b.names)) == name
            )
            offsets = tuple(term for term in terms if term.offset and slot_of(set(term.offset.names)) == name)
            if blocks or offsets or name in ("y", "theta", "phi") or (name, link) == ("cell", "log"):
                self.slots[name] = Slot(frame, 1 if name == "delay" else frame.shape[0], blocks, offsets)

    def _level(self, role: str) -> tuple[float, float] | None:
        """The centre and spread of the prior for a predictor's overall level."""
        if role != "y":
            return {"delay": None, "reporting": (0.0, 1.0)}.get(role, _LOG_DISPERSION)
        older = self.rows.so_far.reshape(self.dates, -1)[
            : max(self.dates - self.data.max_delay, (self.dates + 1) // 2)
        ]
        level = np.log((older.sum(0) + 0.5) / len(older)).mean()
        if self.likelihood.link == "log":
            level -= np.log(self.delays + 1)
        if "reporting" in self.terms:
            prior = self.terms["reporting"][0].blocks[0].priors[0]
            level += np.logaddexp(0, -prior.coefficient(prior.typical).mean())
        return float(level), 1.5

    def _free_dispersion(self, role: str, context: Context) -> Term:
        """With no formula: one dispersion for each group, and for phi each delay too."""

        def variable(name: str) -> Expression:
            return Expression(Span(quoted(name), 0, len(quoted(name))))

        by = Grouping([variable(name) for name in self.data.by], context.frame) if self.data.by else None
        design, identity = constant(), np.eye(self.delays)
        if role == "phi":
            design = Design(
                (variable("d"),),
                lambda d: identity[d.astype(int)],
                identity,
                tuple(map(str, range(self.delays))),
            )
        prior = self.book.choose(
            role,
            dist.LogNormal(*_LOG_DISPERSION, validate_args=False),
            np.exp(_LOG_DISPERSION[0]),
            POSITIVE,
            article=dist.Gamma(2.0, 0.02, validate_args=False),
            link="log",
            shape=(self.groups, design.transform.shape[1]),
        )
        each = " and ".join(([by.name] if by else []) + ["delay"] * (role == "phi"))
        meaning = f"one for each {each}" if each else "one value"
        return Term(
            role, variable(role).span, (Block(role, design, (prior,), grouping=by),), meaning, is_curve=True
        )

    def _informative(self, terms: list[Term]) -> list[Term]:
        """Insist on the user's own prior for the level of reporting, and put that term first."""
        formula = self.formulas["reporting"]
        carriers = [
            term
            for term in terms
            if term.meaning == ("intercept" if formula.fixed.intercept else "fixed effect")
        ]
        name = carriers[0].blocks[0].name if carriers else "reporting.Intercept"
        reason = (
            "Few cases, mostly reported, look the same as many cases, seldom reported. "
            "The counts cannot tell them apart, so under-reporting needs an informative prior from outside "
            f"them: priors={{{name!r}: Normal(mean, sd)}} on the logit of the share reported, "
            "or Beta(a, b) on the share."
        )
        if not carriers or self.book.lookup(name) is None:
            raise formula.left.error(reason)
        (block,) = carriers[0].blocks
        prior = block.priors[0]
        if prior.bounds.low >= SHARE.low and prior.bounds.high <= SHARE.high:
            prior = replace(prior, link="logit", note="on the share itself")
        logits = prior.coefficient(draw_from(prior, (2000, *block.shape), np.random.default_rng(0)))
        if not logits.std(0).max() <= _WIDEST_REPORTING_PRIOR:
            raise formula.left.error(
                f"The prior for {name} is too vague: its logit's sd exceeds {_WIDEST_REPORTING_PRIOR}. "
                f"{reason}"
            )
        prior = replace(prior, typical=prior.value(logits.mean(0)))
        return [
            replace(carriers[0], blocks=(replace(block, priors=(prior,)),)),
            *(t for t in terms if t is not carriers[0]),
        ]
