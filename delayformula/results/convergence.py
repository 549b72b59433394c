"""Checks of a fit, and what to say when one fails.

R-hat and the effective sample sizes are the rank-normalised ones of Vehtari et al. (2021), as in
ArviZ. They are computed here because every fit needs them, and ArviZ is slow to import.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..inference.sample import MAX_TREE_DEPTH, Sample
from ..inference.skew import MOST_MISFIT
from ..model.prediction import Prediction
from ..triangle.groups import group_name
from .parameters import parameters

_FEW_CASES = 5  # where the mean is surely below this, any error is a case or so
_FEW_CELLS = 10


class Check(NamedTuple):
    """One number about a fit, and the limit beyond which it is doubtful."""

    check: str
    value: float
    limit: float
    ok: bool
    where: str
    advice: str


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    flat = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]).T)
    scores = np.empty_like(flat)
    order = flat.argsort(axis=1, kind="stable")
    np.put_along_axis(
        scores, order, ndtri((np.arange(flat.shape[1]) + 5 / 8) / (flat.shape[1] + 1 / 4)), axis=1
    )
    return scores.T.reshape(draws.shape)


def mixing(draws: np.ndarray) -> np.ndarray:
    """R-hat, bulk ESS and tail ESS of (chains, draws, n) values, stacked."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin  # a fit by Laplace needs no JAX

    half, parts = draws.shape[1] // 2, []
    for start in range(0, draws.shape[-1], 256):
        split = np.concatenate([draws[:, :half, start : start + 256], draws[:, -half:, start : start + 256]])
        low, middle, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(0, 1))
        scores = _normal_scores(split)
        most = split[..., 0].size * np.log10(split[..., 0].size)
        with np.errstate(all="ignore"):
            r_hat = np.maximum(gelman_rubin(scores), gelman_rubin(_normal_scores(np.abs(split - middle))))
            sizes = np.array(
                [effective_sample_size(x) for x in (scores, (split <= low) * 1.0, (split <= high) * 1.0)]
            )
        sizes = np.where(sizes < 0, most, np.nan_to_num(sizes)).clip(max=most)
        parts.append([np.where(np.isnan(r_hat), np.inf, r_hat), sizes[0], sizes[1:].min(0)])
    return np.concatenate(parts, axis=1)


def nuts_checks(variables: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> list[Check]:
    """The worst of each measure over the variables, each of shape (chains, draws, ...)."""
    found = {name: mixing(values.reshape(*values.shape[:2], -1)) for name, values in variables.items()}
    r_hat, worst = max((float(values[0].max()), name) for name, values in found.items())
    checks = [
        Check(
            "r_hat",
            r_hat,
            1.01,
            r_hat <= 1.01,
            worst,
            f"The chains disagree about {worst} (R-hat {r_hat:.3f}, above 1.01). "
            "Try more draws= and warmup=.",
        )
    ]
    for row, (name, part) in enumerate([("ess_bulk", "centre"), ("ess_tail", "tails")], start=1):
        size, worst = min((float(values[row].min()), name) for name, values in found.items())
        advice = (
            f"The {part} of {worst} rest{'s' * (row == 1)} on only "
            f"{size:.0f} effective draws (ESS under 400). Try more draws=."
        )
        checks.append(Check(name, size, 400, size >= 400, worst, advice))
    divergent = int(stats["diverging"].sum())
    total = stats["diverging"].size
    advice = (
        f"{divergent} of {total:,} transitions diverged, so part of the posterior may be missing. "
        "Try target_accept=0.95, tighter priors on the scales, or fewer terms."
    )
    checks.append(Check("divergences", divergent, 0, divergent == 0, "", advice))
    deep = int((stats["tree_depth"] >= MAX_TREE_DEPTH).sum())
    advice = (
        f"{deep} of {total:,} trajectories were cut short, so the sampler is struggling. "
        "Try more warmup=, or fewer terms."
    )
    return [*checks, Check("longest_trajectories", deep, total // 100, deep <= total // 100, "", advice)]


def laplace_checks(
    checks: Mapping[str, float], latest_log_mean: np.ndarray, groups: list[str], filled_cells: int
) -> list[Check]:
    """`latest_log_mean` has draws of the last date's log expected total, (draws, groups)."""

    def check(name: str, value: float, limit: float, ok: bool, reason: str, where: str = "") -> Check:
        place = f" for {where}" if where else ""
        advice = f"The Laplace approximation is doubtful{place}: {reason}. Check it with method='nuts'."
        return Check(name, value, limit, ok, where, advice)

    def at_most(name: str, value: float, limit: float, reason: str, where: str = "") -> Check:
        return check(name, value, limit, value <= limit, reason.format(value), where)

    matters = np.quantile(latest_log_mean, 0.975, axis=0) > np.log(_FEW_CASES)
    spreads = latest_log_mean.std(0) * matters
    widest = int(spreads.argmax())
    least = _FEW_CELLS if matters.any() else 0
    too_few = "there are too few cases to fix the latest level (log sd {:.2f})"
    too_empty = f"the triangle has cases in only {filled_cells} of its cells, too few to learn from"
    return [
        at_most("distance", checks["distance"], 0.5, "its optimiser stopped {:.2f} sd short of the answer"),
        at_most(
            "misfit", checks["misfit"], MOST_MISFIT, "the posterior is far from Gaussian (misfit {:.2f})"
        ),
        at_most("log_sd", float(spreads[widest]), 1.0, too_few, groups[widest]),
        check("filled_cells", filled_cells, least, filled_cells >= least, too_empty),
    ]


def run_checks(prediction: Prediction, method: str, sample: Sample) -> list[Check]:
    """The checks that suit the method."""
    spec = prediction.spec
    if method == "laplace":
        latest = np.log(prediction.expected(range(spec.dates - 1, spec.dates))[:, 0] + 1e-300)
        filled = int((spec.data.counts > 0).sum())
        return laplace_checks(sample.checks, latest, list(map(group_name, spec.data.groups)), filled)
    variables = {str(name): values.values for name, values in parameters(prediction).items()}
    recent = prediction.by_chain(prediction.expected(prediction.recent_dates))
    return nuts_checks({**variables, "the expected totals": recent}, sample.stats)
