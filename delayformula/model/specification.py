"""A definition applied to a triangle: checked, and built into terms, priors and rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..design.block import Block, Context, Term
from ..design.frame import Frame
from ..design.layout import Layout, Slot
from ..errors import DataError, FormulaError, check_choice, suggest, whole_number
from ..formula.parser import Formula, separated
from ..likelihood.definition import Likelihood
from ..likelihood.families.registry import FAMILIES
from ..likelihood.parametric import Parametric
from ..likelihood.rows import make_rows, with_undated, with_withdrawals
from ..priors.book import PriorBook
from ..priors.prior import Prior
from ..reading.covariates import read_covariates
from ..reading.holidays import holiday_days
from ..terms.baseline import distribution_of
from ..terms.registry import parse_formula
from ..triangle.arrivals import Arrivals
from ..triangle.cells import Cells
from ..triangle.covariates import Covariates
from .defaults import RETIRED, default_formulas, default_terms
from .definition import Definition
from .setting import Setting
from .sides.registry import SIDES
from .variables import PERIODS, Variables

_FIRST_SIDES = "delay", "theta", "phi", "reporting"
RESERVED = tuple(name for name in SIDES if name != "y")


@dataclass(frozen=True, eq=False)
class Specification(Setting):
    """Everything about a model that is settled before it is fitted. A *role* is the name of a left side."""

    definition: Definition  # with its covariates read, so that it no longer depends on any file
    formulas: Mapping[str, Formula]  # by role
    terms: Mapping[str, Sequence[Term]]  # by role
    slots: Mapping[str, Slot]
    roles: Mapping[str, str]  # of each slot
    layout: Layout

    @property
    def blocks(self) -> list[Block]:
        """Every block, in the order of the formulas."""
        return [block for terms in self.terms.values() for term in terms for block in term.blocks]

    @property
    def priors(self) -> list[Prior]:
        return [prior for block in self.blocks for prior in block.priors]

    @property
    def texts(self) -> tuple[str, ...]:
        """The formulas in use."""
        return tuple(formula.text for formula in self.formulas.values())

    @property
    def forecaster(self) -> Term | None:
        """The total's ``ahead()``, if it has one."""
        return _forecaster(self.terms["y"])

    @property
    def counted(self) -> str:
        """What is counted: the total's name, if that is a word, or else the table's."""
        name = self.name("y").strip("`").replace("_", " ")
        return name if len(name) > 2 and name not in ("count", "total") else self.data.counted

    def name(self, role: str) -> str:
        """What the user called a predictor."""
        return self.formulas[role].left.text if role in self.formulas else role

    def frame(self, role: str, dates: range, unseen: bool = True) -> Frame:
        """The variables of one formula. Without `unseen`, cells not yet reportable need no values."""
        return SIDES[role].frame(self, dates, unseen)


def _forecaster(terms: Sequence[Term]) -> Term | None:
    return next((term for term in terms if term.scales is not None), None)


def _sort_formulas(texts: Sequence[str]) -> dict[str, Formula]:
    """Each formula under the name of what it predicts; the total's is "y", whatever its left side."""
    formulas: dict[str, Formula] = {}
    parsed = [parse_formula(each) for text in texts for each in separated(text)]
    lefts = [formula.left.text for formula in parsed]
    reserved = RESERVED
    if all(name in RESERVED for name in lefts):  # a total could always be called by one of the newer names
        total = next((name for name in lefts if name not in _FIRST_SIDES), None)
        reserved = tuple(name for name in RESERVED if name != total)
    for formula in parsed:
        name = formula.left.text
        if not name:
            raise formula.left.error("The left side is missing. Write y for the total, or delay.")
        role = name if name in reserved else "y"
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


def _baseline(formula: Formula | None, link: str, delays: int, data: Cells) -> Parametric | None:
    for call in formula.calls if formula else ():
        if call.name.text == "psi" and (name := distribution_of(call)):
            if data.calendar.part_steps:
                raise call.span.error("A parametric delay needs whole steps. Remove dist=, or part_step.")
            return Parametric(name, link, delays, data.max_delay)
    return None


