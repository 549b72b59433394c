"""Hubs whose rounds, targets and types are not FluSight's."""

import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, table

import delayformula as dl

pytestmark = pytest.mark.filterwarnings(
    "ignore:This forecast goes", "ignore::delayformula.ConvergenceWarning"
)


def weekly(last, names, column="location"):
    rows = table(draw_counts(np.full((20, len(names)), 4.0)), names, days=7)
    shift = pd.Timestamp(last) - rows["reference_date"].max()
    rows = rows.assign(reference_date=rows["reference_date"] + shift, report_date=rows["report_date"] + shift)
    rows = rows[rows["report_date"] <= last].rename(columns={"region": column})
    return dl.nowcast(rows, "y ~ 1", by=column, max_delay=4, week_end=pd.Timestamp(last).day_name(), draws=50)


def hub(outputs=None, **ids):
    ids = {"origin_date": ["2025-01-18"], "horizon": [-1, 0, 1], "location": ["A", "B"]} | ids
    task = {
        "task_ids": {name: {"optional": values} for name, values in ids.items()},
        "output_type": outputs
        or {"quantile": {"output_type_id": {"required": [0.1, 0.5]}, "value": {"type": "integer"}}},
        "target_metadata": [{"target_id": "cases", "target_type": "discrete", "is_step_ahead": True}],
    }
    return {"rounds": [{"round_id": "origin_date", "round_id_from_variable": True, "model_tasks": [task]}]}


@pytest.fixture(scope="module")
def fit():
    return weekly("2025-01-11", ["A", "B"])


def test_respicast_gets_the_dates_of_its_own_calendar(shared, tmp_path, capsys):
    tasks, fit = shared / "reference/respicast_tasks.json", weekly("2026-08-23", ["AT", "BE"])
    with pytest.raises(dl.DataError, match="the week to 2026-08-23, and pass it as just_ended="):
        fit.hub_table(tasks, "2026-08-26")
    path = fit.hub_file(tmp_path, "team-model", tasks, "2026-08-26", just_ended=1)
    columns = ["origin_date", "horizon", "target_end_date"]
    theirs = pd.read_csv(shared / "reference/respicast_weeks.csv").query("origin_date == '2026-08-26'")
    assert path == tmp_path / "team-model/2026-08-26-team-model.csv"
    assert (
        pd.read_csv(path)[columns].drop_duplicates().to_numpy().tolist()
        == theirs[columns].to_numpy().tolist()
    )
    assert "horizon -1 is the week to 2026-08-09" in capsys.readouterr().err


def test_the_rsv_hub_gets_both_tasks_and_both_targets(shared, tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    tasks = shared / "reference/hopkins_rsv_tasks.json"
    fit = weekly("2025-01-11", ["0-0.99", "1-4", "5-64", "65-130"], "age_group")
    with pytest.raises(dl.DataError, match="just_ended="):
        fit.hub_table(tasks, "2025-01-12", total="US")
    options = {"just_ended": 0, "since": "2024-10-05", "total": "US", "target": ["inc hosp", "cum hosp"]}
    found = parquet.read_table(
        fit.hub_file(tmp_path, "a-b", tasks, "2025-01-12", file_format="parquet", **options)
    )
    assert [str(found.schema.field(name).type) for name in ("origin_date", "horizon", "output_type_id")] == [
        "date32[day]",
        "int32",
        "double",
    ]
    rows = found.to_pandas().query("age_group == '0-130'")
    assert {*zip(rows["target"], rows["output_type"], strict=True)} == {
        ("inc hosp", "quantile"),
        ("inc hosp", "sample"),
        ("cum hosp", "sample"),
    }
    totals = fit.nowcast(1, sum_over="age_group")
    middle = rows.query("horizon == 1 and output_type == 'quantile' and output_type_id == 0.5")[
        "value"
    ].item()
    assert middle == totals.sel(reference_date="2025-01-18").median()
    summed = rows.query("horizon == 1 and target == 'cum hosp'")["value"].mean()
    assert summed == pytest.approx(
        float(totals.sel(reference_date=slice("2024-10-05", None)).sum("reference_date").mean()), rel=0.01
    )


def test_a_hubs_own_lists_settle_the_rule(fit):
    ends = [f"{day:%F}" for day in pd.date_range("2024-12-28", periods=4, freq="7D")]
    rows = fit.hub_table(hub(origin_date=["2025-01-15", "2025-01-22"], target_end_date=ends), "2025-01-15")
    assert set(rows.query("horizon == 1")["target_end_date"]) == {"2025-01-11"} and rows["value"].dtype == int


def test_a_midweek_round_with_no_dates_is_asked_about(fit):
    with pytest.warns(dl.DataWarning, match="just_ended=. It was taken to be -1"):
        fit.hub_table(hub(origin_date=["2025-01-15"]), "2025-01-15")


def test_stale_data_are_warned_of(fit):
    with pytest.warns(dl.DataWarning, match="The data end 16 weeks before"):
        fit.hub_table(hub(origin_date=["2025-05-10"]), "2025-05-10")


def test_a_sum_of_ages_is_never_unknown():
    fit, ages = weekly("2025-01-11", ["0-17", "18-64"], "age"), ["0-17", "18-64", "unknown"]
    assert set(fit.hub_table(hub(location=["A"], age=ages), "2025-01-18")["age"]) == set(ages[:2])
    with pytest.raises(dl.DataError, match="overlap"):
        weekly("2025-01-11", ["0-17", "5-64"], "age").hub_table(
            hub(location=["A"], age=["0-17", "5-64", "all"]), "2025-01-18"
        )


def test_levels_among_text_ids_are_text_that_equals_its_number(fit, tmp_path):
    pytest.importorskip("pyarrow")
    outputs = {
        "quantile": {"output_type_id": {"required": [0.1, 0.5]}, "value": {"type": "double"}},
        "sample": {"output_type_id_params": {"type": "character", "max_samples_per_task": 3}, "value": {}},
    }
    rows = fit.hub_table(hub(outputs), "2025-01-18")
    rows.to_parquet(tmp_path / "rows.parquet")
    assert (
        (rows["output_type_id"] == 0.5).sum()
        == 6
        == (pd.read_parquet(tmp_path / "rows.parquet")["output_type_id"] == "0.5").sum()
    )


@pytest.mark.parametrize("model_id", ["../up-there", "model", "a-b-c", None])
def test_a_models_name_cannot_leave_the_folder(fit, model_id, tmp_path):
    with pytest.raises(dl.DataError, match="the team and the model"):
        fit.hub_file(tmp_path, model_id, hub(), "2025-01-18")


@pytest.mark.parametrize("now", ["2025-01-07", "2025-01-08", "2025-01-11"])
def test_now_hides_versions_by_the_day_they_were_published(now):
    weeks = pd.date_range(end="2025-01-11", periods=12, freq="7D")
    rows = [
        (week + pd.Timedelta(days=4), past, 100 + min((week - past).days, 14))
        for week in weeks
        for past in weeks[weeks <= week]
    ]
    versions = pd.DataFrame(rows, columns=["as_of", "target_end_date", "observation"])
    by_hand = dl.Triangle.from_hubverse(versions[versions["as_of"] <= now], max_delay=2)
    assert dl.Triangle.from_hubverse(versions, max_delay=2, now=now).counts.equals(by_hand.counts)
