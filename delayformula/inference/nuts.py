"""NumPyro's No-U-Turn sampler, one transition a call, with the chains in threads.

Warm-up lives in Python, so the gradient appears in one compiled program, once. Threads need no
extra JAX devices, so chains run in parallel even where JAX has already started.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy, velocity_verlet

from ..compiling import compiled, double_precision
from ..design.block import generator
from ..design.layout import Layout
from ..errors import FitError
from ..model.specification import Specification
from ..runtime import in_threads, meanwhile
from .pilot import Pilot
from .sample import MAX_TREE_DEPTH, Sample
from .target import Target, make_target

Result = TypeVar("Result")
_STATS = ("diverging", "acceptance_rate", "n_steps", "tree_depth", "energy", "lp")


class _Point(NamedTuple):
    position: Float[Array, " size"]
    potential: Float[Array, ""]
    gradient: Float[Array, " size"]


@compiled()
def _transition(
    target: Target,
    point: _Point,
    momentum: Array,
    variances: Array,
    step_size: Array,
    depth: Array,
    key: Array,
) -> tuple[_Point, tuple[Array, ...]]:
    _, leapfrog = velocity_verlet(lambda position: -target.evaluate(position)[0], euclidean_kinetic_energy)
    state = IntegratorState(point.position, momentum, point.potential, point.gradient)
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    tree = build_tree(
        leapfrog, euclidean_kinetic_energy, state, variances, step_size, key, 1000.0, (depth, MAX_TREE_DEPTH)
    )
    acceptance = tree.sum_accept_probs / tree.num_proposals
    stats = (
        tree.diverging,
        acceptance,
        tree.num_proposals,
        tree.depth,
        tree.z_proposal_energy,
        -tree.z_proposal_pe,
    )
    return _Point(tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad), stats


@compiled()
def _parameters(target: Target, position: Array) -> tuple[Array, list[Array]]:
    return target.evaluate(position)[1]


def _compile(target: Target) -> None:
    zeros, key = np.zeros(target.size), np.zeros(2, np.uint32)
    _transition(target, _Point(zeros, np.zeros(()), zeros), zeros, zeros + 1, np.float64(0), 1, key)


class _Chain:
    """One chain's state and random stream."""

    def __init__(self, target: Target, rng: np.random.Generator, tick: Callable[[], None]) -> None:
        self._target, self._rng, self._tick = target, rng, tick
        self.variances = np.ones(target.size)
        self.step_size = min(1.0, 1.2 * target.size**-0.25)
        # A step of length zero from an unlikely energy is always accepted, and yields the first gradient.
        for spread in (1.0, 0.3, 0.1, 0.0):
            self._point = _Point(
                spread * rng.standard_normal(target.size), np.asarray(1e300), np.zeros(target.size)
            )
            self._move(0.0, 1)
            if self._point.potential < 1e300 and np.isfinite(self._point.gradient).all():
                return
        raise FitError("No starting point has a finite density. Check any priors and offsets that you set.")

    def _move(self, step_size: float, depth: int) -> tuple[np.ndarray, ...]:
        momentum = self._rng.standard_normal(len(self.variances)) / np.sqrt(self.variances)
        key = self._rng.integers(2**32, size=2, dtype=np.uint32)
        self._point, stats = _transition(
            self._target, self._point, momentum, self.variances, np.float64(step_size), depth, key
        )
        return stats

    def adapt(self, count: int, target_accept: float) -> np.ndarray:
        """Tune the step size by stochastic approximation, and give the positions visited."""
        positions = np.empty((count, len(self.variances)))
        log_steps = [np.log(self.step_size)]
        for i in range(count):
            acceptance = self._move(np.exp(log_steps[-1]), MAX_TREE_DEPTH - 2)[1]
            log_steps.append(log_steps[-1] + (acceptance - target_accept) * 1.5 / np.sqrt(1 + i / 3))
            positions[i] = self._point.position
            self._tick()
        self.step_size = np.exp(np.mean(log_steps[count // 2 :]))
        return positions

    def sample(self, count: int) -> list[tuple[tuple[Array, list[Array]], tuple[np.ndarray, ...]]]:
        """For each draw, its parameters and its statistics."""
        draws = []
        for _ in range(count):
            stats = self._move(self.step_size, MAX_TREE_DEPTH)
            draws.append((_parameters(self._target, self._point.position), stats))
            self._tick()
        return draws


def _warm_up(
    chains: list[_Chain], count: int, target_accept: float, run: Callable[..., list[np.ndarray]]
) -> None:
    """The transport has done most of the work, so this only corrects scales. Chains pool what they learn."""
    windows = np.diff((count * np.array([0, 0.15, 0.7, 1])).astype(int))
    for window, length in enumerate(windows):
        positions = np.concatenate(run(lambda chain, length=length: chain.adapt(length, target_accept)))
        step_size = np.exp(np.mean([np.log(chain.step_size) for chain in chains]))
        variances = chains[0].variances
        if window == 1 and len(positions) > 20:
            # Shrink the log variances towards the pilot's, by as much as sampling noise explains.
            logs = np.log(positions.var(0) + 1e-6)
            noise = 4 / len(positions)
            variances = np.exp(logs * logs**2 / (logs**2 + 2 * noise))
        for chain in chains:
            chain.step_size, chain.variances = step_size, variances


def fit_nuts(
    spec: Specification,
    chains: int,
    draws: int,
    warmup: int,
    target_accept: float,
    seed: int,
    progress: Callable[[], object],
    sizes: Mapping[str, int] | None = None,
) -> Sample:
    """`progress` is called after every transition. `sizes`, from `sizes_of`, pads the program."""
    layout = spec.layout if sizes is None else Layout(spec.slots, sizes)
    pilot = Pilot(spec, layout)

    def current_target() -> Target:
        with double_precision():
            arrays = make_target(spec, pilot, sizes)
            return jax.tree.map(lambda leaf: jnp.asarray(np.array(leaf)), arrays)

    # The sampler compiles on one core while the pilot runs on another.
    with meanwhile(partial(_compile, current_target())):
        pilot.iterate(0.2)
    target = current_target()
    stopped = threading.Event()

    def tick() -> None:
        if stopped.is_set():
            raise InterruptedError
        progress()

    states = [_Chain(target, generator(seed, "chain", i), tick) for i in range(chains)]

    def run(work: Callable[[_Chain], Result]) -> list[Result]:
        return in_threads(work, states, on_failure=stopped.set)

    _warm_up(states, warmup, target_accept, run)
    kept = [draw for chain in run(lambda chain: chain.sample(draws)) for draw in chain]
    (free, hypers), stats = jax.tree.map(lambda *values: np.stack(values), *kept)
    named = {piece.block.name: hyper for piece, hyper in zip(layout.pieces, hypers, strict=True)}
    step_sizes = np.repeat([chain.step_size for chain in states], draws)
    return Sample(layout.draws(free, named), dict(zip(_STATS, stats, strict=True), step_size=step_sizes), {})
