"""One transition of NUTS, for a density that is near a standard normal.

Each function yields the positions at which it needs the density, and is sent the answers. So the chains can
be stepped together, however long each one's trajectory is.

A step that loses too much energy is taken again in smaller parts, as in WALNUTS (Bou-Rabee, Carpenter,
Kleppe and Liu 2025). So a wall or a neck costs a few more gradients there, and not a divergence.

With evenly spaced points, a draw moves only half of its trajectory's length on average. So here the first
two pairs of points lie a gap apart, which is crossed and never drawn from. Every point of a tree would have
built the same tree, which is all that NUTS needs.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from ..sample import MAX_TREE_DEPTH

Vector = Float[np.ndarray, " size"]
Result = TypeVar("Result")
STATS = ("diverging", "acceptance_rate", "n_steps", "tree_depth", "energy", "lp", "step_size")
LONGEST_STEP = 0.9  # judged: three of them then make less than half an orbit
_DIVERGENT = 1000.0  # cited: error in the energy, as in Stan and NumPyro
_MOST_CHANGE = 3.0  # judged: in the energy within one step, beyond which it is divided
# judged: a trajectory has turned when the cosine between its chord and either end's momentum is below this.
# That is a third of an orbit. The usual 0 is half an orbit, which costs twice as much and only mirrors the
# start. It can also be jumped over: 7 steps of 0.42 fall short of it, and 15 go right round.
_TURNED = 0.55
_STRIDE = 2.0  # judged: radians from one pair to the next; a quarter of an orbit would just forget the start


class Answer(NamedTuple):
    """What the density says of a point in standard coordinates."""

    log_density: float
    force: Vector  # its gradient, less that of a standard normal
    position: Vector  # these three are as the density has them
    gradient: Vector
    free: Vector


Asking = Generator[Vector, Answer, Result]


class Point(NamedTuple):
    position: Vector
    momentum: Vector
    kinetic: float
    answer: Answer

    @property
    def energy(self) -> float:
        return self.kinetic - self.answer.log_density


class Moves(NamedTuple):
    """How a chain moves."""

    step_size: float
    depth: int  # the most times that a trajectory doubles
    most_parts: int = 256  # of one step


class _Tree(NamedTuple):
    near: Point  # its first point, in the direction that it was built
    far: Point
    chosen: Point
    log_weight: float
    momentum: Vector  # the sum


class Transition:
    """Multinomial NUTS (Betancourt 2017), with what it counts along the way."""

    def __init__(self, moves: Moves, rng: np.random.Generator) -> None:
        self._moves, self._rng, self._energy = moves, rng, 0.0
        self.gradients = self.steps = self.depth = 0
        self.accepted = 0.0  # the sum of the steps' chances
        self.accepted_whole = 0.0  # of those that were not divided, by which the step size is tuned
        self.diverged = False
        # In steps, rounded at random. The pairs' own two steps are part of the stride.
        self._gap = min(max(int(_STRIDE / moves.step_size + rng.random()) - 2, 0), 2**moves.depth // 2)

    def _integrate(self, point: Point, step: float, parts: int, most: float) -> Asking[Point | None]:
        """None if the energy ranges over more than `most`.

        Motion under a standard normal is an exact rotation, so only what is left over needs kicks.
        """
        cos, sin, half = math.cos(step / parts), math.sin(step / parts), step / parts / 2
        low = high = point.energy
        for _ in range(parts):
            kicked = point.momentum + half * point.answer.force
            position = cos * point.position + sin * kicked
            answer = yield position
            self.gradients += 1
            momentum = cos * kicked - sin * point.position + half * answer.force
            point = Point(position, momentum, float(momentum @ momentum) / 2, answer)
            energy = point.energy
            low, high = min(low, energy), max(high, energy)
            if not (math.isfinite(energy) and high - low <= most):
                return None
        return point

    def _leaf(self, start: Point, step: float) -> Asking[_Tree | None]:
        """A step in the fewest parts that are accurate. It counts only if the way back needs as many."""
        if self.gradients >= 2**MAX_TREE_DEPTH:  # it has cost as much as the longest, and counts as that
            self.depth = MAX_TREE_DEPTH - 1
            return None
        self.steps, parts = self.steps + 1, 1
        while True:
            is_finest = parts >= self._moves.most_parts
            end = yield from self._integrate(start, step, parts, _DIVERGENT if is_finest else _MOST_CHANGE)
            if end or is_finest:
                break
            parts *= 2
        if end is None or end.energy - self._energy > _DIVERGENT:
            self.diverged = True
            return None
        chance = math.exp(min(self._energy - end.energy, 0))
        self.accepted_whole += chance if parts == 1 else 0
        while parts := parts // 2:
            if (yield from self._integrate(end, -step, parts, _MOST_CHANGE)):
                return None
        self.accepted += chance
        return _Tree(end, end, end, self._energy - end.energy, end.momentum)

    def _has_turned(self, one: Point, other: Point, momentum: Vector) -> bool:
        least = _TURNED * math.sqrt(2 * float(momentum @ momentum))
        return any(momentum @ end.momentum <= least * math.sqrt(end.kinetic) for end in (one, other))

    def _tree(self, start: Point, step: float, depth: int) -> Asking[_Tree | None]:
        if not depth:
            return (yield from self._leaf(start, step))
        if not (first := (yield from self._tree(start, step, depth - 1))):
            return None
        if not (second := (yield from self._beyond(first.far, step, depth - 1))):
            return None
        momentum = first.momentum + second.momentum
        if self._has_turned(first.near, second.far, momentum):
            return None
        log_weight = float(np.logaddexp(first.log_weight, second.log_weight))
        chosen = second if self._rng.random() < math.exp(second.log_weight - log_weight) else first
        return _Tree(first.near, second.far, chosen.chosen, log_weight, momentum)

    def _beyond(self, end: Point, step: float, depth: int) -> Asking[_Tree | None]:
        """The tree that doubles one of the same depth, from its end."""
        crossed = np.zeros(len(end.position))
        for _ in range(self._gap if depth == 1 else 0):
            if not (leaf := (yield from self._leaf(end, step))):
                return None
            end, crossed = leaf.far, crossed + leaf.momentum
        tree = yield from self._tree(end, step, depth)
        return tree and tree._replace(momentum=tree.momentum + crossed)

    def run(self, point: Point) -> Asking[Point]:
        momentum = self._rng.standard_normal(len(point.position))
        chosen = point._replace(momentum=momentum, kinetic=float(momentum @ momentum) / 2)
        self._energy, ends, log_weight = chosen.energy, [chosen, chosen], 0.0
        while self.depth < self._moves.depth:
            side = int(self._rng.random() < 0.5)
            tree = yield from self._beyond(ends[side], (2 * side - 1) * self._moves.step_size, self.depth)
            self.depth += 1
            if tree is None:
                break
            if self._rng.random() < math.exp(min(tree.log_weight - log_weight, 0)):
                chosen = tree.chosen
            ends[side], momentum = tree.far, momentum + tree.momentum
            log_weight = float(np.logaddexp(log_weight, tree.log_weight))
            if self._has_turned(ends[0], ends[1], momentum):
                break
        return chosen

    def stats(self, chosen: Point) -> tuple[float, ...]:
        """In the order of `STATS`."""
        return (
            self.diverged,
            self.accepted / self.steps,
            self.gradients,
            self.depth,
            chosen.energy,
            chosen.answer.log_density,
            self._moves.step_size,
        )
