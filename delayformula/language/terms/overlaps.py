"""Terms that have something in common. Nothing is fitted twice."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..design.block import Block, Context, Term
from ..design.frame import Frame


def refuse_duplicates(terms: Sequence[Term]) -> None:
    """Two pooled terms may have one overall curve, if their groups differ."""
    for earlier, term in itertools.combinations(terms, 2):
        if term.includes and term.includes == earlier.includes:
            first, second = (
                {factor.text for block in each.blocks if block.grouping for factor in block.grouping.factors}
                for each in (earlier, term)
            )
            if first == second:
                raise term.span.error(f"{term.label} duplicates {earlier.label}. Remove one of them.")
        elif {*term.provides} & {*earlier.provides, earlier.includes} or term.includes in earlier.provides:
            is_pooled = term.includes or earlier.includes
            hint = " A pooled term has the overall curve in it already." if is_pooled else ""
            raise term.span.error(f"{term.label} duplicates {earlier.label}.{hint} Remove one of them.")


def _are_alike(first: Sequence[Block], second: Sequence[Block], names: Sequence[str], frame: Frame) -> bool:
    """In their priors' names, and in their curves both on the data and just beyond."""

    def described(block: Block, label: str) -> tuple[list[str], np.ndarray]:
        columns = frame.points(block.design.variables).columns
        if block.design.knots is not None and block.design.continuation is None:
            columns = [
                np.r_[x, x.max() + 1e-3 * np.ptp(x)] if x.dtype != object else np.r_[x, x[:1]]
                for x in columns
            ]
        return [prior.name.replace(label, "") for prior in block.priors], block.design.matrix(columns)

    pairs = [(described(a, names[0]), described(b, names[1])) for a, b in zip(first, second, strict=False)]
    return len(first) == len(second) and all(a[0] == b[0] and np.array_equal(a[1], b[1]) for a, b in pairs)


def with_one_overall_curve(terms: Sequence[Term], context: Context) -> list[Term]:
    """Of the pooled terms that include one curve, the first holds its blocks, and the others borrow them."""
    holders: dict[str, Term] = {}
    found = []
    for term in terms:
        if not term.includes or (holder := holders.setdefault(term.includes, term)) is term:
            found.append(term)
            continue
        held, own = (tuple(block for block in each.blocks if not block.grouping) for each in (holder, term))
        if not _are_alike(held, own, (holder.label, term.label), context.frame):
            raise term.span.error(
                f"{holder.label} and {term.label} have one overall curve, so they need the same options. "
                "Make them the same, or give one of them pool=False."
            )
        for prior in (prior for block in own for prior in block.priors):
            del context.priors.chosen[prior.name]
        blocks = tuple(block for block in term.blocks if block.grouping)
        meaning = term.meaning.replace("around an overall one", f"around the overall one of {holder.label}")
        found.append(replace(term, blocks=blocks, borrowed=held, meaning=meaning))
    return found
