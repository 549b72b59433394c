"""Draws from a mixture of Gaussian approximations, one for each of many values of the hyperparameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..design.block import Draws, generator
from ..design.layout import Layout
from ..model.specification import Specification
from ..runtime import in_threads
from .pilot import Pilot
from .resuming import Earlier
from .sample import Sample
from .skew import Average, narrowed
from .working import condition

_TOLERANCE = 0.3  # posterior sds, in the worst coefficient or hyperparameter


def _mixture_size(layout: Layout) -> int:
    """Each part costs a factorisation. Large models have fewer: their data fix the scales better."""
    common, own = layout.linear.sizes
    return int(np.clip(2e9 / (common**3 + layout.groups * own * (own + common) ** 2 + 1), 12, 40))


def _centred(mode: Pilot, rng: np.random.Generator) -> tuple[Pilot, dict[str, float]]:
    """A pilot at the posterior's mean, and the measures of how well it was found."""
    # Opposite pairs of points. The errors of many cells cancel, so a large triangle needs fewer.
    pairs = int(np.clip(100_000 / mode.objective.spec.rows.counts.size, 4, 10))
    noise = rng.standard_normal((pairs, mode.layout.size))
    noise /= np.sqrt((noise**2).mean(0))
    pilot = mode.branch()
    noise = np.concatenate([noise, -noise])
    for most in (5, 15):
        start, offsets = pilot.point, pilot.root.colour(noise)
        narrow = narrowed(pilot.objective, offsets)
        misfit = pilot.aim_at_mean(narrow)
        pilot.iterate(_TOLERANCE, most)
        if pilot.sds(pilot.mean - start) < 1:  # the approximation's spread has hardly changed
            break
    pilot.iterate(_TOLERANCE, 15)
    if not np.array_equal(narrow, offsets):  # the check is of the approximation that is drawn from
        misfit = Average.around(pilot.point, pilot.objective, pilot.root.colour(noise)).misfit(
            pilot.quadratic.curvature
        )
    distance = pilot.distance
    # If the mean was not found, the mode is the safer centre.
    return mode if distance > max(mode.distance, 1) else pilot, {"distance": distance, "misfit": misfit}


def fit_laplace(spec: Specification, count: int, seed: int, progress: Callable[[], object]) -> Sample:
    """`count` independent draws. `progress` is called after each step."""
    rng, mode = generator(seed, "laplace"), Pilot(spec, spec.layout, progress)
    mode.iterate(0.5)
    pilot, checks = _centred(mode, rng)
    return Sample(_from_mixture(pilot, count, _mixture_size(spec.layout), rng), {}, checks)


def sketch(
    spec: Specification, count: int, seed: int, earlier: Earlier | None
) -> tuple[dict[str, Draws], Earlier]:
    """Rough draws around the mode, at a fraction of the cost; and where the next date can start."""
    pilot = Pilot(spec, spec.layout, earlier=earlier)
    pilot.iterate(1.0, 10 if earlier else 30)
    return _from_mixture(pilot, count, 4, generator(seed, "sketch", spec.dates)), pilot.to_resume()


def _from_mixture(pilot: Pilot, count: int, most_parts: int, rng: np.random.Generator) -> dict[str, Draws]:
    layout, parts = pilot.layout, min(most_parts, count) if pilot.hypers else 1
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
    return layout.draws(free, hyper)
