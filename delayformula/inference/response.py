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

from delayformula.language.design.block import Context, Draws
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
    found, by_block = dict(draws), layout.split(moves)
    for piece in layout.pieces:
        if (name := piece.block.name) in found and not _is_bounded(piece):
            found[name] = found[name]._replace(coefficients=found[name].coefficients + by_block[name])
    return found


def with_leaders(prediction: Prediction) -> Prediction:
    """Each of its draws given the same draw of every series that the total's formula names."""
    spec = prediction.spec
    if not prediction.led_slots:
        return prediction
    led, slots, blocks = replace(prediction, leader_draws=np.arange(prediction.count)), dict(spec.slots), {}
    rows = parse_formula(f"row ~ 0 + (1|{':'.join(filter(None, ['t', group_of(spec.data)]))})")
    for name in prediction.led_slots:
        context = Context(f"each row of {name}", slots[name].frame, PriorBook(Choices.of(None)))
        (block,) = build_terms(rows, context, None)[0].blocks
        slots[name], blocks[block] = slots[name]._replace(blocks=(*slots[name].blocks, block)), name
    layout = Layout(slots)
    held, pulls = np.zeros(layout.size), np.zeros((prediction.count, layout.size))
    for piece in layout.pieces:
        if piece.block in blocks and piece.block.grouping is not None:
            index = piece.index[piece.block.grouping.locate(slots["y"].frame)[0][0], 0]
            held[index], pulls[:, index] = (
                HELD,
                HELD * led.from_leaders(blocks[piece.block], range(spec.dates)),
            )
        elif _is_bounded(piece):
            held[piece.index] = HELD
    with serial_blas:
        root = Root.of(Around.of(prediction, layout).curvature.plus_diagonal(held))
        return replace(led, draws=moved(prediction.draws, layout, root.solve(pulls)))
