"""Warm up for as long as it helps, then sample until the checks pass or the budget is spent."""

from __future__ import annotations

import functools
import itertools
import math
import time
from typing import NamedTuple

import numpy as np

from delayformula.model.specification import Specification
from delayformula.support.processes import Processes
from delayformula.support.progress import Progress
from delayformula.support.runtime import generator, split

from ..pilot import Pilot
from ..sample import MAX_TREE_DEPTH, Judge, Sample
from ..start import Start
from .chains import Chains, Stretch, Visited, batches
from .density import Density, cells_of
from .metric import Metric
from .trajectories import LONGEST_STEP, STATS, Moves

# docs/method/benchmarks.md shows what these cost on real feeds.
# judged: transitions: to settle, to learn a metric twice, and to find the step size
_WARM_UP = (10, 30, 60, 25)
_LONGER = (120, 240)  # judged: further windows, for as long as transitions are dear and the last one helped
_DEAR = 12  # judged: gradients for each transition
_HELPED = 0.8  # judged: of their cost before
_TARGETS = (0.75, 0.9, 0.97)  # judged: of the acceptance rate: the first, and one for each fresh attempt
_STUCK = 10  # judged: times the usual cost of a transition
_LEAST_DRAWS = 40  # judged: for a metric
_SLOW = 1.5  # judged: times too short; from here on, a better metric is worth learning from the round's draws
_MOST_STUDIED = 500  # judged: draws of each chain, for that metric
_MOST_MISSES = 0.02  # judged: share of the gradients that the packed likelihood could not give
_AT_ONCE = 150  # judged: transitions, after which trouble is looked for
_MOST_EFFORT = 24  # judged: times the transitions of the first round
_MOST_GRADIENTS = 100_000  # judged: for each chain; no further round is begun beyond this
_EVERY = slice(None)
_STAT_TYPES = {"diverging": bool, "n_steps": int, "tree_depth": int}


class Asked(NamedTuple):
    """What is None, or not fixed, is for the sampler to choose."""

    chains: int
    draws: int
    is_fixed: bool  # whether each draw is to be one transition
    warmup: int | None
    target_accept: float | None


