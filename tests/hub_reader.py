"""Read a submission back as its hub would, with the hubverse's own reader."""

import copy
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


def _complete(tasks):
    """The tests' small hubs leave out fields that the hubverse's schema requires."""
    tasks = copy.deepcopy(tasks) if isinstance(tasks, dict) else json.loads(Path(tasks).read_text("utf-8"))
    for task in (task for each in tasks["rounds"] for task in each["model_tasks"]):
        task["task_ids"] = {k: {"required": None, "optional": None} | v for k, v in task["task_ids"].items()}
        for output in task["output_type"].values():
            output["value"].setdefault("type", "double")
            output.setdefault("output_type_id", {})
            output.setdefault("output_type_id_params", {}).setdefault("type", "integer")
    return tasks


def read_back(path, tasks):
    """Its rows. A Parquet file must have the hub's own types."""
    import hubdata
    import pyarrow.parquet

    with tempfile.TemporaryDirectory() as folder:
        hub = Path(folder)
        for name in ("hub-config", "model-output/team-model"):
            (hub / name).mkdir(parents=True)
        configs = {"tasks": _complete(tasks), "admin": {"file_format": [path.suffix[1:]]}}
        for name, content in (configs | {"model-metadata-schema": {}}).items():
            (hub / f"hub-config/{name}.json").write_text(json.dumps(content))
        shutil.copy(path, hub / "model-output/team-model")
        connection = hubdata.connect_hub(hub)
        rows = connection.to_table().to_pandas()
    if path.suffix == ".parquet":
        own = pyarrow.parquet.read_schema(path)
        assert dict(zip(own.names, own.types, strict=True)) == {
            n: connection.schema.field(n).type for n in own.names
        }
    plain = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    np.testing.assert_allclose(rows["value"], plain["value"])
    return rows
