"""Carry the uncertainty of other series into a fit that was made at their mean.

Each draw of those series changes the log mean of some rows. Had that been known, the coefficients would have
made up for it so far as the counts insist. To first order, that is one solve with the posterior's curvature.
So the follower's counts do not alter the leader's draws: it is a *cut* posterior (Plummer 2015).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from delayformula.language.design.block import Block, Context, Draws, Term
from delayformula.language.design.layout import Layout, Piece
from delayformula.language.priors.book import Choices, PriorBook
from delayformula.language.terms.registry import build_terms, parse_formula
from delayformula.model.defaults import group_of
from delayformula.model.prediction import Prediction
from delayformula.support.runtime import serial_blas

from .around import Around
from .gaussian import HELD, Root


def _is_bounded(piece: Piece) -> bool:
    return piece.structure is None and not piece.block.priors[0].is_direct


def moved(
    draws: Mapping[str, Draws], layout: Layout, moves: Float[np.ndarray, "draws size"]
) -> dict[str, Draws]:
    """With the moves added to the coefficients, apart from any that might then leave their bounds."""
    found = dict(draws)
    for piece in layout.pieces:
        if (name := piece.block.name) in found and not _is_bounded(piece):
            found[name] = found[name]._replace(coefficients=found[name].coefficients + moves[:, piece.index])
    return found


def with_leaders(prediction: Prediction) -> Prediction:
    """Each of its draws given the same draw of every series that the total's formula names."""
    spec, slot = prediction.spec, prediction.spec.slots["y"]
    users: list[Block | Term] = [*slot.blocks, *slot.offsets]
    if not any(map(spec.names_other_series, users)):
        return prediction
    led = replace(prediction, leader_draws=np.arange(prediction.count))
    rows = parse_formula(f"row ~ 0 + (1|{':'.join(filter(None, ['t', group_of(spec.data)]))})")
    (block,) = build_terms(rows, Context("each row", slot.frame, PriorBook(Choices.of(None))), None)[0].blocks
    assert block.grouping is not None
    layout = Layout({**spec.slots, "y": slot._replace(blocks=(*slot.blocks, block))})
    held, pulls = np.zeros(layout.size), np.zeros((prediction.count, layout.size))
    for piece in layout.pieces:
        if piece.block is block:
            index = piece.index[block.grouping.locate(slot.frame)[0][0], 0]
            held[index], pulls[:, index] = HELD, HELD * led.from_leaders(range(spec.dates))
        elif _is_bounded(piece):
            held[piece.index] = HELD
    with serial_blas:
        root = Root.of(Around.of(prediction, layout).curvature.plus_diagonal(held))
        return replace(led, draws=moved(prediction.draws, layout, root.solve(pulls)))
