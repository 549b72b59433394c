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
from .movement import LEAD

_KEPT = {"soon": 0.5, "later": 0.88}  # judged: each week, of a move that is still to come
_FAR = 60  # judged: weeks, at which the spread has all but stopped widening
_REACH = 5  # judged: no path rises further above the median, in logs, so that a far forecast still has a mean
ByLead = Float[np.ndarray, "*rows leads"]
# The signals of each part. The weights say what each one weighs on: a move of the median, or the spread on
# one side. Some have weights only in the files of earlier releases.
PARTS: dict[str, tuple[str, ...]] = {
    "level": ("own level", "plain level"),
    "growth": (
        "last week",
        "above own level",
        "last days",
        "steady growth",
        "steady growth of all",
        "clear growth of all",
        "trend of all, if noisy",
        "level of all, if noisy",
    ),
    "reversion": ("usual", "short series", "few cases", "above trough", "above year"),
    "season": ("seasonal growth", "seasonal excess"),
    "spread": (
        "usual",
        "volatility",
        "volatility of all",
        "movement",
        "movement of all",
        "speed of all",
        "size",
        "few cases",
        "short series",
        "young outbreak",
        "seasonal",
    ),
}


class Dynamics(NamedTuple):
    """All that was learned. `benchmarks/dynamics.py` writes it."""

    weights: dict[str, dict[str, float]]  # by what they weigh on, and by signal
    season: float  # multiplies the change that earlier years foretell
    widening: dict[str, float]  # the power of the lead in the spread, on each side
    tails: dict[str, float]
    noise: float  # multiplies the noise that an epidemic has shown
    persistence: float  # the correlation of a path's moves in neighbouring weeks
    togetherness: float  # the correlation of two groups' paths
    christmas: Dip
    # Files from before format 12 lack these.
    join: float = 0.6  # each day keeps this share of the gap between the fitted curve and the level
    steady: float = 0.0  # the swing at which a feed is half taken for an epidemic
    discount: float = 0.0  # divides growth, for each unit of variance in the nowcast of the last week

    @classmethod
    def of(cls, plain: Mapping[str, Any]) -> Dynamics:
        """From JSON's types."""
        return cls(**{**plain, "christmas": Dip(*plain["christmas"])})


@cache
def learned() -> Dynamics:
    """The dynamics that come with the package."""
    return Dynamics.of(json.loads(files(__package__).joinpath("learned.json").read_text("utf-8")))


def _weighed(dynamics: Dynamics, signals: Mapping[str, Any], part: str, on: str) -> Any:
    weights = dynamics.weights.get(on, {})
    return sum(weights[name] * signals[name][..., None] for name in PARTS[part] if name in weights)


def is_epidemic(dynamics: Dynamics, signals: Mapping[str, Any]) -> Any:
    """From 0 to 1, as the sum over groups has swung more than a steady feed does."""
    return 1 / (1 + (dynamics.steady / signals["swing"][..., None]) ** 4)


def moves(dynamics: Dynamics, signals: Mapping[str, Any], change: ByLead, leads: ByLead) -> dict[str, ByLead]:
    """What each part adds to the log of the median. `change` is that of earlier years.

    An epidemic goes on as others have. A steady feed goes on as its own past suggests. Where few reports
    are in, the latest growth is mostly the nowcast's own guess, and is not carried on a second time.
    """
    share = is_epidemic(dynamics, signals)
    found: dict[str, Any] = {
        part: share
        * sum(_weighed(dynamics, signals, part, on) * (1 - kept**leads) for on, kept in _KEPT.items())
        for part in ("growth", "reversion", "season")
    }
    own = (1 - share) * signals["own course"][..., None] * (1 - _KEPT["soon"] ** leads)
    return found | {
        "growth": found["growth"] / (1 + dynamics.discount * signals["unsure"][..., None]) + own,
        "season": found["season"] + dynamics.season * change,
        "level": _weighed(dynamics, signals, "level", "now") + 0 * own,
    }


def forecast_errors(
    dynamics: Dynamics, signals: Mapping[str, Any], leads: ByLead, normals: np.ndarray, xp: ModuleType = np
) -> ByLead:
    """How far the log lies from its median, at some standard normal values. `xp` is NumPy, or JAX's."""
    share, faded = is_epidemic(dynamics, signals), leads / (1 + leads / _FAR)
    own = (1 - share) * xp.exp(2 * signals["movement"][..., None]) * faded / LEAD
    sds = (
        xp.exp(_weighed(dynamics, signals, "spread", side)) * faded ** dynamics.widening[side]
        for side in ("rise", "fall")
    )
    rise, fall = (
        xp.sqrt(share * sd**2 + own) * normals * (1 + share * dynamics.tails[side] * xp.abs(normals))
        for side, sd in zip(("rise", "fall"), sds, strict=True)
    )
    return xp.where(normals > 0, _REACH * xp.tanh(rise / _REACH), fall)


def path_factor(persistence: float, steps: int) -> Float[np.ndarray, "steps steps"]:
    """Turns independent normals into a path of standard ones, whose moves are an AR(1) process."""
    apart = np.subtract.outer(np.arange(steps), np.arange(steps))
    by_move = np.tril(persistence ** np.abs(apart))
    by_move[:, 1:] *= np.sqrt(1 - persistence**2)
    by_step = by_move.cumsum(0)
    return by_step / np.linalg.norm(by_step, axis=1, keepdims=True)
