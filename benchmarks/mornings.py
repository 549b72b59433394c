"""Seven real mornings of the routine, beside those of an earlier release in the same run.

python benchmarks/mornings.py [COMMIT]

It needs a git clone. The series are England's deaths and Germany's hospitalisations, one at a time.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import SHARED, stopwatch

ROOT = Path(__file__).parents[1]
COMMIT = sys.argv[1] if sys.argv[1:] else "d89802f"
SERIES = {  # the file, its settings, and the first morning
    "England": ("england_deaths.csv", 'by = "region"\nmax_delay = 14\nstart = 2020-04-02', "2020-05-04"),
    "Germany": (
        "germany_hospitalisations.csv",
        'by = "age_group"\nmax_delay = 21\nwindow = 63',
        "2021-12-01",
    ),
}


def morning(folder, code, day):
    command = [sys.executable, "-m", "delayformula", "run", "daily.toml", "--now", f"{day:%F}"]
    with stopwatch() as seconds:
        done = subprocess.run(
            command, cwd=folder, env=os.environ | {"PYTHONPATH": str(code)}, capture_output=True
        )
    assert done.returncode in (0, 3, 4) and b"Error" not in done.stderr, done.stderr
    return seconds[0]


with tempfile.TemporaryDirectory() as name:
    old = Path(name)
    archive = subprocess.run(
        ["git", "archive", COMMIT, "delayformula"], cwd=ROOT, capture_output=True, check=True
    )
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=old, check=True)
    for title, (file, settings, first) in SERIES.items():
        rows, days, found = pd.read_csv(SHARED / "data" / file), pd.date_range(first, periods=7), {}
        for day in [*days, None]:  # on the last morning, the export has not changed
            for release, code in ((COMMIT, old), ("today", ROOT)):
                (folder := old / "runs" / title / release).mkdir(parents=True, exist_ok=True)
                (folder / "daily.toml").write_text(f'[series.a]\nfile = "a.csv"\nhorizon = 7\n{settings}')
                if day:
                    rows[rows["report_date"] <= f"{day:%F}"].to_csv(folder / "a.csv", index=False)
                found.setdefault(release, []).append(
                    morning(folder, code, day or days[-1] + pd.Timedelta(days=1))
                )
        seconds = pd.DataFrame(found, [*range(1, 8), "unchanged"]).T
        later = seconds[list(range(2, 8))].mean(axis=1)
        print(
            title,
            seconds.round(1),
            f"From the second morning: {later.iloc[0] / later.iloc[1]:.2f} times as fast",
            sep="\n",
        )
