"""The routine's file."""

import re

import pytest
import typer.main

import delayformula as dl
from delayformula.app.cli.main import app
from delayformula.app.routine.config import folder_of, read_routine
from delayformula.app.routine.settings import setting_named


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "daily.toml").write_text(text, "utf-8")
        return read_routine(tmp_path / "daily.toml")

    return read


def test_every_option_of_the_command_line_is_a_setting(read):
    job = read('[series.flu]\nfile = "flu.csv"').series["flu"].job
    settings = [name for group in vars(job).values() for name in vars(group)]
    options = typer.main.get_command(app).commands["nowcast"].params
    assert {setting_named(option.opts[0].lstrip("-"), settings) for option in options} == set(settings)


def test_values_defaults_and_paths(read, tmp_path):
    routine = read(
        """max-delay = 7
        seed = 3
        [series.cases]
        file = "in/cases.csv"
        by = "region"
        start = 2024-01-05
        holidays = [2024-01-01, 2024-05-01]
        generation_time = [0, 0.5, 0.5]
        population = "people.csv"
        thresholds = { high = 9, beds = "beds.csv" }
        [series.deaths]
        file = "deaths.csv"
        max_delay = 14
        leading = ["cases", "tests=old/tests.nc"]
        delay_prior = "cases"
        """
    )
    cases, deaths = routine.series.values()
    assert (routine.site, routine.fits) == (tmp_path / "site", tmp_path / "site-fits")
    reading, writing = cases.job.reading, cases.job.writing
    assert (*reading.inputs(), reading.by, reading.start) == (
        tmp_path / "in/cases.csv",
        ["region"],
        "2024-01-05",
    )
    assert (reading.max_delay, deaths.job.reading.max_delay, deaths.job.modelling.seed) == (7, 14, 3)
    assert (cases.job.modelling.holidays, writing.generation_time) == ("2024-01-01,2024-05-01", "0,0.5,0.5")
    assert writing.population == str(tmp_path / "people.csv")
    assert writing.thresholds == {"high": 9, "beds": str(tmp_path / "beds.csv")}
    assert deaths.needs == {"cases"} and deaths.job.modelling.leading == [
        f"tests={tmp_path / 'old/tests.nc'}"
    ]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("max_dely = 3", r"\[series.flu\]: Unknown setting 'max_dely'. Did you mean 'max_delay'"),
        ('max_delay = "soon"', "max_delay must be a whole number"),
        ("max_delay = true", "max_delay must be a whole number"),
        ("max_delay = 3\nmax-delay = 4", "spelled in two ways"),
        ("by = region", "not valid TOML.*needs quotes"),
        ("by = { a = 1 }", "by must be text"),
        ('now = "last week"', "must be a date"),
        ("stale_after = -1", "at least 0"),
        ('leading = "rvs"\n[series.rsv]\nfile = "b.csv"', "Did you mean 'rsv'"),
        ('whole = "rsv"\n[series.rsv]\nfile = "b.csv"\nleading = "flu"', "cannot wait for itself"),
        ('[series.FLU]\nfile = "b.csv"', "differ only in their capitals"),
        ("[series.rsv]", r"\[series.rsv\]: It names no export"),
        ('out = "flu.docx"', "End its name in"),
    ],
)
def test_mistakes(read, lines, words):
    with pytest.raises(dl.DataError, match=words):
        read(f'[series.flu]\nfile = "flu.csv"\n{lines}')


def test_a_file_with_no_series(read):
    for text in ("", 'series = "flu"', '[series]\nfile = "a.csv"', '[[series]]\nfile = "a.csv"'):
        with pytest.raises(dl.DataError, match="a table for each series"):
            read(text)


def test_any_name_gets_a_safe_folder_of_its_own():
    names = ["flu", "../flu", "flu.", "<b>flu</b>", "流感", "登革热", "", "..", "NUL", "x" * 300, "x" * 301]
    folders = list(map(folder_of, names))
    assert folders[0] == "flu" and len(set(folders)) == len(names) and "NUL" not in folders
    assert all(re.fullmatch(r"[A-Za-z0-9][\w-]{,70}", folder) for folder in folders)