def _missing_formula(text: str, given: Mapping[str, Formula]) -> Formula:
    formula = parse_formula(text)
    if formula.left.text != "missing" or "missing" in given:
        raise formula.left.error(
            "missing_dates is True, or the model's one formula for missing, such as 'missing ~ s(t)'."
        )
    return formula


def _modelled_delays(definition: Definition, data: Cells) -> int:
    if data.max_delay == 0:
        raise DataError("With max_delay=0 every count is final, so there is nothing to nowcast. Lengthen it.")
    if definition.modelled_delays is None:
        return data.max_delay
    asked = whole_number("modelled_delays", definition.modelled_delays, FormulaError, 1, data.max_delay + 1)
    return min(asked, data.max_delay)  # the last takes what is left, so modelling it too is the same model


def _setting(
    definition: Definition,
    formulas: Mapping[str, Formula],
    data: Cells,
    delays: int,
    covariates: Sequence[Covariates],
) -> Setting:
    link = FAMILIES[definition.family].link or definition.link
    likelihood = Likelihood(definition.family, link, _baseline(formulas.get("delay"), link, delays, data))
    closed, cells = np.repeat(data.closed.T, len(data.groups), axis=1), data.max_delay + 1
    missed = data.missed.reshape(-1, cells).T
    is_wanted = data.withdrawn or {"withdrawn", "withdrawn_phi"} & formulas.keys()
    if is_wanted and definition.withdrawals and likelihood.family.has_total:
        rows = with_withdrawals(data.changes.reshape(-1, cells).T, closed, missed, delays)
    else:
        rows = make_rows(data.counts.reshape(-1, cells).T, closed, missed, delays)
    if definition.missing_dates or {"missing", "missing_phi"} & formulas.keys():
        arrivals = Arrivals.of(data)
        rows = with_undated(rows, arrivals.undated, arrivals.inside + arrivals.outside)
    holidays = None if definition.holidays is None else holiday_days(definition.holidays, data)
    return Setting(data, likelihood, delays, rows, Variables(data, covariates, holidays))


def specify(definition: Definition, data: Cells) -> Specification:
    """Build every left side's terms, and lay their coefficients out."""
    covariates = read_covariates(definition.covariates, data)
    check_choice("link", definition.link, ("survivor", "hazard"), FormulaError)
    check_choice("family", definition.family, FAMILIES, FormulaError)
    delays, has_holidays = _modelled_delays(definition, data), definition.holidays is not None
    formulas = _sort_formulas(
        definition.formulas
        or default_formulas(default_terms(data, delays, definition.family, has_holidays), definition.variant)
    )
    setting, book = _setting(definition, formulas, data, delays, covariates), PriorBook(definition.priors)
    if isinstance(definition.missing_dates, str):
        formulas["missing"] = _missing_formula(definition.missing_dates, formulas)
    for role, side in SIDES.items():
        if formula := side.complete(formulas.get(role), setting):
            formulas[role] = formula

    built: dict[str, list[Term]] = {}
    slots: dict[str, Slot] = {}
    roles: dict[str, str] = {}
    for role in dict.fromkeys(name for side in SIDES.values() for name in (*side.needs, side.name)):
        side, formula = SIDES[role], formulas.get(role)
        frame = side.frame(setting, range(data.dates), unseen=False)
        name = formula.left.text if formula else role
        context = Context(
            name,
            frame,
            book,
            side.effect_size,
            PERIODS,
            definition.graphs,
            side.link(setting),
            data.max_delay,
        )
        if (terms := side.terms(formula, context, setting, built)) is not None:
            if role != "y" and (misplaced := _forecaster(terms)):
                raise misplaced.span.error("ahead() forecasts the total. Move it to the total's formula.")
            built[role] = terms
            own = side.slots(terms, frame, setting)
            slots |= own
            roles |= dict.fromkeys(own, role)
    priors = book.settle(None if definition.formulas else RETIRED)
    return Specification(
        **vars(setting),
        definition=replace(definition, priors=priors, covariates=[table.frame for table in covariates]),
        formulas=formulas,
        terms={role: built[role] for role in SIDES if role in built},
        slots=slots,
        roles=roles,
        layout=Layout(slots),
    )
