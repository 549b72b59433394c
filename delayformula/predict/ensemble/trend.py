"""The total's formula, given each draw's totals.

Given the totals, that formula is a regression with one count in each row. A model's own draws of its
coefficients and totals are joint, so adding the regression on the change in the totals gives draws for the
new ones (Matheron's rule). The curvature is factorised once, and each draw costs one solve.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from delayformula.inference.arrow import Arrow
from delayformula.inference.gaussian import HELD, Quadratic, condition
from delayformula.inference.response import moved
from delayformula.language.design.block import Draws
from delayformula.language.design.layout import Layout
from delayformula.model.prediction import Prediction
from delayformula.support.runtime import generator, serial_blas

_LEAST_MOVE = 0.05  # judged: of a share nearer to 1 than this, the logit is moved no faster
_FEW = 5.0  # judged: cases, added before a log is taken; fewer are mostly counting noise


def _coefficients(
    prediction: Prediction,
    slot: str,
    weights: Float[np.ndarray, "dates groups"],
    changes: Float[np.ndarray, "draws recent groups"],
) -> dict[str, Draws]:
    """Every block's draws, with the total's moved by the weighted regression on changes in the log totals."""
    if not prediction.spec.slots[slot].blocks:
        return dict(prediction.draws)
    layout = Layout({slot: prediction.spec.slots[slot]})
    ((table,),) = layout.linear.tables.values()
    common, own = (np.broadcast_to(each, (*weights.T.shape, each.shape[-1])) for each in table.rows())
    by_common, by_own = (each.mT * weights.T[:, None] for each in (common, own))
    curvature = Arrow((by_common @ common).sum(0), by_own @ common, by_own @ own)
    diagonal, precisions = np.zeros(layout.size), {}
    for piece in layout.pieces:
        prior, (coefficients, hyper) = piece.block.priors[0], prediction.draws[piece.block.name]
        if piece.structure is not None:
            precisions[piece.block.name] = piece.structure.precision(np.median(hyper, axis=0))
        else:
            least = 1e-6 / ((coefficients**2).mean(0) + 1e-300)  # in the coefficients' own unit
            bend = np.abs(prior.expansion(coefficients.mean(0))[2]) + least if prior.is_direct else HELD
            diagonal[piece.index] = bend
    root = condition(layout, Quadratic(curvature.plus_diagonal(diagonal), 0 * diagonal), precisions)[1]
    of_common, of_own = (each[..., -changes.shape[1] :] for each in (by_common, by_own))
    pulls = (
        np.tensordot(changes, of_common, ((2, 1), (0, 2))),
        (of_own @ changes.T).reshape(-1, len(changes)).T,
    )
    return moved(prediction.draws, layout, root.solve(np.concatenate(pulls, axis=1)))


def trend_given(
    prediction: Prediction,
    totals: Int[np.ndarray, "draws recent groups"],
    own: Int[np.ndarray, "draws recent groups"],
) -> Prediction:
    """The prediction whose expected curve, and so whose forecast, follows `totals` draw by draw.

    Where the totals still stray further from the curve than the model's own do, the level must be less sure
    than the formula allows. The excess goes into the level, so that tomorrow is no surer than today.
    `own` are the prediction's totals.
    """
    dates, recent = range(prediction.spec.dates), prediction.recent_dates
    (typical, mean), likelihood = prediction.typical(), prediction.spec.likelihood
    p, slot = typical.of_totals(dates), likelihood.mean.level
    p = p._replace(dispersion=np.log(p.dispersion)).map(lambda field: field.mean(-3))
    variance = likelihood.family.variance(mean, p._replace(dispersion=np.exp(p.dispersion)))
    # Of the log mean by the slot: 1, unless that is the logit of a share.
    move = expit(-p.others[slot]).clip(_LEAST_MOVE) if slot in likelihood.mean.logits else np.ones(mean.shape)
    slope = (mean / (mean + _FEW))[recent.start :]  # of the shifted log, by the log mean
    with serial_blas:
        changes = np.log((totals + _FEW) / (own + _FEW)) / (slope * move[recent.start :])
        following = replace(
            prediction, draws=_coefficients(prediction, slot, (mean * move) ** 2 / variance, changes)
        )
    before, after = (
        np.log((counts + _FEW) / (each.expected(recent) + _FEW))
        for counts, each in ((own, prediction), (totals, following))
    )
    noise = (variance / (mean + _FEW) ** 2)[recent.start :]
    excess = np.maximum((after**2).mean(0) - (before**2).mean(0), 0)
    gain = excess / (excess + noise)
    doubt = generator(prediction.seed, "trend").standard_normal((len(totals), 1, totals.shape[2]))
    departures = ((gain * after + np.sqrt(gain * noise) * doubt) / move[recent.start :])[..., None]
    if slot in prediction.offsets:  # from the user's own model, and so for every date
        departures = (
            np.pad(departures, [(0, 0), (recent.start, 0), (0, 0), (0, 0)]) + prediction.offsets[slot]
        )
    return replace(following, offsets={**prediction.offsets, slot: departures})
