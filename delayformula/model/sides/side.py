"""What every left side has in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from delayformula.language.design.block import Context, Graph, Level, Term
from delayformula.language.design.frame import Frame
from delayformula.language.design.layout import Slot
from delayformula.language.formula.parser import Formula
from delayformula.language.priors.book import PriorBook
from delayformula.language.terms.registry import build_terms, parse_formula

from ..observations import Observations
from ..variables import PERIODS

Built = Mapping[str, Sequence[Term]]  # the terms of the sides that were built earlier


@dataclass(frozen=True, eq=False)
class Side:
    """A left side: a quantity that a formula predicts, on a scale with no bounds, such as a logit.

    Parameters
    ----------
    name : str
        What stands to the left of the tilde.
    prior : (float, float)
        The centre and standard deviation of the prior for its overall level.
    default : str
        The right side of its formula, if the user gives none.
    by_delay : bool
        Whether it has a value for each cell, and not only for each date and group.
    """

    name: str
    prior: Level = (0.0, 1.5)
    default: str = "1"
    by_delay: bool = False
    _: KW_ONLY
    symbol: str = ""  # the left side of its equation, in the notation of `model.equations`
    scale: str = "predictor"  # for the axis of its effects
    subject: str = ""  # of a sentence on what it varies with
    effect_size: float = 1.0  # a large but plausible effect, on the predictor's scale

    has_light_tails = False  # whether its scales' priors do
    is_checked = True  # whether `Fit.check` tries further terms for it
    has_covariates = False  # whether those include the covariates

    @property
    def slot(self) -> str:
        """The predictor that the likelihood reads."""
        return self.name

    def complete(self, formula: Formula | None, seen: Observations) -> Formula | None:
        """The formula to use, given the user's. Refuses one that the family cannot use."""
        return formula or parse_formula(f"{self.name} ~ {self.default}")

    def link(self, seen: Observations) -> str | None:
        """The link that its terms may ask about."""
        return None

    def level(self, seen: Observations, built: Built) -> Level | None:
        """The prior for the predictor's overall level, unless a term of its own supplies the level."""
        return self.prior

    def frame(self, seen: Observations, dates: range, unseen: bool) -> Frame:
        """The variables that its formula may use."""
        return seen.cell_frame(dates, unseen) if self.by_delay else seen.variables.frame(dates)

    def context(
        self, name: str, frame: Frame, book: PriorBook, graphs: Mapping[str, Graph], seen: Observations
    ) -> Context:
        """What its terms may use while they are built."""
        link, longest = self.link(seen), seen.data.max_delay
        return Context(
            name,
            frame,
            book.with_light_tails() if self.has_light_tails else book,
            self.effect_size,
            PERIODS,
            graphs,
            link,
            longest,
            seen.anchor,
            seen.edition,
            any(each.has_baseline for each in seen.processes),
        )

    def terms(
        self, formula: Formula | None, context: Context, seen: Observations, built: Built
    ) -> list[Term] | None:
        """Its terms, or None if the model does without this side."""
        return None if formula is None else build_terms(formula, context, self.level(seen, built))

    def slots(self, terms: Sequence[Term], frame: Frame, seen: Observations) -> dict[str, Slot]:
        """The predictors that the likelihood reads, by name."""
        blocks = tuple(block for term in terms for block in term.blocks)
        return {self.slot: Slot(frame, frame.shape[0], blocks, tuple(term for term in terms if term.offset))}
