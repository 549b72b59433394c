"""A part of a whole from a file of format 8 or 9, which goes on saying what it said.

Those releases fitted a negative binomial in place of the beta-binomial, and reweighted the totals afterwards.
Their draws are of that posterior. A refit of such a file has the share as it is today.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln, softmax

from delayformula.inference.response import with_leaders
from delayformula.language.design.layout import Layout, Slot
from delayformula.model.likelihood.factors import beta_binomial, negative_binomial
from delayformula.model.likelihood.families.family import Parameters
from delayformula.model.likelihood.families.share import EMPTY, MEAN, Share
from delayformula.model.likelihood.families.split import Split
from delayformula.model.likelihood.maths import NUMPY
from delayformula.model.prediction import Prediction
from delayformula.results.posterior import Posterior

Counts = Int[np.ndarray, "draws *rows"]
Values = Float[np.ndarray, "draws *rows"]


def _shapes(whole: Counts, mean: Values, dispersion: Values) -> tuple[Values, Values]:
    """Of the beta distribution. A small share then varies as a total with that dispersion would."""
    size, share = dispersion.clip(1e-3, 1e7), (mean / (whole + EMPTY)).clip(1e-12, 1 - 1e-9)
    return size, size * (1 / share - 1)


def _reweighted(totals: Counts, whole: Counts, mean: Values, dispersion: Values) -> Counts:
    """Draws that were made under the negative binomial, corrected by importance weights.

    Each keeps its rank among its row's shares, so the draws stay joint.
    """
    (a, b), rest = _shapes(whole, mean, dispersion), np.maximum(whole - totals, 0)
    mean, count = np.maximum(mean, 1e-300), len(totals)
    wanted = gammaln(whole + 1) - gammaln(rest + 1) + beta_binomial(totals, rest, a, b, NUMPY)
    made = negative_binomial(totals, np.log(mean), a, NUMPY)  # both lack the part's own factorial
    weights = softmax(np.where(totals <= whole, (wanted - made).clip(-1e6), -1e9), axis=0)
    weights = np.minimum(weights, count**-0.5)  # as Ionides (2008) truncates them
    shares = totals / np.maximum(whole, 1)
    for row in np.ndindex(totals.shape[1:]):
        order = np.argsort(shares[:, *row], kind="stable")
        cumulative = weights[order, *row].cumsum()
        chosen = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
        shares[order, *row] = shares[order[chosen], *row]
    return np.maximum((shares * whole).round(), totals.min(0)).astype(np.int64)


class _EarlyShare(Share):
    def __init__(self, cells: Split) -> None:
        super().__init__(cells)
        of_the_fit = "expand", "sample_remainder", "variance", "total_cumulative"
        vars(self).update({name: getattr(cells, name) for name in of_the_fit})

    def new_totals(self, rng: np.random.Generator, p: Parameters) -> Counts:
        whole = self.largest(p.others, NUMPY).astype(np.int64)
        return np.asarray(rng.binomial(whole, rng.beta(*_shapes(whole, np.exp(p.log_mean), p.dispersion))))


@dataclass(frozen=True, eq=False)
class EarlySharePosterior(Posterior):
    """An offset, or what a stage moved, goes on its log mean and not on its logit."""

    @cached_property
    def fitted(self) -> Prediction:
        spec, (draws, *_, offsets), family = self.spec, self.sample, self.spec.likelihood.family
        assert isinstance(family, Share)
        mean = MEAN._replace(logs=(*MEAN.logs, "level"), level="level")
        slots = {**spec.slots, "level": Slot(spec.slots["y"].frame, 1, (), ())}
        likelihood = replace(spec.likelihood, family=_EarlyShare(family.cells), mean=mean)
        spec = replace(
            spec, likelihood=likelihood, slots=slots, roles={**spec.roles, "level": "y"}, layout=Layout(slots)
        )
        offsets = {"level": offsets["y"]} if offsets else {}
        return with_leaders(Prediction(spec, draws, self.settings.chains, self.settings.seed, offsets))

    @cached_property
    def own_totals(self) -> Counts:
        fitted, dates = self.fitted, self.fitted.recent_dates
        given = fitted.whole(dates), fitted.expected(dates), np.exp(fitted.slot("theta", dates))
        totals, is_open = (
            fitted.totals(),
            self.spec.rows.incomplete.reshape(self.spec.dates, -1)[dates.start :],
        )
        return np.where(is_open, _reweighted(totals, *given), totals)
