"""Whole paths, one from each draw of the totals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from delayformula.model.likelihood.factors import LARGEST_MEAN, sample_negative_binomial
from delayformula.support.runtime import generator

from .christmas import Dip
from .dynamics import Dynamics, forecast_errors, is_epidemic, moves, path_factor
from .rhythms import Series
from .signals import FEWEST, ByGroup, Past, read


class Paths(NamedTuple):
    """The steps after now. The parts add up to the log of the mean."""

    parts: dict[str, Series]
    noise: ByGroup
    seed: int

    def means(self, without: tuple[str, ...] = ()) -> Series:
        """The expected totals, as if some parts were absent."""
        logs = sum(values for name, values in self.parts.items() if name not in without)
        return np.exp(np.minimum(logs, np.log(LARGEST_MEAN)))

    def totals(self) -> Int[np.ndarray, "draws dates groups"]:
        """Each step has its own stream, so the horizon changes no draw."""
        by_step = enumerate(self.means().transpose(1, 0, 2))
        return np.stack(
            [
                sample_negative_binomial(generator(self.seed, "counts", i), m, 1 / self.noise)
                for i, m in by_step
            ],
            1,
        )


def _normals(
    dynamics: Dynamics, past: Past, horizon: int, seed: int
) -> Float[np.ndarray, "draws groups leads"]:
    """From now on. A path of days sets out from the middle of the last week."""
    draws, _, groups = past.totals.shape
    steps, together = past.week // 2 + horizon, dynamics.togetherness
    new = generator(seed, "paths").standard_normal((steps, draws, 1 + groups))
    mixed = np.sqrt(together) * new[..., :1] + np.sqrt(1 - together) * new[..., 1:]
    walks = np.tensordot(mixed, path_factor(dynamics.persistence ** (1 / past.week), steps), (0, 1))
    return np.pad(walks, [(0, 0), (0, 0), (1, 0)])[..., -horizon - 1 :]


def dip_prior(dynamics: Dynamics, scales: Mapping[str, float]) -> Dip:
    """With its chance scaled as the user asked."""
    return dynamics.christmas._replace(chance=min(dynamics.christmas.chance * scales.get("christmas", 1), 1))


def paths(
    past: Past, curve: ByGroup, horizon: int, seed: int, dynamics: Dynamics, scales: Mapping[str, float]
) -> Paths:
    """`curve` is the expected total now, which the paths leave smoothly. `scales` multiply the parts."""
    features = read(past, horizon, dip_prior(dynamics, scales), generator(seed, "christmas"))
    signals = features.signals | {"seasonal": features.signals["seasonal"] * min(scales.get("season", 1), 1)}
    found = moves(dynamics, signals, features.season.change.T, features.leads)
    found["spread"] = forecast_errors(
        dynamics, signals, features.leads, _normals(dynamics, past, horizon, seed)
    )
    parts = {name: scales.get(name, 1) * values.transpose(0, 2, 1) for name, values in found.items()}
    parts["christmas"] = features.christmas
    level = np.log(features.level + FEWEST)[:, None]
    gap = np.log(curve + FEWEST)[:, None] - level - sum(values[:, :1] for values in parts.values())
    level = level + gap * dynamics.join ** (np.arange(horizon + 1)[:, None] * 7 / past.week)
    parts = {"level": level + parts.pop("level"), **parts, "weekdays": np.log(features.weekdays)}
    return Paths(
        {name: np.broadcast_to(values, level.shape)[:, 1:] for name, values in parts.items()},
        features.noise * dynamics.noise ** is_epidemic(dynamics, signals)[..., 0],
        seed,
    )
