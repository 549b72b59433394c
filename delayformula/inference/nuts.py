"""The No-U-Turn sampler, with the chains in threads.

Warm-up lives in Python, so the gradient appears in one compiled program, once. Threads need no
extra JAX devices, so chains run in parallel even where JAX has already started.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..compiling import double_precision, program
from ..design.block import generator
from ..design.layout import Layout
from ..errors import FitError
from ..model.specification import Specification
from ..runtime import in_threads, runs
from .pilot import Pilot
from .sample import MAX_TREE_DEPTH, Sample
from .start import Start
from .target import Target, make_target
from .trajectories import LONGEST_STEP, RUN, STATS, State, Tuning, parameters, transitions

Result = TypeVar("Result")
Mover = Callable[..., tuple[State, np.ndarray, np.ndarray]]
Visited = tuple[Float[np.ndarray, "count size"], Float[np.ndarray, "count stats"]]
_MANY = 1000  # coefficients
_STAT_TYPES = {"diverging": bool, "n_steps": int, "tree_depth": int}


def _standard(size: int, target_accept: float) -> Tuning:
    return Tuning(np.zeros(size), np.ones(size), np.float64(target_accept), np.int64(MAX_TREE_DEPTH - 2))


def _unlikely(position: np.ndarray) -> State:
    """A step of length zero from here is always accepted, and yields the first gradient."""
    return State(position, np.float64(1e300), 0 * position, np.float64(0))


def _mover(target: Target) -> Mover:
    run = np.zeros((RUN, target.size)), np.zeros((RUN, 2), np.uint32), np.zeros(RUN)
    return program(transitions, target, _unlikely(run[0][0]), _standard(target.size, 0.5), np.int64(0), *run)


class _Chain:
    """One chain's state and random stream."""

    def __init__(
        self, move: Mover, tuning: Tuning, rng: np.random.Generator, tick: Callable[[], None]
    ) -> None:
        self._move, self._rng, self._tick = move, rng, lambda: None
        for spread in (1.0, 0.3, 0.1, 0.0):
            self.state = _unlikely(spread * rng.standard_normal(len(tuning.mean)))
            self.run(1, tuning._replace(depth=np.int64(1)), adapts=False)
            if self.state.potential < 1e300 and np.isfinite(self.state.gradient).all():
                step_size = np.minimum(LONGEST_STEP, 1.2 * len(tuning.mean) ** -0.25)
                self.state, self._tick = self.state._replace(step_size=step_size), tick
                return
        raise FitError("No starting point has a finite density. Check any priors and offsets that you set.")

    def run(self, count: int, tuning: Tuning, adapts: bool) -> Visited:
        """While it adapts, the step size is tuned by stochastic approximation."""
        positions, stats = np.empty((count, len(tuning.mean))), np.empty((count, len(STATS)))
        for part in runs(count, RUN):
            length = part.stop - part.start
            momenta = self._rng.standard_normal((RUN, len(tuning.mean))) / np.sqrt(tuning.variances)
            keys = self._rng.integers(2**32, size=(RUN, 2), dtype=np.uint32)
            gains = adapts * 1.5 / np.sqrt(1 + (part.start + np.arange(RUN)) / 3)
            self.state, *found = self._move(self.state, tuning, np.int64(length), momenta, keys, gains)
            positions[part], stats[part] = (each[:length] for each in found)
            for _ in range(length):
                self._tick()
        return positions, stats


def _shrunk(estimates: np.ndarray, noise: float | np.ndarray) -> np.ndarray:
    """Towards zero, by as much as sampling noise of this variance explains."""
    return estimates * estimates**2 / (estimates**2 + 2 * noise)


def _warm_up(chains: list[_Chain], count: int, tuning: Tuning, run: Callable[..., list[Visited]]) -> Tuning:
    """The transport has done most of the work, so this only corrects it. Chains pool what they learn."""
    for window, length in enumerate(np.diff((count * np.array([0, 0.15, 0.7, 1])).astype(int))):
        if not length:
            continue
        positions, stats = map(
            np.array, zip(*run(partial(_Chain.run, count=length, tuning=tuning, adapts=True)), strict=True)
        )
        step_size = np.exp(np.log(stats[:, length // 2 :, STATS.index("step_size")]).mean())
        for chain in chains:
            chain.state = chain.state._replace(step_size=step_size)
        if window == 1 and (visits := length * len(chains)) > 20:
            variances = np.exp(_shrunk(np.log(positions.var((0, 1)) + 1e-6), 4 / visits))
            tuning = tuning._replace(
                mean=_shrunk(positions.mean((0, 1)), 2 * variances / visits), variances=variances
            )
    return tuning._replace(depth=np.int64(MAX_TREE_DEPTH))


def transitions_for(spec: Specification, draws: int) -> int:
    """The checks judge the slowest coefficient, and the slowest of very many needs a longer chain."""
    return draws if spec.layout.size <= _MANY else draws * 7 // 5


def _thinned(visited: Visited, draws: int) -> Visited:
    """Evenly. A transition that is dropped passes any trouble on to the next that is kept."""
    positions, stats = visited
    ends = np.arange(1, draws + 1) * len(positions) // draws
    kept, trouble = stats[ends - 1], [STATS.index("diverging"), STATS.index("tree_depth")]
    kept[:, trouble] = np.maximum.reduceat(stats[:, trouble], np.r_[0, ends[:-1]])
    return positions[ends - 1], kept


def fit_nuts(
    spec: Specification,
    chains: int,
    draws: int,
    warmup: int,
    target_accept: float,
    seed: int,
    progress: Callable[[], object],
    sizes: Mapping[str, int] | None = None,
    start: Start | None = None,
) -> Sample:
    """`progress` is called for every transition. `sizes`, from `sizes_of`, pads the program."""
    layout = spec.layout if sizes is None else Layout(spec.slots, sizes)
    pilot = Pilot(spec, layout, start=start)

    def current_target() -> Target:
        with double_precision():
            arrays = make_target(spec, pilot, sizes)
            return jax.tree.map(lambda leaf: jnp.asarray(np.array(leaf)), arrays)

    # The programs compile while the pilot runs. They need only the target's shapes.
    target = current_target()
    mover, read = _mover(target), program(parameters, target, np.zeros((RUN, target.size)))
    pilot.iterate(0.2)
    target = current_target()
    move = partial(mover, target)
    stopped = threading.Event()

    def tick() -> None:
        if stopped.is_set():
            raise InterruptedError
        progress()

    tuning = _standard(target.size, target_accept)
    states = [_Chain(move, tuning, generator(seed, "chain", i), tick) for i in range(chains)]

    def run(work: Callable[[_Chain], Result]) -> list[Result]:
        return in_threads(work, states, on_failure=stopped.set)

    tuning, length = _warm_up(states, warmup, tuning, run), transitions_for(spec, draws)
    positions, stats = map(
        np.concatenate,
        zip(*run(lambda chain: _thinned(chain.run(length, tuning, False), draws)), strict=True),
    )
    padded = np.resize(positions, (len(runs(len(positions), RUN)), RUN, target.size))
    found = in_threads(partial(read, target), padded)
    free, hypers = jax.tree.map(lambda *values: np.concatenate(values)[: len(positions)], *found)
    named = {piece.block.name: hyper for piece, hyper in zip(layout.pieces, hypers, strict=True)}
    typed = {
        name: each.astype(_STAT_TYPES.get(name, float)) for name, each in zip(STATS, stats.T, strict=True)
    }
    return Sample(layout.draws(free, named), typed, {})
