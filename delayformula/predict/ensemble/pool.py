"""Pool the members' quantiles row by row, and join the rows up again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri, softmax

# judged: the levels at which members are compared
_ANCHORS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
# judged: times the pooled median, or that much less; no draw of the first model counts for more
_BOLDEST = 3.0
_FAR_OUT = 8  # judged: a power, which keeps the widening of the tails to beyond the 90% interval


class Rule(NamedTuple):
    """The constants of the pool."""

    sureness: float  # a member's weight falls with this power of its width,
    movement: float  # rises with this power of the change that it expects, or no change would seem surest,
    agreement: float  # and falls with this power of one plus its squared distance from the others
    spread: float  # multiplies the pooled distances from the median
    disagreement: float  # the share of the sd among the members' medians that is added to those
    doubt: float  # the share of the expected change that is added too, since reporting can always change
    tails: float  # the share of the way that the far tails go towards the boldest member's
    advantage: float  # the most that sureness can add to a log weight, beyond the middle member's
    margin: float  # in sds, the most that one member can lie beyond all the others
    correlation: float  # added between all rows
    dissent: float  # the share of the draws that stay the first model's own, in case it alone is right


RULE = Rule(
    # learned by benchmarks/pool_rule.py, and tested on sources that it held out
    sureness=2.17,
    movement=0.96,
    agreement=1.11,
    spread=0.8,
    disagreement=0.78,
    doubt=0.08,
    tails=0.19,
    # judged from its scans of all sources; docs/method/benchmarks.md gives the reason for each
    advantage=1.5,
    margin=2.0,
    correlation=0.3,
    dissent=0.1,
)


def even_levels(count: int) -> Float[np.ndarray, " count"]:
    """The levels of the quantiles that stand for `count` draws."""
    return (np.arange(count) + 0.5) / count


def _weights(
    anchors: Float[np.ndarray, "members 7 rows"],
    so_far: Float[np.ndarray, " rows"],
    log_odds: Float[np.ndarray, "members rows"],
    rule: Rule,
) -> tuple[Float[np.ndarray, "members rows"], Float[np.ndarray, " rows"]]:
    """Each member's weight; and the middle member's sd on the log scale, with that of rounding added."""
    logs = np.log1p(anchors)
    sd = np.median((logs[:, -1] - logs[:, 0]) / 4 + np.sqrt(1 / 12 / (anchors[:, 3] + 1)), axis=0)
    widths, moves = (anchors[:, -2:] - anchors[:, :2]).mean(1) + 0.5, np.abs(anchors - so_far).mean(1) + 1
    sure = rule.movement * np.log(moves) - rule.sureness * np.log(widths)
    sure = np.minimum(sure - np.median(sure, axis=0), rule.advantage)
    far = np.abs(logs[:, None, 3] - logs[:, 3]).mean(1) / sd
    return softmax(log_odds + sure - rule.agreement * np.log1p(far**2), 0), sd


def pooled(
    by_member: Float[np.ndarray, "members levels rows"],
    levels: Float[np.ndarray, " levels"],
    so_far: Float[np.ndarray, " rows"],
    odds: Float[np.ndarray, " members"],
    rule: Rule,
) -> tuple[Float[np.ndarray, "levels rows"], Float[np.ndarray, "members rows"]]:
    """The pooled quantiles, and each member's weight. One that has nothing to say of a row has NaN there.

    It takes three to tell which member is the odd one, so the first stands in for any that are missing.
    """
    count, absent = len(by_member), max(3 - len(by_member), 0)
    by_member = np.pad(by_member, [(0, absent), (0, 0), (0, 0)], constant_values=np.nan)
    is_silent, at = np.isnan(by_member[:, 0]), np.abs(levels - _ANCHORS[:, None]).argmin(1)
    by_member = np.where(is_silent[:, None], by_member[0], by_member)
    log_odds = np.where(is_silent, -np.inf, np.pad(np.log(odds), (0, absent))[:, None])
    weights, sd = _weights(by_member[:, at], so_far, log_odds, rule)

    ordered = np.sort(logs := np.log1p(by_member), axis=0)
    logs = logs.clip(ordered[1] - rule.margin * sd, ordered[-2] + rule.margin * sd)
    medians, z = logs[:, at[3]], ndtri(levels)[:, None]
    middle = (weights * medians).sum(0)
    # The narrowing is what averaging gains, and was learned for four members. One alone gains nothing.
    spread = rule.spread ** np.minimum(((~is_silent).sum(0) - 1) / 3, 1)
    within = spread * (np.einsum("mr,mlr->lr", weights, logs) - middle)
    between = rule.disagreement**2 * (weights * (medians - middle) ** 2).sum(0)
    doubt = rule.doubt * np.minimum(np.abs(middle - np.log1p(so_far)), 1)
    distance = np.sqrt(within**2 + z**2 * (between + doubt**2))
    beyond = np.maximum((np.sign(z) * (logs - middle)).max(0) - distance, 0)
    distance += rule.tails * beyond * (2 * levels[:, None] - 1) ** _FAR_OUT
    return np.sort(np.expm1(middle + np.sign(z) * distance), axis=0), weights[:count]


def _ranks(values: Float[np.ndarray, "draws rows"]) -> Int[np.ndarray, "draws rows"]:
    ranks = np.empty(values.shape, int)
    np.put_along_axis(ranks, values.argsort(0), np.arange(len(values))[:, None], 0)
    return ranks


def ensemble_copula(
    quantiles: Float[np.ndarray, "draws rows"],
    draws: Int[np.ndarray, "draws rows"],
    rule: Rule,
    rng: np.random.Generator,
) -> Float[np.ndarray, "draws rows"]:
    """Evenly spaced quantiles, put in the order of the first model's joint draws, with more correlation.

    Some draws stay that model's own. The others assume more, so they can all miss a change that it sees.
    """
    scores = ndtri(even_levels(len(draws)))[_ranks(draws + rng.random(draws.shape) / 2)]
    shared = rng.standard_normal((len(draws), 1))
    scores = np.sqrt(1 - rule.correlation) * scores + np.sqrt(rule.correlation) * shared
    median = quantiles[len(quantiles) // 2] + 1
    own = draws.clip(
        np.minimum(median // _BOLDEST, quantiles[0]), np.maximum(median * _BOLDEST, quantiles[-1])
    )
    is_own = rng.permutation(len(draws)) < rule.dissent * len(draws)
    return np.where(is_own[:, None], own, np.take_along_axis(quantiles, _ranks(scores), 0))
