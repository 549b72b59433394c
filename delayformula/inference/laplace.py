"""Draws from a mixture of Gaussian approximations, one for each of many values of the hyperparameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..design.block import generator
from ..model.specification import Specification
from ..runtime import in_threads
from .pilot import Pilot
from .sample import Sample
from .working import condition

_PAIRS = 12  # of opposite points that the gradient is averaged over
_MIXTURE = 40  # values of the hyperparameters


def fit_laplace(spec: Specification, count: int, seed: int, progress: Callable[[], object]) -> Sample:
    """`count` independent draws. `progress` is called after each of three stages."""
    layout, rng = spec.layout, generator(seed, "laplace")
    mode = Pilot(spec, layout)
    mode.iterate(0.5)
    progress()
    noise = rng.standard_normal((_PAIRS, layout.size))
    noise /= np.sqrt((noise**2).mean(0))
    pilot = mode.branch()
    for tolerance, most in ((0.3, 5), (0.1, 15)):
        misfit = pilot.aim_at_mean(noise)
        pilot.iterate(tolerance, most)
        progress()
    checks = {"distance": pilot.distance, "misfit": misfit}
    if pilot.distance > max(mode.distance, 1):  # the mean was not found, and the mode is the safer centre
        pilot = mode

    parts = min(_MIXTURE, count) if pilot.hypers else 1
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
