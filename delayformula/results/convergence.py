"""Checks of a fit, and what to say when one fails."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from delayformula.data.triangle.groups import group_name
from delayformula.errors import listing
from delayformula.inference.sample import MAX_TREE_DEPTH, Sample
from delayformula.inference.skew import MOST_MISFIT, MOST_PULL
from delayformula.model.prediction import Prediction

from .mixing import mixing
from .parameters import labelled_parameters, safe_name

_MOST_R_HAT, _LEAST_ESS = 1.01, 400  # cited: Vehtari et al. (2021)
_FURTHEST = 0.5  # judged: posterior sds, by which the optimiser may stop short
_FEW_CASES = 5  # judged: where the mean is surely below this, any error is a case or so
_FEW_CELLS = 10  # judged
_NEXT_TO_NONE = 1e-3  # judged: of the cases
_STRAINED = 5  # judged: times a scale's typical size
# judged: sd of its log; benchmarks/doubts.py finds Laplace close to NUTS up to about here
_WIDEST_LEVEL = 2.5


class Check(NamedTuple):
    """One number about a fit, and the limit beyond which it is doubtful."""

    check: str
    value: float
    limit: float
    ok: bool
    where: str
    advice: str


def nuts_checks(variables: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> list[Check]:
    """The worst of each measure over the variables, each of shape (chains, draws, ...)."""
    found = {name: mixing(values.reshape(*values.shape[:2], -1)) for name, values in variables.items()}
    r_hat, worst = max((float(values[0].max()), name) for name, values in found.items())
    checks = [
        Check(
            "r_hat",
            r_hat,
            _MOST_R_HAT,
            r_hat <= _MOST_R_HAT,
            worst,
            f"The chains disagree about {worst} (R-hat {r_hat:.3f}, above {_MOST_R_HAT}). "
            "Try more draws= and warmup=.",
        )
    ]
    for row, (name, part) in enumerate([("ess_bulk", "centre"), ("ess_tail", "tails")], start=1):
        size, worst = min((float(values[row].min()), name) for name, values in found.items())
        advice = (
            f"The {part} of {worst} rest{'s' * (row == 1)} on only "
            f"{size:.0f} effective draws (ESS under {_LEAST_ESS}). Try more draws=."
        )
        checks.append(Check(name, size, _LEAST_ESS, size >= _LEAST_ESS, worst, advice))
    if "diverging" not in stats:  # the user's own run need not have them
        return checks
    divergent = int(stats["diverging"].sum())
    total = stats["diverging"].size
    advice = (
        f"{divergent} of {total:,} transitions diverged, so part of the posterior may be missing. "
        "Try target_accept=0.95, tighter priors on the scales, or fewer terms."
    )
    checks.append(Check("divergences", divergent, 0, divergent == 0, "", advice))
    if "tree_depth" not in stats:
        return checks
    deep = int((stats["tree_depth"] >= MAX_TREE_DEPTH).sum())
    advice = (
        f"{deep} of {total:,} trajectories were cut short, so the sampler is struggling. "
        "Try more warmup=, or fewer terms."
    )
    return [*checks, Check("longest_trajectories", deep, total // 100, deep <= total // 100, "", advice)]


def shortfall(checks: Sequence[Check]) -> float:
    """About how many times longer the chains must be. R-hat's excess over 1 falls as the ESS rises."""
    r_hat, *sizes = checks[:3]
    ratios = [(r_hat.value - 1) / (r_hat.limit - 1), *(each.limit / max(each.value, 1) for each in sizes)]
    return 0.0 if all(each.ok for each in checks[:3]) else max(*ratios, 1.01)


def _doubt(name: str, value: float, limit: float, ok: bool, reason: str, where: str = "") -> Check:
    place = f" for {where}" if where else ""
    advice = f"The Laplace approximation is doubtful{place}: {reason}. Check it with method='nuts'."
    return Check(name, value, limit, ok, where, advice)


