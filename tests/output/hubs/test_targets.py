"""A hub's targets beyond the weekly count, each worked out again from the fit's draws."""

import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, quietly, table

import delayformula as dl

SATURDAYS = pd.date_range("2024-01-06", periods=30, freq="7D").strftime("%Y-%m-%d").tolist()
ROUND, SEASON, LEVELS = SATURDAYS[20], SATURDAYS[12:27], [0.1, 0.5, 0.9]
CATEGORIES = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
PEOPLE, THRESHOLDS = {"A": 2e6, "B": 1e5}, {0: (0.5, 2), 2: (1, 5)}
QUANTILES = {"quantile": {"output_type_id": {"required": LEVELS}, "value": {"minimum": 0}}}


def task(target, kind, outputs, is_ahead=True):
    ids = {"round": SATURDAYS, "target": [target], "location": ["total", "A", "B"]}
    ids["horizon"] = [-1, 0, 1, 2] if is_ahead else None
    about = {"target_id": target, "target_keys": {"target": target}, "target_type": kind}
    return {
        "task_ids": {name: {"optional": values} for name, values in ids.items()},
        "output_type": outputs,
        "target_metadata": [about | {"is_step_ahead": is_ahead}],
    }


def hub(season=SEASON, categories=CATEGORIES):
    def pmf(ids):
        return {"pmf": {"output_type_id": {"required": ids}, "value": {"minimum": 0, "maximum": 1}}}

    tasks = [
        task("cum hosp", "discrete", QUANTILES),
        task("rate change", "ordinal", pmf(categories)),
        task("peak hosp", "continuous", QUANTILES, False),
        task("peak week", "date", pmf(season), False),
        task("variant", "nominal", pmf(["x", "y"])),
    ]
    return {"rounds": [{"round_id_from_variable": True, "round_id": "round", "model_tasks": tasks}]}


@pytest.fixture(scope="module")
def fit():
    rows = table(draw_counts(np.log([200, 10]) + 0.05 * np.arange(20)[:, None]), list(PEOPLE), days=7)
    rows[["reference_date", "report_date"]] += pd.Timedelta(days=5)
    options = {"by": "region", "max_delay": 4, "week_end": "Saturday", "now": SATURDAYS[19]}
    return dl.nowcast(rows, "y ~ region + rw(t) + ahead()", window=12, draws=100, **options)


def paths(fit, location):
    draws = fit.nowcast(7).stack(sample=("chain", "draw"))
    draws = draws.sum("region") if location == "total" else draws.sel(region=location)
    return pd.DataFrame(draws.values.T, columns=SATURDAYS[8:27])


def values(fit, target, location, tasks=None, **options):
    found = fit.hub_table(tasks or hub(), ROUND, target=target, **options)
    return found[found["location"] == location].set_index(["horizon", "output_type_id"])["value"]


@pytest.mark.parametrize("location", ["total", "B"])
def test_cumulative_counts(fit, location):
    found = values(fit, "cum hosp", location, since=SATURDAYS[10])
    sums = paths(fit, location).loc[:, SATURDAYS[10] :].cumsum(axis=1)
    np.testing.assert_allclose(found.unstack(), sums[SATURDAYS[19:23]].quantile(LEVELS).T.round())


def test_a_cumulative_count_takes_in_the_totals_before_the_window(fit):
    whole, part = (values(fit, "cum hosp", "A", since=SATURDAYS[first]) for first in (2, 8))
    counts = draw_counts(np.log([200, 10]) + 0.05 * np.arange(20)[:, None])
    np.testing.assert_allclose(whole - part, counts[2:8, 0].sum())


@pytest.mark.parametrize("location", ["total", "A", "B"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_category_of_change(fit, location, order):
    tasks = hub(categories=CATEGORIES[::order])
    found = values(fit, "rate change", location, tasks, thresholds=THRESHOLDS, population=PEOPLE)
    draws, people = paths(fit, location), PEOPLE.get(location, 2.1e6)
    assert set(found.index.get_level_values("horizon")) == set(THRESHOLDS)
    for horizon, (stable, large) in THRESHOLDS.items():
        names = [
            "stable"
            if abs(change) < 10 or abs(change) * 1e5 / people < stable
            else "large_" * (abs(change) * 1e5 / people >= large) + ("increase" if change > 0 else "decrease")
            for change in draws[SATURDAYS[20 + horizon]] - draws[SATURDAYS[19]]
        ]
        assert found[horizon].to_dict() == {name: names.count(name) / len(names) for name in CATEGORIES}


def test_the_peaks_height_and_week(fit):
    draws = paths(fit, "total")[SEASON]
    np.testing.assert_allclose(values(fit, "peak hosp", "total"), draws.max(axis=1).quantile(LEVELS).round())
    weeks = draws.idxmax(axis=1).value_counts(normalize=True).reindex(SEASON, fill_value=0)
    np.testing.assert_allclose(values(fit, "peak week", "total"), weeks, atol=0.02)  # ties are shared
    assert 0.2 < weeks[ROUND:].sum() < 0.9
    early = values(fit, "peak hosp", "total", since=SATURDAYS[8], until=SATURDAYS[11])
    np.testing.assert_allclose(early, paths(fit, "total").iloc[0, :4].max())


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        ("cum hosp", {}, "Give it in since="),
        ("cum hosp", {"since": "2023-10-07"}, "totals from 2023-10-07.*give history="),
        ("rate change", {"population": PEOPLE}, "Give thresholds="),
        ("rate change", {"thresholds": THRESHOLDS}, "needs a population"),
        ("rate change", {"thresholds": {0: (2, 1)}}, "2 rising numbers"),
        ("rate change", {"thresholds": {9: (1, 2)}}, "for 9"),
        ("peak week", {"tasks": hub(SATURDAYS[:5])}, "not the season of the round"),
        ("peak hosp", {"tasks": hub(SATURDAYS[:5])}, "since= and until="),
        ("peak week", {"since": ROUND}, "remove since="),
        ("variant", {}, "not a count"),
    ],
)
def test_what_tasks_json_leaves_unsaid_is_asked_for(fit, target, options, words):
    with pytest.raises(dl.DataError, match=words):
        values(fit, target, "A", **options)


def test_every_flusight_target_of_admissions(shared):
    rows = pd.read_csv(shared / "league/data/us_flu.csv", parse_dates=["reference_date", "report_date"])
    rows[["reference_date", "report_date"]] += pd.Timedelta(weeks=104)  # into the season that the file lists
    options = {"by": "group", "max_delay": 4, "start": "2025-11-02", "now": "2025-12-14", "draws": 25}
    with quietly():
        fit = dl.nowcast(rows, "y ~ (1|group) + rw(t) + ahead()", **options)
        rules = {"thresholds": {0: (0.3, 1.7)}, "population": dict.fromkeys(rows["group"], 5e6)}
        sizes = [
            len(fit.hub_table(shared / "reference/flusight_tasks.json", "2025-12-27", target=name, **rules))
            for name in ("wk flu hosp rate change", "peak inc flu hosp", "peak week inc flu hosp")
        ]
    assert sizes == [53 * 5, 53 * 23, 53 * 27]
