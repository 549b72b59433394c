"""Carry the uncertainty of other series into a fit that was made at their mean.

Each draw of those series changes the log mean of some rows. Had that been known, the coefficients would have
made up for it so far as the counts insist. To first order, that is one solve with the posterior's curvature.
So the follower's counts do not alter the leader's draws: it is a *cut* posterior (Plummer 2015).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..design.block import Block, Context, Term
from ..design.layout import Layout
from ..model.defaults import group_of
from ..model.prediction import Prediction
from ..priors.book import Choices, PriorBook
from ..runtime import serial_blas
from ..terms.registry import build_terms, parse_formula
from .around import Around
from .gaussian import Root

HELD = 1e12  # the precision of a coefficient that must not move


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
    held, pulls, free = np.zeros(layout.size), np.zeros((prediction.count, layout.size)), []
    for piece in layout.pieces:
        if piece.block is block:
            index = piece.index[block.grouping.locate(slot.frame)[0][0], 0]
            held[index], pulls[:, index] = HELD, HELD * led.from_leaders(range(spec.dates))
        elif piece.structure is None and not piece.block.priors[0].is_direct:
            held[piece.index] = HELD  # or it might leave its bounds
        else:
            free.append(piece)
    with serial_blas:
        root = Root.of(Around.of(prediction, layout).curvature.plus_diagonal(held))
        moves, draws = root.colour(root.whiten(pulls)), dict(prediction.draws)
    for piece in free:
        before = draws[piece.block.name]
        draws[piece.block.name] = before._replace(coefficients=before.coefficients + moves[:, piece.index])
    return replace(led, draws=draws)
