"""The default beside each of the league's peers in turn, where the league gives only each feed's best.

python benchmarks/peers.py FOLDER, after `league.py run FOLDER`
"""

import sys
from pathlib import Path

import numpy as np
from common import SHARED

sys.path.insert(0, str(SHARED / "league"))
import league

tasks = league.tasks_in([SHARED / "league", SHARED / "league/wide"])
for ahead in (False, True):
    table = league.table_of(tasks, Path(sys.argv[1]), ahead).drop(league.OURS, level="model")
    ratios = table.query("share >= 0.5")["ratio"].groupby(
        "model"
    )  # as in the league, it must answer half a task
    found = ratios.agg(
        tasks="size", ratio=lambda r: np.exp(np.log(r).mean()), wins=lambda r: (r < 1).sum(), worst="max"
    )
    print("Forecasts" if ahead else "Nowcasts", found.sort_values("ratio").round(2).to_string(), sep="\n")
