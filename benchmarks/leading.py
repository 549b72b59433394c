"""What a leading series does for the default nowcast and forecast, on real pairs of feeds.

    python benchmarks/leading.py                # about ten minutes
    python benchmarks/leading.py --assumptions  # also halves and doubles each of the priors of follow()

Each score is the WIS with the leader over the WIS without, on the last four dates and on 14 days or 4 weeks.
The design was chosen on the pairs marked "seen". An unrelated leader is another epidemic, moved in time.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from common import OUTPUT
from feeds import feeds
from scoring import LEVELS, wis

import delayformula as dl
from delayformula.api.wrapping import inner
from delayformula.model.leading.transfer import ASSUMED
from delayformula.predict.ahead.following import followed_nowcast, followed_paths
from delayformula.predict.ensemble.trend import trend_given

FEEDS = feeds()
# Followers, and what leads each. A slash picks one group, or adds them all up.
SEEN = {
    "italy_hosp": ["italy_onsets"],
    "italy_deaths": ["italy_onsets", "italy_hosp"],
    "ohio_hosp": ["ohio_cases"],
    "ohio_deaths": ["ohio_cases", "ohio_hosp"],
    "hub_sari/all": ["de_are/all"],
    "de_pneumococcal/all": ["hub_sari/all"],
}
UNSEEN = {
    "england_cases/East": ["england_cases/London"],
    "england_cases/North East": ["england_cases/London"],
    "hub_age/80+": ["hub_age/35-59"],
    "hub_age/60-79": ["hub_age/35-59"],
    "england/Midlands": ["england/London"],
    "brazil_deaths": ["brazil_deaths_daily"],
}
UNRELATED = {"day": ("colombia", "2020-09-01"), "week": ("dengue", "1995-01-02")}
VARIED = {"default": ASSUMED} | {
    f"{name} × {factor}": ASSUMED._replace(**{name: min(value * factor, 0.95)})
    for name, value in ASSUMED._asdict().items()
    for factor in (0.5, 2)
    if "--assumptions" in sys.argv
}
DRAWS = 60 if len(VARIED) > 1 else 250
warnings.simplefilter("ignore")


def feed(name):
    name, _, group = name.partition("/")
    rows = FEEDS[name].rows
    if group:
        rows = rows[rows["group"] == group] if group != "all" else rows
        rows = (
            rows.groupby(["reference_date", "report_date"], as_index=False)["count"].sum().assign(group="all")
        )
    return FEEDS[name]._replace(rows=rows.sort_values("report_date"))


@cache
def fitted(name, now, seed):
    return dl.nowcast(feed(name).triangle(now), seed=seed, draws=DRAWS)


def unrelated(step, now, i):
    name, first = UNRELATED[step]
    other = FEEDS[name]
    shift = now - (pd.Timestamp(first) + 43 * i * other.step)
    moved = other.rows.assign(**{key: other.rows[key] + shift for key in ("reference_date", "report_date")})
    return dl.nowcast(other._replace(rows=moved).triangle(now), seed=2, draws=DRAWS)


def led(alone, leader, horizon):
    """For each set of assumptions. All start from one pooled nowcast, as `dl.nowcast` would."""
    posterior = replace(inner(alone), spec=inner(dl.Model(data=alone.data, leading={"x": leader})))
    for label, assumed in VARIED.items():
        recent, relations = followed_nowcast(posterior.fitted, posterior.recent, assumed)
        trend = trend_given(posterior.fitted, recent, posterior.own_totals)
        own = posterior.origin()._replace(trend=trend, scenario=trend, recent=recent).paths(horizon)
        later = followed_paths(trend, recent, relations, own, assumed).totals()
        yield (
            label,
            np.concatenate([recent[:, -4:], later], 1),
            posterior.spec.variables.inputs.trust(relations)["x"],
        )


def scored(draws, truth):
    quantiles = np.quantile(draws, LEVELS, axis=0)
    scores = wis(quantiles, truth)
    held = np.where(np.isnan(truth), np.nan, (quantiles[0] <= truth) & (truth <= quantiles[-1]))
    means = (np.nanmean(each[part]) for each in (scores, held) for part in (slice(4), slice(4, None)))
    return dict(zip(("now", "ahead", "held now", "held ahead"), means, strict=True))


def dates_of(follower):
    """Those on which every leader was reporting."""
    own = feed(follower)
    last = min(feed(name).rows["report_date"].max() for name in (SEEN | UNSEEN)[follower])
    return own.nows()[own.nows() + own.step <= last]


def rows_of(follower):
    own, found = feed(follower), []
    horizon = 14 if own.task["step"] == "day" else 4
    for i, now in enumerate(dates_of(follower)[:: 2 if len(VARIED) > 1 else 1]):
        alone = fitted(follower, now, 1)
        data = inner(alone).spec.data
        labels = {"index": data.date_labels(horizon)[-horizon - 4 :], "columns": [g for (g,) in data.groups]}
        truth = own.final_totals().reindex(**labels).to_numpy()
        before = scored(inner(alone).totals(horizon)[:, -horizon - 4 :], truth)
        leaders = {"unrelated": unrelated(data.step, now, i)}
        for name in (SEEN | UNSEEN)[follower]:
            leaders[name] = fitted(name, now + own.step - feed(name).step, 2)
        for name, leader in leaders.items():
            for label, draws, trust in led(alone, leader, horizon):
                about = {"follower": follower, "leader": name, "assumed": label, "trust": trust}
                found.append(about | scored(draws, truth) | {f"{key} alone": v for key, v in before.items()})
    return pd.DataFrame(found)


def seconds(follower, leader, now):
    """The quickest of three, for a fit and its forecast."""
    data, fit = feed(follower).triangle(now), fitted(leader, now, 2)

    def once(leading):
        began = time.perf_counter()
        dl.nowcast(data, leading=leading).nowcast(14)
        return time.perf_counter() - began

    return np.min([[once(None), once({"x": fit})] for _ in range(3)], axis=0)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        rows = pd.concat(pool.map(rows_of, SEEN | UNSEEN))
    rows.to_csv(OUTPUT / f"leading_{len(VARIED)}.csv", index=False)
    kinds = np.where(rows["follower"].isin(SEEN), "seen", "unseen")
    rows["kind"] = np.where(rows["leader"] == "unrelated", "unrelated", kinds)
    table = rows.groupby(["assumed", "kind", "follower", "leader"]).mean()
    for part in ("now", "ahead"):
        table[part] /= table.pop(f"{part} alone")
    print(table.loc["default"].round(2).to_string())
    logs = np.log(table[["now", "ahead"]]).groupby(["assumed", "kind"]).mean()
    print("\nGeometric means", np.exp(logs).unstack().round(3).to_string(), sep="\n")
    for pair in (("italy_deaths", "italy_hosp", "2021-11-06"), ("ohio_cases", "ohio_hosp", "2020-10-04")):
        alone, with_leader = seconds(*pair[:2], pd.Timestamp(pair[2]))
        print(f"{pair[0]}: {alone:.2f} s alone, and {with_leader:.2f} s with a leader")