def laplace_checks(
    checks: Mapping[str, float], latest_log_mean: np.ndarray, groups: list[str], filled_cells: int, cause: str
) -> list[Check]:
    """`latest_log_mean` has draws of the last date's log expected total, (draws, groups)."""

    def at_most(name: str, value: float, limit: float, reason: str, where: str = "") -> Check:
        return _doubt(name, value, limit, value <= limit, reason, where)

    matters = np.quantile(latest_log_mean, 0.975, axis=0) > np.log(_FEW_CASES)
    spreads = latest_log_mean.std(0) * matters
    widest = int(spreads.argmax())
    least = _FEW_CELLS if matters.any() else 0
    distance, misfit, log_sd = checks["distance"], checks["misfit"], float(spreads[widest])
    too_few = f"there are too few cases to fix the latest level (log sd {log_sd:.2f})"
    too_empty = f"the triangle has cases in only {filled_cells} of its cells, too few to learn from"
    return [
        at_most(
            "distance",
            distance,
            _FURTHEST,
            f"its optimiser stopped {distance:.2f} sd short of the answer{cause}",
        ),
        at_most(
            "misfit", misfit, MOST_MISFIT, f"the posterior is far from Gaussian (misfit {misfit:.2f}){cause}"
        ),
        at_most("log_sd", log_sd, _WIDEST_LEVEL, too_few, groups[widest]),
        _doubt("filled_cells", filled_cells, least, filled_cells >= least, too_empty),
    ]


def _pull(prediction: Prediction, checks: Mapping[str, float]) -> list[Check]:
    """A fit that lost its mode has no such check, and nor has one from before format 9."""
    if "pull" not in checks:
        return []
    pieces, pull = prediction.spec.layout.pieces, checks["pull"]
    name = next((piece.block.name for piece in pieces if checks["pulled"] in piece.index), "")
    reason = f"the true density would move a typical draw by {pull:.1f} sd"
    return [_doubt("pull", pull, MOST_PULL, pull <= MOST_PULL, reason, name)]


def _cause(prediction: Prediction) -> str:
    """What most likely makes a posterior hard to approximate, as the end of a sentence."""
    spec, cells = prediction.spec, prediction.spec.data.counts
    could_come = (~np.isnan(cells) & ~spec.data.closed[:, None]).sum((0, 1))
    by_delay = np.nansum(cells, axis=(0, 1))
    is_empty = (by_delay <= _NEXT_TO_NONE * by_delay.sum()) & (could_come >= _FEW_CELLS)
    if is_empty[-1]:
        longest = np.flatnonzero(~is_empty).max(initial=1)
        return f", probably because next to no report comes later than delay {longest}, so lower max_delay"
    if is_empty.any():
        return f", probably because next to no report comes at delay {listing(np.flatnonzero(is_empty), 4)}"
    # Otherwise, the scale that lies furthest above what its prior expects.
    scales = {
        prior.name: float(
            np.median(prediction.draws[block.name].hyper[..., i], axis=0).max() / np.max(prior.typical)
        )
        for block in spec.blocks
        if block.structure is not None
        for i, prior in enumerate(block.priors)
        if prior.name.endswith("sd")
    }
    if scales and scales[name := max(scales, key=scales.__getitem__)] > _STRAINED:
        return (
            f", probably because {name} is {scales[name]:.0f} times its usual size, as after an abrupt change"
        )
    return ", probably because there are too few cases for so many terms"


def run_checks(prediction: Prediction, method: str, sample: Sample) -> list[Check]:
    """The checks that suit the method."""
    spec = prediction.spec
    if method == "laplace":
        latest = np.log(prediction.expected(range(spec.dates - 1, spec.dates))[:, 0] + 1e-300)
        filled = int((spec.data.counts > 0).sum())
        groups = list(map(group_name, spec.data.groups))
        checks = laplace_checks(sample.checks, latest, groups, filled, _cause(prediction))
        return checks + _pull(prediction, sample.checks)
    fixed = {safe_name(prior.name) for prior in spec.priors if prior.is_fixed}
    every = labelled_parameters(prediction)[0]
    variables = {name: values for name, (_, values) in every.items() if name not in fixed}
    recent = prediction.by_chain(prediction.expected(prediction.recent_dates))
    return nuts_checks({**variables, "the expected totals": recent}, sample.stats)
