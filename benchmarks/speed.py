"""This checkout beside the last release, each in new processes on the same cores.

    python benchmarks/speed.py [NAME ...]

The release is installed into benchmarks/output, unless RELEASE_PYTHON names an interpreter that has it.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import OUTPUT, stopwatch

RELEASE = "4e6ebf8"
HERE = Path(__file__).parent
BOTH = {
    "england": "cold:england",
    "us_flu": "cold:us_flu",
    "germany": "cold:germany",
    "series": "simulated:1:52:4:week",
    "long": "simulated:16:126:40:day",
    "hospitals": "hospitals:200",
    "parana_nuts": "nuts:parana",
}
GROWTH = {"groups": ("hospitals:200", "hospitals:2000"), "dates": ("hospitals:20", "hospitals:20:900")}


def release_python():
    if "RELEASE_PYTHON" in os.environ:
        return os.environ["RELEASE_PYTHON"]
    python = OUTPUT / "release/bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", OUTPUT / "release"], check=True)
        source = f"git+{HERE.parent.resolve().as_uri()}@{RELEASE}"
        subprocess.run([python, "-m", "pip", "install", "--quiet", source], check=True)
    return python


def run(python, task):
    """With empty caches. A task that does not time itself is timed whole, imports included."""
    with tempfile.TemporaryDirectory() as folder, stopwatch() as seconds:
        environment = os.environ | {"XDG_CACHE_HOME": folder, "JAX_ENABLE_COMPILATION_CACHE": "false"}
        found = json.loads(subprocess.check_output([python, HERE / "speed_tasks.py", task], env=environment))
    return {name: round(value, 3) for name, value in ({"seconds": seconds[0]} | found).items()}


for name in sys.argv[1:] or [*BOTH, *GROWTH]:
    if name in BOTH:
        then, now = (run(python, BOTH[name]) for python in (release_python(), sys.executable))
        print(f"{name}: {then['seconds'] / now['seconds']:.1f} times faster\n  {then}\n  {now}")
    else:
        small, large = (run(sys.executable, task) for task in GROWTH[name])
        print(f"ten times the {name}: {large['seconds'] / small['seconds']:.1f} times\n  {small}\n  {large}")
    sys.stdout.flush()
