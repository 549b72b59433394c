"""One run: every series, each after those that it borrows from, and then the site."""

from __future__ import annotations

import datetime as dt
import graphlib
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from delayformula.errors import DataError

from .ageing import mark_old_pages
from .config import Routine
from .folders import FIT, Places, discard, keep, publish, taken
from .front_page import front_page
from .keeping import prune
from .morning import Lent, Task, failure, run_series
from .outcome import FAILED, Outcome
from .paths import check_paths
from .run_record import inputs_of, write_record
from .workers import workers


def _outcomes(routine: Routine, day: dt.date, places: Places) -> Iterator[tuple[str, Outcome]]:
    order = graphlib.TopologicalSorter({name: each.needs for name, each in routine.series.items()})
    order.prepare()
    ready: list[str] = []
    running: dict[Future[Outcome], str] = {}
    fitted: dict[str, str] = {}  # their fingerprints
    with workers(len(routine.series), routine.jobs, routine.dask) as (executor, at_once):
        while order.is_active():
            ready += order.get_ready()
            while ready and len(running) < at_once:
                series = routine.series[ready.pop(0)]
                fits = {
                    name: Lent(places.staged(name, FIT), fitted[name])
                    for name in series.needs & fitted.keys()
                }
                leaders = {name: routine.series[each].title for name, each in series.leaders.items()}
                running[executor.submit(run_series, Task(series, day, places, fits, leaders))] = series.name
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, error = running.pop(future), future.exception()
                outcome = future.result() if error is None else failure(error)
                fitted |= {} if FAILED in outcome.flags else {name: outcome.fingerprint}
                order.done(name)
                yield name, outcome


def _kept(places: Places, name: str, day: dt.date, outcome: Outcome) -> Outcome:
    """Put a series' files in place. That is done one at a time, because series may share a hub's file."""
    try:
        if FAILED in outcome.flags:
            discard(places, name)
            return outcome
        if outcome.entry:
            outcome.messages.append(f"Wrote {outcome.entry.write()}")
        keep(places, name, day)
    except DataError as error:
        discard(places, name)
        return failure(error)
    return outcome


def run(routine: Routine, day: dt.date, say: Callable[[str], None]) -> dict[str, Outcome]:
    """Each series' outcome, in the order of the file. `say` is told of each as it ends."""
    check_paths(routine, day)
    done: dict[str, Outcome] = {}
    with taken(routine.site, routine.fits, say) as places:
        began, inputs = dt.datetime.now(dt.UTC), inputs_of(routine)
        for name, outcome in _outcomes(routine, day, places):
            done[name] = outcome
            estimate = next((f"{cell.text} {outcome.period}" for cell in outcome.cells.values()), "failed")
            say(f"[{len(done)}/{len(routine.series)}] {name}: {estimate}")
        outcomes = {name: _kept(places, name, day, done[name]) for name in routine.series}
        fitted = [name for name, outcome in outcomes.items() if FAILED not in outcome.flags]
        publish(places, day, fitted, *front_page(routine, outcomes, places, day))
        mark_old_pages(places, day, fitted, [name for name in outcomes if name not in fitted])
        write_record(routine, places, day, began, inputs, outcomes)
        for name in fitted:
            if (days := routine.series[name].keep_fits) is not None:
                prune(places.kept(name), day, days)
    return outcomes
