"""Draws from a mixture of Gaussian approximations, one for each of many values of the hyperparameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..design.block import generator
from ..design.layout import Layout
from ..model.specification import Specification
from ..runtime import in_threads
from .pilot import Pilot
from .sample import Sample
from .skew import Average, narrowed
from .working import condition

_PAIRS = 8  # of opposite points that the gradient is averaged over


def _mixture_size(layout: Layout) -> int:
    """Each part costs a factorisation. Large models have fewer: their data fix the scales better."""
    common, own = layout.linear.sizes
    return int(np.clip(2e9 / (common**3 + layout.groups * own * (own + common) ** 2 + 1), 12, 40))


def _centred(mode: Pilot, rng: np.random.Generator) -> tuple[Pilot, dict[str, float]]:
    """A pilot at the posterior's mean, and the measures of how well it was found."""
    noise = rng.standard_normal((_PAIRS, mode.layout.size))
    noise /= np.sqrt((noise**2).mean(0))
    pilot = mode.branch()
    noise = np.concatenate([noise, -noise])
    for tolerance, most in ((0.3, 5), (0.2, 15)):
        start, offsets = pilot.point, pilot.root.colour(noise)
        narrow = narrowed(pilot.objective, offsets)
        misfit = pilot.aim_at_mean(narrow)
        pilot.iterate(tolerance, most)
        if pilot.sds(pilot.mean - start) < 1:  # the approximation's spread has hardly changed
            break
    pilot.iterate(0.2, 15)
    if not np.array_equal(narrow, offsets):  # the check is of the approximation that is drawn from
        misfit = Average.around(pilot.point, pilot.objective, pilot.root.colour(noise)).misfit(
            pilot.quadratic.curvature
        )
    distance = pilot.distance
    # If the mean was not found, the mode is the safer centre.
    return mode if distance > max(mode.distance, 1) else pilot, {"distance": distance, "misfit": misfit}


def fit_laplace(spec: Specification, count: int, seed: int, progress: Callable[[], object]) -> Sample:
    """`count` independent draws. `progress` is called after each step."""
    layout, rng = spec.layout, generator(seed, "laplace")
    mode = Pilot(spec, layout, progress)
    mode.iterate(0.5)
    pilot, checks = _centred(mode, rng)

    parts = min(_mixture_size(layout), count) if pilot.hypers else 1
    values = [hyper.sample(parts, rng) for hyper in pilot.hypers]
    part_of = rng.permutation(count) % parts
    free = rng.standard_normal((count, layout.size))

    def draw(part: int) -> None:
        precisions = {
            h.piece.block.name: h.precision(v[part]) for h, v in zip(pilot.hypers, values, strict=True)
        }
        mean, root = condition(layout, pilot.quadratic, precisions)
        free[part_of == part] = mean + root.colour(free[part_of == part])

    in_threads(draw, range(parts))
    hyper = {h.piece.block.name: h.values(v)[part_of] for h, v in zip(pilot.hypers, values, strict=True)}
    return Sample(layout.draws(free, hyper), {}, checks)
