"""A definition applied to a triangle: checked, and built into terms, priors and rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from delayformula.data.reading.covariates import read_covariates
from delayformula.data.reading.holidays import holiday_days
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.labelling import Covariates
from delayformula.errors import DataError, FormulaError, check_choice, whole_number
from delayformula.language.design.block import Block, Role, Term
from delayformula.language.design.frame import TIMES, Frame
from delayformula.language.design.lags import LAGGED
from delayformula.language.design.layout import Layout, Slot
from delayformula.language.formula.expression import Expression
from delayformula.language.formula.parser import Formula
from delayformula.language.priors.book import Choices, PriorBook
from delayformula.language.priors.prior import Prior
from delayformula.language.terms.baseline import distribution_of
from delayformula.language.terms.registry import parse_formula

from .defaults import NEWCOMERS, RETIRED, default_formulas
from .definition import Definition
from .formulas import FIRST_SIDES, by_role, has_defaults, settled, updated
from .leading.leader import WHOLE
from .likelihood.definition import Likelihood
from .likelihood.families import share
from .likelihood.links import Mean
from .likelihood.parametric import Parametric
from .likelihood.rows import make_rows
from .observations import Observations
from .others import inputs_of
from .processes.delay_parameters import plain_words
from .registry import FAMILIES, PROCESSES, family_of, left_sides, sides_of
from .sides.side import Side
from .sides.total import SHARE, TOTAL
from .variables import Variables


@dataclass(frozen=True, eq=False)
class Specification(Observations):
    """Everything about a model that is settled before it is fitted. A *role* is the name of a left side."""

    definition: Definition  # with its covariates read, so that it no longer depends on any file
    sides: Mapping[str, Side]  # by role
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
        """The total's ``ahead()``, or a user's forecaster, if it has one."""
        return next((term for term in self.terms["y"] if term.role is Role.FORECASTER), None)

    @property
    def added_slots(self) -> list[str]:
        """Those that the family and the processes bring, apart from any that only scale the mean."""
        usual = "delay", "theta", "phi", *self.likelihood.mean.slots
        return [name for name in self.sides if name in self.slots and name not in usual]

    @property
    def may_fall(self) -> bool:
        """Whether a total may end below its count so far."""
        return any(each.lowers for each in self.processes)

    @property
    def slots_ahead(self) -> Collection[str] | None:
        """Those that a nowcast needs in cells that are not yet reportable. None is all of them."""
        slots = [name for each in self.processes for name in each.reads_ahead]
        return slots if self.likelihood.family.has_total else None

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
        return [each for terms in self.terms.values() for term in terms for each in term.expressions]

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
        return self.sides[role].frame(self, dates, unseen)

    def fitted_frame(self, role: str) -> Frame:
        """The one that a predictor's terms were built on, which remembers its points."""
        return next(slot.frame for name, slot in self.slots.items() if self.roles[name] == role)

    @property
    def offset_sites(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """For each slot that a user's NumPyro model may give an offset: the site's name, and its shape."""
        widths = {self.sides[role].slot: self.fitted_frame(role).shape[0] for role in self.terms}
        widths |= {"delay": 1, "cell": widths["delay"]}
        sites = {slot: (f"offset.{slot}", (self.dates, self.groups, width)) for slot, width in widths.items()}
        return {**sites, "y": ("offset", (self.dates, self.groups))}

    def with_slots(self, names: Collection[str]) -> Specification:
        """With an empty slot for each of the delay's that it lacks, so that an offset can be added there."""
        frame = self.fitted_frame("delay")
        new = {
            name: Slot(frame, frame.shape[0] if name == "cell" else 1, (), ())
            for name in names
            if name not in self.slots
        }
        slots, roles = {**self.slots, **new}, {**self.roles, **dict.fromkeys(new, "delay")}
        return replace(self, slots=slots, roles=roles, layout=Layout(slots)) if new else self


def _check_actions(role: str, terms: Sequence[Term]) -> None:
    for term in terms:
        if term.action and role != "y":
            does = "forecasts" if term.role is Role.FORECASTER else "acts on"
            raise term.span.error(f"{term.label} {does} the total. Move it to the total's formula.")
    for term in [term for term in terms if term.role is Role.FORECASTER][1:]:
        raise term.span.error("The total has a forecaster already. Remove one of them.")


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
    formulas: dict[str, Formula],
    data: Cells,
    delays: int,
    covariates: Sequence[Covariates],
) -> Observations:
    """The processes add to `formulas` any that theirs imply."""
    is_part = WHOLE in definition.others
    family = family_of(definition.family, is_part)
    processes = tuple(
        each for each in PROCESSES.values() if each.is_wanted(definition, formulas, data, family)
    )
    for process in processes:
        formulas |= process.complete(formulas)
    family = family_of(definition.family, is_part, processes)
    link, logits = family.link or definition.link, tuple(name for each in processes for name in each.logits)
    likelihood = Likelihood(
        family,
        link,
        _baseline(formulas.get("delay"), link, delays, data),
        share.MEAN if is_part else Mean(logits=logits),
        tuple(factor for each in processes for factor in each.factors),
    )
    holidays = None if definition.holidays is None else holiday_days(definition.holidays, data)
    inputs = inputs_of(definition, formulas, data)
    variables = Variables(inputs, covariates, holidays, definition.origin, definition.edition)
    if data.reports.is_single and definition.delay_prior is None:
        raise DataError(
            "One snapshot cannot show how late reports come. Give the delay in delay_prior=: "
            "as probabilities, a distribution, or the fit of a like feed."
        )
    counts, cells = data.counts, data.max_delay + 1
    for process in processes:
        counts = process.counts(counts, data)
    closed, missed = np.repeat(data.closed.T, len(data.groups), axis=1), data.missed.reshape(-1, cells).T
    rows = make_rows(counts.reshape(-1, cells).T, closed, missed, delays)
    for process in processes:
        rows = process.observed(rows, variables)
    anchor = definition.delay_prior and definition.delay_prior.anchor(data)
    return Observations(
        data, definition.family, processes, likelihood, delays, rows, variables, anchor, definition.edition
    )


