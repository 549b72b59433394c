"""A run replaces no file that it reads, and none that is not its own."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from browser import text_of

import delayformula as dl

QUICK = 'formula = ["y ~ t", "delay ~ psi(d)"]\nmax_delay = 3\ndraws = 25\njobs = 1\n'
REPORTS = dl.simulate(dates=20, groups=1, max_delay=3, seed=1).reports
DAY = f"{REPORTS['report_date'].max():%Y-%m-%d}"
FLU = '[series.flu]\nfile = "f.csv"\n'


@pytest.fixture
def morning(run):
    REPORTS.to_csv("f.csv", index=False)
    Path("data/flu").mkdir(parents=True)
    for day, rows in REPORTS.groupby("report_date"):
        rows.drop(columns="report_date").to_csv(f"data/flu/{day:%Y-%m-%d}.csv", index=False)
    Path("limits.csv").write_text("threshold\n50\n")

    def morning(text, day=DAY):
        Path("daily.toml").write_text(QUICK + text)
        return run("run", "daily.toml", "--now", day)

    return morning


def contents():
    return {
        path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.suffix != ".toml"
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('out = "data"\n[series.flu]\nfile = "data/flu"', "overwrite an input"),
        ('out = "data"\n[series.flu]\nfile = "data/*/*.csv"', "overwrite an input"),
        ('out = "data/site"\n[series.flu]\nfile = "data/**/*.csv"', "one of the dated copies"),
        ('fits = "data"\n[series.flu]\nfile = "data/flu"', "one of the dated copies"),
        (f'out = "data"\n{FLU}', "not a table of ours"),
        (f'{FLU}out = "data/flu/{DAY}.csv"\n[series.b]\nfile = "data/flu"', "overwrite an input"),
        (f'{FLU}out = "h.csv"\n[series.b]\nfile = "f.csv"\nhistory = "h.csv"', "overwrite an input"),
        (f'{FLU}out = "b.csv"\n[series.b]\nfile = "b.csv"', "overwrite an input"),
        (f'{FLU}out = "limits.csv"\nthresholds = {{ high = "limits.csv" }}', "overwrite an input"),
        (
            f'{FLU}out = "a.csv"\n[series.b]\nfile = "f.csv"\nout = "data/../a.csv"',
            "by the series flu and by",
        ),
        (f'out = "."\n{FLU}out = "index.html"', "by the site and by the series flu"),
    ],
)
def test_a_clash_stops_the_run_before_anything_is_written(morning, text, words):
    before = contents()
    code, _, err = morning(text)
    assert code == 2 and words in err and contents() == before


@pytest.mark.parametrize(
    "name",
    ["site/flu/latest.csv", "site/flu/latest.html", f"site/index-{DAY}.html", f"site-fits/flu/{DAY}.json"],
)
def test_the_site_replaces_only_its_own(morning, name):
    Path(name).parent.mkdir(parents=True)
    Path(name).write_text("reference_date,count\n")
    assert morning(FLU)[0] == 2 and Path(name).read_text() == "reference_date,count\n"


def test_a_second_run_replaces_the_first(morning):
    assert morning(FLU)[0] == 0
    before = Path("site/flu/latest.csv").read_text()
    assert morning(f"seed = 2\n{FLU}")[0] == 0 and Path("site/flu/latest.csv").read_text() != before
    Path(f"site-fits/flu/{DAY}.nc").write_text("mine")
    assert "not a fit of ours" in morning(FLU)[2]


@pytest.mark.parametrize("out", [f"data/flu/{DAY}.csv", "data/flu/2031-01-01.csv", "link.csv", "~/f.csv"])
def test_a_command_leaves_its_copies_alone(morning, run, monkeypatch, out):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    Path("link.csv").symlink_to(f"data/flu/{DAY}.csv")
    before = contents()
    code, _, _ = run("nowcast", "data/flu", "--history", "~/f.csv", "--max-delay", 3, "--out", out)
    assert code == 2 and contents() == before


def test_a_question_leaves_its_tables_alone(run, fit):
    fit.save("fit.nc")
    pd.DataFrame({"region": fit.data.counts["region"], "population": 1e5}).to_csv("p.csv", index=False)
    asked = "chance", "fit.nc", "--above", 5, "--per", 1000, "--population", "p.csv"
    assert "overwrite an input" in run(*asked, "--out", "p.csv")[2]


def hub(morning, file_format, targets):
    dl.simulate(step="week", dates=21, groups=2, max_delay=3).reports.to_csv("w.csv", index=False)
    ids = {"reference_date": ["2024-06-01"], "horizon": [-1, 0], "location": ["North", "South"]}
    tasks = [
        {
            "task_ids": {name: {"optional": values} for name, values in (ids | {"target": [each]}).items()},
            "output_type": {
                "quantile": {"output_type_id": {"required": [0.1, 0.5]}, "value": {"minimum": 0}}
            },
            "target_metadata": [
                {
                    "target_id": each,
                    "target_keys": {"target": each},
                    "target_type": "discrete",
                    "is_step_ahead": True,
                }
            ],
        }
        for each in ("flu", "rsv")
    ]
    one = {"round_id": "reference_date", "round_id_from_variable": True, "model_tasks": tasks}
    Path("tasks.json").write_text(json.dumps({"rounds": [one]}))
    text = 'file = "w.csv"\nby = "region"\nhub_tasks = "tasks.json"\nround_date = "2024-06-01"\n'
    text += f'just_ended = -1\nmodel_id = "team-model"\nfile_format = "{file_format}"\n'
    return morning(text + "".join(f'[series.{k}]\nhub_target = "{v}"\n' for k, v in targets), "2024-05-29")


@pytest.mark.parametrize(("file_format", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_two_targets_share_one_file(morning, file_format, read):
    path = Path(f"model-output/team-model/2024-06-01-team-model.{file_format}")
    hub(morning, file_format, [("a", "flu")])
    alone = read(path)
    for _ in range(2):
        hub(morning, file_format, [("b", "rsv")])
    both = read(path)
    assert both["target"].value_counts().to_dict() == {"flu": 8, "rsv": 8}
    pd.testing.assert_frame_equal(both[:8], alone)


def test_two_series_cannot_have_one_target(morning):
    code, _, err = hub(morning, "csv", [("a", "flu"), ("b", "flu")])
    assert code == 2 and "replace each other's rows" in err and not Path("model-output").exists()


@pytest.mark.slow
def test_a_disk_that_fills_up(morning):
    pytest.importorskip("resource")
    script = "from resource import *; setrlimit(RLIMIT_FSIZE, (300_000, 300_000)); "
    script += "from delayformula.cli import main; main()"
    Path("daily.toml").write_text(QUICK.replace("25", "2000") + FLU)
    done = subprocess.run(
        [sys.executable, "-c", script, "run", "daily.toml", "--now", DAY],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 4 and "Make room on the disk" in done.stderr and ".nc" in done.stderr
    assert "The run failed, because its files could not be written" in text_of(Path("site/index.html"))
