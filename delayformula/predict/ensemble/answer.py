"""Ask every member, and pool what they say into joint draws of the latest totals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from delayformula.data.triangle.cells import Cells
from delayformula.errors import DelayFormulaError
from delayformula.model.specification import Specification, specify
from delayformula.support.runtime import cores, generator

from .corrections import past_corrections
from .members import Member, prediction_at_mode
from .pool import RULE, ensemble_copula, even_levels, pooled
from .surprises import surprises

Begun = Mapping[str, Future[np.ndarray]]  # some members' draws of the totals, by name
_FAILURES = DelayFormulaError, np.linalg.LinAlgError
_FILLS_THE_CORES = 128_000  # cells; one fit then has threads of its own, and two would only take more memory


class PoolSummary(NamedTuple):
    """How an answer was made up, averaged over its rows by their uncertainty."""

    weights: tuple[float, ...]  # of each member
    spread: float  # the width of its intervals, over the weighted mean of the members'
    correlation: float  # added between all rows
    cautions: tuple[str, ...] = ()  # of a member that was left out, and of whatever is without precedent


class Answer(NamedTuple):
    """From the first date that is not complete."""

    totals: Int[np.ndarray, "draws recent groups"]
    shares: PoolSummary
    medians: Float[np.ndarray, "members recent groups"]  # NaN where a member has nothing to say


def _totals(spec: Specification, seed: int) -> Int[np.ndarray, "draws recent groups"]:
    return prediction_at_mode(spec, seed).totals()


@contextmanager
def head_start(members: Sequence[Member], data: Cells, seed: int) -> Iterator[Begun]:
    """Fit the other models on a spare core, while the caller fits the first. It changes no draw."""
    pool, begun = ThreadPoolExecutor(1), {}
    try:
        for member in members[1:] if cores() > 1 and data.counts.size < _FILLS_THE_CORES else ():
            with suppress(*_FAILURES):  # `answer` will meet it again, and report it
                if member.definition is not None:
                    begun[member.name] = pool.submit(_totals, specify(member.definition, data), seed)
        yield begun
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def member_quantiles(
    member: Member, data: Cells, recent: int, levels: Float[np.ndarray, " levels"], seed: int, begun: Begun
) -> Float[np.ndarray, "levels recent groups"]:
    """One member's quantiles."""
    if member.definition is None:
        return past_corrections(data, recent, levels)
    if member.name in begun:
        return quantiles_of(begun[member.name].result(), levels)
    return quantiles_of(_totals(specify(member.definition, data), seed), levels)


def quantiles_of(
    draws: Float[np.ndarray, "draws *rows"], levels: Float[np.ndarray, " levels"]
) -> Float[np.ndarray, "levels *rows"]:
    """The nearest draws, since NumPy's own is slow for a thousand levels."""
    return np.sort(draws, axis=0)[(levels * len(draws)).astype(int)].astype(float)


def answer(
    members: Sequence[Member],
    lead: Specification,
    leads: Int[np.ndarray, "draws recent groups"],
    seed: int,
    begun: Begun | None = None,
) -> Answer:
    """Given the first member's model and draws, which also say how the rows vary together."""
    data = lead.data
    levels, recent, cautions = even_levels(len(leads)), leads.shape[1], []
    by_member = np.full((len(members), len(levels), *leads.shape[1:]), np.nan)
    by_member[0] = quantiles_of(leads, levels)
    for i, member in enumerate(members[1:], 1):
        try:
            by_member[i] = member_quantiles(member, data, recent, levels, seed, begun or {})
        except _FAILURES as error:
            cautions.append(f"The member {member.name!r} could not be fitted, and was left out. {error}")
    is_open, so_far = np.isnan(data.final()[-recent:]), data.so_far[-recent:]
    totals, weights, spread = leads.copy(), np.eye(len(members))[0], 1.0
    if is_open.any():
        said = np.maximum(by_member, so_far * ("withdrawn" not in lead.slots))[..., is_open]
        least = so_far[is_open] * (np.nanmin(said, axis=(0, 1)) >= so_far[is_open])  # unless some see a fall
        odds = np.array([member.odds for member in members])
        quantiles, by_row = pooled(said, levels, so_far[is_open], odds, RULE)
        quantiles = np.maximum(quantiles, least).round()
        rng = generator(seed, "pool")
        totals[:, is_open] = ensemble_copula(quantiles, leads[:, is_open], RULE, rng)
        sds = quantiles.std(0) + 1e-9
        weights = RULE.dissent * weights + (1 - RULE.dissent) * by_row @ sds / sds.sum()
        spread = sds.sum() / (np.nansum(by_row * said.std(1)) + 1e-9 * len(sds))
    cautions += surprises(data, totals, leads)
    shares = PoolSummary(tuple(weights.tolist()), float(spread), RULE.correlation, tuple(cautions))
    return Answer(totals, shares, by_member[:, len(levels) // 2])
