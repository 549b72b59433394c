import io
import os
import signal
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest
import typer.core
from scipy import stats

import delayformula as dl
from delayformula.output.writers.table import write_csv

pytestmark = pytest.mark.dependencies

NAMES = {"East": "=1+1", "North": "<b>", "South": "$x$"}
QUICK = ["--by", "region", "--max-delay", "4", "--formula", "y ~ s(t, k=5) + (1|region)"]


@pytest.fixture
def file(outbreak, tmp_path):
    outbreak.reports.replace(NAMES).to_csv(tmp_path / "counts.csv", index=False)
    return tmp_path / "counts.csv"


def test_demo(run):
    code, out, _ = run("demo")
    assert code == 0 and "95% interval" in out and out.splitlines()[-1].startswith("2024-02-29")


def test_check_prints_the_account(run, file):
    account = str(dl.Triangle.from_counts(file, by="region", max_delay=2))
    assert "max_delay=4" in account
    assert run("check", file, "--by", "region", "--max-delay", 2)[:2] == (
        0,
        account.replace("max_delay=", "--max-delay ") + "\n",
    )


def test_results_go_to_stdout_and_names_stay_text(run, file):
    code, out, err = run("nowcast", file, *QUICK, "--horizon", 1)
    table = pd.read_csv(io.StringIO(out))
    assert code == 0 and "Laplace" in err and len(table) == 36 * 3
    assert set(table["region"]) == {"'=1+1", "<b>", "$x$"}


def test_every_kind_of_output(run, file, tmp_path):
    outputs = [part for name in ("hub.csv", "fit.nc", "plot.png", "report.html") for part in ("--out", name)]
    assert run("nowcast", file, *QUICK, "--hubverse", "--target", "<i>deaths", *outputs)[:2] == (0, "")
    hub, fit = pd.read_csv("hub.csv"), dl.load("fit.nc")
    assert list(hub) == [
        "reference_date",
        "target",
        "horizon",
        "target_end_date",
        "region",
        "output_type",
        "output_type_id",
        "value",
    ]
    (median,) = hub.query("horizon == -1 and region == '<b>' and output_type_id == 0.5").itertuples()
    assert (median.target_end_date, median.value) == (
        "2024-02-03",
        fit.nowcast().sel(region="<b>")[:, :, -2].median(),
    )
    page = (tmp_path / "report.html").read_text()
    assert (
        '<td><a href="#group-' in page
        and ">&lt;b&gt;</a>" in page
        and "<i>" not in page
        and "://" not in page
    )
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_csv_holds_the_total_and_weekly_sums(run, fit):
    fit.save("fit.nc")
    assert run("report", "fit.nc", "--out", "weeks.csv", "--total", "All", "--rolling", 7)[0] == 0
    table = pd.read_csv("weeks.csv").set_index(["region", "reference_date"])
    weeks = fit.nowcast().values[:, :, -7:].sum(2)
    assert len(table) == (35 - 6) * 4 and table.loc[("East", "2024-02-04"), "q0.5"] == np.median(
        weeks[..., 0]
    )
    assert table.loc[("All", "2024-02-04"), "q0.9"] == pytest.approx(
        np.quantile(weeks.sum(-1), 0.9), abs=1e-3
    )
    run("report", "fit.nc", "--out", "total.csv", "--sum-over", "region", "--rolling", 7)
    assert pd.read_csv("total.csv", index_col="reference_date").equals(table.loc["All"])
    for options, words in [
        (["--total", "east"], "already called"),
        (["--total", "All", "--sum-over", "region"], "no groups to add up"),
        (["--rolling", 7, "--hubverse"], "no place for other sums"),
        (["--threshold", "high=lots"], "must be a number"),
    ]:
        assert words in run("report", "fit.nc", "--out", "no.csv", *options)[2]


