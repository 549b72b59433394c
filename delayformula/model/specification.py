"""A definition applied to a triangle: checked, and built into terms, priors and rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from delayformula.data.reading.covariates import read_covariates
from delayformula.data.reading.holidays import holiday_days
from delayformula.data.triangle.arrivals import Arrivals
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.labelling import Covariates
from delayformula.errors import DataError, FormulaError, check_choice, whole_number
from delayformula.language.design.block import Block, Term
from delayformula.language.design.frame import TIMES, Frame
from delayformula.language.design.lags import LAGGED
from delayformula.language.design.layout import Layout, Slot
from delayformula.language.formula.expression import Expression
from delayformula.language.formula.parser import Formula
from delayformula.language.priors.book import Choices, PriorBook
from delayformula.language.priors.prior import Prior
from delayformula.language.terms.baseline import distribution_of
from delayformula.language.terms.registry import parse_formula

from .defaults import RETIRED, default_formulas, default_terms
from .definition import Definition
from .formulas import by_role, settled, updated
from .likelihood.definition import Likelihood
from .likelihood.families.registry import FAMILIES
from .likelihood.parametric import Parametric
from .likelihood.rows import make_rows, with_undated, with_withdrawals
from .observations import Observations
from .others import inputs_of
from .sides.registry import SIDES
from .variables import Variables


@dataclass(frozen=True, eq=False)
class Specification(Observations):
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
    def has_poisson_total(self) -> bool:
        """Whether θ is infinite."""
        return "theta" in self.formulas and self.formulas["theta"].is_infinite

    @property
    def counted(self) -> str:
        """What is counted: the total's name, if that is a word, or else the table's."""
        name = self.name("y").strip("`").replace("_", " ")
        return (
            name
            if len(name) > 2 and name not in ("count", "total") and not self.is_part
            else self.data.counted
        )

    @property
    def expressions(self) -> list[Expression]:
        """Of every offset, design and grouping."""
        offsets = [term.offset for terms in self.terms.values() for term in terms if term.offset]
        return [*offsets, *(each for block in self.blocks for each in block.expressions)]

    @property
    def anchored(self) -> Definition:
        """For windows of these data, in which ``I(t >= 60)`` must keep its date."""
        is_computed = any(each.function and TIMES & {*each.names} for each in self.expressions)
        has_knots = any("knots" in call.options for each in self.formulas.values() for call in each.calls)
        matters = self.definition.formulas and (is_computed or has_knots)
        return replace(self.definition, origin=self.data.first) if matters else self.definition

    def names_other_series(self, user: Block | Term) -> bool:
        """Whether a block, or a term's offset, has a leader or the whole among its variables."""
        names = user.names if isinstance(user, Block) else user.offset.names if user.offset else ()
        return not {*self.variables.inputs.series, LAGGED}.isdisjoint(names)

    def name(self, role: str) -> str:
        """What the user called a predictor."""
        return self.formulas[role].left.text if role in self.formulas else role

    def frame(self, role: str, dates: range, unseen: bool = True) -> Frame:
        """The variables of one formula. Without `unseen`, cells not yet reportable need no values."""
        return SIDES[role].frame(self, dates, unseen)

    def fitted_frame(self, role: str) -> Frame:
        """The one that a predictor's terms were built on, which remembers its points."""
        return next(slot.frame for name, slot in self.slots.items() if self.roles[name] == role)


def _forecaster(terms: Sequence[Term]) -> Term | None:
    return next((term for term in terms if term.scales is not None), None)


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


def _observations(
    definition: Definition,
    formulas: Mapping[str, Formula],
    data: Cells,
    delays: int,
    covariates: Sequence[Covariates],
) -> Observations:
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
    inputs = inputs_of(definition, formulas, data)
    variables = Variables(inputs, covariates, holidays, definition.origin)
    if data.reports.is_single and definition.delay_prior is None:
        raise DataError(
            "One snapshot cannot show how late reports come. Give the delay in delay_prior=: "
            "as probabilities, a distribution, or the fit of a like feed."
        )
    return Observations(
        data,
        likelihood,
        delays,
        rows,
        variables,
        definition.delay_prior and definition.delay_prior.anchor(data),
    )


def _defaults(definition: Definition, data: Cells) -> dict[str, Formula]:
    terms = default_terms(data, _modelled_delays(definition, data), definition)
    return by_role(default_formulas(terms, definition.variant))


def with_changes(spec: Specification, changes: Sequence[str], priors: Choices) -> Definition:
    """See `Model.update`. A formula for a dispersion that the family lacks brings in one that has it."""
    old, data = spec.definition, spec.data
    # A loaded fit has the defaults of the release that made it.
    written = settled(old.formulas, partial(_defaults, old, data))
    formulas = {role: spec.formulas[role] for role in written if role in spec.formulas}
    as_gdm = replace(old, family="gdm")
    formulas = updated(formulas, changes, lambda: {**_defaults(as_gdm, data), **spec.formulas})
    family, kind = old.family, spec.likelihood.family
    if "phi" in formulas and kind.has_total and not kind.has_delay_dispersion:
        family, formulas = "gdm", {**spec.formulas, **formulas}
    elif kind.is_poisson and "theta" in formulas and not formulas["theta"].is_infinite:
        family = "multinomial"
    return replace(
        old,
        formulas=tuple(formula.text for formula in formulas.values()) if changes else old.formulas,
        family=family,
        priors=old.priors.updated(priors, [prior.name for prior in spec.priors]),
        missing_dates=bool(old.missing_dates) if "missing" in formulas else old.missing_dates,
    )


def specify(definition: Definition, data: Cells) -> Specification:
    """Build every left side's terms, and lay their coefficients out."""
    covariates = read_covariates(definition.covariates, data)
    check_choice("link", definition.link, ("survivor", "hazard"), FormulaError)
    check_choice("family", definition.family, FAMILIES, FormulaError)
    delays = _modelled_delays(definition, data)
    formulas = settled(definition.formulas, partial(_defaults, definition, data))
    seen, book = _observations(definition, formulas, data, delays, covariates), PriorBook(definition.priors)
    if isinstance(definition.missing_dates, str):
        formulas["missing"] = _missing_formula(definition.missing_dates, formulas)
    for role, side in SIDES.items():
        if formula := side.complete(formulas.get(role), seen):
            formulas[role] = formula

    built: dict[str, list[Term]] = {}
    slots: dict[str, Slot] = {}
    roles: dict[str, str] = {}
    for role in dict.fromkeys(name for side in SIDES.values() for name in (*side.needs, side.name)):
        side, formula = SIDES[role], formulas.get(role)
        frame = side.frame(seen, range(data.dates), unseen=False)
        context = side.context(formula.left.text if formula else role, frame, book, definition.graphs, seen)
        if (terms := side.terms(formula, context, seen, built)) is not None:
            if role != "y" and (misplaced := _forecaster(terms)):
                raise misplaced.span.error("ahead() forecasts the total. Move it to the total's formula.")
            built[role] = terms
            own = side.slots(terms, frame, seen)
            slots |= own
            roles |= dict.fromkeys(own, role)
    priors = book.settle(None if definition.formulas else RETIRED)
    return Specification(
        **vars(seen),
        definition=replace(definition, priors=priors, covariates=[table.frame for table in covariates]),
        formulas=formulas,
        terms={role: built[role] for role in SIDES if role in built},
        slots=slots,
        roles=roles,
        layout=Layout(slots),
    )