class Sampler:
    """The chains, what they have learned, and an account of what was done."""

    def __init__(
        self, density: Density, asked: Asked, seed: int, progress: Progress, processes: Processes
    ) -> None:
        generators = [generator(seed, "chain", i) for i in range(asked.chains)]
        self._asked, self._progress = asked, progress
        self._chains = Chains(density, generators, progress.advance, processes)
        self._moves = Moves(min(LONGEST_STEP, 1.6 * density.size**-0.25), MAX_TREE_DEPTH)
        self._target, self._cost = asked.target_accept or _TARGETS[0], math.inf
        self._spent = 0.0  # gradients, by each chain
        self._account = {"warmup": 0, "moved_chains": 0, "attempts": 1}

    def _run(self, count: int, kept: int, moves: Moves, target: float | None, still_to_come: int) -> Visited:
        self._progress.expect(self._asked.chains * (count + still_to_come))
        visited = self._chains.run(Stretch(count, kept, moves, target, _STUCK * max(self._cost, _DEAR)))
        self._cost, self._spent = float(np.median(visited.cost)), self._spent + count * visited.cost.mean()
        return visited

    def _tune(self, count: int, learns: bool, still_to_come: int) -> None:
        """One window. The chains pool what they learn, and one that is stuck is moved to another's place."""
        if not count:
            return
        chains, depth = self._chains, MAX_TREE_DEPTH - (2 if self._account["warmup"] else 5)
        visited = self._run(count, count, self._moves._replace(depth=depth), self._target, still_to_come)
        steps = np.log(visited.stat("step_size")[:, count // 2 :]).mean(1)
        heights = visited.stat("lp")[:, count // 2 :].mean(1)
        # A standard normal's log density has an sd of the root of half its size.
        lowest = heights.max() - 5 * math.sqrt(chains.density.size / 2) - 10
        is_sound = ~visited.is_stuck & (heights > lowest) & (steps > steps.max() - math.log(_STUCK))
        sound = np.flatnonzero(is_sound) if is_sound.any() else np.arange(len(steps))
        for i, stuck in enumerate(np.setdiff1d(np.arange(len(steps)), sound)):
            chains.positions[stuck] = chains.positions[sound[i % len(sound)]]
            self._account["moved_chains"] += 1
        self._moves = self._moves._replace(step_size=math.exp(steps[sound].mean()))
        self._account["warmup"] += count
        if learns and count * len(sound) >= _LEAST_DRAWS:
            self._learn(visited, sound)

    def _learn(self, visited: Visited, sound: np.ndarray | slice = _EVERY) -> None:
        """A new metric from the draws of some chains, and the likelihood packed for them."""
        density, some = self._chains.density, slice(None, None, -(-visited.free.shape[1] // _MOST_STUDIED))
        draws, slopes = (
            np.concatenate(each[sound, some], dtype=float) for each in (visited.positions, visited.gradients)
        )
        self._chains.metric = Metric.of(draws, slopes, density.roles)
        density.pack(visited.free[sound])

    def warm_up(self) -> None:
        asked = self._asked
        total = sum(_WARM_UP) if asked.warmup is None else asked.warmup
        ends = [total * end // sum(_WARM_UP) for end in np.cumsum([0, *_WARM_UP]).tolist()]
        for window, (start, end) in enumerate(itertools.pairwise(ends)):
            self._tune(end - start, window in (1, 2), total - end + asked.draws)
        before = math.inf
        for count in _LONGER if asked.warmup is None else ():
            if not _DEAR <= self._cost <= _HELPED * before:
                break
            before = self._cost
            self._learn_more(count)

    def _learn_more(self, count: int) -> None:
        self._tune(count, True, _WARM_UP[-1] + self._asked.draws)
        self._tune(_WARM_UP[-1], False, self._asked.draws)

    def _draw(self, count: int, kept: int) -> Visited:
        """A round, which ends early if it will have to be made again."""
        density, found = self._chains.density, list[Visited]()
        parts = max(min(count // _AT_ONCE, kept), 1)
        for some, keeps in zip(split(count, parts), split(kept, parts), strict=True):
            length = some.stop - some.start
            found.append(self._run(length, keeps.stop - keeps.start, self._moves, None, count - some.stop))
            if self._may_retry(found[-1]):
                break
            if self._chains.misses > _MOST_MISSES * length * found[-1].cost.sum():
                density.pack(np.concatenate([each.free for each in found], axis=1))
        return functools.reduce(Visited.then, found)

    def _sample_of(self, visited: Visited, transitions: int) -> Sample:
        stats: dict[str, np.ndarray] = {
            name: visited.stat(name).ravel().astype(_STAT_TYPES.get(name, float)) for name in STATS
        }
        account = self._account | {"transitions": transitions, "target_accept": self._target}
        return Sample(
            self._chains.density.draws(visited.free.reshape(-1, visited.free.shape[-1])), stats, account
        )

    def _may_retry(self, visited: Visited) -> bool:
        asked, has_trouble = self._asked, visited.stat("diverging").any() or visited.is_stuck.any()
        is_free = asked.target_accept is None and asked.warmup is None
        return bool(has_trouble and is_free and self._target < _TARGETS[-1] and self._spent < _MOST_GRADIENTS)

    def sample(self, judge: Judge) -> Sample:
        """Each further round takes its share of the draws that are kept, by its length."""
        draws = transitions = self._asked.draws
        visited = self._draw(draws, draws)
        while not self._may_retry(visited):
            sample = self._sample_of(visited, transitions)
            shortfall = 0 if self._asked.is_fixed else judge(sample)
            if shortfall <= 1 or transitions >= _MOST_EFFORT * draws or self._spent > _MOST_GRADIENTS:
                return sample
            if shortfall > _SLOW and self._asked.warmup is None:
                self._learn(visited)
                self._tune(_WARM_UP[-1], False, transitions)
            # As much again as it seems to need, with a quarter to spare.
            count = math.ceil(transitions * np.clip(1.25 * shortfall - 1, 0.4, 2))
            count = min(count, _MOST_EFFORT * draws - transitions)
            transitions += count
            kept = math.ceil(draws * count / transitions)
            visited = visited.thinned(draws - kept).then(self._draw(count, kept))
        self._target = _TARGETS[self._account["attempts"]]
        self._account["attempts"] += 1
        self._learn_more(_LONGER[0])
        return self.sample(judge)


def fit_nuts(
    spec: Specification, asked: Asked, seed: int, judge: Judge, progress: Progress, start: Start | None = None
) -> Sample:
    """Its `checks` say what the sampler chose."""
    with Processes(len(batches(asked.chains, cells_of(spec))), __name__) as processes:
        began = time.perf_counter()
        pilot = Pilot(spec, spec.layout, progress.advance, start)
        pilot.iterate(0.2)
        seconds = max(3 * (time.perf_counter() - began), 2)
        progress.quicker = (
            f'With method="laplace" it would take about {seconds:.0f} seconds. '
            "A later start=, a shorter max_delay= or fewer terms would also be quicker."
        )
        sampler = Sampler(Density(pilot, generator(seed, "density")), asked, seed, progress, processes)
        sampler.warm_up()
        return sampler.sample(judge)
