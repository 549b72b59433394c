"""Several chains, stepped together so that one call to the density serves them all."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from delayformula.errors import FitError
from delayformula.support.processes import Processes, Tick
from delayformula.support.runtime import runs

from ..sample import MAX_TREE_DEPTH
from .density import Density
from .metric import Metric
from .trajectories import LONGEST_STEP, STATS, Answer, Asking, Moves, Point, Transition

# judged: a batch shares Python's own costs, but has only one core. With so many cells, those costs are less
# than half of the whole for four chains, and then hardly matter even for one.
_CELLS_FOR_PAIRS, _CELLS_FOR_ONE = 1_500, 20_000
_GRACE = 20  # judged: transitions' worth of gradients that a chain may be behind
_TROUBLE = [STATS.index("diverging"), STATS.index("tree_depth")]


class Visited(NamedTuple):
    """What some transitions found, with the chains along the first axis."""

    free: Float[np.ndarray, "chains draws size"]
    stats: Float[np.ndarray, "chains draws stats"]
    positions: Float[np.ndarray, "chains draws size"]  # these two are for learning a metric
    gradients: Float[np.ndarray, "chains draws size"]
    cost: Float[np.ndarray, " chains"]  # gradients for each transition
    is_stuck: Bool[np.ndarray, " chains"]

    @classmethod
    def empty(cls, chains: int, draws: int, size: int) -> Visited:
        positions, gradients = np.empty((2, chains, draws, size), np.float32)
        free, stats = np.empty((chains, draws, size)), np.zeros((chains, draws, len(STATS)))
        return cls(free, stats, positions, gradients, np.zeros(chains), np.zeros(chains, bool))

    def stat(self, name: str) -> Float[np.ndarray, "chains draws"]:
        return self.stats[..., STATS.index(name)]

    def thinned(self, draws: int) -> Visited:
        """Evenly. A draw that is dropped passes any trouble on to the next that is kept."""
        ends = np.arange(1, draws + 1) * self.stats.shape[1] // draws
        free, stats, positions, gradients = (each[:, ends - 1] for each in self[:4])
        stats[..., _TROUBLE] = np.maximum.reduceat(self.stats[..., _TROUBLE], np.r_[0, ends[:-1]], axis=1)
        return Visited(free, stats, positions, gradients, self.cost, self.is_stuck)

    def then(self, later: Visited) -> Visited:
        joined = (np.concatenate(pair, axis=1) for pair in zip(self[:4], later[:4], strict=True))
        return Visited._make([*joined, later.cost, self.is_stuck | later.is_stuck])


class Stretch(NamedTuple):
    """Some transitions that are made alike."""

    length: int
    kept: int  # of their draws, evenly
    moves: Moves
    target_accept: float | None  # if the step size is to be tuned
    allowance: float  # gradients for each transition, beyond which a chain is stuck


class Ended(NamedTuple):
    """What a batch found, and how it was left."""

    visited: Visited
    positions: Float[np.ndarray, "chains size"]
    generators: Sequence[np.random.Generator]
    misses: int


class Batch(NamedTuple):
    """Some chains that are stepped together for a stretch. Another process can be sent it."""

    density: Density
    metric: Metric
    stretch: Stretch
    positions: Float[np.ndarray, "chains size"]
    generators: Sequence[np.random.Generator]

    def _chain(self, i: int, visited: Visited, tick: Tick) -> Asking[None]:
        """Fill in one chain's part of `visited`, and leave its position where it ends."""
        stretch, start = self.stretch, self.metric.inverse(self.positions[i : i + 1])[0]
        point, moves, spent = Point(start, start, 0.0, (yield start)), stretch.moves, 0
        for done in range(stretch.length):
            transition = Transition(moves, self.generators[i])
            point = yield from transition.run(point)
            spent += transition.gradients
            stats, place = transition.stats(point), ((done + 1) * stretch.kept - 1) // stretch.length
            row = visited.stats[i, place]
            diverged, depth = row[_TROUBLE].tolist()
            # A stuck chain's trajectories are cut short, and the checks must know.
            depth = MAX_TREE_DEPTH if visited.is_stuck[i] else max(depth, transition.depth)
            visited.free[i, place], row[:] = point.answer.free, stats
            row[_TROUBLE] = diverged or transition.diverged, depth
            visited.positions[i, place] = point.answer.position
            visited.gradients[i, place] = point.answer.gradient
            if stretch.target_accept is not None:
                excess = transition.accepted_whole / transition.steps - stretch.target_accept
                change = excess / math.sqrt(1 + done / 3)  # stochastic approximation
                moves = moves._replace(step_size=min(moves.step_size * math.exp(change), LONGEST_STEP))
            if spent > stretch.allowance * (done + _GRACE):
                visited.is_stuck[i], moves = True, moves._replace(depth=1, most_parts=1)
            tick()
        self.positions[i], visited.cost[i] = point.answer.position, spent / stretch.length

    @np.errstate(all="ignore")
    def run(self, tick: Tick) -> Ended:
        (count, size), missed_before = self.positions.shape, self.density.misses
        visited = Visited.empty(count, self.stretch.kept, size)
        asked = {chain: next(chain) for chain in (self._chain(i, visited, tick) for i in range(count))}
        while asked:
            standard = np.array(list(asked.values()))
            positions, log_jacobian, pull_back = self.metric(standard)
            value, gradient, free = self.density(positions)
            forces = pull_back(gradient) + standard
            fields = (value + log_jacobian).tolist(), forces, positions, gradient, free
            waiting, asked = asked, {}
            for chain, *answer in zip(waiting, *fields, strict=True):
                with suppress(StopIteration):
                    asked[chain] = chain.send(Answer(*answer))
        return Ended(visited, self.positions, self.generators, self.density.misses - missed_before)


def batches(chains: int, cells: int) -> list[slice]:
    """They depend on the model alone, so the number of cores changes no draw."""
    return runs(chains, 4 if cells < _CELLS_FOR_PAIRS else 2 if cells < _CELLS_FOR_ONE else 1)


class Chains:
    """`tick` is called after every transition, from any thread."""

    def __init__(
        self, density: Density, generators: Sequence[np.random.Generator], tick: Tick, processes: Processes
    ) -> None:
        self.density, self.metric = density, Metric()
        self.misses = 0  # points of the last stretch that the packed likelihood did not hold
        self._generators, self._tick, self._processes = generators, tick, processes
        self.positions = np.array([self._start(rng) for rng in generators])

    @np.errstate(all="ignore")
    def _start(self, rng: np.random.Generator) -> np.ndarray:
        for spread in (1.0, 0.3, 0.1, 0.0):
            position = spread * rng.standard_normal((1, self.density.size))
            value, gradient, _ = self.density(position)
            if np.isfinite(value + gradient.sum()):
                return position[0]
        raise FitError("No starting point has a finite density. Check any priors and offsets that you set.")

    def run(self, stretch: Stretch) -> Visited:
        calls = [
            Batch(self.density, self.metric, stretch, self.positions[some], self._generators[some]).run
            for some in batches(len(self.positions), self.density.cells)
        ]
        visited, positions, generators, misses = zip(*self._processes.map(calls, self._tick), strict=True)
        self.positions, self.misses = np.concatenate(positions), sum(misses)
        self._generators = [rng for some in generators for rng in some]
        return Visited._make(map(np.concatenate, zip(*visited, strict=True)))