def test_the_report_of_a_saved_fit_is_that_of_python(run, fit, tmp_path):
    fit.save("fit.nc")
    (tmp_path / "people.csv").write_text("region,population\nEast,200000\nNorth,100000\nSouth,400000\n")
    options = "--population", "people.csv", "--threshold", "high=90", "--generation-time", "gamma:4,2"
    assert run("report", "fit.nc", *options)[:2] == (0, "")
    people = {"East": 2e5, "North": 1e5, "South": 4e5}
    fit.report("own.html", population=people, thresholds={"high": 90}, generation_time="gamma:4,2")
    assert (tmp_path / "fit.html").read_text("utf-8") == (tmp_path / "own.html").read_text("utf-8")
    assert "overwrite an input" in run("report", "fit.nc", *options, "--out", "people.csv")[2]


def test_check_filters_and_plots(run, file, tmp_path):
    code, out, _ = run("check", file, "--by", "region", "--where", "region!==1+1", "--out", "data.png")
    assert code == 0 and "2: $x$, <b>" in out and (tmp_path / "data.png").read_bytes().startswith(b"\x89PNG")
    assert run("check", file, "--plot", "weekdays", "--out", "days.svg")[0] == 0
    assert "Sun" in (tmp_path / "days.svg").read_text() and run("check", file, "--plot", "weekdays")[0] == 2


def test_warnings_come_last(run, file):
    err = run("nowcast", file, *QUICK, "--start", "2024-01-30", "--draws", 10, "--out", "a.csv")[2]
    before, _, last = err.rpartition("Wrote a.csv\n\n")
    assert (
        "y ~" in before and "Warning" not in before and last.startswith("Warning: The history is too short")
    )


def test_backtest(run, file):
    code, out, _ = run("backtest", file, *QUICK, "--nows", "2024-01-24..2024-01-25", "--out", "quantiles.csv")
    assert code == 0 and "coverage95" in out and len(pd.read_csv("quantiles.csv")) == 2 * 4 * 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--by", "regoin"], "Did you mean 'region'? Name the right one with --by."),
        (["--formula", "y ~ s(tt)"], "^^"),
        (["--out", "counts.csv"], "would overwrite an input"),
        (["--out", "nowhere/a.csv"], "does not exist"),
        (["--out", "a.docx"], "End its name in"),
        (["--shape", "linelist", "--count", "n"], "does not apply"),
        (["--max-delay", "soon"], "Invalid value"),
    ],
)
def test_mistakes_exit_with_2(run, file, arguments, words):
    code, out, err = run("nowcast", file, *arguments)
    assert (code, out) == (2, "") and words in err


def test_a_doubtful_fit_exits_with_3_and_still_gives_its_results(run, tmp_path):
    (tmp_path / "none.csv").write_text("reference_date,report_date,count\n1,1,3\n")
    code, out, err = run("nowcast", "none.csv", "--max-delay", 4)
    assert code == 3 and "--method 'nuts'" in err and len(out.splitlines()) == 2


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.slow
def test_ctrl_c_leaves_no_file_and_no_traceback(file, tmp_path):
    # A shell's background jobs ignore SIGINT, and their children inherit that.
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from delayformula.cli import main; main()"
    )
    arguments = ["nowcast", file, "--max-delay", "40", "--method", "nuts", "--out", tmp_path / "out.csv"]
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        assert "too short" in process.stderr.readline()  # the data are read, and the fit is next
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == 130 and list(tmp_path.iterdir()) == [file]


def test_gaps_holidays_and_the_ensemble_reach_the_command_line(run, file):
    common = file, "--by", "region", "--max-delay", 4
    with_gap, without = (run("check", *common, *gap)[1] for gap in (("--gap", "2024-02-03..2024-02-04"), ()))
    assert "reported in a gap" in with_gap and "reported in a gap" not in without
    code, _, err = run(
        "nowcast", *common, "--window", 16, "--draws", 25, "--holidays", "2024-01-29,2024-02-01"
    )
    assert code == 0 and "report_holiday" in err and "Pooled: flexible" in err


