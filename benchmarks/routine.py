"""The daily routine on 10 and on 100 series, beside one `delayformula nowcast` for each of the 10.

python benchmarks/routine.py

Each series is a year of simulated weeks, with the default model. It is a first run, so every report replays
its past too. Memory is the most that the command and all of its workers held together. It needs psutil.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from common import stopwatch

import delayformula as dl


def measured(folder, *arguments):
    """Seconds, and GiB."""
    most = 0
    with stopwatch() as seconds:
        command = psutil.Popen(
            [sys.executable, "-m", "delayformula", *arguments], cwd=folder, stderr=subprocess.DEVNULL
        )
        while command.poll() is None:
            with suppress(psutil.Error):
                most = max(most, sum(each.memory_info().rss for each in (command, *command.children(True))))
            time.sleep(0.2)
    assert command.returncode in (0, 3), arguments
    return seconds[0], most / 2**30


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    for i in range(100):
        outbreak = dl.simulate(step="week", dates=52, groups=1, max_delay=4, seed=i)
        outbreak.reports.to_csv(folder / f"{i}.csv", index=False)
    outputs = ["--out", "a.html", "--out", "a.csv", "--out", "a.nc", "--max-delay", "4"]
    alone = [measured(folder, "nowcast", f"{i}.csv", *outputs) for i in range(10)]
    print(
        f"10 commands, one after another: {sum(s for s, _ in alone):.0f} s, {max(g for _, g in alone):.2f} "
        "GiB"
    )
    found = {}
    for count in (10, 100):
        tables = "".join(f'[series.s{i}]\nfile = "{i}.csv"\n' for i in range(count))
        (folder / "daily.toml").write_text(f'out = "site{count}"\nmax_delay = 4\n{tables}')
        found[count] = measured(folder, "run", "daily.toml", "--now", f"{outbreak.data.now:%F}")
        print("A routine of {}: {:.0f} s, {:.2f} GiB".format(count, *found[count]), flush=True)
    print(f"Ten times the series cost {found[100][0] / found[10][0]:.1f} times as much.")
