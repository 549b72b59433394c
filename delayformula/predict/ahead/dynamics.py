"""How epidemics go on: the learned weights of the signals, and the course that they imply."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .christmas import Dip

_KEPT = {"soon": 0.5, "later": 0.88}  # judged: each week, of a move that is still to come
_FAR = 60  # judged: weeks, at which the spread has all but stopped widening
_REACH = 5  # judged: no path rises further above the median, in logs, so that a far forecast still has a mean
ByLead = Float[np.ndarray, "*rows leads"]
# The signals of each part, and for each what it weighs on: a move of the median, or the spread on one side.
PARTS: dict[str, dict[str, tuple[str, ...]]] = {
    "growth": {
        "last week": ("soon",),
        "last days": ("soon",),
        "steady growth": ("soon",),
        "steady growth of all": ("soon",),
        "clear growth of all": ("soon",),
        "trend of all, if noisy": ("soon",),
        "level of all, if noisy": ("soon",),
    },
    "reversion": {"usual": ("soon", "later"), "short series": ("soon", "later"), "above trough": ("later",)},
    "season": {"seasonal growth": ("soon", "later"), "seasonal excess": ("later",)},
    "spread": dict.fromkeys(
        ("usual", "volatility", "volatility of all", "speed of all", "size", "seasonal"), ("rise", "fall")
    ),
}


class Dynamics(NamedTuple):
    """All that was learned. `benchmarks/dynamics.py` writes it."""

    weights: dict[str, dict[str, float]]  # by what they weigh on, and by signal
    season: float  # multiplies the change that earlier years foretell
    widening: dict[str, float]  # the power of the lead in the spread, on each side
    tails: dict[str, float]
    noise: float  # multiplies the noise that was seen
    persistence: float  # the correlation of a path's moves in neighbouring weeks
    togetherness: float  # the correlation of two groups' paths
    christmas: Dip

    @classmethod
    def of(cls, plain: Mapping[str, Any]) -> Dynamics:
        """From JSON's types."""
        return cls(**{**plain, "christmas": Dip(*plain["christmas"])})


@cache
def learned() -> Dynamics:
    """The dynamics that come with the package."""
    return Dynamics.of(json.loads(files(__package__).joinpath("learned.json").read_text("utf-8")))


def _weighed(dynamics: Dynamics, signals: Mapping[str, Any], part: str, on: str) -> Any:
    names = [name for name, uses in PARTS[part].items() if on in uses]
    return sum(dynamics.weights[on][name] * signals[name][..., None] for name in names)


def moves(dynamics: Dynamics, signals: Mapping[str, Any], change: ByLead, leads: ByLead) -> dict[str, ByLead]:
    """What each part adds to the log of the median. `change` is that of earlier years."""
    found: dict[str, Any] = {
        part: sum(_weighed(dynamics, signals, part, on) * (1 - kept**leads) for on, kept in _KEPT.items())
        for part in ("growth", "reversion", "season")
    }
    return found | {"season": found["season"] + dynamics.season * change}


def forecast_errors(
    dynamics: Dynamics, signals: Mapping[str, Any], leads: ByLead, normals: np.ndarray, xp: ModuleType = np
) -> ByLead:
    """How far the log lies from its median, at some standard normal values. `xp` is NumPy, or JAX's."""
    rise, fall = (
        xp.exp(_weighed(dynamics, signals, "spread", side))
        * (leads / (1 + leads / _FAR)) ** dynamics.widening[side]
        * normals
        * (1 + dynamics.tails[side] * xp.abs(normals))
        for side in ("rise", "fall")
    )
    return xp.where(normals > 0, _REACH * xp.tanh(rise / _REACH), fall)


def path_factor(persistence: float, steps: int) -> Float[np.ndarray, "steps steps"]:
    """Turns independent normals into a path of standard ones, whose moves are an AR(1) process."""
    apart = np.subtract.outer(np.arange(steps), np.arange(steps))
    by_move = np.tril(persistence ** np.abs(apart))
    by_move[:, 1:] *= np.sqrt(1 - persistence**2)
    by_step = by_move.cumsum(0)
    return by_step / np.linalg.norm(by_step, axis=1, keepdims=True)
