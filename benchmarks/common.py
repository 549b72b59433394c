"""What the benchmarks share: the real data, the article's models, and timing."""

import json
import os
import resource
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import delayformula as dl

SHARED = Path(os.environ.get("DELAYFORMULA_SHARED", Path(__file__).parents[2] / "shared"))
OUTPUT = Path(__file__).parent / "output"
OUTPUT.mkdir(exist_ok=True)
LAST_FOUR = [-3, -2, -1, 0]
ENGLAND = (
    "y ~ 0 + region + s(t, by=region, k=8)",
    "delay ~ psi(d, region) + s(t, by=region, k=8) + cc(dow, by=region)",
)
PARANA = (
    "y ~ 0 + region + s(t, by=region, k=18) + cc(week, by=region, k=9)",
    "delay ~ psi(d, region) + s(t, by=region, k=18)",
)
warnings.simplefilter("ignore", dl.DataWarning)


def tasks():
    path = SHARED / "reference" / "tasks.json"
    if not path.exists():
        raise SystemExit(
            f"This benchmark needs the reference folder. Set DELAYFORMULA_SHARED; {SHARED} has none."
        )
    return json.loads(path.read_text())


def triangle(name, **options):
    task = tasks()[name]
    known = {key: task.get(key) for key in ("by", "step", "max_delay", "start")}
    return dl.Triangle.from_counts(SHARED / "data" / task["file"], **known | options)


def article_model(name):
    """England on 4 May 2020, or Paraná's 224 weeks."""
    formulas, now = {"england": (ENGLAND, "2020-05-04"), "parana": (PARANA, "2017-04-09")}[name]
    return dl.Model(*formulas, data=triangle(name, now=now), priors="article", modelled_delays=6)


@contextmanager
def stopwatch():
    """Gives a list that holds the seconds taken once the block ends."""
    seconds, start = [], time.perf_counter()
    yield seconds
    seconds.append(time.perf_counter() - start)


def peak_gib():
    """Of this process, and of its largest worker, which on two cores is the only one."""
    processes = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    return sum(resource.getrusage(each).ru_maxrss for each in processes) / 2**20


def smallest_ess(draws):
    """Over the cells of a (chain, draw, ...) array. As in coda, it is the ESS of the mean."""
    from numpyro.diagnostics import effective_sample_size

    return float(min(effective_sample_size(draws[:, :, i]).min() for i in range(draws.shape[2])))