@pytest.mark.slow
def test_questions_for_a_saved_fit(run, fit, tmp_path):
    fit.save("fit.nc")
    (tmp_path / "people.csv").write_text("region,population\nEast,200000\nNorth,100000\nSouth,400000\n")

    def answer(*arguments):
        code, out, err = run(arguments[0], "fit.nc", *arguments[1:])
        assert code == 0, err
        return pd.read_csv(io.StringIO(out))

    ours = fit.reproduction_number(stats.gamma(4, scale=1), sum_over="region")[:, :, -1]
    latest = answer("rt", "--generation-time", "gamma:4,2", "--sum-over", "region").iloc[-1]
    assert latest[["q0.5", "probability_above_1"]].tolist() == pytest.approx(
        [ours.median().item(), (ours > 1).mean().item()], abs=1e-3
    )
    people = {"East": 2e5, "North": 1e5, "South": 4e5}
    chances = answer("chance", "--above", 60, "--per", 100_000, "--population", "people.csv")
    np.testing.assert_allclose(
        chances["probability_above"], fit.probability_above(60, per=1e5, population=people).values.ravel()
    )
    np.testing.assert_allclose(
        answer("chance", "--rise", 0.1)["probability_of_rise"], fit.probability_of_rise(0.1).values.ravel()
    )
    np.testing.assert_allclose(answer("peak")["probability_passed"], fit.peak()["probability_passed"])
    assert len(answer("peak", "--sum-over", "region")) == 1 and len(answer("delays")) == 35 * 3 * 3
    for question in (("rt", "--generation-time", "0,0.5,0.5"), ("chance", "--rise", 0), ("delays",)):
        assert run(question[0], "fit.nc", *question[1:], "--out", "plot.png")[:2] == (0, "")
    assert run("rt", "fit.nc", "--generation-time", "gamma:4")[0] == run("chance", "fit.nc")[0] == 2


def test_missing_dates_reach_the_command_line(run, outbreak):
    rows = outbreak.reports
    pd.concat([rows, rows.assign(reference_date=None)]).to_csv("half.csv", index=False)
    code, out, err = run("nowcast", "half.csv", *QUICK, "--missing-dates")
    assert code == 0 and "Set aside" not in err
    assert pd.read_csv(io.StringIO(out))["mean"].sum() == pytest.approx(
        2 * outbreak.truth["total"].sum().item(), rel=0.05
    )
    assert "--missing-dates" in run("nowcast", "half.csv", *QUICK, "--draws", 5)[2]


def test_advice_is_given_in_flags(run, file):
    assert (
        "use --shape counts with --count 'count'"
        in run("nowcast", file, *QUICK, "--shape", "linelist", "--draws", 5)[2]
    )


def test_it_runs_with_no_home_folder(tmp_path):
    script = (
        "import pathlib\ndef homeless(): raise RuntimeError\npathlib.Path.home = homeless\n"
        "from delayformula.cli import main; main()"
    )
    environment = {
        name: value for name, value in os.environ.items() if name not in ("HOME", "XDG_CACHE_HOME")
    }
    assert subprocess.check_output([sys.executable, "-c", script, "--version"], env=environment).startswith(
        b"delay"
    )


