"""The default model on the four reference tasks, scored beside the peers by the reference's own script.

python benchmarks/accuracy.py [TASK ...]
"""

import subprocess
import sys

from common import LAST_FOUR, OUTPUT, SHARED, stopwatch, tasks, triangle

import delayformula as dl

files = {name: OUTPUT / f"accuracy_{name}.csv" for name in sys.argv[1:] or tasks()}
for name, file in files.items():
    task, data = tasks()[name], triangle(name)
    with stopwatch() as seconds:
        result = dl.backtest(dl.Model(data=data), task["nows"], task.get("window"))
    print(
        f"{name}: {len(task['nows'])} fits in {seconds[0]:.0f} s, "
        f"{int((~result.dataset['converged']).sum())} doubtful or failed"
    )
    quantiles = result.quantiles.sel(horizon=LAST_FOUR).to_dataset("quantile")
    table = quantiles.rename({level: f"q{level}" for level in quantiles}).to_dataframe().reset_index()
    table = table.assign(task=name, model="delayformula", group=table[task["by"]] if task["by"] else "all")
    columns = ["task", "model", "now", "reference_date", "group", *table.filter(regex=r"^q0")]
    table[columns].dropna().to_csv(file, index=False)

subprocess.run([sys.executable, SHARED / "reference" / "score.py", *files.values()], check=True)
