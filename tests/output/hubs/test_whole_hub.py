"""What a submission takes from the rest of its hub's tasks. hubdata reads back each file, by conftest.py."""

import copy

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, draw_counts, table

import delayformula as dl

pytestmark = [pytest.mark.dependencies, pytest.mark.filterwarnings("ignore:This forecast goes")]
ROUND, LEVELS = "2024-05-26", [0.1, 0.5, 0.9]
QUANTILES = {"quantile": {"output_type_id": {"required": LEVELS}, "value": {"type": "double"}}}
SEASON = {"since": "2024-03-03", "until": "2024-06-09"}


def samples(kind, joint_over=()):
    apart = [name for name in ("origin_date", "location", "target") if name not in joint_over]
    sampling = {"type": kind, "max_samples_per_task": 5, "compound_taskid_set": apart}
    return {"sample": {"output_type_id_params": sampling, "value": {"type": "integer"}}}


def task(targets, outputs, places=("City", "A", "B")):
    is_ahead = "peak" not in targets[0]
    ids = {"origin_date": [ROUND], "target": targets, "horizon": [-1, 0] if is_ahead else None}
    ids |= {"location": list(places), "target_end_date": ["2024-05-19", ROUND] if is_ahead else None}
    about = {"target_type": "discrete", "is_step_ahead": is_ahead}
    return {
        "task_ids": {name: {"optional": values} for name, values in ids.items()},
        "output_type": outputs,
        "target_metadata": [about | {"target_id": each, "target_keys": {"target": each}} for each in targets],
    }


def hub(*tasks):
    return {"rounds": [{"round_id": "origin_date", "round_id_from_variable": True, "model_tasks": [*tasks]}]}


def fitted(names):
    rows = table(draw_counts(np.full((20, len(names)), 4.0)), names, days=7).query(
        "report_date < '2024-05-19'"
    )
    return dl.nowcast(rows, "y ~ 1", by="region", max_delay=4, draws=50)


@pytest.fixture(scope="module")
def fit():
    return fitted(["A", "B", "Unknown"])


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
@pytest.mark.parametrize("kind", ["character", "integer"])
@pytest.mark.parametrize("writes", [[["peak"]], [["weekly", "peak"]], [["peak"], ["weekly"], ["peak"]]])
def test_the_types_are_those_of_the_whole_hub(fit, writes, kind, file_format, tmp_path):
    tasks = hub(task(["weekly"], QUANTILES | samples(kind)), task(["peak"], QUANTILES))
    for target in writes:
        options = {"target": target, "file_format": file_format, "total": "City", **SEASON}
        path = fit.hub_file(tmp_path, "team-model", tasks, ROUND, **options)
    rows = pd.read_csv(path, dtype=str) if file_format == "csv" else pd.read_parquet(path)
    assert {*rows["target"]} == {each for target in writes for each in target}
    assert {*rows["horizon"].dropna()} <= ({"-1", "0"} if file_format == "csv" else {-1, 0})


def test_another_round_or_the_hubs_own_word_decides_a_type(fit, tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    tasks = hub(task(["weekly"], QUANTILES))
    later = copy.deepcopy(tasks["rounds"][0])
    later["model_tasks"][0]["task_ids"] |= {"origin_date": {"optional": ["2025-01-05"]}}
    later["model_tasks"][0]["task_ids"]["horizon"]["optional"] = [0.5]
    tasks = {"rounds": [*tasks["rounds"], later], "output_type_id_datatype": "character"}
    schema = parquet.read_schema(
        fit.hub_file(tmp_path, "a-b", tasks, ROUND, total="City", file_format="parquet")
    )
    assert [str(schema.field(name).type) for name in ("horizon", "output_type_id")] == ["double", "string"]


@pytest.mark.parametrize("kind", ["character", "integer"])
def test_a_sample_id_belongs_to_one_set_of_joint_tasks(fit, kind):
    def ids(*tasks):
        tables = [
            fit.hub_table(hub(*tasks), ROUND, target=each, total="City", since="2024-03-03")
            for each in ("weekly", "cum")
        ]
        assert all(each.groupby(["location", "horizon"]).size().eq(5).all() for each in tables)
        return pd.concat(tables).groupby("output_type_id")[["target", "location"]].nunique().max().tolist()

    assert ids(task(["weekly"], samples(kind)), task(["cum"], samples(kind))) == [1, 1]
    assert ids(task(["weekly", "cum"], samples(kind))) == [1, 1]
    assert ids(*[task(["weekly", "cum"], samples(kind))] * 2) == [1, 1]
    assert ids(task(["weekly", "cum"], samples(kind, ["target"]))) == [2, 1]


def test_cases_of_unknown_place_count_in_the_total_alone(fit):
    tasks = hub(task(["weekly"], QUANTILES))
    rows = (
        fit.hub_table(tasks, ROUND, total="City")
        .query("horizon == -1")
        .groupby("location")["value"]
        .agg(list)
    )
    draws = fit.nowcast()[:, :, -1]
    parts = {"A": draws.sel(region="A"), "B": draws.sel(region="B"), "City": draws.sum("region")}
    assert rows.to_dict() == {
        name: each.quantile(LEVELS, DRAWS).round().values.tolist() for name, each in parts.items()
    }
    with pytest.warns(dl.DataWarning, match="'Unknown' are in no row"):
        fit.hub_table(hub(task(["weekly"], QUANTILES, "AB")), ROUND)
    listed = fit.hub_table(hub(task(["weekly"], QUANTILES, ["A", "B", "Unknown"])), ROUND)
    assert "Unknown" in {*listed["location"]}

    other = fitted(["A", "B", "Nottingham"])
    with pytest.raises(dl.DataError, match="no location 'Nottingham'"):
        other.hub_table(tasks, ROUND, total="City")
    declared = other.hub_table(tasks, ROUND, total="City", locations={"Nottingham": None})
    assert declared.query("horizon == -1").groupby("location")["value"].agg(list).equals(rows)


def test_labels_and_a_total_without_tasks(fit):
    codes = pd.DataFrame({"location": ["01", "02"], "name": ["a", "b"]})
    for locations in ({"A": "01", "B": "02"}, codes):
        rows = fit.hub_table(locations=locations, total="US", quantiles=[0.5]).query("horizon == 0")
        medians = [
            fit.nowcast().sel(region=each)[:, :, -1].sum("region").median()
            for each in (["A"], ["B"], slice(None))
        ]
        assert rows[["region", "value"]].to_numpy().tolist() == [
            *map(list, zip(["01", "02", "US"], medians, strict=True))
        ]
    for options, words in [
        ({"locations": {"A": "01"}}, "no code for 'B'"),
        ({"locations": {"A": "01", "B": "01"}}, "one code"),
        ({"total": "a"}, "already called"),
        ({"since": "2024-03-03"}, "describe a hub's round"),
    ]:
        with pytest.raises(dl.DelayFormulaError, match=words):
            fit.hub_table(**options)