@pytest.mark.slow
def test_one_series_informs_another(run, file, outbreak):
    outbreak.reports.replace(NAMES).assign(count=lambda rows: rows["count"] // 3).to_csv(
        "few.csv", index=False
    )
    few = ["few.csv", "--by", "region", "--max-delay", 3, "--draws", 25]

    def table(*arguments):
        code, out, err = run(*arguments)
        assert code in (0, 3), err
        return pd.read_csv(io.StringIO(out)) if out else None

    table("nowcast", file, *QUICK, "--draws", 25, "--out", "all.nc")
    led = ["--leading", "all=all.nc", "-f", "y ~ lagged(all, weights=c(1))"]
    table("nowcast", *few, *led, "--out", "led.nc")
    assert table("ratio", "led.nc")["q0.5"].between(0.27, 0.34).all()
    assert table("ratio", "led.nc", "--lag", "--out", "lag.png") is None
    assert "wis" in run("backtest", *few, *led, "--nows", "2024-01-30")[1]
    table(
        "nowcast", *few, "--whole", "all.nc", "-f", "share ~ 1", "--delay-prior", "all.nc", "--out", "part.nc"
    )
    assert table("share", "part.nc", "--sum-over", "region")["q0.5"][15:28].between(0.25, 0.34).all()
    assert table("eventual", "led.nc")["mean"].sum() > dl.load("led.nc").summary()["mean"].sum()
    rt = "rt", "all.nc", "--generation-time", "gamma:3+-0.5,1", "--sum-over", "region"
    assert (
        table(*rt, "--imported", "region=<b>", "--infection-delay", "0,1")["mean"] < table(*rt)["mean"]
    ).all()
    assert "its own name" in run("nowcast", *few, "--leading", "all.nc")[2]
    assert "overwrite an input" in run("nowcast", *few, *led, "--out", "all.nc")[2]


def test_a_single_snapshot(run, outbreak):
    outbreak.data.counts.sum(["delay", "region"]).to_series().rename("count").to_csv("once.csv")
    options = (
        "nowcast",
        "once.csv",
        "--shape",
        "snapshot",
        "--now",
        "2024-02-04",
        "--max-delay",
        2,
        "-f",
        "y ~ s(t)",
    )
    assert "Give the delay in --delay-prior" in run(*options)[2]
    last = pd.read_csv(io.StringIO(run(*options, "--delay-prior", "0.3,0.4,0.3")[1])).iloc[-1]
    assert last["q0.5"] > 1.5 * last["reported"]


def test_a_tables_values_do_not_decide_its_rounding(capsys):
    write_csv(pd.DataFrame({"mean": [0.1234567]}), None)
    write_csv(pd.DataFrame({"mean": [2.1234567]}), None, 6)
    assert capsys.readouterr().out.split() == ["mean", "0.123", "mean", "2.123457"]


def test_only_the_dates_that_are_fitted_are_warned_of(run, outbreak):
    rows = outbreak.reports
    taken_back = (
        rows.query("report_date == reference_date < '2024-02-01' and count > 2")
        .iloc[[0, -1]]
        .assign(count=[-1, -2])
    )
    taken_back["report_date"] += pd.Timedelta(days=1)
    keys = ["reference_date", "report_date", "region"]
    pd.concat([taken_back, rows]).drop_duplicates(keys).to_csv("falls.csv", index=False)
    options = "falls.csv", "--by", "region", "--max-delay", 4
    assert "removed 3 cases" in "".join(run("check", *options)[1:])
    err = run("nowcast", *options, "--window", 20, "-f", "y ~ t + region", "--draws", 10)[2]
    assert "removed 2 cases" in err and "removed 3" not in err


def test_a_threshold_with_no_name_shows_no_path(run, fit, tmp_path):
    fit.save("fit.nc")
    (tmp_path / "beds.csv").write_text("region,threshold\nEast,1\nNorth,1\nSouth,1\n")
    assert run("report", "fit.nc", "--threshold", tmp_path / "beds.csv", "--threshold", 1e6)[0] == 0
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert "above “beds”" in page and "below 1,000,000" in page and tmp_path.name not in page


def test_a_pattern_reaches_the_reader_whole_on_windows(run, monkeypatch):
    """There Typer would expand it, even in quotes."""

    for day, rows in dl.simulate(dates=20, groups=1).reports.groupby("report_date"):
        rows[["reference_date", "count"]].to_csv(f"flu-{day:%F}.csv", index=False)
    monkeypatch.setattr(typer.core, "os", types.SimpleNamespace(**vars(os) | {"name": "nt"}), raising=False)
    code, said, _ = run("check", "flu-*.csv")
    assert code == 0 and "20 files were read" in said
