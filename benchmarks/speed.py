"""The default nowcast beside a GAM in mgcv, each as a whole process; and how the cost grows with the data.

    python benchmarks/speed.py [NAME ...] [--python OTHER] [--repeats N]

The GAM needs R and Debian's r-cran-mgcv. With --python, another interpreter's release is the baseline.
The two then take turns, and each one's run of median length is shown.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import stopwatch
from speed_tasks import FEEDS, feed

HERE = Path(__file__).parent
ALONE = {
    "series": "simulated:1:52:4:week",
    "long": "simulated:16:126:40:day",
    "parana_nuts": "nuts:parana",
    "england_nuts": "nuts:england",
    "edit": "edit",
}
GROWTH = {"groups": ("hospitals:200", "hospitals:2000"), "dates": ("hospitals:20", "hospitals:20:900")}


def run(task, python=sys.executable):
    """With empty caches. A task that does not time itself is timed whole, imports included."""
    with tempfile.TemporaryDirectory() as folder, stopwatch() as seconds:
        environment = os.environ | {"XDG_CACHE_HOME": folder, "JAX_ENABLE_COMPILATION_CACHE": "false"}
        found = json.loads(subprocess.check_output([python, HERE / "speed_tasks.py", task], env=environment))
    return {name: round(value, 3) for name, value in ({"seconds": seconds[0]} | found).items()}


def gam(name):
    """Seconds. It is given the triangle ready made."""
    data = feed(name)
    t, group, d = np.indices(data.counts.shape).reshape(3, -1)
    cells = pd.DataFrame(
        {"t": t, "group": group, "d": d, "count": data.counts.values.ravel(), "step": data.step}
    )
    with tempfile.TemporaryDirectory() as folder:
        cells.to_csv(f"{folder}/cells.csv", index=False)
        with stopwatch() as seconds:
            subprocess.run(["Rscript", HERE / "gam.R", f"{folder}/cells.csv"], check=True)
    return seconds[0]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", default=[*FEEDS, *ALONE, *GROWTH])
parser.add_argument("--python")
parser.add_argument("--repeats", type=int, default=1)
arguments = parser.parse_args()
for name in arguments.names:
    if arguments.python and name not in GROWTH:
        task, pair = ALONE.get(name, f"cold:{name}"), (sys.executable, arguments.python)
        turns = [[run(task, each) for each in pair] for _ in range(arguments.repeats)]
        ours, theirs = (
            sorted(own, key=lambda each: each["seconds"])[len(own) // 2] for own in zip(*turns, strict=True)
        )
        print(f"{name}: {theirs['seconds'] / ours['seconds']:.2f} times as fast\n  {ours}\n  {theirs}")
    elif name in FEEDS:
        print(f"{name}: {run(f'cold:{name}')}; mgcv takes {gam(name):.1f} s")
    elif name in ALONE:
        print(f"{name}: {run(ALONE[name])}")
    else:
        small, large = map(run, GROWTH[name])
        print(f"ten times the {name}: {large['seconds'] / small['seconds']:.1f} times\n  {small}\n  {large}")
    sys.stdout.flush()
