"""The Bayes factor for adding each term, from one look at the model's slope and curvature.

The candidates' coefficients are laid out beside the model's, at zero. Eliminating the model's own leaves,
for each candidate, the score and the information that the model cannot absorb. Against the term's prior,
those give its marginal likelihood in closed form. Cells that are not yet seen have no part in either.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.inference.around import Around
from delayformula.inference.gaussian import Root, with_priors
from delayformula.language.design.block import Block
from delayformula.language.design.layout import Layout, Piece
from delayformula.language.design.structures import Precision
from delayformula.model.prediction import Prediction

from .trials import Trial

_LOG_SCALES = np.linspace(-3, 4, 22)  # judged: multiples of a term's typical size
_JUMPS = np.array([0.1, 0.2, 0.4, 0.8, 1.6])  # judged: sds, which are equally likely


class Evidence(NamedTuple):
    """For one trial."""

    trial: Trial
    log_bayes_factor: float
    scales: Float[np.ndarray, " sets"]  # the likeliest multiple of its typical size
    coefficients: list[Float[np.ndarray, "levels size"]]  # of its blocks, at that scale

    @property
    def strength(self) -> float:
        """By which it is ranked."""
        return self.log_bayes_factor * self.trial.candidate.trust


def _typical(block: Block, trial: Trial) -> Precision:
    assert block.structure is not None
    values = [1.0] if trial.is_fixed_effect else [float(prior.typical) for prior in block.priors]
    return block.structure.precision(np.array(values))


def _scales(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """Multiples of the typical size, and the log of each one's prior probability."""
    if trial.is_fixed_effect:
        return np.ones(1), np.zeros(1)
    prior = trial.blocks[0].priors[0]
    if trial.blocks[0].has_local_scales:  # the question is of a jump that can be seen
        return _JUMPS / prior.typical, np.full(len(_JUMPS), -np.log(len(_JUMPS)))
    weights = prior.expansion(np.log(prior.typical) + _LOG_SCALES)[0]
    return np.exp(_LOG_SCALES), weights - np.logaddexp.reduce(weights)


class Joint:
    """A fit, with some trials beside it. Those that it accepts count as part of the model from then on."""

    def __init__(self, prediction: Prediction, trials: Sequence[Trial]) -> None:
        slots = dict(prediction.spec.slots)
        for name, slot in (item for trial in trials for item in trial.slots.items()):
            slots[name] = (
                slot._replace(blocks=slots[name].blocks + slot.blocks, offsets=slots[name].offsets)
                if name in slots
                else slot
            )
        layout = Layout(slots)
        around = Around.of(prediction, layout)
        self._curvature, self._gradient = around.curvature, around.gradient
        self._pieces = {piece.source: piece for piece in layout.pieces}
        self._common, self._own = layout.linear.sizes
        self._model = [self._pieces[block] for block in prediction.spec.blocks]

    def _positions(self, pieces: Sequence[Piece]) -> tuple[np.ndarray, np.ndarray]:
        """Among the common coefficients, and among any one group's own."""
        index = np.concatenate([np.sort(piece.index, axis=None) for piece in pieces])
        return index[index < self._common], index[
            (index >= self._common) & (index < self._common + self._own)
        ] - self._common

    def accept(self, evidence: Evidence) -> None:
        """At its likeliest scale."""
        trial, precisions = evidence.trial, {}
        for block in trial.blocks:
            diagonal, directions, coupling = _typical(block, trial)
            squares = evidence.scales[:, None] ** 2
            precisions[block.name] = Precision(
                diagonal / squares, directions, None if coupling is None else coupling / squares
            )
            self._model.append(self._pieces[block])
        pieces = [self._pieces[block] for block in trial.blocks]
        self._curvature = with_priors(pieces, self._curvature, precisions)

    def weigh(self, trials: Sequence[Trial]) -> list[Evidence]:
        """Each by itself, given the model."""
        whole, (common, own) = self._curvature, self._positions(self._model)
        root, (by_common, by_own) = Root.of(whole.select(common, own)), whole.split(self._gradient)
        step = root.solve(np.r_[by_common[common], by_own[:, own].ravel()])
        full = np.zeros(len(self._gradient))
        step_common, step_own = whole.split(full)
        step_common[common], step_own[:, own] = (
            step[: len(common)],
            step[len(common) :].reshape(len(step_own), len(own)),
        )
        score_common, score_own = whole.split(self._gradient - whole.times(full))
        cross, within = whole.cross[:, own], whole.own[:, own]
        link = root.link.reshape(root.link.shape[0] * len(own), len(common))

        def one(trial: Trial) -> Evidence:
            shared, each = self._positions([self._pieces[block] for block in trial.blocks])
            if len(each):  # what the groups have in common is not eliminated, which errs on the safe side
                absorbed = root.own @ within[..., each]
                information = whole.own[:, each[:, None], each] - absorbed.mT @ absorbed
                return self._evidence(trial, score_own[:, each], information)
            by_groups = (root.own @ cross[..., shared]).reshape(len(link), len(shared))
            by_all = root.common @ (whole.common[np.ix_(common, shared)] - link.T @ by_groups)
            information = whole.common[np.ix_(shared, shared)] - by_groups.T @ by_groups - by_all.T @ by_all
            return self._evidence(trial, score_common[None, shared], information[None])

        return list(map(one, trials))

    def _evidence(
        self, trial: Trial, score: Float[np.ndarray, "sets n"], information: Float[np.ndarray, "sets n n"]
    ) -> Evidence:
        groups, is_shared = len(score), trial.blocks[0].shared
        if not is_shared:  # each level has a scale to itself
            score, information = score.reshape(-1, 1), information.diagonal(0, 1, 2).reshape(-1, 1, 1)
        root, start = np.zeros(information.shape[1:]), 0  # of the prior's covariance
        for block in trial.blocks:
            own = _typical(block, trial).colour(np.eye(block.shape[1])).T
            for _ in range(block.shape[0] // len(score)):
                root[start : start + len(own), start : start + len(own)] = own
                start += len(own)
        sizes, vectors = np.linalg.eigh(root.T @ information @ root)
        sizes, vectors = sizes.clip(0), root @ vectors
        pulls = (score[:, None] @ vectors)[:, 0]
        scales, weights = _scales(trial)
        squares = scales[:, None, None] ** 2
        gains = (squares * pulls**2 / (1 + squares * sizes) - np.log1p(squares * sizes)).sum(-1) / 2
        gains = (gains.sum(1, keepdims=True) if is_shared else gains) + weights[:, None]
        best, by_set = scales[gains.argmax(0)], np.logaddexp.reduce(gains)
        if trial.blocks[
            0
        ].has_local_scales:  # jumps on nearby dates explain one thing, so only one is allowed
            best = np.where(by_set < by_set.max(), 1e-3 * scales[0], best)
            by_set = np.logaddexp.reduce(by_set, keepdims=True) - np.log(len(by_set))
        values = (vectors @ (pulls / (best[:, None] ** -2 + sizes))[..., None]).reshape(groups, -1)
        pieces, vector = [self._pieces[block] for block in trial.blocks], np.zeros(len(self._gradient))
        (shared, each), (of_all, of_each) = self._positions(pieces), self._curvature.split(vector)
        if len(each):
            of_each[:, each] = values
        else:
            of_all[shared] = values[0]
        if not is_shared:
            best = best[np.argsort(np.argsort(pieces[0].index.ravel()))]
        return Evidence(trial, float(by_set.sum()), best, [vector[p.index] for p in pieces])
