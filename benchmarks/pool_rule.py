"""Learn the constants of the pool from real feeds, and test them on sources that were held out.

Run `member_draws.py` first. A score is the WIS over the flexible model's, as a geometric mean of feeds.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from feeds import folds
from member_draws import SEED, cases
from scipy.optimize import minimize
from scoring import LEVELS, wis

from delayformula.predict.ensemble.corrections import HALF_LIFE, past_corrections
from delayformula.predict.ensemble.pool import RULE, Rule, ensemble_copula, even_levels, pooled
from delayformula.predict.ensemble.surprises import surprises

MEMBERS = "flexible", "steady", "smooth", "past corrections"
START = Rule(2.0, 1.0, 1.0, 1.0, 0.5, 0.1, 0.2, 1.5, 2.0, 0.0, 0.0)
# The first constants are learned. Two more trade accuracy for safety, and the last two show in joint draws.
LEARNED = 7
PULL = 5e-4  # towards START, which keeps the search from wandering where the score is flat
MOST_ROWS = 600  # of one feed, while learning
BAD = {  # a fifth member's quantiles, from the first's and the count so far
    "sure of three times the median": lambda first, so_far: 3 * first[3] + 0 * first,
    "sure of 1.15 times the median": lambda first, so_far: 1.15 * first[3] + 0 * first,
    "sure that nothing will change": lambda first, so_far: so_far + 0 * first,
    "wild": lambda first, so_far: 1000 * first + first**2,
}


class Rows(NamedTuple):
    """The open rows of every case, along the last axis."""

    by_member: np.ndarray
    so_far: np.ndarray
    least: np.ndarray
    truth: np.ndarray
    feed: np.ndarray

    def take(self, which):
        return Rows(*(field[..., which] for field in self))


def rows_of(case, feed, levels, half_life=HALF_LIFE):
    data, recent = case["data"], min(case["scored"], case["draws"][0].shape[1])
    is_open = np.isnan(data.final()[-recent:])
    models = [np.quantile(draws[:, -recent:], levels, axis=0) for draws in case["draws"]]
    by_member = np.array([*models, past_corrections(data, recent, levels, half_life)])[..., is_open]
    so_far, truth = data.so_far[-recent:][is_open], case["truth"][-recent:][is_open]
    return Rows(by_member, so_far, so_far * (not data.withdrawn), truth, np.full(len(truth), feed))


def gathered(found, names, half_life=HALF_LIFE):
    parts = [rows_of(case, names.index(case["feed"]), LEVELS, half_life) for case in found]
    return Rows(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def answers(rows, rule, levels=LEVELS):
    odds = np.ones(len(rows.by_member))
    return np.maximum(pooled(rows.by_member, levels, rows.so_far, odds, rule)[0], rows.least)


def log_scores(rows, quantiles):
    totals = np.bincount(rows.feed, wis(quantiles, rows.truth))
    return np.log(totals[totals > 0])


def learned(rows, **fixed):
    """The rule with the least WIS, where every feed counts alike."""
    rng, start = np.random.default_rng(SEED), np.array(START[:LEARNED])
    some = [rng.permutation(np.flatnonzero(rows.feed == feed))[:MOST_ROWS] for feed in np.unique(rows.feed)]
    rows = rows.take(np.concatenate(some))

    def rule(values):
        return Rule(*values.tolist(), *START[LEARNED:])._replace(**fixed)

    def loss(values):
        return log_scores(rows, answers(rows, rule(values))).mean() + PULL * ((values - start) ** 2).sum()

    best = minimize(
        loss, start, method="L-BFGS-B", bounds=[(0, 6)] * LEARNED, options={"maxiter": 15, "eps": 1e-3}
    )
    return rule(best.x.round(2))


def held_out(rows, fold):
    """Each feed's quantiles, by a rule that was learned without its source."""
    found = np.empty(rows.by_member.shape[1:])
    for each in set(fold):
        is_held = fold[rows.feed] == each
        found[:, is_held] = answers(rows.take(is_held), learned(rows.take(~is_held)))
    return found


