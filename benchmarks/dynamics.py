"""Learn the forecaster's dynamics from real curves, and test them on sources that were held out.

It takes about four minutes. With --write, it replaces the package's own. Each fold's are kept for
`forecasts.py`.
"""

import itertools
import json
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import OUTPUT
from curves import curves, stretches
from feeds import folds
from numpyro.optim import Adam
from scipy.optimize import brentq, minimize
from scipy.stats import norm
from scoring import LEVELS

from delayformula.predict.ahead import dynamics as shipped
from delayformula.predict.ahead.christmas import Dip, festive_effect
from delayformula.predict.ahead.dynamics import Dynamics, forecast_errors, is_epidemic, moves, path_factor

SEED = 1
HELD_OUT = OUTPUT / "dynamics_without_each_source.json"
SIGNALS = {  # by what they weigh on
    "now": ["own level", "plain level"],
    "soon": [
        "above own level",
        "last days",
        "steady growth of all",
        "clear growth of all",
        "level of all, if noisy",
        "few cases",
        "seasonal growth",
    ],
    "later": ["usual", "short series", "above trough", "above year", "seasonal excess"],
    "rise": ["usual", "movement", "speed of all", "few cases", "young outbreak", "seasonal"],
    "fall": ["usual", "movement", "movement of all", "speed of all", "short series", "seasonal"],
}
STEPS, BATCH = 1500, 1024
# What each band of leads counts for. Counts matter most nearby, and logs keep the far tails honest.
OF_COUNTS = np.array([1, 1, 1, 1, 0.15, 0.1, 0.05, 0.025])
OF_LOGS = 0.2 * np.array([1, 1, 1, 1, 0.5, 0.5, 0.35, 0.2])
EVENLY = norm.pdf(0) / norm.pdf(norm.ppf(LEVELS))  # of logs, so that each level counts alike
PULL = 0.0002  # of every weight towards 0
LEAST_SD = 0.4  # of the Christmas dip; too few sources have one to show that it varies less
JUDGED = {
    "join": 0.8,  # final totals have no fitted curve to learn it from,
    "discount": 20,  # nor any doubt; from 10 to 70 score alike on the league
    "steady": 0.12,  # an sd of the log over a year; only one source is so steady
}
OF_MORE_CURVES = 0.4  # what one from outside the league counts for, since most are of rare diseases
CLEAR = 100  # cases a step, above which counting hides little of how paths move


def christmas_prior(some_curves):
    """By maximum likelihood, with each source counting once."""
    found = {}
    for curve in some_curves:
        shares = curve.calendar.christmas(range(curve.first, curve.first + len(curve.totals)))
        found.setdefault(curve.source, []).append(
            festive_effect(curve.totals.sum(1), shares, curve.calendar.week)
        )

    def loss(values):
        by_source = (
            [np.logaddexp(*Dip(*values).densities(*each)) for each in some] for some in found.values()
        )
        return -sum(map(np.mean, by_source))

    return Dip(*minimize(loss, [0.3, -0.6, 0.5], bounds=[(0.01, 0.99), (-2, 0), (LEAST_SD, 1)]).x)


def log_medians(dynamics, rows):
    parts = moves(dynamics, rows, rows["change"], rows["leads"])
    return jnp.log((rows["level"][:, None] + 0.05) * rows["factors"]) + sum(parts.values())


def quantiles(dynamics, rows):
    """Of the counts, nearly: path, noise and counting add in quadrature, each on its own scale."""
    normals, noise = (
        norm.ppf(LEVELS)[:, None, None],
        dynamics.noise ** is_epidemic(dynamics, rows) * rows["noise"][:, None],
    )
    error = forecast_errors(dynamics, rows, rows["leads"], normals, jnp)
    error = np.sign(normals) * jnp.sqrt(error**2 + normals**2 * noise + 1e-9) - noise / 3
    root = jnp.exp(log_medians(dynamics, rows) / 2)
    roots = root + np.sign(normals) * jnp.sqrt((root * jnp.expm1(error / 2)) ** 2 + normals**2 / 4 + 1e-9)
    return jnp.maximum(jnp.maximum(roots, 0) ** 2 - 0.2, 0)


def pinball(guesses, truth, by_level=1):
    levels, weights = (each[:, None, None] for each in np.broadcast_arrays(LEVELS, by_level))
    return 2 * (((guesses > truth) - levels) * (guesses - truth) * weights).mean(0)