def _defaults(definition: Definition, data: Cells) -> dict[str, Formula]:
    return by_role(
        default_formulas(data, _modelled_delays(definition, data), definition, FAMILIES[definition.family])
    )


def _countable(definition: Definition, data: Cells, formulas: Sequence[Formula]) -> set[str]:
    """A side whose name is a plain word may name the total, where the model has no use for that side."""
    if definition.edition == 1:
        return {*left_sides()} - {*FIRST_SIDES}
    absent = {
        "withdrawn": not (definition.withdrawals and data.withdrawn),
        "missing": definition.missing_dates is not True,
    }
    return {name for name, is_absent in absent.items() if is_absent} | plain_words(formulas)


def _formulas(definition: Definition, data: Cells) -> dict[str, Formula]:
    return settled(
        definition.formulas, partial(_defaults, definition, data), partial(_countable, definition, data)
    )


def with_changes(spec: Specification, changes: Sequence[str], priors: Choices) -> Definition:
    """See `Model.update`. A formula for a dispersion that the family lacks brings in one that has it."""
    old, data = spec.definition, spec.data
    # A loaded fit has the defaults of the release that made it.
    written = _formulas(old, data)
    formulas = {role: spec.formulas[role] for role in written if role in spec.formulas}
    as_gdm = replace(old, family="gdm")
    formulas = updated(formulas, changes, lambda: {**_defaults(as_gdm, data), **spec.formulas})
    total = formulas["y"]
    if total.left.text in {*left_sides()} - _countable(old, data, list(formulas.values())):
        formulas["y"] = parse_formula(f"y ~ {total.text.partition('~')[2]}")  # its name is now a side's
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
    formulas = _formulas(definition, data)
    seen = _observations(definition, formulas, data, delays, covariates)
    book = PriorBook(definition.priors, NEWCOMERS if has_defaults(definition.formulas) else ())
    if isinstance(definition.missing_dates, str):
        formulas["missing"] = _missing_formula(definition.missing_dates, formulas)
    sides = {
        side.name: side
        for side in (SHARE if seen.is_part else TOTAL, *sides_of(seen.likelihood.family, seen.processes))
    }
    formulas = {role: each for role, each in formulas.items() if role in sides or not each.is_empty}
    for role in formulas.keys() - sides.keys():
        owners = [
            repr(name) for name, each in FAMILIES.items() if any(side.name == role for side in each.sides)
        ]
        raise formulas[role].left.error(
            f"Only family={' or '.join(owners)} has this side. Use that, or remove it."
        )
    for role, side in sides.items():
        if formula := side.complete(formulas.get(role), seen):
            formulas[role] = formula

    built: dict[str, list[Term]] = {}
    slots: dict[str, Slot] = {}
    roles: dict[str, str] = {}
    for role in dict.fromkeys([*seen.likelihood.mean.logits, *sides]):  # the total's level allows for those
        side, formula = sides[role], formulas.get(role)
        frame = side.frame(seen, range(data.dates), unseen=False)
        context = side.context(formula.left.text if formula else role, frame, book, definition.graphs, seen)
        if (terms := side.terms(formula, context, seen, built)) is not None:
            _check_actions(role, terms)
            built[role] = terms
            own = side.slots(terms, frame, seen)
            slots |= own
            roles |= dict.fromkeys(own, role)
    priors = book.settle(RETIRED if has_defaults(definition.formulas) else None)
    return Specification(
        **vars(seen),
        definition=replace(definition, priors=priors, covariates=[table.frame for table in covariates]),
        sides=sides,
        formulas=formulas,
        terms={role: built[role] for role in sides if role in built},
        slots=slots,
        roles=roles,
        layout=Layout(slots),
    )