def verdict(rows, quantiles):
    quantiles = np.maximum(quantiles, rows.least).round()
    relative = log_scores(rows, quantiles) - log_scores(rows, np.maximum(rows.by_member[0], rows.least))
    held = (quantiles[0] <= rows.truth) & (rows.truth <= quantiles[-1])
    coverage = np.bincount(rows.feed, held) / np.bincount(rows.feed)
    return {"WIS": np.exp(relative.mean()), "worst": np.exp(relative.max()), "coverage95": coverage.mean()}


def of_draws(found, rule, changes):
    """With each change to the rule: the WIS and coverage of rows, and of sums over dates and groups."""
    scores, warned, levels = [], 0, even_levels(400)
    for case in found:
        if not len((rows := rows_of(case, 0, levels)).truth):
            continue
        leads = case["draws"][0][:, -case["scored"] :]
        is_open, quantiles = (
            np.isnan(case["data"].final()[-leads.shape[1] :]),
            answers(rows, rule, levels).round(),
        )
        for change in changes:
            totals, rng = leads.copy(), np.random.default_rng(SEED)
            totals[:, is_open] = ensemble_copula(quantiles, leads[:, is_open], rule._replace(**change), rng)
            errors = (totals - case["truth"][-leads.shape[1] :]) * is_open
            for kind, draws in (("rows", errors[:, is_open]), ("sums", errors.sum((1, 2))[:, None])):
                limits = np.quantile(draws, LEVELS, axis=0)
                held = ((limits[0] <= 0) & (limits[-1] >= 0)).mean()
                scores.append((str(change), kind, case["feed"], wis(limits, np.zeros(1)).mean(), held))
        warned += bool(surprises(case["data"], totals, leads))
    by_feed = (
        pd.DataFrame(scores, columns=["change", "of", "feed", "WIS", "coverage95"])
        .groupby(["change", "of", "feed"])
        .mean()
    )
    table = by_feed.assign(WIS=np.log(by_feed["WIS"])).groupby(["change", "of"]).mean().unstack()
    table["WIS"] = np.exp(table["WIS"] - table["WIS"].min())
    return table, warned / len(found)


if __name__ == "__main__":
    found = cases()
    sources = {case["feed"]: case["source"] for case in found}
    names, fold = list(sources), folds(list(sources.values()))
    rows = gathered(found, names)
    rule = learned(rows)
    print(
        f"{len(found)} dates of {len(names)} feeds from {len(set(sources.values()))} sources", rule, sep="\n"
    )
    table = {"learned": verdict(rows, answers(rows, rule)), "shipped": verdict(rows, answers(rows, RULE))}
    table["on held-out sources"] = verdict(rows, held_out(rows, fold))
    table["plain average"] = verdict(rows, np.nanmean(rows.by_member, axis=0))
    for i, name in enumerate(MEMBERS):
        alone = np.where(np.isnan(rows.by_member[i]), rows.so_far, rows.by_member[i])
        table[f"{name} alone"] = verdict(rows, alone)
        others = np.delete(rows.by_member, i, axis=0)
        table[f"without {name}"] = verdict(rows, answers(rows._replace(by_member=others), rule))
    for name in ("movement", "agreement", "disagreement", "doubt", "tails"):
        table[f"{name}=0"] = verdict(rows, answers(rows, learned(rows, **{name: 0.0})))
    for half_life in (HALF_LIFE / 3, HALF_LIFE * 3):
        table[f"half_life={half_life:g}"] = verdict(rows, answers(gathered(found, names, half_life), rule))
    for guards in ({}, {"advantage": 99}, {"margin": 99}):
        table[f"guards {guards}"] = verdict(rows, answers(rows, rule._replace(**guards)))
        for name, bad in BAD.items():
            more = np.array([*rows.by_member, bad(rows.by_member[0], rows.so_far)])
            spoiled = answers(rows._replace(by_member=more), rule._replace(**guards))
            table[f"guards {guards}, with a member that is {name}"] = verdict(rows, spoiled)
    print(pd.DataFrame(table).T.round(3).to_string())
    changes = [{"correlation": each, "dissent": RULE.dissent} for each in (0, 0.1, 0.2, 0.45)]
    changes += [{"correlation": RULE.correlation, "dissent": each} for each in (0, 0.05, 0.2, RULE.dissent)]
    table, warned = of_draws(found, rule, changes)
    print(
        table.round(3).to_string(),
        f"{warned:.1%} of the answers come with a warning of a surprise.",
        sep="\n",
    )
