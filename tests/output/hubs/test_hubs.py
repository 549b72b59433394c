"""A hub's submission, and its target data."""

import copy
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, quietly, table

import delayformula as dl

pytestmark = pytest.mark.dependencies

SATURDAYS = pd.date_range("2024-01-06", periods=30, freq="7D").strftime("%Y-%m-%d").tolist()
ROUND, LEVELS = SATURDAYS[20], [0.05, 0.25, 0.5, 0.75, 0.95]
TASKS = {
    "rounds": [
        {
            "round_id_from_variable": True,
            "round_id": "origin_date",
            "model_tasks": [
                {
                    "task_ids": {
                        "origin_date": {"optional": SATURDAYS},
                        "target": {"required": ["admitted"]},
                        "horizon": {"required": [-1, 0], "optional": [1]},
                        "location": {"optional": ["US", "01", "02"]},
                        "target_end_date": {"optional": SATURDAYS},
                    },
                    "output_type": {
                        "quantile": {
                            "output_type_id": {"required": LEVELS},
                            "is_required": True,
                            "value": {"type": "double", "minimum": 0},
                        },
                        "sample": {
                            "output_type_id_params": {
                                "type": "integer",
                                "min_samples_per_task": 20,
                                "max_samples_per_task": 20,
                                "compound_taskid_set": ["origin_date"],
                            },
                            "is_required": False,
                            "value": {"type": "integer"},
                        },
                    },
                    "target_metadata": [
                        {
                            "target_id": "admitted",
                            "target_keys": {"target": "admitted"},
                            "target_type": "discrete",
                            "target_units": "count",
                            "is_step_ahead": True,
                            "time_unit": "week",
                        }
                    ],
                }
            ],
        }
    ]
}
CODES = {"Alabama": "01", "Alaska": "02"}
ROWS = table(draw_counts(np.full((20, 2), 4.0)), list(CODES), days=7)
ROWS[["reference_date", "report_date"]] += pd.Timedelta(days=5)


@pytest.fixture(scope="module")
def fit():
    return dl.nowcast(
        ROWS, "y ~ 1", by="region", max_delay=4, week_end="Saturday", now=SATURDAYS[19], draws=50
    )


def test_the_last_observed_week_is_horizon_minus_one_and_the_total_is_joint(fit):
    found = fit.hub_table(TASKS, ROUND, locations=CODES)
    assert list(found)[:5] == list(TASKS["rounds"][0]["model_tasks"][0]["task_ids"])
    rows = found.query("output_type == 'quantile' and horizon == -1 and location == 'US'")
    assert set(rows["target_end_date"]) == {SATURDAYS[19]} and rows["output_type_id"].tolist() == LEVELS
    np.testing.assert_allclose(
        rows["value"], fit.nowcast(sum_over="region")[:, :, -1].quantile(LEVELS).round()
    )
    samples = found.query("output_type == 'sample'").pivot(
        index=["output_type_id", "horizon"], columns="location", values="value"
    )
    assert len(samples) == 60 and (samples["US"] == samples["01"] + samples["02"]).all()


def changed(path, value):
    tasks = part = copy.deepcopy(TASKS)
    for key in ("rounds", 0, "model_tasks", 0, *path[:-1]):
        part = part[key]
    part[path[-1]] = value
    return tasks


@pytest.mark.parametrize(
    ("tasks", "options", "words"),
    [
        (TASKS, {"locations": {"Alaska": "02"}}, "no location 'Alabama'"),
        (TASKS, {"round_date": "2024-05-26"}, "no round on 2024-05-26"),
        (TASKS, {"target": "admited"}, "Did you mean 'admitted'"),
        ({"rounds": 3}, {}, "not a hub's tasks.json"),
        (changed(("task_ids", "location"), {"required": ["01", "02", "03"]}), {}, "would reject.*03"),
        (changed(("output_type", "quantile", "value", "maximum"), 5), {}, "would reject.*outside"),
        (changed(("target_metadata", 0, "time_unit"), "day"), {}, "step='day'"),
    ],
)
def test_what_a_hub_would_reject_is_refused(fit, tasks, options, words):
    with quietly(), pytest.raises(dl.DataError, match=words):
        fit.hub_table(tasks, **{"round_date": ROUND, "locations": CODES} | options)


def test_target_data_in_versions():
    totals = ROWS.assign(observation=ROWS.groupby(["reference_date", "region"])["count"].cumsum())
    published = totals.assign(as_of=totals["report_date"] + pd.Timedelta(days=4), target="admitted")
    published = published.rename(columns={"reference_date": "target_end_date", "region": "location"})
    published = published.query("report_date <= @SATURDAYS[19]").drop(columns=["count", "report_date"])
    ours = dl.Triangle.from_hubverse(published, max_delay=4)
    plain = dl.Triangle.from_counts(ROWS, by="region", max_delay=4, week_end="Saturday", now=SATURDAYS[19])
    np.testing.assert_array_equal(ours.counts, plain.counts)
    assert ours.now == pd.Timestamp(SATURDAYS[19])
    holed = published.assign(observation=published["observation"].mask(published.index == 4))
    assert "no observation were read as unchanged" in str(dl.Triangle.from_hubverse(holed, max_delay=4))
    with pytest.raises(dl.DataError, match="from_hubverse"):
        dl.Triangle.from_counts(published)


@pytest.mark.slow
def test_flusight_from_the_command_line(shared, tmp_path):
    """It is checked here against the hub's own file, apart from the library's validation."""
    tasks = shared / "reference/flusight_tasks.json"
    command = [
        sys.executable,
        "-m",
        "delayformula",
        "nowcast",
        shared / "league/data/us_flu.csv",
        "--by",
        "group",
    ]
    command += [
        "--max-delay",
        "4",
        "--start",
        "2023-11-05",
        "--now",
        "2024-01-07",
        "-f",
        "y ~ rw(t) + (1|group)",
        "--draws",
        "25",
    ]
    subprocess.run(
        [*command, "--hub-tasks", tasks, "--round-date", "2024-01-20", "--out", tmp_path / "a.csv"]
    )
    found = pd.read_csv(tmp_path / "a.csv", dtype={"location": str})
    (task,) = (
        each
        for each in json.loads(tasks.read_text())["rounds"][0]["model_tasks"]
        if each["target_metadata"][0]["target_id"] == "wk inc flu hosp"
    )
    for name, values in task["task_ids"].items():
        assert set(found[name]) <= {*(values["required"] or []), *(values["optional"] or [])}
    levels = found.query("output_type == 'quantile'").groupby(["location", "horizon"])["output_type_id"]
    assert all(
        each.astype(float).tolist() == task["output_type"]["quantile"]["output_type_id"]["required"]
        for _, each in levels
    )
    assert set(found.query("horizon == -1")["target_end_date"]) == {"2024-01-13"}
    assert set(found["location"]) == set(task["task_ids"]["location"]["optional"]) and "sample" in set(
        found["output_type"]
    )
