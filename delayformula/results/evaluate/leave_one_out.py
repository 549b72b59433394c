"""Compare fits by leaving out one row at a time, with Pareto-smoothed importance sampling.

The method is that of Vehtari, Gelman and Gabry (2017). The tail is fitted as by Zhang and Stephens (2009).
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import logsumexp, softmax

from delayformula.errors import ConvergenceWarning, FitError, warn
from delayformula.support.runtime import runs

from ..posterior import Posterior

_HEAVIEST = 0.7  # cited: Vehtari et al. (2017); the tail's shape, beyond which a row's estimate is too high
_FEWEST_DRAWS = 100  # judged


def _pareto(excess: Float[np.ndarray, "tail rows"]) -> tuple[np.ndarray, np.ndarray]:
    """The shape and scale of each row's sorted excesses. The shape is drawn a little towards a half."""
    count, points = len(excess), 30 + int(np.sqrt(len(excess)))
    steps = 1 - np.sqrt(points / (np.arange(points)[:, None] + 0.5))
    rates = 1 / excess[-1] + steps / (3 * excess[int(count / 4 + 0.5) - 1])
    shapes = np.log1p(-rates[:, None] * excess).mean(1)
    rate = (rates * softmax(count * (np.log(-rates / shapes) - shapes - 1), axis=0)).sum(0)
    shape = np.log1p(-rate * excess).mean(0)
    return (count * shape + 5) / (count + 10), -shape / rate


@np.errstate(all="ignore")
def left_out(log_likelihood: Float[np.ndarray, "draws rows"]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log predictive density given the others, and the shape of its weights' tail."""
    ordered = -np.sort(-log_likelihood, axis=0)
    weights = np.exp(ordered[-1] - ordered)
    count = int(np.ceil(min(len(weights) / 5, 3 * np.sqrt(len(weights)))))
    floor = weights[-count - 1]
    shape, scale = _pareto(weights[-count:] - floor)
    smooth = floor + scale * np.expm1(-shape * np.log1p(-(np.arange(count)[:, None] + 0.5) / count)) / shape
    weights[-count:] = np.where(np.isfinite(smooth).all(0), np.minimum(smooth, 1), weights[-count:])
    return logsumexp(ordered, axis=0, b=weights / weights.sum(0)), np.where(
        floor > 0.999, 0, np.nan_to_num(shape, nan=np.inf)
    )


def _check_comparable(posteriors: Mapping[str, Posterior]) -> None:
    first = next(iter(posteriors.values())).spec
    for name, posterior in posteriors.items():
        spec = posterior.spec
        if spec.data.groups != first.data.groups or not np.array_equal(
            spec.data.counts, first.data.counts, equal_nan=True
        ):
            raise FitError(f"{name!r} has other data than the first fit. Fit both to one Triangle.")
        if spec.delays != first.delays or spec.rows.others.keys() != first.rows.others.keys():
            raise FitError(
                f"{name!r} differs from the first fit in modelled_delays, withdrawals or another process, so "
                "their likelihoods are of different things. Compare them with dl.backtest()."
            )
        if posterior.members:
            raise FitError(
                f"{name!r} is an ensemble, which has no likelihood. Use dl.backtest(), or fit.model.fit()."
            )
        if posterior.fitted.count < _FEWEST_DRAWS:
            raise FitError(
                f"{name!r} has too few draws to leave rows out. Fit it with {_FEWEST_DRAWS} or more."
            )


def compare_fits(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    """See `delayformula.compare`."""
    _check_comparable(posteriors)
    scores, rows = {}, {}
    for name, posterior in posteriors.items():
        values = posterior.prediction.log_likelihood().reshape(posterior.fitted.count, -1)
        scores[name], shapes = np.hstack([left_out(values[:, some]) for some in runs(values.shape[1], 500)])
        fitted = logsumexp(values, axis=0, b=1 / len(values))
        rows[name] = {
            "elpd": scores[name].sum(),
            "parameters": (fitted - scores[name]).sum(),
            "doubtful_rows": int((shapes > _HEAVIEST).sum()),
        }
        if rows[name]["doubtful_rows"] > 0.05 * len(shapes):
            warn(
                f"{rows[name]['doubtful_rows']} of the {len(shapes)} rows sway {name!r} too much "
                "to be left out this way, so its elpd is too high. Compare by dl.backtest() as well.",
                ConvergenceWarning,
            )
    table = (
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("elpd", ascending=False)
    )
    differences = pd.DataFrame(scores).sub(scores[table.index[0]], axis=0)
    table.insert(1, "difference", differences.sum())
    table.insert(2, "se", differences.std() * np.sqrt(len(differences)))
    return table