def row_weights(rows, every, scale, kinds, by_band):
    """Errors count beside a flat line's on rows of their kind. A source's curves count by their root."""
    errors = pd.DataFrame(np.abs(scale(rows["truth"]) - scale(rows["flat"])))
    alike = errors.groupby(kinds)
    usual = alike.transform("mean").to_numpy()
    usual = np.maximum(usual, 0.7 * usual[:, :4].mean(1, keepdims=True)) + 0.05
    sources = pd.Series([curve.source for curve in every])
    shared = sources.map(sources.value_counts()).to_numpy() ** 0.5
    shared = shared / [1 if curve.is_league else OF_MORE_CURVES for curve in every]
    sizes = (np.bincount(rows["curve"], minlength=len(shared)) * shared)[rows["curve"], None]
    weights = np.nan_to_num(by_band / usual / sizes * errors.notna() * (alike.transform("count") >= 10))
    return weights / np.nansum(weights * errors) * len(weights) * by_band[0]


def start():
    weights = {on: dict.fromkeys(names, 0.0) for on, names in SIGNALS.items()}
    weights["now"]["own level"] = 1.0
    weights["rise"]["usual"] = weights["fall"]["usual"] = -1.7
    sides = {"widening": 0.7, "tails": 0.1}
    both = {name: {"rise": value, "fall": value} for name, value in sides.items()}
    return {"weights": weights, "season": 1.0, "noise": 1.0, **both}


@jax.jit
def descend(rows, batches):
    """The parameters with the least weighted interval score, by Adam."""

    def loss(values, some):
        guesses = quantiles(Dynamics(**values, persistence=0, togetherness=0, christmas=None, **JUDGED), some)
        score = pinball(guesses, some["truth"]) * some["of_counts"]
        score += pinball(jnp.log1p(guesses), jnp.log1p(some["truth"]), EVENLY) * some["of_logs"]
        apart = jax.tree.map(lambda value, first: (value - first) ** 2, values["weights"], start()["weights"])
        return score.sum(1).mean() + PULL * sum(jax.tree.leaves(apart))

    def step(state, batch):
        return adam.update(jax.grad(loss)(adam.get_params(state), taken(rows, batch)), state), None

    adam = Adam(lambda i: 0.03 * (1 - i / STEPS))
    first = adam.init(jax.tree.map(jnp.float32, start()))
    return adam.get_params(jax.lax.scan(step, first, batches)[0])


def correlations(dynamics, rows, weights):
    """Of the errors' normal scores: between weeks along a path, and between groups."""
    grid = np.linspace(-3, 3, 61)
    errors = np.log(rows["truth"][:, :4] + 0.5) - log_medians(dynamics, rows)[:, :4]
    scores = grid[
        (forecast_errors(dynamics, rows, rows["leads"][:, :4], grid[:, None, None]) < errors)
        .sum(0)
        .clip(0, 60)
    ]
    is_clear = (rows["level"] > CLEAR) & np.isfinite(errors).all(1)
    weekly = is_clear & (rows["leads"][:, 3] == 4)
    covariance = np.cov(scores[weekly][:, [0, 3]].T, aweights=weights[weekly])
    wanted = covariance[0, 1] / np.sqrt(covariance.diagonal().prod())
    persistence = brentq(
        lambda value: path_factor(value, 4)[0] @ path_factor(value, 4)[3] - wanted, -0.9, 0.99
    )
    pairs = np.flatnonzero((np.diff(rows["stretch"]) == 0) & is_clear[1:] & is_clear[:-1])
    covariance = np.cov(scores[pairs, 3], scores[pairs + 1, 3], aweights=weights[pairs])
    return {"persistence": persistence, "togetherness": covariance[0, 1] / covariance.diagonal().mean()}


def taken(rows, which):
    return {name: values[which] for name, values in rows.items()}


