"""What follows from a nowcast, against a known truth.

python benchmarks/questions.py [renewal] [chances] [peaks] [hidden] [midweek]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import SHARED
from scoring import LEVELS, wis

import delayformula as dl

DRAWS = ("chain", "draw")
GENERATION = np.array([0, 0.1, 0.2, 0.25, 0.2, 0.12, 0.08, 0.05])


def feed(path):
    return pd.read_csv(SHARED / path, parse_dates=["reference_date", "report_date"])


def renewal(outbreaks=30):
    """R falls from 1.4 to 0.8, at once or over ten days, and is estimated 25 days after the turn."""
    days = pd.date_range("2024-01-01", periods=65)
    for name, half in (("at once", 0.5), ("over ten days", 5)):
        truth, found = np.interp(range(65), [39.5 - half, 39.5 + half], [1.4, 0.8]), []
        for seed in range(outbreaks):
            rng, cases = np.random.default_rng(seed), list(30 * 1.1 ** np.arange(7))
            for number in truth:
                cases.append(rng.poisson(number * GENERATION[:0:-1] @ cases[-7:]))
            late = pd.DataFrame(rng.multinomial(cases[7:], [0.15, 0.25, 0.2, 0.15, 0.1, 0.08, 0.05, 0.02]))
            data = dl.Triangle.from_wide(late.assign(reference_date=days), max_delay=7, now=days[-1])
            draws = dl.nowcast(data, self_check=False).reproduction_number(GENERATION)
            found.append(draws.quantile(LEVELS, DRAWS).values - truth[7:])
        misses = np.array(found)[..., np.abs(np.arange(7, 65) - 39.5) > half + 4]
        for title, some in (("away from the turn", misses), ("on the last date", misses[..., -1:])):
            error = np.abs(some[:, 3])
            print(
                f"R, {name}, {title}: mean error {error.mean():.3f}, within 0.12 in "
                f"{(error < 0.12).mean():.1%}, "
                f"coverage {(some[:, 0] * some[:, 6] < 0).mean():.2f} and "
                f"{(some[:, 2] * some[:, 4] < 0).mean():.2f}"
            )


def calibration(found):
    """From rows of an event's name, the chance given to it, and whether it happened."""
    table = pd.DataFrame(found, columns=["event", "said", "happened"])
    bins = table.groupby(["event", pd.cut(table["said"], [-1, 1 / 3, 2 / 3, 1]).rename("bin")], observed=True)
    print(bins.mean().round(2).assign(n=bins.size()))
    print("Brier score:", ((table["said"] - table["happened"]) ** 2).groupby(table["event"]).mean().round(3))


def chances(outbreaks=240):
    """Events given some chance should happen about that often. Each outbreak is seen on day 50 of 64."""
    found = []
    rng = np.random.default_rng(outbreaks)  # a seed of no outbreak, or the thresholds would know it
    for seed in range(outbreaks):
        outbreak = dl.simulate(dates=64, groups=1, peak=40, seed=seed)
        fit, totals = dl.nowcast(outbreak.data.as_of("2024-02-19")), outbreak.truth["total"].values
        threshold = np.median(fit.nowcast(rolling=3)[:, :, -1]) * rng.uniform(0.7, 1.3)
        has_passed = outbreak.truth["expected"].values.argmax() < 49
        events = {
            "rise": (fit.probability_of_rise(rolling=3)[-1], totals[47:50].sum() > totals[44:47].sum()),
            "above": (fit.probability_above(threshold, rolling=3)[-1], totals[47:50].sum() > threshold),
            "peak passed": (fit.peak()["probability_passed"], has_passed),
        }
        found += [(name, *map(float, pair)) for name, pair in events.items()]
    calibration(found)


