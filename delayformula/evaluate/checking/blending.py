"""Blend the candidates: average their quantiles, stretch the result, and join the rows up again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, ndtri

from .replays import Candidates, even_levels

_SHARPNESS = 3.5  # how strongly, in each row, the surer candidate is preferred


class Blend(NamedTuple):
    """The four numbers that the replays decide."""

    lean: float  # log odds of the corrections against the model, in a row where both are equally sure
    trend: float  # the share of the model with its trend, beside the same without
    spread: float  # multiplies the distance of each log total from its median
    correlation: float  # added between all rows


class Marginals(NamedTuple):
    """Some quantiles of each candidate, with the median last; and the log of the ratio of their widths."""

    models: Float[np.ndarray, "2 levels dates groups"]  # with the trend, and without
    corrections: Float[np.ndarray, "levels dates groups"] | None
    advantage: Float[np.ndarray, "dates groups"]  # of the corrections

    @classmethod
    def of(cls, candidates: Candidates, levels: Float[np.ndarray, " some"]) -> Marginals:
        at = (np.r_[levels, 0.5, 0.025, 0.975] * len(candidates.draws)).astype(int)
        models = np.stack([np.sort(candidates.draws, axis=0)[at], candidates.level[at]])
        if candidates.corrections is None:
            return cls(models[:, :-2], None, 0 * candidates.so_far)
        corrections = candidates.corrections[at]
        of_models, of_corrections = (each[-1] - each[-2] + 0.5 for each in (models.mean(0), corrections))
        # Corrections know only the past. If the model lies beyond their interval, something has changed.
        median = models[:, -3].mean(0)
        of_corrections = of_corrections + 3 * np.abs(median - median.clip(corrections[-2], corrections[-1]))
        return cls(models[:, :-2], corrections[:-2], np.log(of_models / of_corrections))

    def weight(self, blend: Blend) -> Float[np.ndarray, "dates groups"]:
        """The corrections' share of each row."""
        return expit(blend.lean + _SHARPNESS * self.advantage) * (self.corrections is not None)

    def blended(
        self, blend: Blend, floor: Float[np.ndarray, "#dates #groups"]
    ) -> Float[np.ndarray, "some dates groups"]:
        quantiles = blend.trend * self.models[0] + (1 - blend.trend) * self.models[1]
        if self.corrections is not None:
            quantiles = quantiles + self.weight(blend) * (self.corrections - quantiles)
        median = quantiles[-1] + 1
        return np.maximum(median * ((quantiles[:-1] + 1) / median) ** blend.spread - 1, floor).round()


def _ranks(values: Float[np.ndarray, "draws dates groups"]) -> Int[np.ndarray, "draws dates groups"]:
    ranks = np.empty(values.shape, int)
    np.put_along_axis(
        ranks, values.argsort(0), np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1)), 0
    )
    return ranks


class Joining:
    """The order of the model's draws, which says how rows vary together."""

    def __init__(self, draws: Float[np.ndarray, "draws dates groups"], rng: np.random.Generator) -> None:
        self.levels = even_levels(len(draws))
        self._scores = ndtri(self.levels)[_ranks(draws + rng.random(draws.shape) / 2)]
        self._shared = rng.standard_normal((len(draws), 1, 1))

    def draws(
        self, quantiles: Float[np.ndarray, "draws dates groups"], correlation: float
    ) -> Float[np.ndarray, "draws dates groups"]:
        """The quantiles at `levels`, in the model's order, with more correlation mixed in."""
        scores = np.sqrt(1 - correlation) * self._scores + np.sqrt(correlation) * self._shared
        return np.take_along_axis(quantiles, _ranks(scores), 0)