def learn(every, rows, is_seen):
    """From the curves that may be seen."""
    dip = christmas_prior(itertools.compress(every, is_seen))
    rows = taken(rows, is_seen[rows["curve"]])
    of_counts = row_weights(rows, every, np.asarray, 4 * rows["curve"] + rows["kind"], OF_COUNTS)
    of_logs = row_weights(rows, every, np.log1p, 0 * rows["curve"], OF_LOGS)
    # Rows are drawn as often as they can matter, and their weights make up for it.
    chances = of_counts.sum(1) * (rows["level"] + 3 * np.sqrt(rows["level"] + 1))
    chances = (chances / chances.mean() + of_logs.sum(1) / of_logs.sum(1).mean()) / 2 + 1e-9
    batches = np.random.default_rng(SEED).choice(len(chances), (STEPS, BATCH), p=chances / chances.sum())
    weights = {"of_counts": of_counts / chances[:, None], "of_logs": of_logs / chances[:, None]}
    values = descend({name: np.nan_to_num(each) for name, each in (rows | weights).items()}, batches)
    dynamics = Dynamics(**jax.tree.map(float, values), persistence=0, togetherness=0, christmas=dip, **JUDGED)
    found = dynamics._replace(**correlations(dynamics, rows, 1 / np.bincount(rows["curve"])[rows["curve"]]))
    return jax.tree.map(lambda value: round(float(value), 2), found)


def judged(dynamics, rows):
    """For each curve and band of leads: the WIS over the flat line's error, and two coverages."""
    guesses, truth = np.asarray(quantiles(dynamics, rows)), rows["truth"]
    columns = {"WIS": pinball(guesses, truth), "flat": np.abs(truth - rows["flat"])}
    for name, low, high in (("coverage95", 0, -1), ("coverage50", 2, -3)):
        columns[name] = (guesses[low].round() <= truth) * (truth <= guesses[high].round()) + 0 * truth
    table = pd.concat({name: pd.DataFrame(each) for name, each in columns.items()}, axis=1)
    table = table[rows["kind"] == 0].groupby(rows["curve"][rows["kind"] == 0]).mean().stack()
    return table.assign(WIS=np.log(table["WIS"] / table.pop("flat").where(lambda flat: flat > 0)))


def situations(every, rows):
    """Which rows are of the situations in which a forecaster of epidemics is most easily wrong."""
    weekly = rows["level"] * np.array([curve.calendar.week for curve in every])[rows["curve"]]
    is_deaths = np.array([curve.source == "danish_deaths" for curve in every])[rows["curve"]]
    return {
        "deaths from all causes": is_deaths & (rows["kind"] == 2),
        "no case for three weeks": rows["is_quiet"],
        "under five weeks and 50 cases a week": (rows["short series"] > 3 / 7) & (weekly < 50),
    }


def summed(dynamics, rows, situation):
    """Over the first four bands of leads: the WIS, the flat line's error, and two intervals' hits."""
    guesses, truth = np.asarray(quantiles(dynamics, rows)), rows["truth"]
    columns = {"WIS": pinball(guesses, truth), "flat": np.abs(truth - rows["flat"]), "rows": 1 + 0 * truth}
    for name, low, high in (("coverage95", 0, -1), ("coverage50", 2, -3)):
        columns[name] = (guesses[low].round() <= truth) * (truth <= guesses[high].round())
    return {name: np.nansum(each[situation, :4]) for name, each in columns.items()}


if __name__ == "__main__":
    every = list(curves())
    rows = stretches(every, SEED)
    fold, tables, without, special = folds([curve.source for curve in every]), [], {}, 0
    for each in np.unique(fold):
        dynamics = learn(every, rows, fold != each)
        held = taken(rows, fold[rows["curve"]] == each)
        tables.append(judged(dynamics, held))
        special += pd.DataFrame({k: summed(dynamics, held, v) for k, v in situations(every, held).items()})
        without |= {curve.source: dynamics._asdict() for curve in itertools.compress(every, fold == each)}
    HELD_OUT.write_text(json.dumps(without))
    table = pd.concat(tables).groupby(level=1).mean().rename_axis("band of leads")
    print(f"{len(every)} curves of {len(without)} sources, each judged by dynamics that had not seen it")
    print(table.assign(WIS=np.exp(table["WIS"])).round(2).T.to_string())
    shares = special.loc[["coverage95", "coverage50"]] / special.loc["rows"]
    print(shares.T.assign(WIS=special.loc["WIS"] / special.loc["flat"]).round(2).to_string())
    dynamics = learn(every, rows, fold >= 0)
    print(pd.DataFrame(dynamics.weights).to_string(na_rep=""), dynamics._replace(weights="above"), sep="\n")
    if "--write" in sys.argv:
        text = json.dumps(dynamics._asdict(), indent=2)
        Path(shipped.__file__).with_name("learned.json").write_text(text + "\n")
