"""What ``follow()`` does: it draws a nowcast and a forecast towards what a leading series implies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from delayformula.model.leading.leader import Relation, mean_lag
from delayformula.model.leading.transfer import ASSUMED, FEW, Assumptions, Observed, Transfer
from delayformula.model.prediction import TYPICAL, Prediction
from delayformula.support.runtime import serial_blas

from ..stage import Stage
from . import rhythms
from .forecast import KNOWN, Origin, known_effects
from .paths import Paths
from .rhythms import Series, Totals


def observed(prediction: Prediction, recent: Totals) -> Observed:
    """Every date's totals, as a transfer function takes them."""
    data, (typical, means) = prediction.spec.data, prediction.typical()
    totals = np.repeat(data.so_far[None], len(recent), axis=0)
    totals[:, -recent.shape[1] :] = recent
    effects = known_effects(typical, range(data.dates)).mean(0)
    effects = (effects - effects.mean(0)).clip(-30, 30)
    noise = np.median(rhythms.noise(totals[:TYPICAL] / np.exp(effects)), axis=0)
    return Observed.of(totals, means, effects, noise, data.calendar.week)


def _transfers(prediction: Prediction, seen: Observed, assumed: Assumptions) -> dict[str, Transfer]:
    inputs = prediction.spec.variables.inputs
    return {name: Transfer(seen, inputs.series[name], lag, assumed) for name, lag in inputs.followed.items()}


def followed_nowcast(
    prediction: Prediction, recent: Totals, assumed: Assumptions = ASSUMED
) -> tuple[Totals, dict[str, Relation]]:
    """Each draw less the error that the leaders point to; and what was learned of each leader."""
    spec, seen = prediction.spec, observed(prediction, recent)
    transfers, errors = _transfers(prediction, seen, assumed), np.zeros(seen.logs.shape)
    with serial_blas:
        relations = {name: each.learn() for name, each in transfers.items()}
        for name, trust in spec.variables.inputs.trust(relations).items():
            found = transfers[name].smooth(relations[name], 0, prediction.seed).errors
            errors[:, -found.shape[1] :] += assumed.nowcast * trust * found
    rows = slice(-recent.shape[1], None)
    moved = (recent + FEW) * np.exp(-errors * seen.means / (seen.means + FEW))[:, rows] - FEW
    least = np.minimum(spec.data.so_far[rows], recent.min(0))
    return np.maximum(moved.round(), least).astype(np.int64), relations


def _towards(own: Series, led: Series, trust: float) -> Series:
    """What takes a series' own paths to their mean with the led ones, weighed by their precisions.

    Both rest on one forecaster, so they err together, and the mean keeps the mean of their spreads.
    """
    weight = trust * own.var(0) / (own.var(0) + led.var(0) + 1e-12)
    move = weight * (led - own)
    deviations = own + move - np.median(own + move, axis=0)
    wanted = weight * led.std(0) + (1 - weight) * own.std(0)
    return np.asarray(move + deviations * ((wanted + 1e-12) / ((own + move).std(0) + 1e-12) - 1))


def followed_paths(
    trend: Prediction,
    recent: Totals,
    relations: Mapping[str, Relation],
    own: Paths,
    assumed: Assumptions = ASSUMED,
) -> Paths:
    """With a part for each leader."""
    alone = np.sum([values for name, values in own.parts.items() if name != KNOWN], axis=0)
    transfers, parts = _transfers(trend, observed(trend, recent), assumed), {}
    for name, trust in trend.spec.variables.inputs.trust(relations).items():
        with serial_blas:
            led = transfers[name].smooth(relations[name], alone.shape[1], trend.seed).log_means
        parts[f"follow({name})"] = _towards(alone, led[:, -alone.shape[1] :], trust)
    return own._replace(parts=own.parts | parts)


@dataclass(frozen=True)
class Following(Stage):
    """One stage for all of a formula's ``follow()`` terms."""

    relations: Mapping[str, Relation] = field(default_factory=dict)  # as it learned them

    def run(self, totals: Totals, fitted: Prediction) -> tuple[Totals, Stage]:
        totals, relations = followed_nowcast(fitted, totals)
        return totals, Following(relations)

    def steer(self, paths: Paths, origin: Origin) -> Paths:
        return followed_paths(origin.trend, origin.recent, self.relations, paths)

    def facts(self, fitted: Prediction) -> tuple[str, str]:
        inputs, said = fitted.spec.variables.inputs, []
        for name, trust in inputs.trust(self.relations).items():
            weights = inputs.followed[name].spread(self.relations[name].drawn(fitted.count).shapes)
            said.append(
                f"{name}, trusted {trust:.0%}, {mean_lag(weights, inputs.series[name].leader.data.step)}"
            )
        return "Led by", "; ".join(said)
