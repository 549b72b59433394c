"""The stage that asks every member, and pools what they say into joint draws of the latest totals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.data.triangle.cells import Cells
from delayformula.errors import DelayFormulaError
from delayformula.model.prediction import Prediction
from delayformula.model.specification import Specification, specify
from delayformula.support.markup import card
from delayformula.support.runtime import cores, generator

from ..stage import Stage, Totals, checked_counts
from .members import Entry, draws_at_mode, quantiles_of, refuse_absent
from .pool import RULE, ensemble_copula, even_levels, pooled
from .surprises import surprises

Begun = Mapping[str, Future[np.ndarray]]  # some members' draws of the totals, by name
_FAILURES = DelayFormulaError, np.linalg.LinAlgError
# judged: cells; one fit then has threads of its own, and two would only take more memory
_FILLS_THE_CORES = 128_000
_POOL = (
    "In each row, a member weighs more the surer it is and the nearer it lies to the others.",
    f"The rows vary together as the first model's do, with a correlation of {RULE.correlation:g} added.",
    f"{RULE.dissent:.0%} of the draws stay that model's own.",
)


class PoolSummary(NamedTuple):
    """How an answer was made up, averaged over its rows by their uncertainty."""

    weights: tuple[float, ...]  # of each member
    spread: float  # the width of its intervals, over the weighted mean of the members'
    correlation: float  # added between all rows
    cautions: tuple[str, ...] = ()  # of a member that was left out, and of whatever is without precedent


@contextmanager
def head_start(members: Sequence[Entry], data: Cells, seed: int) -> Iterator[Begun]:
    """Fit the other models on a spare core, while the caller fits the first. It changes no draw."""
    refuse_absent(members)
    pool, begun = ThreadPoolExecutor(1), {}
    try:
        for member in members[1:] if cores() > 1 and data.counts.size < _FILLS_THE_CORES else ():
            with suppress(*_FAILURES):  # the pool will meet it again, and report it
                if member.definition is not None:
                    begun[member.name] = pool.submit(draws_at_mode, specify(member.definition, data), seed)
        yield begun
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@dataclass(frozen=True, eq=False)
class Pool(Stage):
    """The first member's draws, which it is given, also say how the rows vary together."""

    members: tuple[Entry, ...]
    summary: PoolSummary | None = None  # None before it has run, and in a file of format 2 or 3
    medians: Float[np.ndarray, "members recent groups"] | None = None  # NaN where one has nothing to say
    begun: Begun = field(default_factory=dict)

    @property
    def moves(self) -> bool:  # type: ignore[override]
        return self.summary is not None

    @property
    def cautions(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.summary.cautions if self.summary else ()

    def _quantiles(self, entry: Entry, data: Cells, recent: int, levels: np.ndarray, seed: int) -> np.ndarray:
        if entry.name in self.begun:
            return quantiles_of(self.begun[entry.name].result(), levels)
        found = entry.member.quantiles(data, recent, levels, seed)
        return (
            found
            if entry.definition
            else np.sort(checked_counts(found, (len(levels), recent, len(data.groups)), "It", True), 0)
        )

    def run(self, totals: Totals, fitted: Prediction) -> tuple[Totals, Stage]:
        members, data, recent, cautions = self.members, fitted.spec.data, totals.shape[1], []
        # A part is pooled as if its whole were known, or its share would take on the noise of both.
        explained = fitted.explained_by_whole(totals)
        leads, levels = totals - explained, even_levels(len(totals))
        by_member = np.full((len(members), *leads.shape), np.nan)
        by_member[0] = quantiles_of(leads, levels)
        for i, entry in enumerate(members[1:], 1):
            try:
                by_member[i] = self._quantiles(entry, data, recent, levels, fitted.seed)
            except _FAILURES as error:
                cautions.append(f"The member {entry.name!r} could not be fitted, and was left out. {error}")

        is_open, so_far = np.isnan(data.final()[-recent:]), data.so_far[-recent:]
        floor = 0 if fitted.spec.may_fall else so_far
        found, summary = leads.astype(float), PoolSummary(tuple(np.eye(len(members))[0].tolist()), 1.0, 0.0)
        if is_open.any() and members[1:]:
            said = np.maximum(by_member, floor)[..., is_open]
            least = so_far[is_open] * (
                np.nanmin(said, axis=(0, 1)) >= so_far[is_open]
            )  # unless some see a fall
            odds = np.array([member.odds for member in members])
            quantiles, by_row = pooled(said, levels, so_far[is_open], odds, RULE)
            quantiles = np.maximum(quantiles, least).round()
            found[:, is_open] = ensemble_copula(
                quantiles, leads[:, is_open], RULE, generator(fitted.seed, "pool")
            )
            sds = quantiles.std(0) + 1e-9
            weights = RULE.dissent * np.array(summary.weights) + (1 - RULE.dissent) * by_row @ sds / sds.sum()
            spread = sds.sum() / (np.nansum(by_row * said.std(1)) + 1e-9 * len(sds))
            summary = PoolSummary(tuple(weights.tolist()), float(spread), RULE.correlation)
        found = np.maximum((found + explained).round(), floor).astype(np.int64)
        summary = summary._replace(cautions=(*cautions, *surprises(data, found, totals)))
        return found, replace(self, summary=summary, medians=by_member[:, len(levels) // 2], begun={})

    def facts(self, fitted: Prediction) -> tuple[str, str]:
        if self.summary is None:
            return "Pooled", "with past corrections, by an earlier release"
        weights = zip(self.members, self.summary.weights, strict=True)
        shares = ", ".join(f"{member.name} {weight:.0%}" for member, weight in weights)
        added = self.summary.correlation
        return "Pooled", f"{shares}; with a correlation of {added:g} added between rows" if added else shares


class Shown(NamedTuple):
    """What is printed."""

    lead: Specification
    weights: Mapping[str, float]
    lines: Mapping[str, Sequence[str]]  # a model's formulas and options, or another member's description
    is_fitted: bool

    @property
    def title(self) -> str:
        when = "in this fit" if self.is_fitted else "before fitting"
        dates = self.lead.data.calendar.units(self.lead.dates)
        return f"Ensemble of {len(self.weights)} for {dates}, with each member's weight {when}"

    def _members(self) -> dict[str, Sequence[str]]:
        found = {f"{name}, {share:.0%}": self.lines[name] for name, share in self.weights.items()}
        return found | {"Then the pool": _POOL} if len(found) > 1 else found

    def as_text(self) -> str:
        members = ("\n  ".join([head, *lines]) for head, lines in self._members().items())
        return "\n\n".join([self.title, *members])

    def as_html(self) -> str:
        return card(self.title, {head: "; ".join(lines) for head, lines in self._members().items()})
