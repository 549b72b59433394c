"""The working model around the centre of a fit's draws, however they were made."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from delayformula.language.design.layout import Layout
from delayformula.language.design.structures import Precision
from delayformula.model.prediction import Prediction

from .arrow import Arrow
from .gaussian import HELD, Marginals, Root, with_priors
from .objective import Objective, Vector
from .sites import Sites
from .start import mean_point

_SITE_UPDATES = 4  # judged


class Around(NamedTuple):
    """The log posterior to second order, at the coefficients' mean and the hyperparameters' median.

    A block of the layout that the fit lacks is at zero, and has no prior.
    """

    point: Vector
    precisions: dict[str, Precision]
    curvature: Arrow
    gradient: Vector
    sites: Sites

    @classmethod
    def of(cls, prediction: Prediction, layout: Layout) -> Around:
        draws = prediction.draws
        if prediction.offsets:
            layout, offsets = copy.copy(layout), dict(layout.linear.offsets)
            for slot, values in prediction.offsets.items():
                offsets[slot] = offsets[slot] + values.mean(0).transpose(2, 0, 1)
            layout.linear = layout.linear._replace(offsets=offsets)
        objective = Objective(prediction.spec, layout)
        point = mean_point(layout, draws, np.zeros(layout.size))
        (_, gradient, curvature, *_), precisions = objective.expansion(point), {}
        for piece in layout.pieces:
            if piece.structure is not None and (name := piece.block.name) in draws:
                precisions[name] = piece.structure.precision(np.median(draws[name].hyper, axis=0))
                gradient[piece.index] -= precisions[name].times(point[piece.index])
        curvature = with_priors(layout.pieces, curvature, precisions)
        sites, absent = Sites.of(layout, point, draws), np.zeros(layout.size)
        for piece in layout.pieces:
            absent[piece.index] = HELD * (piece.block.name not in draws)
        for _ in range(_SITE_UPDATES if sites.pieces else 0):
            root = Root.of(curvature.plus_diagonal(sites.precision + absent))
            mean = point + root.solve(gradient + sites.linear - sites.precision * point)
            sites = sites.updated(mean, Marginals(root).variances)[0]
        gradient += sites.linear - sites.precision * point
        return cls(point, precisions, curvature.plus_diagonal(sites.precision), gradient, sites)


def degrees_of_freedom(prediction: Prediction) -> dict[str, float]:
    """Of each block: how many of its coefficients the data decide, rather than the prior, as mgcv counts."""
    layout = prediction.spec.layout
    around = Around.of(prediction, layout)
    marginals, found = Marginals(Root.of(around.curvature)), {}
    for piece in layout.pieces:
        index, precision = piece.index, around.precisions.get(piece.block.name)
        if piece in around.sites.pieces:
            precision = Precision(around.sites.precision[index])
        elif precision is None:
            precision = Precision(np.abs(piece.block.priors[0].expansion(around.point[index])[2]))
        by_prior = marginals.by_prior(index, precision).sum()
        found[piece.block.name] = float(np.clip(index.size - by_prior, 0, index.size))
    return found
