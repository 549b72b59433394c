"""Candidates as blocks of coefficients, built by the language itself on the model's own data."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from delayformula.errors import DelayFormulaError
from delayformula.language.design.block import Block, Context, Term
from delayformula.language.design.frame import Frame
from delayformula.language.design.layout import Slot
from delayformula.language.design.structures import Penalties
from delayformula.language.priors.book import Choices, PriorBook
from delayformula.language.terms.registry import build_terms, parse_formula
from delayformula.model.specification import Specification

from .candidates import Candidate, candidates


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate, and the blocks that it would add."""

    candidate: Candidate
    term: Term
    slots: dict[str, Slot]
    is_fixed_effect: bool  # if so, its prior has no scale to learn

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.term.blocks


def _is_there(term: Term, candidate: Candidate, spec: Specification) -> bool:
    """Whether the formula would refuse it, or has it in another form."""
    kept = [
        each for each in spec.terms[candidate.role] if each.span.text != candidate.removed or not each.blocks
    ]
    has = {
        name
        for each in kept
        if "psi" not in each.provides
        for name in (*each.provides, each.includes, each.label)
    }
    return bool(has & {*term.provides, term.label})


def _with_structure(block: Block) -> Block:
    """A fixed effect's normal prior, as a structure whose scale is 1."""
    if block.structure is not None:
        return block
    precision = block.priors[0].expansion(np.zeros(block.shape))[2]
    return replace(block, structure=Penalties(np.broadcast_to(precision, block.shape)[:1]))


def _with_total(total: Block, shape: Block) -> Block:
    """A spread of lags as one block, whose level is as free as its smoothest wave."""
    assert isinstance(shape.structure, Penalties)
    level = total.design.transform / total.design.transform.max()
    design = replace(shape.design, transform=np.hstack([level, shape.design.transform]))
    return replace(
        shape, design=design, structure=Penalties(np.pad(shape.structure.weights, [(0, 0), (1, 0)], "edge"))
    )


def _as_rough_as_a_walk(block: Block, frame: Frame) -> Block:
    """The question is whether more knots could draw the pattern, not whether a spline's prior expects it."""
    columns, weights, _ = frame.points(block.design.variables)
    sizes = np.sqrt(weights @ block.design.matrix(columns) ** 2) + 1e-12
    return replace(block, structure=Penalties(sizes[None] * sizes.sum()))


def _trial(number: int, candidate: Candidate, spec: Specification, context: Context) -> Trial | None:
    if not candidate.removed and any(candidate.added == term.label for term in spec.terms[candidate.role]):
        return None
    formula = parse_formula(f"{context.formula} ~ {candidate.probe or candidate.added}")
    alone = replace(formula, fixed=replace(formula.fixed, intercept=False))
    (term,) = build_terms(alone, context, None if formula.fixed.products else (0.0, 1.0))
    if _is_there(term, candidate, spec):
        return None
    blocks = [block for block in term.blocks if block.structure is not None]
    blocks = [block for block in blocks if block.has_local_scales] or blocks
    chosen = [block for block in blocks if bool(block.grouping) == candidate.of_groups] or blocks
    if term.dimension:  # its total is tried too, as a part of its spread
        chosen = [_with_total(*term.blocks)]
    renamed = (replace(block, name=f"trial {number}: {block.name}") for block in chosen or term.blocks)
    as_tried = partial(_as_rough_as_a_walk, frame=context.frame) if candidate.widens else _with_structure
    term = replace(term, blocks=tuple(map(as_tried, renamed)))
    return Trial(candidate, term, spec.sides[candidate.role].slots([term], context.frame, spec), not blocks)


def trials(spec: Specification) -> list[Trial]:
    """Of every candidate that suits the data, and that the model lacks."""
    book = PriorBook(Choices.of(None))
    found: list[Trial] = []
    contexts = {
        role: spec.sides[role].context(
            spec.name(role), spec.fitted_frame(role), book, spec.definition.graphs, spec
        )
        for role in spec.terms
    }
    for number, candidate in enumerate(candidates(spec)):
        with suppress(DelayFormulaError):  # such as a weekday in weekly data, or a covariate with gaps
            found += filter(None, [_trial(number, candidate, spec, contexts[candidate.role])])
    return found
