"""Fit each of the default's models on about 900 past dates of real feeds, and keep their draws.

`pool_rule.py` learns from them. It takes about 20 minutes on two cores, and skips what is done.
"""

import os
import pickle
from concurrent.futures import ProcessPoolExecutor

from common import OUTPUT
from feeds import feeds

import delayformula as dl
from delayformula.api.wrapping import inner
from delayformula.inference.laplace import fit_laplace
from delayformula.model.prediction import Prediction
from delayformula.model.specification import specify
from delayformula.predict.ensemble.members import default_members, draws_at_mode
from delayformula.results.convergence import run_checks
from delayformula.support.runtime import serial_blas

FOLDER = OUTPUT / "members"
SEED = 1


def fit_feed(feed):
    for now in feed.nows():
        path = FOLDER / f"{feed.name}.{now:%Y-%m-%d}.pickle"
        if path.exists() or (data := feed.triangle(now)) is None:
            continue
        spec = inner(dl.Model(data=data))
        with serial_blas:
            sample = fit_laplace(spec, 400, SEED, lambda: None)
        lead = Prediction(spec, sample.draws, 1, SEED)
        others = [member.definition for member in default_members(spec.definition)[1:-1]]
        draws = [
            lead.totals(),
            *(draws_at_mode(specify(each, spec.data), SEED) for each in others),
        ]
        case = {"feed": feed.name, "source": feed.source, "now": now, "data": spec.data, "draws": draws}
        case |= {"truth": feed.truth(data), "scored": feed.task.get("scored", 4)}
        path.write_bytes(pickle.dumps(case | {"checks": run_checks(lead, "laplace", sample)}))


def cases():
    """What was kept, in order of feed and date."""
    return [pickle.loads(path.read_bytes()) for path in sorted(FOLDER.glob("*.pickle"))]


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(fit_feed, feeds().values()))