def peaks():
    """On real feeds, a peak is the highest centred 7-day mean from 28 days before to 14 days after."""
    found = []
    for name, max_delay, count in (
        ("sweden", 14, 15),
        ("colombia", 14, 50),
        ("england_cases", 7, 20),
        ("ebola", 14, 25),
        ("norovirus", 21, 20),
        ("hub_age", 21, 25),
    ):
        rows = feed(f"league/data/{name}.csv")
        totals = dl.Triangle.from_counts(rows, max_delay=max_delay).counts.sum("delay").to_series()
        means, days = totals.rolling(7, center=True).mean().to_numpy(), totals.index
        for i in np.linspace(44, len(days) - max_delay - 21, count).astype(int):
            fit = dl.nowcast(rows, max_delay=max_delay, start=days[i - 41], now=days[i], self_check=False)
            said = float(fit.peak(14, since=days[i - 28])["probability_passed"])
            found.append(("peak passed", said, means[i - 28 : i + 15].argmax() < 28))
    calibration(found)


def hidden():
    """A third of the reference dates are hidden at random. The last 14 dates are scored."""
    for path, by, max_delay, nows in (
        ("data/england_deaths.csv", "region", 13, pd.date_range("2020-05-01", periods=6, freq="4D")),
        ("league/data/measles.csv", None, 28, pd.date_range("2013-07-20", periods=8, freq="15D")),
        ("league/data/colombia.csv", None, 14, pd.date_range("2020-08-01", periods=8, freq="45D")),
    ):
        rows, found = feed(path), {"included": [], "left out": [], "none hidden": []}
        lost = np.random.default_rng(0).binomial(rows["count"].clip(0), 1 / 3)
        partly = pd.concat(
            [rows.assign(count=rows["count"] - lost), rows.assign(count=lost, reference_date=pd.NaT)]
        )
        for now in nows:
            options = {
                "by": by,
                "max_delay": max_delay,
                "start": now - pd.Timedelta(days=max(28, 2 * max_delay)),
            }
            truth = (
                dl.Triangle.from_counts(rows, **options)
                .counts.sum("delay")
                .sel(reference_date=slice(None, now))[-14:]
            )
            for name, results in found.items():
                table = rows if name == "none hidden" else partly
                draws = dl.nowcast(table, now=now, missing_dates=name == "included", **options).nowcast()[
                    :, :, -14:
                ]
                quantiles = draws.quantile(LEVELS, DRAWS).values
                held = (quantiles[0] <= truth) & (truth <= quantiles[-1])
                results.append(
                    [quantiles[3].sum(), truth.sum(), held.mean(), wis(quantiles, truth.values).mean()]
                )
        for name, results in found.items():
            total, truth, coverage, score = np.mean(results, axis=0)
            print(
                f"{path}, {name}: {total / truth:.2f} of the truth, coverage {coverage:.2f}, WIS {score:.1f}",
                flush=True,
            )


def midweek():
    """Daily feeds by week, on Wednesdays: the week in progress, and the one before."""
    for name, by, weeks, first, gap in (
        ("sweden", None, 2, "2020-05-27", "14D"),
        ("norovirus", None, 4, "2023-10-04", "14D"),
        ("measles", None, 4, "2013-07-24", "14D"),
        ("colombia", None, 2, "2020-07-15", "56D"),
        ("england_cases", "group", 1, "2020-11-04", "14D"),
        ("hub_age", "group", 5, "2021-11-03", "14D"),
    ):
        rows, nows = feed(f"league/data/{name}.csv"), pd.date_range(first, periods=8, freq=gap)
        start = rows["reference_date"].min() + pd.offsets.Week(weekday=0)
        scores = []
        for part_step, horizon in ((True, 0), (False, 1)):
            now = nows[-1] + pd.Timedelta(weeks=weeks + 1)
            data = dl.Triangle.from_counts(
                rows, by=by, step="week", max_delay=weeks, start=start, now=now, part_step=part_step
            )
            result = dl.backtest(dl.Model(data=data), nows, window=30, horizon=horizon)
            scores.append(result.scores(horizons=[horizon - 1, horizon]))
        ratios = scores[0]["wis"].values / scores[1]["wis"].values
        print(
            f"{name}: WIS ratio {ratios[0]:.2f} for last week and {ratios[1]:.2f} for this; "
            f"coverage {float(scores[0]['coverage95'].mean()):.2f}, against "
            f"{float(scores[1]['coverage95'].mean()):.2f}",
            flush=True,
        )


warnings.simplefilter("ignore")
PARTS = {part.__name__: part for part in (renewal, chances, peaks, hidden, midweek)}
for each in sys.argv[1:] or PARTS:
    PARTS[each]()
